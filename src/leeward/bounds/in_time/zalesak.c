/* Flux-corrected transport on CSR rows. Each flux stands twice, with opposite signs, in the rows of its two
   ends; so a rank needs its neighbours' values and ratios, and sends nothing back. */
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* The low-order residual F - L u, and the antidiffusion sum_j d_ij (u_i - u_j) that makes it Galerkin's. */
void residuals(int n, const int *starts, const int *columns, const double *low_order, const double *diffusion,
               const double *load, const double *u, double *residual, double *antidiffusion)
{
    for (int i = 0; i < n; i++) {
        double sum = load[i], missing = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            sum -= low_order[k] * u[columns[k]];
            missing += diffusion[k] * (u[i] - u[columns[k]]);
        }
        residual[i] = sum;
        antidiffusion[i] = missing;
    }
}

void raw_fluxes(int n, const int *starts, const int *columns, const double *mass, const double *diffusion,
                const double *u, const double *rate, double *fluxes)
{
    for (int i = 0; i < n; i++)
        for (int k = starts[i]; k < starts[i + 1]; k++)
            fluxes[k] = mass[k] * (rate[i] - rate[columns[k]]) + diffusion[k] * (u[i] - u[columns[k]]);
}

/* The shares of its incoming and outgoing fluxes that each node can take and stay within the range that
   `low` and `old` have around it. */
void ratios(int n, const int *starts, const int *columns, const double *fluxes, const double *low,
            const double *old, const double *capacity, const unsigned char *free_node, double *shares)
{
    for (int i = 0; i < n; i++) {
        double gain = 0, loss = 0, most = low[i], least = low[i];
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            double larger = MAX(low[j], old[j]), smaller = MIN(low[j], old[j]);
            gain += MAX(fluxes[k], 0);
            loss += MAX(-fluxes[k], 0);
            most = MAX(most, larger);
            least = MIN(least, smaller);
        }
        double above = capacity[i] * (most - low[i]), below = capacity[i] * (low[i] - least);
        shares[2 * i] = free_node[i] && gain > above ? above / gain : 1;
        shares[2 * i + 1] = free_node[i] && loss > below ? below / loss : 1;
    }
}

/* Sums the admitted fluxes for each node. */
void admit(int n, const int *starts, const int *columns, const double *shares, const double *fluxes, double *admitted)
{
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            double in = MIN(shares[2 * i], shares[2 * j + 1]), out = MIN(shares[2 * i + 1], shares[2 * j]);
            sum += in * MAX(fluxes[k], 0) + out * MIN(fluxes[k], 0);
        }
        admitted[i] = sum;
    }
}
