"""Darcy flow, by the mixed method."""
