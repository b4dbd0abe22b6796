/* Moves what lies beyond a node's bounds to its neighbours. Rows are in CSR form with local columns: the n owned
   nodes, then the ghosts. */
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
/* The share of a difference that one pass may even out. More would turn it over. */
#define MOST_EVENED 0.3
/* Neighbours with no room get this weight, so that they hand the excess on. */
#define HANDED_ON 0.1

/* One pass: adds to `gain` what each node receives of each of `width` species, and returns the largest excess that
   it met. With a unit of u from node i go the amounts at `carried + stride * i`. A node with no volume takes no part. */
double shed(int n, const int *starts, const int *columns, const double *volumes, const double *u,
            const double *low, const double *high, double noise, int width, int stride, const double *carried,
            double *gain)
{
    double largest = 0;
    for (int i = 0; i < n; i++) {
        double sign = u[i] > high[i] ? 1 : -1, bound = sign > 0 ? high[i] : low[i], excess = sign * (u[i] - bound);
        if (excess <= noise || volumes[i] <= 0) continue;
        int first = starts[i], count = starts[i + 1] - first;
        double claims[count], sum = 0;
        for (int m = 0; m < count; m++) {
            int j = columns[first + m];
            double drop = MAX(sign * (u[i] - u[j]), 0);
            sum += claims[m] = MIN(volumes[i], volumes[j]) * (MAX(drop - excess, 0) + HANDED_ON * drop);
        }
        if (sum <= 0) continue;
        largest = MAX(largest, excess);
        for (int m = 0; m < count; m++) {
            int j = columns[first + m];
            double most = MOST_EVENED * MIN(volumes[i], volumes[j]) * MAX(sign * (u[i] - u[j]), 0);
            double amount = sign * MIN(claims[m] / sum * excess * volumes[i], most);
            for (int s = 0; s < width; s++) {
                gain[(long)width * j + s] += amount * carried[(long)stride * i + s];
                gain[(long)width * i + s] -= amount * carried[(long)stride * i + s];
            }
        }
    }
    return largest;
}
