"""A case solved, and its results turned into files."""
