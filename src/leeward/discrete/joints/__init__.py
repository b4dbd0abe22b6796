"""Where a space is split, and what ties its pieces together."""
