/* The residual of the flux-corrected steady scheme. docs/flux-correction.md has the formulas. */
#include <math.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define UNLIMITED 1e200

typedef struct { double high, low, slope_x, slope_y, gain, loss; } Node;
/* The flux that a node's sources allow for each unit of d: supply - rate * u, and the same for inlets. */
typedef struct { double supply, rate, inlet_supply, inlet_rate; } Relief;
typedef struct { double d, own_room, other_room, central, own_x, own_y, other_x, other_y; } Edge;

/* No flux can pass such a node's limits, so its edges are skipped: plateaus cost nothing. */
static int is_flat(const Node *node, double dead_zone)
{
    return node->high - node->low <= dead_zone && node->gain == 0 && node->loss == 0;
}

/* For each owned node: the low-order residual, the range of its neighbours, and its gradient. */
void survey(int n, const int *starts, const int *columns, const double *low_order, const double *slope_weights,
            const unsigned char *free_node, const double *load, const double *relief_data,
            const double *reach, double dead_zone, const double *u, double *node_data, double *residual)
{
    Node *nodes = (Node *)node_data;
    for (int i = 0; i < n; i++) {
        const Relief *relief = (const Relief *)relief_data + i;
        double made = relief->supply - relief->rate * u[i];
        double undone = relief->inlet_rate * u[i] - relief->inlet_supply;
        Node node = {u[i], u[i], 0, 0, MAX(made, 0) + MAX(undone, 0), MIN(made, 0) + MIN(undone, 0)};
        double sum = load[i];
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            double value = u[columns[k]];
            node.high = MAX(node.high, value);
            node.low = MIN(node.low, value);
            sum -= low_order[k] * value;
        }
        node.high = u[i] + reach[i] * (node.high - u[i]);
        node.low = u[i] + reach[i] * (node.low - u[i]);
        if (!free_node[i]) node.high = UNLIMITED, node.low = -UNLIMITED;
        if (!is_flat(&node, dead_zone))
            for (int k = starts[i]; k < starts[i + 1]; k++) {
                node.slope_x += slope_weights[2 * k] * (u[columns[k]] - u[i]);
                node.slope_y += slope_weights[2 * k + 1] * (u[columns[k]] - u[i]);
            }
        nodes[i] = node;
        residual[i] = sum;
    }
}

/* The flux into a node, cut so that it cannot make the node a strict extremum unless a source does. */
static double limited(double flux, const Node *node, double own, double other, double d, double room,
                      double compression, double dead_zone)
{
    double high = node->high - dead_zone, low = node->low + dead_zone;
    double most = d * (compression * MAX(high - own, 0) + node->gain) + room * MAX(high - other, 0);
    double least = d * (compression * MIN(low - own, 0) + node->loss) + room * MIN(low - other, 0);
    return MAX(least, MIN(most, flux));
}

/* Adds the limited antidiffusion. Each edge stands once, in the row of its lower end; an edge to a ghost is
   computed on both ranks from the same numbers, so the ghost entries of `residual` are not needed. */
void add_fluxes(int n, const int *starts, const int *others, const double *edge_data, const double *node_data,
                double compression, double dead_zone, const double *u, double *residual)
{
    const Node *nodes = (const Node *)node_data;
    const Edge *edges = (const Edge *)edge_data;
    for (int i = 0; i < n; i++) {
        const Node *own = nodes + i;
        if (is_flat(own, dead_zone)) continue;
        double sum = 0;
        for (int e = starts[i]; e < starts[i + 1]; e++) {
            int j = others[e];
            const Node *other = nodes + j;
            const Edge *edge = edges + e;
            double flux = edge->central * (u[i] - u[j]) + edge->own_x * own->slope_x + edge->own_y * own->slope_y
                        + edge->other_x * other->slope_x + edge->other_y * other->slope_y;
            flux = limited(flux, own, u[i], u[j], edge->d, edge->own_room, compression, dead_zone);
            flux = -limited(-flux, other, u[j], u[i], edge->d, edge->other_room, compression, dead_zone);
            sum += flux;
            residual[j] -= flux;
        }
        residual[i] += sum;
    }
}
