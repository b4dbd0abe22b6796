"""The second time derivative of the Taylor-Galerkin schemes, for K = 0: s u̇ = f − 𝓛u, s ü = ḟ − 𝓛u̇."""

import ufl
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.problem.problem import Problem
from leeward.problem.weak_form import (
    boundary_uptake,
    first_order_part,
    normal_velocity,
)


def by_parts(problem: Problem, rate: Expr, v: Expr) -> ufl.Form:
    """D(v, rate): the weak form of −(v, 𝓛 rate), with no derivative left on a rate that may jump."""
    b = problem.velocity
    loss = problem.reaction if problem.conservative else problem.reaction - problem.data.expansion(b)
    return (dot(b, grad(v)) - loss * v) * rate * problem.dx + entering(problem, rate, v)


def entering(problem: Problem, rate: Expr, v: Expr) -> ufl.Form:
    """The boundary part of D. Without it, a solution that crosses the outflow is first order."""
    return -normal_velocity(problem) * rate * v * problem.ds - boundary_uptake(problem, rate, v)


def second_derivative(problem: Problem, u: Expr, v: Expr) -> tuple[ufl.Form, ufl.Form]:
    """D(v, 𝓛u/s) and D(v, f/s)."""
    B, G = (
        by_parts(problem, rate / problem.capacity, v)
        for rate in (first_order_part(problem, u), problem.source)
    )
    return B, G
