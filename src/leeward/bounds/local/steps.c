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
