#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The first n nodes' rows, with their sorted columns below n, of the matrix that joins the nodes of each cell.
   The cells come in two lists. `columns` has room for `width` entries for each node of each cell. */
void join_nodes(int n, int width, int count, const int *cells, int more, const int *more_cells, int *starts, int *columns)
{
#define CELL(c) ((c) < count ? cells + (long)width * (c) : more_cells + (long)width * ((c) - count))
    int *ends = calloc(n + 2, sizeof(int)), *seen = malloc(sizeof(int) * (n + 1));
    for (int c = 0; c < count + more; c++)
        for (const int *node = CELL(c), *end = node + width; node < end; node++)
            if (*node < n) ends[*node + 2]++;
    for (int i = 0; i < n; i++) ends[i + 2] += ends[i + 1], seen[i] = -1;
    int *around = malloc(sizeof(int) * (ends[n + 1] + 1L));
    for (int c = 0; c < count + more; c++)
        for (const int *node = CELL(c), *end = node + width; node < end; node++)
            if (*node < n) around[ends[*node + 1]++] = c;
    for (int i = 0; i < n; i++) {
        int *row = columns + starts[i], length = 0;
        for (int k = ends[i]; k < ends[i + 1]; k++)
            for (const int *node = CELL(around[k]), *end = node + width; node < end; node++) {
                int j = *node, at;
                if (j >= n || seen[j] == i) continue;
                seen[j] = i;
                for (at = length++; at && row[at - 1] > j; at--) row[at] = row[at - 1];
                row[at] = j;
            }
        starts[i + 1] = starts[i] + length;
    }
    free(ends), free(seen), free(around);
}

/* A block of a grid has up to six cells. */
#define KEPT 6
/* Edges that differ by this share are the same but for the rounding of their coordinates. */
#define SAME 1e-12

typedef void Kernel(double *, const double *, const double *, const double *, const int *, const uint8_t *, void *);

/* Each kept record has a cell's edges from its first node, its coefficients and its matrix. */
static _Thread_local struct { Kernel *kernel; int coordinates, coefficients, entries, count, next; double *kept; } memory;

static void recalling(double *A, const double *w, const double *c, const double *x, const int *entity, const uint8_t *turn,
                      void *data)
{
    int coordinates = memory.coordinates, coefficients = memory.coefficients, entries = memory.entries;
    int size = coordinates + coefficients + entries;
    double edges[coordinates], *record = NULL;
    for (int k = 0; k < coordinates; k++) edges[k] = x[k] - x[k % 3];
    for (int n = 0; n < memory.count && !record; n++) {
        double *kept = memory.kept + n * size;
        int k = 3;
        while (k < coordinates && fabs(edges[k] - kept[k]) <= SAME * fabs(kept[k])) k++;
        if (k == coordinates && !(coefficients && memcmp(w, kept + k, sizeof(double) * coefficients))) record = kept;
    }
    if (!record) {
        record = memory.kept + memory.next * size;
        memory.next = (memory.next + 1) % KEPT, memory.count += memory.count < KEPT;
        for (int k = 0; k < size; k++) record[k] = k < coordinates ? edges[k] : k < size - entries ? w[k - coordinates] : 0;
        memory.kernel(record + size - entries, w, c, x, entity, turn, data);
    }
    for (int k = 0; k < entries; k++) A[k] += record[size - entries + k];
}

/* Returns a kernel that stands for the given one, and calls it only for a cell that is unlike the last few.
   It serves until the next call. */
long recall(long kernel, int coordinates, int coefficients, int entries)
{
    free(memory.kept);
    memory.kept = malloc(sizeof(double) * KEPT * (coordinates + coefficients + entries));
    memory.kernel = (Kernel *)kernel, memory.count = memory.next = 0;
    memory.coordinates = coordinates, memory.coefficients = coefficients, memory.entries = entries;
    return (long)recalling;
}
