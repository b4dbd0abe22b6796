"""The linear equations of a flow: A b − Bᵀp = f and −B b = g, and those of the species that drive it."""
