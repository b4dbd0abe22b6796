/* Rows are in CSR form with local columns: the n owned nodes, then the ghosts. */

/* The product, by differences. So a level part of u gives no round-off, which a long step would take for a source,
   and which growth would ignite from. */
void product(int n, const int *starts, const int *columns, const double *a, const double *row_sums, const double *u,
             double *result)
{
    for (int i = 0; i < n; i++) {
        double sum = row_sums[i] * u[i];
        for (int k = starts[i]; k < starts[i + 1]; k++) sum += a[k] * (u[columns[k]] - u[i]);
        result[i] = sum;
    }
}
