"""The meshes of other solvers."""
