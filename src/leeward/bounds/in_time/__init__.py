"""The bounds of a step in time."""
