#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* The most by which a free local extremum stands out from its neighbours' mean, where no production near it
   explains it. */
double prominence(int n, const int *starts, const int *columns, const unsigned char *free_node, const double *u,
                  const double *production)
{
    double worst = 0;
    for (int i = 0; i < n; i++) {
        double sum = 0, most = u[i], least = u[i], made = 0, lost = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            int j = columns[k];
            sum += u[i] - u[j];
            most = MAX(most, u[j]);
            least = MIN(least, u[j]);
            made = MAX(made, production[j]);
            lost = MIN(lost, production[j]);
        }
        double height = sum / (starts[i + 1] - starts[i]);
        if (free_node[i] && most == u[i] && made == 0) worst = MAX(worst, height);
        if (free_node[i] && least == u[i] && lost == 0) worst = MAX(worst, -height);
    }
    return worst;
}
