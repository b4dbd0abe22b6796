"""Species, their rates, and the nonlinear iteration."""
