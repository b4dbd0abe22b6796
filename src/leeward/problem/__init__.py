"""The equation and its conditions."""
