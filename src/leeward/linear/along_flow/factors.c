/* Incomplete LU factors in single precision, with the unknowns in an order that follows the flow.
   The n rows come in two blocks in CSR form, those that the rank owns and those of its overlap. */
#include <math.h>
#include <stdlib.h>

#define ROW(i) ((i) < owned ? row_in(starts, columns, values, i) : row_in(more_starts, more_columns, more_values, (i) - owned))
#define LEVELS 64
#define LEAST_COSINE 0.1f
/* Nodes this near, as a share of the largest coordinate, are twins at a joint. */
#define SAME_PLACE 1e-14f
/* The order jumps about in memory, but it is known this many rows ahead. */
#define AHEAD 8

typedef struct { int count; const int *columns; const double *values; } Row;

static inline Row row_in(const int *starts, const int *columns, const double *values, int i)
{
    return (Row){starts[i + 1] - starts[i], columns + starts[i], values + starts[i]};
}

typedef struct { float direction[3], inflow, waiting; int next, previous, level; } Node;

static int level_of(const Node *node)
{
    return node->waiting <= 1e-3f * node->inflow ? 0 : 1 + (int)((LEVELS - 1.01f) * node->waiting / node->inflow);
}

/* Each level has a first-in, first-out ring, whose head is node n + level. */
static void join(Node *nodes, int n, int i)
{
    int head = n + nodes[i].level;
    nodes[i].next = head, nodes[i].previous = nodes[head].previous;
    nodes[nodes[i].previous].next = nodes[head].previous = i;
}

static void leave(Node *nodes, int i)
{
    nodes[nodes[i].previous].next = nodes[i].next, nodes[nodes[i].next].previous = nodes[i].previous;
}

/* The cosine between the flow and the edge from i to j, or 0 if the edge lies across the flow. */
static inline float along(const Node *nodes, const double *x, int i, int j)
{
    float product = 0, square = 0;
    for (int d = 0; d < 3; d++) {
        float edge = x[3 * j + d] - x[3 * i + d];
        product += (nodes[i].direction[d] + nodes[j].direction[d]) * edge;
        square += 4 * edge * edge;
    }
    return square > SAME_PLACE * SAME_PLACE && product * product > LEAST_COSINE * LEAST_COSINE * square ? product / sqrtf(square) : 0;
}

/* Convection is the skew part of the matrix, and its first moment points along the flow. The signs of the skew
   entries themselves would make cycles on triangles. A node is numbered once its inflow has been; if no node is
   ready, the one with the least share still to come goes next. x holds three coordinates for each node.
   Returns the sum over the nodes of the share of the inflow that came late. */
double flow_order(int owned, const int *starts, const int *columns, const double *values,
           int n, const int *more_starts, const int *more_columns, const double *more_values,
           const double *x, const unsigned char *free_node, double *scratch, int *order)
{
    /* A node's first moment, and the size of its terms, give way to its record: both take 32 bytes. */
    Node *nodes = (Node *)scratch;
    for (int i = 0; i < n; i++) {
        Row row = ROW(i);
        double own[4] = {0};
        for (int k = 0; k < row.count; k++)
            for (int d = 0, j = row.columns[k]; d < 3; d++) {
                double moment = row.values[k] * (x[3 * j + d] - x[3 * i + d]);
                own[d] += moment, own[3] += fabs(moment), scratch[4 * j + d] += moment;
            }
        for (int d = 0; d < 4; d++) scratch[4 * i + d] += own[d];
    }
    /* Twins share one direction, or the edges across their joint could form a circle. */
    for (int i = 0; i < n; i++) {
        Row row = ROW(i);
        for (int k = 0; k < row.count; k++) {
            int j = row.columns[k], is_twin = j > i;
            for (int d = 0; d < 3 && is_twin; d++) is_twin = fabs(x[3 * j + d] - x[3 * i + d]) < SAME_PLACE;
            for (int d = 0; d < 4 && is_twin; d++) scratch[4 * j + d] = scratch[4 * i + d] += scratch[4 * j + d];
        }
    }
    for (int i = 0; i < n; i++) {
        double *b = scratch + 4 * i, speed = sqrt(b[0] * b[0] + b[1] * b[1] + b[2] * b[2]);
        double unit = speed > 1e-9 * b[3] ? 1 / speed : 0;
        Node node = {{unit * b[0], unit * b[1], unit * b[2]}};
        __builtin_memcpy(b, &node, sizeof node);
    }
    for (int head = n; head < n + LEVELS; head++) nodes[head].next = nodes[head].previous = head;
    for (int i = 0; i < n; i++) {
        Row row = ROW(i);
        for (int k = 0; k < row.count; k++) {
            int j = row.columns[k];
            float cosine = j > i ? along(nodes, x, i, j) : 0;
            if (cosine != 0) nodes[cosine > 0 ? j : i].inflow += fabsf(cosine);
        }
        nodes[i].waiting = nodes[i].inflow *= free_node[i];
        nodes[i].level = level_of(nodes + i);
        join(nodes, n, i);
    }
    double late = 0;
    for (int count = 0; count < n; count++) {
        int head = n;
        while (nodes[head].next == head) head++;
        int i = order[count] = nodes[head].next;
        leave(nodes, i);
        if (nodes[i].level) late += nodes[i].waiting / nodes[i].inflow;
        nodes[i].level = -1;
        Row row = ROW(i);
        for (int k = 0; k < row.count; k++) {
            int j = row.columns[k];
            float cosine = nodes[j].level > 0 ? along(nodes, x, i, j) : 0;
            if (cosine <= 0) continue;
            nodes[j].waiting -= cosine;
            int lower = level_of(nodes + j);
            if (lower >= nodes[j].level) continue;
            leave(nodes, j);
            nodes[j].level = lower;
            join(nodes, n, j);
            if (lower == 0) __builtin_prefetch(ROW(j).columns);
        }
    }
    return late;
}

