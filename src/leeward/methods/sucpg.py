"""(SU+C)PG of Idelsohn, Nigro, Storti and Buscaglia: the weight is v + α h v′ + γ·bubble."""

from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.methods.base import Method
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms, petrov_galerkin
from leeward.stabilisation.cell import along_flow, reference_coordinate, reference_derivative
from leeward.stabilisation.parameters import Scales, exact_parameters, reaction_share


class SUCPG(Method):
    """(SU+C)PG: nodally exact and monotone in 1D, and free of reaction wiggles in 2D."""

    name = "sucpg"
    cells = ("interval", "triangle", "quadrilateral")
    degrees = (1,)

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        X, cell = reference_coordinate(problem), along_flow(problem)
        alpha, gamma = sucpg_parameters(cell.scales)
        slopes = [reference_derivative(problem, v, axis) for axis in range(len(X))]
        dx = problem.dx
        if len(X) == 1:
            centred = -gamma * X[0] * (1 - X[0]) * _end_sum(v, slopes[0], X[0])
        elif problem.domain.shape == "triangle":
            origin = v - X[0] * slopes[0] - X[1] * slopes[1]
            vertices = [(origin, 1 - X[0] - X[1]), (origin + slopes[0], X[0]), (origin + slopes[1], X[1])]
            centred = -5 / 6 * gamma * sum(value * hat * (1 - hat) for value, hat in vertices)
            dx = dx(degree=dx.metadata()["quadrature_degree"] + 1)
        else:
            # The 1D weight along each axis, multiplied out.
            bubbles = [-gamma * X[axis] * (1 - X[axis]) for axis in (0, 1)]
            sums = [_end_sum(v, slopes[axis], X[axis]) for axis in (0, 1)]
            twist = reference_derivative(problem, slopes[0], 1)
            corner_sum = _end_sum(sums[0], _end_sum(slopes[1], twist, X[0]), X[1])
            centred = bubbles[0] * sums[0] + bubbles[1] * sums[1] + bubbles[0] * bubbles[1] * corner_sum
        return petrov_galerkin(problem, u, v, dot(alpha * cell.step, grad(v)) + centred, dx)


def sucpg_parameters(cell: Scales) -> tuple[Expr, Expr]:
    """|α| and γ."""
    A, g = exact_parameters(cell)
    excess = 12 * g * reaction_share(cell)
    return A / (1 + excess), 3 * excess / (1 + excess)


def _end_sum(value: Expr, slope: Expr, X: Expr) -> Expr:
    """w(0) + w(1) for a linear w with this value and slope at X."""
    return 2 * value + (1 - 2 * X) * slope
