"""Boundary layers that are thinner than a cell: how thin they are, and the terms that stand for them."""
