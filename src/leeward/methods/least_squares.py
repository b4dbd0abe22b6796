"""Least squares for K = 0: the residual itself is minimised."""

from leeward.coefficients.fields import Expr
from leeward.methods.base import Method
from leeward.problem.cell_values import has_diffusion
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms, first_order_part, petrov_galerkin
from leeward.runtime.errors import InputError
from leeward.stabilisation.cell import along_flow


class LeastSquares(Method):
    """Least squares for problems with no diffusion: a symmetric matrix, at the price of smearing."""

    name = "least-squares"
    residual_is_flux = False

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        """(𝓛v, 𝓛u − f) = 0. Boundary terms are weighted by |b|/h + c, the size of 𝓛."""
        weight = first_order_part(problem, v)
        a, L = problem.boundary_terms(u, (along_flow(problem).rate + abs(problem.reaction)) * v)
        return first_order_part(
            problem, u
        ) * weight * problem.dx + a, problem.source * weight * problem.dx + L

    def order(self, dim: int) -> float:
        return self.degree + 1 if dim == 1 else self.degree

    def check(self, problem: Problem) -> None:
        if has_diffusion(problem):
            raise InputError(
                "least-squares is defined for diffusion = 0, and this problem has diffusion. Use gls."
            )
        if problem.data.point_sources:
            raise InputError(
                "least-squares is not defined for point sources, which have no square. Use supg."
            )


class LeastSquaresStep(Method):
    """Least squares of a θ step's residual: the weight is v + θ·dt·𝓛v/s, so the weights sum to one."""

    name = LeastSquares.name

    def __init__(self, degree: int, implicit_step: Expr) -> None:
        super().__init__(degree)
        self._implicit_step = implicit_step

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        return petrov_galerkin(
            problem, u, v, self._implicit_step / problem.capacity * first_order_part(problem, v)
        )
