"""The meshes of other solvers, read through their libraries."""
