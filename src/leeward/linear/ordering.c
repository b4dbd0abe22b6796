/* An order of the unknowns that follows the flow, found from the matrix and the nodes' positions.
   Rows are in CSR form, and x holds all n values of each of the three coordinates in turn. */
#include <math.h>
#include <stdlib.h>

#define LEVELS 64
#define LEAST_COSINE 0.1f

static double entry(const int *starts, const int *columns, const double *values, int row, int column)
{
    for (int k = starts[row]; k < starts[row + 1]; k++)
        if (columns[k] == column) return values[k];
    return 0;
}

static int level_of(float waiting, float inflow)
{
    return waiting <= 1e-3f * inflow ? 0 : 1 + (int)((LEVELS - 1.01f) * waiting / inflow);
}

/* Convection is the skew part of the matrix, and its first moment points along the flow. An edge flows
   from i to j if it has a component in that direction; the signs of the skew entries themselves would make
   cycles on triangles. A node is numbered once its inflow has been; if no node is ready, the one with the
   least share still to come goes next.
   Returns the sum over the nodes of the share of the inflow that came late. */
double flow_order(int n, const int *starts, const int *columns, const double *values, const double *x,
                  const unsigned char *free_node, int *order)
{
    float *flow = malloc(sizeof(float) * (starts[n] + 1)), *direction = calloc(3 * n + 1, sizeof(float));
    float *inflow = calloc(n + 1, sizeof(float)), *waiting = calloc(n + 1, sizeof(float));
    for (int i = 0; i < n; i++) {
        double skew = 0, whole = 0, b[3] = {0, 0, 0};
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            if (j == i) continue;
            double back = entry(starts, columns, values, j, i), difference = values[k] - back;
            skew += fabs(difference);
            whole += fabs(values[k]) + fabs(back);
            for (int d = 0; d < 3; d++) b[d] += difference * (x[d * n + j] - x[d * n + i]);
        }
        double speed = sqrt(b[0] * b[0] + b[1] * b[1] + b[2] * b[2]);
        if (skew <= 1e-9 * whole || speed == 0) continue;
        for (int d = 0; d < 3; d++) direction[3 * i + d] = b[d] / speed;
    }
    for (int i = 0; i < n; i++) {
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            flow[k] = 0;
            if (j == i) continue;
            float along = 0, square = 0;
            for (int d = 0; d < 3; d++) {
                float edge = x[d * n + j] - x[d * n + i];
                along += (direction[3 * i + d] + direction[3 * j + d]) * edge;
                square += edge * edge;
            }
            float cosine = along / (2 * sqrtf(square));
            if (fabsf(cosine) > LEAST_COSINE) flow[k] = cosine;
            if (flow[k] < 0 && free_node[i]) inflow[i] -= flow[k];
        }
        waiting[i] = inflow[i];
    }

    /* One first-in, first-out ring for each level, linked through `next` and `previous`. */
    int *next = malloc(sizeof(int) * (n + LEVELS)), *previous = malloc(sizeof(int) * (n + LEVELS));
    signed char *level = malloc(n + 1);
    for (int ring = n; ring < n + LEVELS; ring++) next[ring] = previous[ring] = ring;
#define JOIN(i) (next[i] = n + level[i], previous[i] = previous[next[i]], next[previous[i]] = i, previous[next[i]] = i)
#define LEAVE(i) (next[previous[i]] = next[i], previous[next[i]] = previous[i])
    for (int i = 0; i < n; i++) {
        level[i] = level_of(waiting[i], inflow[i]);
        JOIN(i);
    }
    double late = 0;
    for (int count = 0; count < n; count++) {
        int ring = n;
        while (next[ring] == ring) ring++;
        int i = order[count] = next[ring];
        LEAVE(i);
        if (level[i]) late += waiting[i] / inflow[i];
        level[i] = -1;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            if (flow[k] <= 0 || level[j] <= 0) continue;
            waiting[j] -= flow[k];
            int lower = level_of(waiting[j], inflow[j]);
            if (lower < level[j]) {
                LEAVE(j);
                level[j] = lower;
                JOIN(j);
            }
        }
    }
    free(flow), free(direction), free(inflow), free(waiting), free(next), free(previous), free(level);
    return late;
}

/* The matrix in the new numbering, each row times its scale, with an identity row for each fixed node and
   without its column. `number` is each node's new number. Returns the entries' count. */
int reorder(int n, const int *starts, const int *columns, const double *values, const int *order,
            const int *number, const unsigned char *free_node, const double *scale,
            int *new_starts, int *new_columns, double *new_values)
{
    /* Reading in the old order and writing in the new one keeps most of the accesses sequential. */
    int *start_of = malloc(sizeof(int) * (n + 1));
    for (int i = 0; i < n; i++) {
        start_of[i] = !free_node[i];
        for (int k = starts[i]; free_node[i] && k < starts[i + 1]; k++) start_of[i] += free_node[columns[k]];
    }
    new_starts[0] = 0;
    for (int row = 0; row < n; row++) {
        new_starts[row + 1] = new_starts[row] + start_of[order[row]];
        start_of[order[row]] = new_starts[row];
    }
    for (int i = 0; i < n; i++) {
        int first = start_of[i], end = first;
        if (!free_node[i]) {
            new_columns[first] = number[i];
            new_values[first] = 1;
            continue;
        }
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            if (!free_node[columns[k]]) continue;
            int column = number[columns[k]], place = end++;
            for (; place > first && new_columns[place - 1] > column; place--) {
                new_columns[place] = new_columns[place - 1];
                new_values[place] = new_values[place - 1];
            }
            new_columns[place] = column;
            new_values[place] = values[k] * scale[i];
        }
    }
    free(start_of);
    return new_starts[n];
}
