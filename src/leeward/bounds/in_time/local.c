/* Rows are in CSR form with local columns: the n owned nodes, then the ghosts. */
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

/* How far each node lies above the weighted mean of its neighbours, and how deep a trough or high a crest it is.
   With `ridges`, a third of the neighbours are spared, so that a ridge counts, and not a slope or its foot. */
void stand_out(int n, const int *starts, const int *columns, const double *weights, const double *u,
               int ridges, double *above_mean, double *trough, double *crest)
{
    for (int i = 0; i < n; i++) {
        double sum = 0, gaps[starts[i + 1] - starts[i]];
        int count = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++)
            if (columns[k] != i) sum += weights[k] * (gaps[count++] = u[i] - u[columns[k]]);
        above_mean[i] = sum;
        trough[i] = lead(gaps, count, ridges * (count - 1) / 3, -1);
        crest[i] = lead(gaps, count, ridges * (count - 1) / 3, 1);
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
