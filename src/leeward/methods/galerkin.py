"""The Galerkin method. Its terms are in `problem/weak_form.py`, since every method builds on them."""

from leeward.methods.base import Method


class Galerkin(Method):
    """Plain finite elements: they oscillate unless the mesh resolves every layer."""

    name = "galerkin"
