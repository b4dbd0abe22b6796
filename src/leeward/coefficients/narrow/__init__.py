"""Integration of a source that has features narrower than a cell."""
