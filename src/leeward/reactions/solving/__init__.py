"""The nonlinear iteration, and the ways to help it on."""
