"""Velocities that are computed from the geometry: Stokes flow and Darcy flow."""
