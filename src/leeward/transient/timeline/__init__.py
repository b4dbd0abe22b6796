"""What the data does in time, so that no step misses it."""
