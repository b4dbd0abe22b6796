"""Velocities that are computed from the geometry."""
