"""Smaller cells, and cells of simpler shapes, that follow the true boundary."""
