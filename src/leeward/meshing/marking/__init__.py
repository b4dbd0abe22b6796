"""Regions and parts of the boundary, named by conditions on the place."""
