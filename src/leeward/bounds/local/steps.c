/* Rows are in CSR form with local columns: the n owned nodes, then the ghosts. */
#include <math.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* By how much a node tops all but `spared` of its neighbours, from its gaps to them; 0 if it does not. */
static double lead(const double *gaps, int count, int spared, double sign)
{
    int level = 0;
    for (int m = 0; m < count; m++) level += sign * gaps[m] <= 0;
    double most = 0;
    for (int m = 0; level <= spared && m < count; m++) {
        int smaller = 0;
        for (int k = 0; k < count; k++) smaller += sign * gaps[k] < sign * gaps[m];
        if (smaller <= spared) most = MAX(most, sign * gaps[m]);
    }
    return most;
}

/* Equal weights of the neighbours, tilted so that their mean of a linear function is exact. `x` has three coordinates
   for each node. A period of 0 stands for none. */
void linear_means(int n, const int *starts, const int *columns, const double *x, const double *period, double *weights,
                  unsigned char *is_inner)
{
    for (int i = 0; i < n; i++) {
        int count = starts[i + 1] - starts[i];
        double edges[3][count], *own = weights + starts[i], sum = 0, others = MAX(count - 1, 1);
        for (int m = 0; m < count; m++) own[m] = columns[starts[i] + m] != i;
        /* Gram-Schmidt takes from the weights what they share with the edges along each axis. */
        for (int d = 0; d < 3; d++) {
            double *edge = edges[d], before = 0, square = 0, shared = 0;
            for (int m = 0; m < count; m++) {
                edge[m] = x[3 * columns[starts[i] + m] + d] - x[3 * i + d];
                if (period[d] > 0) edge[m] -= period[d] * round(edge[m] / period[d]);
                before += edge[m] * edge[m];
            }
            for (int e = 0; e < d; e++) {
                double along = 0;
                for (int m = 0; m < count; m++) along += edge[m] * edges[e][m];
                for (int m = 0; m < count; m++) edge[m] -= along * edges[e][m];
            }
            for (int m = 0; m < count; m++) square += edge[m] * edge[m];
            double unit = square > 1e-20 * before ? 1 / sqrt(square) : 0;
            for (int m = 0; m < count; m++) shared += own[m] * (edge[m] *= unit);
            for (int m = 0; m < count; m++) own[m] -= shared * edge[m];
        }
        for (int m = 0; m < count; m++) sum += own[m];
        /* On the boundary all neighbours lie to one side, and the weights would extrapolate. */
        is_inner[i] = sum > 0.7 * others;
        for (int m = 0; m < count; m++) own[m] = is_inner[i] ? own[m] / sum : (columns[starts[i] + m] != i) / others;
    }
}

/* How far each node lies above the weighted mean of its neighbours. */
void stand_out(int n, const int *starts, const int *columns, const double *weights, const double *u, double *result)
{
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) sum += weights[k] * (u[i] - u[columns[k]]);
        result[i] = sum;
    }
}

/* How deep a trough or high a crest each of n listed nodes is. With `ridges`, a third of the neighbours are spared,
   so that a ridge counts, and not a slope or its foot. */
void leads(int n, const int *nodes, const int *starts, const int *columns, const double *u, int ridges,
           double *trough, double *crest)
{
    for (int m = 0; m < n; m++) {
        int i = nodes[m], count = 0;
        double gaps[starts[i + 1] - starts[i]];
        for (int k = starts[i]; k < starts[i + 1]; k++)
            if (columns[k] != i) gaps[count++] = u[i] - u[columns[k]];
        trough[m] = lead(gaps, count, ridges * (count - 1) / 3, -1);
        crest[m] = lead(gaps, count, ridges * (count - 1) / 3, 1);
    }
}
