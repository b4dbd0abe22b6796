"""Steady flows together with the species that drive them."""
