"""The choice of steps."""
