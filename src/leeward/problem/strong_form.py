"""The strong form of the equation, and derivatives that UFL cannot take of constants."""

import ufl
from ufl import div, dot, grad
from ufl.corealg.traversal import traverse_unique_terminals

from leeward.coefficients.fields import Expr


def degree_of(u: Expr) -> int | None:
    """The Lagrange degree of a trial, test or finite element function; None for any other expression."""
    return u.ufl_element().embedded_subdegree if isinstance(u, ufl.Argument | ufl.Coefficient) else None


def divergence(field: Expr) -> Expr:
    """`div`, also for an expression made of constants alone, in which UFL finds no mesh."""
    return div(field) if _varies(field) else ufl.zero(*field.ufl_shape[:-1])


def gradient(field: Expr, dim: int) -> Expr:
    """`grad` of a scalar, likewise."""
    return grad(field) if _varies(field) else ufl.zero(dim)


def strong_operator(u: Expr, b: Expr, K: Expr, decay: Expr, curvature: Expr | int) -> Expr:
    """With symmetry, the divergence of a vector gains its radial part times the `curvature`."""
    first_order = dot(b, grad(u)) + decay * u - curvature * (K * grad(u))[0]
    if degree_of(u) != 1:
        return first_order - div(K * grad(u))
    # Degree 1 has no second derivatives worth the name, but a varying K still acts like a velocity.
    return first_order - dot(div(K) if K.ufl_shape else grad(K), grad(u)) if _varies(K) else first_order


def _varies(field: Expr) -> bool:
    leaves = traverse_unique_terminals(field)
    return not all(isinstance(leaf, ufl.Constant) or leaf.is_cellwise_constant() for leaf in leaves)
