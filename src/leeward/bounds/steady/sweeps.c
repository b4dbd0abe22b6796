/* Projected Gauss-Seidel over a work list. docs/flux-correction.md has the formulas.
   Rows are in CSR form with local columns: the n owned nodes, then the ghosts. */
#include <math.h>
#include <string.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
/* MAX(a, 0), without the branch that compilers make of that. */
#define POSITIVE(a) (0.5 * ((a) + fabs(a)))
/* The order jumps about in memory, but it is known this many nodes ahead. */
#define AHEAD 4
#define FETCH __builtin_prefetch
#define WITHIN(j) (!pieces || pieces[j] == pieces[i])
/* A loop whose sums are split, so that one term need not wait for the last. */
#define LANES 3
#define IN_LANES(m, count) \
    for (int base = 0; base < (count); base += LANES) \
        _Pragma("GCC unroll 3") for (int lane = 0, m = base; lane < LANES; lane++, m++) if (m < (count))
#define FIXED 0
#define LOCAL 2
/* The share of its residual that a visit removes. */
#define RELAXATION 0.9
/* Until the sweeps turn cautious, a node that is not held divides by its own entry, but by no less than this share
   of its row. That nearly halves the visits. */
#define LEAST_PIVOT 0.8
/* 1 cancels a positive entry, which is all that a bound needs unless the load itself breaks it. */
#define MOST_DIFFUSION 1.5
/* The weight of the neighbours' mean in a local bound. With none, a ridge of wiggles would hold itself up. */
#define MEAN_SHARE 0.2
/* Neighbours with less room than this share of what is asked of them count as having none. */
#define EVEN 0.1

/* A local bound is widened by the slack, and never cuts into the range from `free_low` to `free_high`. */
typedef struct { double slack_low, slack_high, free_low, free_high; } Local;

/* A node whose residual swings to and fro takes shorter steps for a while. */
typedef struct { double residual, caution; } Pace;

static double cautious(Pace *pace, double residual)
{
    int swings = residual * pace->residual < 0 && fabs(residual) > 0.7 * fabs(pace->residual);
    pace->caution = swings ? MIN(1.5 * pace->caution + 0.3, 10) : 0.97 * pace->caution;
    pace->residual = residual;
    return 1 + pace->caution;
}

/* What a row's entries weigh: in drawing a flux, and in the mean of the neighbours. */
static double drawing(double entry) { return POSITIVE(entry) + 0.3 * fabs(entry); }
static double upwind(double entry) { return POSITIVE(-entry) + 1e-2 * fabs(entry); }

/* How far a neighbour lies beyond node i, on the side that the node draws from. The lift fades near the global
   bounds, so that a node there can always draw on those with room, and none is drawn on that has no room. */
static double gap(double sign, double own, double other, double lift, double low, double high)
{
    double most = MAX(sign > 0 ? own - low : high - own, 0);
    return MAX(sign * (other - own) + MAX(-most, MIN(most, sign * lift)), 0);
}

/* Shares what node i draws among its neighbours, as diffusion would. Up to `most_rest` more goes by their room;
   if they have none, to those that may hand it on. That part stays within the node's piece, since a joint may be
   shut. Returns the largest change in a flux. */
static inline double draw(int i, double *drawn, const double *most_rest, const double *pieces, double diagonal, const int *starts,
                   const int *columns, const double *a, const double *lift, double low, double high, const double *u,
                   double *flux, double *taken)
{
    int first = starts[i], count = starts[i + 1] - first;
    double sign = *drawn < 0 ? -1 : 1, own = u[i], sums[LANES] = {0}, changes[LANES] = {0}, gaps[count], next[count];
    columns += first, a += first, flux += first;
    IN_LANES(m, count) {
        gaps[m] = !lift ? POSITIVE(sign * (u[columns[m]] - own)) : gap(sign, own, u[columns[m]], lift[first + m], low, high);
        sums[lane] += next[m] = drawing(a[m]) * gaps[m];
    }
    double available = sums[0] + sums[1] + sums[2], diffused = MIN(fabs(*drawn), MOST_DIFFUSION * available);
    double factor = diffused > 0 ? sign * diffused / available : 0, rest = MIN(fabs(*drawn) - diffused, most_rest[i]);
    *drawn = sign * diffused;
    if (rest > 0) {
        double even = EVEN * rest / diagonal / most_rest[i], shares = 0;
        for (int m = 0; m < count; m++)
            shares += gaps[m] = columns[m] != i && WITHIN(columns[m]) ? gaps[m] + even * MIN(most_rest[columns[m]], most_rest[i]) : 0;
        double share = shares > 0 ? sign * rest / shares : 0;
        for (int m = 0; m < count; m++) next[m] = factor * next[m] + share * gaps[m];
        *drawn += share * shares, factor = 1;
    }
    IN_LANES(m, count) {
        double change = factor * next[m] - flux[m];
        changes[lane] = MAX(changes[lane], fabs(change));
        taken[columns[m]] += change, flux[m] = factor * next[m];
    }
    return MAX(changes[0], MAX(changes[1], changes[2]));
}

