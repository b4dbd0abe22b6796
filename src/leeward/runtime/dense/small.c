#include <math.h>

/* Solves n systems of m equations, each for `width` loads, which it overwrites. Rows are scaled, and pivots are
   chosen. A system that is singular or not finite gets NaN. */
void solve_each(int n, int m, int width, const double *matrices, double *loads)
{
    double a[m][m];
    for (long k = 0; k < n; k++) {
        double (*x)[width] = (void *)(loads + k * m * width), check = 0;
        for (int i = 0; i < m; i++) {
            const double *row = matrices + (k * m + i) * m;
            double size = 0;
            for (int j = 0; j < m; j++) size = fabs(row[j]) > size ? fabs(row[j]) : size;
            for (int j = 0; j < m; j++) check += a[i][j] = row[j] / size;
            for (int j = 0; j < width; j++) x[i][j] /= size;
        }
        for (int c = 0; c < m; c++) {
            int p = c;
            for (int i = c + 1; i < m; i++) p = fabs(a[i][c]) > fabs(a[p][c]) ? i : p;
            if (a[p][c] == 0) check = NAN;
            for (int j = c; p != c && j < m; j++) { double held = a[p][j]; a[p][j] = a[c][j], a[c][j] = held; }
            for (int j = 0; p != c && j < width; j++) { double held = x[p][j]; x[p][j] = x[c][j], x[c][j] = held; }
            for (int i = c + 1; i < m; i++) {
                double factor = a[i][c] / a[c][c];
                for (int j = c + 1; factor != 0 && j < m; j++) a[i][j] -= factor * a[c][j];
                for (int j = 0; factor != 0 && j < width; j++) x[i][j] -= factor * x[c][j];
            }
        }
        for (int i = m - 1; i >= 0; i--) {
            for (int c = i + 1; c < m; c++)
                for (int j = 0; j < width; j++) x[i][j] -= a[i][c] * x[c][j];
            for (int j = 0; j < width; j++) x[i][j] = isfinite(check) ? x[i][j] / a[i][i] : NAN;
        }
    }
}
