"""The Galerkin terms, on which every formulation builds."""

import ufl
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.problem.problem import Problem

type Forms = tuple[ufl.Form, ufl.Form]


def decay(problem: Problem) -> Expr:
    """The factor of u in the strong form: c, plus ∇·b if the form is conservative."""
    return problem._decay()


def first_order_part(problem: Problem, u: Expr) -> Expr:
    """The strong form without diffusion."""
    return dot(problem.velocity, grad(u)) + decay(problem) * u


def normal_velocity(problem: Problem) -> Expr:
    """b·n, which is positive where the flow leaves."""
    return dot(problem.velocity, ufl.FacetNormal(problem.domain.mesh))


def convection(problem: Problem, u: Expr, v: Expr) -> ufl.Form:
    b = problem.velocity
    if not problem.conservative:
        return dot(b, grad(u)) * v * problem.dx
    # By parts, so that v = 1 leaves the boundary flux exactly, whatever the quadrature and the velocity.
    return -u * dot(b, grad(v)) * problem.dx + normal_velocity(problem) * u * v * problem.ds


def transport(problem: Problem, u: Expr, v: Expr) -> ufl.Form:
    return convection(problem, u, v) + problem._conduction(u, v)


def boundary_uptake(problem: Problem, u: Expr, v: Expr) -> ufl.Form | int:
    return problem.boundary_terms(u, v)[0]


def boundary_supply(problem: Problem, v: Expr) -> ufl.Form | int:
    return problem.boundary_terms(1, v)[1]


def losses(problem: Problem, u: Expr, v: Expr) -> ufl.Form:
    """The terms with no derivative of u."""
    return problem.reaction * u * v * problem.dx + boundary_uptake(problem, u, v)


def load(problem: Problem, v: Expr) -> ufl.Form:
    return problem.source * v * problem.dx + boundary_supply(problem, v)


def galerkin(problem: Problem, u: Expr, v: Expr) -> Forms:
    return transport(problem, u, v) + losses(problem, u, v), load(problem, v)


def petrov_galerkin(problem: Problem, u: Expr, v: Expr, extra: Expr, dx: ufl.Measure | None = None) -> Forms:
    """Galerkin, with the residual of each cell tested by `extra` too: the weight is v + extra."""
    a, L = galerkin(problem, u, v)
    dx = problem.dx if dx is None else dx
    return a + problem.operator(u) * extra * dx, L + problem.source * extra * dx