/* The extremes and the upwind mean of the neighbours' values, each carried to node i. */
static void around(int i, const int *starts, const int *columns, const double *a, const double *lift,
                   const double *u, double *low, double *high, double *mean)
{
    double bottom = INFINITY, top = -INFINITY, sum = 0, weights = 0;
    for (int k = starts[i]; k < starts[i + 1]; k++) {
        if (columns[k] == i) continue;
        double gap = u[columns[k]] + (lift ? lift[k] : 0) - u[i];
        bottom = MIN(bottom, gap);
        top = MAX(top, gap);
        sum += upwind(a[k]) * gap;
        weights += upwind(a[k]);
    }
    sum = weights > 0 ? sum / weights : 0;
    *mean = u[i] + sum;
    *low = u[i] + (1 - MEAN_SHARE) * bottom + MEAN_SHARE * sum;
    *high = u[i] + (1 - MEAN_SHARE) * top + MEAN_SHARE * sum;
}

/* For each node: the local bounds with no slack, and the upwind mean. */
void local_bounds(int n, const int *starts, const int *columns, const double *a,
                  const double *lift, const double *u, double *low, double *high, double *mean)
{
    for (int i = 0; i < n; i++) around(i, starts, columns, a, lift, u, low + i, high + i, mean + i);
}

/* How strongly each row ties its node, which a visit divides by; and the share for a node that is not held. */
void stiffness(int n, const int *starts, const int *columns, const double *a, double *diagonal, double *boldness)
{
    for (int i = 0; i < n; i++) {
        double positive = 0, negative = 0, own = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            positive += POSITIVE(a[k]);
            negative += POSITIVE(-a[k]);
            own = columns[k] == i ? a[k] : own;
        }
        diagonal[i] = MAX(MAX(positive, negative), 1e-300);
        boldness[i] = diagonal[i] / MAX(own, LEAST_PIVOT * diagonal[i]);
    }
}

/* Makes the fluxes those of `drawn` at these values of u. */
void redraw(int n, const int *starts, const int *columns, const double *a, const double *lift,
            const double *diagonal, const double *most_rest, const double *pieces, double low, double high, const double *u,
            double *drawn, double *flux, double *taken)
{
    for (int i = 0; i < n; i++)
        draw(i, drawn + i, most_rest, pieces, diagonal[i], starts, columns, a, lift, low, high, u, flux, taken);
}

/* Up to `sweeps` sweeps, each over the waking nodes in a window that begins at the first of them. `awake` goes by
   a node's place in the order. A node that changes wakes its neighbours. `paces` may be null.
   Returns the first place that is awake. */
int relax(int n, const int *starts, const int *columns, const double *a, const double *lift, const double *diagonal,
          const double *boldness, const double *most_rest, const double *pieces, const double *load, const unsigned char *kind, const double *local_data, const int *order,
          const int *place, double low, double high, double tolerance, int window, int sweeps,
          unsigned char *awake, double *u, double *drawn, double *flux, double *taken, double *paces,
          double *visits)
{
    const unsigned char *found = memchr(awake, 1, n);
    for (; found && sweeps > 0; sweeps--) {
        int front = found - awake, end = window < n - front ? front + window : n, earliest = front;
        for (; found; found = memchr(found, 1, awake + end - found)) {
            int own = found - awake, i = order[own];
            awake[own] = 0;
            if (own + 2 * AHEAD < n) {
                int far = order[own + 2 * AHEAD], near = order[own + AHEAD];
                if (awake[own + 2 * AHEAD])
                    FETCH(starts + far), FETCH(load + far), FETCH(drawn + far), FETCH(diagonal + far), FETCH(boldness + far);
                for (int k = starts[near]; awake[own + AHEAD] && k < starts[near + 1] + 7; k += 8) {
                    FETCH(columns + k), FETCH(a + k);
                    if (drawn[near] != 0) FETCH(flux + k);
                }
            }
            if (kind[i] == FIXED) continue;
            ++*visits;
            int first = starts[i], count = starts[i + 1] - first;
            double sums[LANES] = {0}, inverse = 1 / diagonal[i];
            IN_LANES(m, count) sums[lane] += a[first + m] * u[columns[first + m]];
            double residual = load[i] + drawn[i] - taken[i] - (sums[0] + sums[1] + sums[2]);
            double caution = paces ? cautious((Pace *)paces + i, residual) : 1;
            double share = RELAXATION / caution;
            if (!paces && drawn[i] == 0) share = boldness[i];
            double wanted = u[i] + (share * residual - drawn[i]) * inverse, held = wanted;
            if (kind[i] == LOCAL) {
                const Local *local = (const Local *)local_data + i;
                double bottom, top, mean;
                around(i, starts, columns, a, lift, u, &bottom, &top, &mean);
                held = MIN(held, MAX(top, local->free_high) + local->slack_high);
                held = MAX(held, MIN(bottom, local->free_low) - local->slack_low);
            }
            held = MAX(low, MIN(high, held));
            double before = u[i], change = 0, amount = (held - wanted) * diagonal[i];
            u[i] = held;
            if (amount != 0 || drawn[i] != 0) {
                drawn[i] = amount;
                change = draw(i, drawn + i, most_rest, pieces, diagonal[i], starts, columns, a, lift, low, high, u, flux, taken);
                change *= inverse;
                /* A local bound gives way if the neighbours cannot supply what it needs. */
                if (held > low && held < high) u[i] = MAX(low, MIN(high, held + (drawn[i] - amount) * inverse));
            }
            change = MAX(change, fabs(u[i] - before));
            if (!(change * caution > tolerance)) continue;
            for (int k = starts[i], last = starts[i + 1]; k < last; k++) {
                int other = place[columns[k]];
                awake[other] = 1;
                earliest = MIN(earliest, other);
            }
            found = awake + own + 1;
        }
        found = memchr(awake + earliest, 1, n - earliest);
    }
    return found ? found - awake : n;
}