typedef struct { int column; float value; } Entry;

/* L, and U with a unit diagonal, of the scaled rows. A row or a column is named by its place in the order; a fixed
   node has none, and the place -1. Entries below `drop` are left out, and the share `kept` of them goes to the
   pivot. Once the factors hold `fill` times as many entries as the rows so far, a row takes no new ones. Each
   factor has room for `room` entries. */
void factor(int owned, const int *starts, const int *columns, const double *values,
           int n, const int *more_starts, const int *more_columns, const double *more_values,
           int size, const int *order, const int *place, const double *scale, double drop, double kept,
           double fill, int room, int *lower_starts, double *lower_data, int *upper_starts, double *upper_data,
           double *inverse)
{
    Entry *lower = (Entry *)lower_data, *upper = (Entry *)upper_data;
    double *work = calloc(size + 1, sizeof(double)), allowed = 0;
    unsigned char *is_used = calloc(size + 1, 1);
    int *before = malloc(sizeof(int) * (size + 1)), *after = malloc(sizeof(int) * (size + 1));
    int lowers = 0, uppers = 0;
#define USE(q) (is_used[q] = 1, q < p ? (before[waiting++] = q) : (after[later++] = q))
    for (int p = 0; p < size; p++) {
        if (p + AHEAD < size) {
            Row next = ROW(order[p + AHEAD]);
            __builtin_prefetch(next.columns), __builtin_prefetch(next.values), __builtin_prefetch(next.values + 8);
        }
        Row row = ROW(order[p]);
        int waiting = 0, later = 0;
        double dropped = 0, weight = scale[order[p]];
        is_used[p] = 1;
        for (int k = 0; k < row.count; k++) {
            int q = place[row.columns[k]];
            if (q < 0) continue;
            work[q] = weight * row.values[k];
            if (q != p) USE(q);
        }
        allowed += fill * row.count;
        /* A new entry that starts far below the limit will hardly reach it. */
        double least = (double)lowers + uppers < allowed ? 0.3 * drop : INFINITY;
        while (waiting) {
            int first = 0;
            for (int m = 1; m < waiting; m++) first = before[m] < before[first] ? m : first;
            int q = before[first];
            before[first] = before[--waiting];
            double entry = work[q];
            work[q] = is_used[q] = 0;
            if (fabs(entry) < drop || lowers == room) {
                dropped += entry;
                continue;
            }
            lower[lowers++] = (Entry){q, entry};
            for (int k = upper_starts[q]; k < upper_starts[q + 1]; k++) {
                int r = upper[k].column;
                double change = entry * upper[k].value;
                if (!is_used[r]) {
                    if (!(fabs(change) >= least)) {
                        dropped -= change;
                        continue;
                    }
                    USE(r);
                }
                work[r] -= change;
            }
        }
        for (int m = 0; m < later; m++) dropped += fabs(work[after[m]]) < drop ? work[after[m]] : 0;
        double pivot = work[p] + kept * dropped;
        inverse[p] = 1 / (fabs(pivot) > drop ? pivot : 1);
        for (int m = 0; m < later; m++) {
            int r = after[m];
            if (fabs(work[r]) >= drop && uppers < room) upper[uppers++] = (Entry){r, work[r] * inverse[p]};
            work[r] = is_used[r] = 0;
        }
        work[p] = is_used[p] = 0;
        lower_starts[p + 1] = lowers, upper_starts[p + 1] = uppers;
    }
    free(work), free(is_used), free(before), free(after);
}

/* Solves with the factors. `solution` gets the owned nodes that are free. */
void substitute(int owned, int size, const int *order, const int *lower_starts, const double *lower_data,
                const int *upper_starts, const double *upper_data, const double *inverse, const double *rhs,
                double *work, double *solution)
{
    const Entry *lower = (const Entry *)lower_data, *upper = (const Entry *)upper_data;
    for (int p = 0; p < size; p++) {
        double sum = rhs[order[p]];
        for (int k = lower_starts[p]; k < lower_starts[p + 1]; k++) sum -= lower[k].value * work[lower[k].column];
        work[p] = sum * inverse[p];
    }
    for (int p = size - 1; p >= 0; p--) {
        double sum = work[p];
        for (int k = upper_starts[p + 1] - 1; k >= upper_starts[p]; k--) sum -= upper[k].value * work[upper[k].column];
        work[p] = sum;
        if (order[p] < owned) solution[order[p]] = sum;
    }
}
