"""Everything that keeps the maximum principle."""
