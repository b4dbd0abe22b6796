/* Rows are in CSR form with local columns: the n owned nodes, then the ghosts. */
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* How far each node lies above the weighted mean of its neighbours, and beyond their extremes. */
void stand_out(int n, const int *starts, const int *columns, const double *weights, const double *u,
               double *above_mean, double *below_all, double *above_all)
{
    for (int i = 0; i < n; i++) {
        double sum = 0, least = 1e300, most = -1e300;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            if (columns[k] == i) continue;
            double gap = u[i] - u[columns[k]];
            sum += weights[k] * gap;
            least = MIN(least, gap);
            most = MAX(most, gap);
        }
        above_mean[i] = sum;
        below_all[i] = -most;
        above_all[i] = least;
    }
}

/* The largest of each of `WIDTH` values on each node's patch, in one pass over the pattern. */
#define WIDTH 6
void greatest(int n, const int *starts, const int *columns, const double *values, double *result)
{
    for (int i = 0; i < n; i++) {
        double most[WIDTH];
        for (int m = 0; m < WIDTH; m++) most[m] = values[WIDTH * i + m];
        for (int k = starts[i]; k < starts[i + 1]; k++)
            for (int m = 0; m < WIDTH; m++) most[m] = MAX(most[m], values[WIDTH * columns[k] + m]);
        for (int m = 0; m < WIDTH; m++) result[WIDTH * i + m] = most[m];
    }
}
