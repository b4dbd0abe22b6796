"""Newton's method on a residual, and what it falls back on."""
