"""The sensitized method of Salonen and Freund, in 1D: the residual and its derivative are both tested."""

from typing import NamedTuple

import ufl
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.methods.base import Method
from leeward.problem.problem import Problem
from leeward.problem.strong_form import gradient
from leeward.problem.weak_form import Forms, decay, petrov_galerkin
from leeward.stabilisation.cell import along_flow
from leeward.stabilisation.parameters import exact_parameters, langevin


class Sensitized(Method):
    """Salonen and Freund's 1D method: nodally exact, and with `dg0` their time-discontinuous scheme."""

    name = "sensitized"
    cells = ("interval",)
    degrees = (1,)
    substitute = "sucpg"

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        cell = along_flow(problem)
        A, g = exact_parameters(cell.scales)
        a, L = petrov_galerkin(problem, u, v, dot(A * cell.step, grad(v)))
        weight = g * cell.h * cell.h * grad(v)
        c = decay(problem)
        slope = c * grad(u) + gradient(c, 1) * u
        return a + dot(weight, slope) * problem.dx, L + dot(weight, gradient(problem.source, 1)) * problem.dx


class Bernoulli(NamedTuple):
    """B(R) = R/(e^R − 1) and its first two derivatives."""

    B0: Expr
    B1: Expr
    B2: Expr


def bernoulli(R: Expr) -> Bernoulli:
    over_x = langevin(abs(R) / 2).over_x
    L = over_x * R / 2
    B0 = ufl.conditional(abs(R) < 1, 1 + (L - 1) * R / 2, R / (ufl.exp(ufl.min_value(R, 600)) - 1))
    return Bernoulli(B0, -B0 * (1 + L) / 2, B0 * (B0 + R) * over_x / 2)


def sensitized_mass(problem: Problem, change: Expr, v: Expr, dt: Expr) -> ufl.Form:
    """m(v, Δu) of the time-discontinuous step. Upwinding the test function keeps second order on any mesh."""
    cell, dt = along_flow(problem), dt / problem.capacity
    A, g = exact_parameters(cell.scales)
    B0, B1, B2 = bernoulli(decay(problem) * dt)
    h, travel = cell.h, abs(problem.velocity[0]) * dt
    sigma = g * B0 * h * h + B1 * (A * travel * h + cell.scales.diffusion * dt) - B2 * travel * travel / 2
    return (
        (
            B0 * (v + dot(A * cell.step, grad(v))) * change
            + B1 * dt * v * dot(problem.velocity, grad(change))
            + sigma * dot(grad(v), grad(change))
        )
        * problem.capacity
        * problem.dx
    )
