"""Tezduyar and Park's diffusion for reaction-dominated problems: exact for K = 0, in 1D."""

import ufl
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.methods.base import Method
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms, petrov_galerkin
from leeward.stabilisation.cell import along_flow
from leeward.stabilisation.parameters import langevin, ratio


class DRD(Method):
    """Tezduyar and Park's 1D weight for reaction. It does not stabilise convection."""

    name = "drd"
    cells = ("interval",)
    degrees = (1,)
    substitute = "sucpg"

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        cell = along_flow(problem)
        z = ratio(cell.scales.reaction, 4 * cell.scales.convection)
        L = langevin(z)
        # ½[z(1/sinh²z + 2/3) − coth z]/(1 − z coth z), through 1/sinh²z = (L + 1/z)² − 1.
        alpha = ufl.conditional(z > 0, -(L.value * L.value + L.excess) / (2 * L.value), 0)
        return petrov_galerkin(problem, u, v, dot(alpha * cell.step, grad(v)))
