"""Data that jumps or peaks inside a cell or a facet is integrated there, and not sampled."""
