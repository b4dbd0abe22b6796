"""Galerkin least squares: the weight is v + τ 𝓛v, with SUPG's τ bounded by 1/c."""

import ufl

from leeward.coefficients.fields import Expr
from leeward.methods.base import Method
from leeward.problem.problem import Problem
from leeward.problem.strong_form import degree_of
from leeward.problem.weak_form import Forms, petrov_galerkin
from leeward.stabilisation.cell import along_flow
from leeward.stabilisation.parameters import ratio


class GLS(Method):
    """Galerkin least squares: SUPG with the whole operator in the weight."""

    name = "gls"

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        cell = along_flow(problem, degree_of(v) or 1)
        bounded = ufl.min_value(cell.tau, cell.h * cell.h * ratio(1, cell.scales.reaction))
        tau = ufl.conditional(sum(cell.scales) > 0, bounded, 0)
        return petrov_galerkin(problem, u, v, tau * problem.operator(v))
