"""Benchmarks with a capacity, a symmetry, three dimensions or a computed flow, all on the defaults."""
