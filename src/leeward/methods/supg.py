"""Streamline upwind Petrov-Galerkin: the weight is v + τ b·∇v, with τ = h L(Pe)/(2|b|)."""

from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.methods.base import Method
from leeward.problem.problem import Problem
from leeward.problem.strong_form import degree_of
from leeward.problem.weak_form import Forms, petrov_galerkin
from leeward.stabilisation.cell import along_flow
from leeward.stabilisation.parameters import langevin, peclet


class SUPG(Method):
    """Streamline upwind Petrov-Galerkin: accurate and cheap, with overshoots of about 10 % at layers."""

    name = "supg"

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        cell = along_flow(problem, degree_of(v) or 1)
        alpha = langevin(peclet(cell.scales)).value / 2
        return petrov_galerkin(problem, u, v, dot(alpha * cell.step, grad(v)))
