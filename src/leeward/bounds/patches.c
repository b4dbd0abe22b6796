/* Loops over each node's neighbours. Rows are in CSR form with local columns: n owned nodes, then the ghosts. */
#include <math.h>
#include <stdlib.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))

static inline void greatest_of(int n, const int *starts, const int *columns, int width, const double *values,
                               double *result)
{
    for (int i = 0; i < n; i++) {
        double most[width];
        for (int m = 0; m < width; m++) most[m] = values[(long)width * i + m];
        for (int k = starts[i]; k < starts[i + 1]; k++)
            for (int m = 0; m < width; m++) most[m] = MAX(most[m], values[(long)width * columns[k] + m]);
        for (int m = 0; m < width; m++) result[(long)width * i + m] = most[m];
    }
}

/* The largest on each node's patch, of each of its `width` values. A width that the compiler knows is faster. */
void greatest(int n, const int *starts, const int *columns, int width, const double *values, double *result)
{
    if (width == 1) greatest_of(n, starts, columns, 1, values, result);
    else if (width == 4) greatest_of(n, starts, columns, 4, values, result);
    else if (width == 6) greatest_of(n, starts, columns, 6, values, result);
    else greatest_of(n, starts, columns, width, values, result);
}

/* The mean over each node's patch, of values that are carried to the node. */
void smoothed(int n, const int *starts, const int *columns, const double *lift, const double *values, double *result)
{
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) sum += values[columns[k]] + (lift ? lift[k] : 0);
        result[i] = sum / (starts[i + 1] - starts[i]);
    }
}

/* Marks each owned node that a path through open nodes joins to a marked one. Returns how many were added. */
int flood(int n, const int *starts, const int *columns, const unsigned char *open, double *marks)
{
    int *stack = malloc(sizeof(int) * (n + 1)), height = 0, added = 0;
    for (int first = 0; first < n; first++) {
        if (marks[first] || !open[first]) continue;
        for (int k = starts[first]; k < starts[first + 1] && !height; k++)
            if (marks[columns[k]]) marks[stack[height++] = first] = 1;
        while (height) {
            int i = stack[--height];
            added++;
            for (int k = starts[i]; k < starts[i + 1]; k++) {
                int j = columns[k];
                if (j < n && open[j] && !marks[j]) marks[stack[height++] = j] = 1;
            }
        }
    }
    free(stack);
    return added;
}

/* x_j - x_i; across a periodic seam, the short way. A period of 0 stands for none. */
static void edge(const double *x, const double *period, int i, int j, double *along)
{
    for (int d = 0; d < 3; d++) {
        along[d] = x[3 * j + d] - x[3 * i + d];
        if (period[d] > 0) along[d] -= period[d] * round(along[d] / period[d]);
    }
}

/* Each row applied to the coordinates, which gives the velocity times the node's volume; and its longest edge. */
void moments(int n, const int *starts, const int *columns, const double *a, const double *x, const double *period,
             double *flow, double *length)
{
    for (int i = 0; i < n; i++) {
        double along[3], longest = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            edge(x, period, i, columns[k], along);
            for (int d = 0; d < 3; d++) flow[3 * i + d] += a[k] * along[d];
            longest = MAX(longest, along[0] * along[0] + along[1] * along[1] + along[2] * along[2]);
        }
        length[i] = sqrt(longest);
    }
}

/* What the slope at node i adds from each neighbour to i, and by how much the neighbours' own slopes disagree. */
void lifts(int n, const int *starts, const int *columns, const double *x, const double *period, const double *slope,
           const double *counts, double *lift, double *doubt)
{
    for (int i = 0; i < n; i++)
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            double along[3], other = 0;
            edge(x, period, i, j, along);
            for (int d = 0; d < 3; d++) {
                lift[k] -= slope[3 * i + d] * along[d];
                other -= slope[3 * j + d] * along[d];
            }
            if (counts[j]) doubt[i] = MAX(doubt[i], fabs(other - lift[k]));
        }
}
