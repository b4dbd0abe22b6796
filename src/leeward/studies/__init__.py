"""Many runs of one case: convergence, sweeps and fits."""
