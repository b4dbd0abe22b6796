"""Sheu and Chen's weights: the nodally exact 1D weight along each of the cell's own axes."""

from typing import NamedTuple

import ufl
from petsc4py import PETSc
from ufl import dot, grad

from leeward.coefficients.fields import Expr, Fit
from leeward.linear.assembly import Vector
from leeward.linear.upwinding import make_monotone
from leeward.methods.base import Method
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms, boundary_supply, decay, first_order_part, galerkin
from leeward.runtime.errors import InputError, choose, shown
from leeward.stabilisation.cell import Chord, along_axes, reference_coordinate, reference_derivative


class Sheu(Method):
    """Sheu and Chen's method: nodally exact in 1D; in 2D bounded but first order.

    Args:
        degree: 1.
        crosswind: Whether to cancel the mixed derivatives that the weights bring in.
        repair: How to make the 2D matrix monotone. "algebraic" works for any mesh and data, after assembly,
            so `forms` does not show it. "upstream" is all UFL, but is sure only on a uniform grid with
            constant data and no source. "none" leaves the matrix as it is.
    """

    name = "sheu"
    cells = ("interval", "quadrilateral")
    degrees = (1,)
    substitute = "afc"

    def __init__(self, degree: int = 1, *, crosswind: bool = True, repair: str = "algebraic") -> None:
        super().__init__(degree)
        if not isinstance(crosswind, bool):
            raise InputError(f"crosswind is {shown(crosswind)}; expected true or false.", "crosswind")
        self.crosswind = crosswind
        self.repair = choose("repair", repair, ["algebraic", "upstream", "none"])
        if self.repair == "upstream" and not crosswind:
            raise InputError(
                "the upstream repair came with crosswind = false; it needs the correction.", "repair"
            )

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        W, is_plane = _weight(problem, v), problem.domain.dim == 2
        a, L = galerkin(problem, u, v)
        diffusion = dot(problem.diffusion * grad(u), W.extra_gradient)
        a += (first_order_part(problem, u) * W.extra + diffusion) * problem.dx
        if self.crosswind and is_plane:
            along = along_axes(problem)
            for n, m in ((0, 1), (1, 0)):
                mixed = reference_derivative(problem, v, n) * reference_derivative(problem, u, m)
                a -= _signed_upwind(along[n]) * along[m].rate * mixed * problem.dx
        if self.repair == "upstream" and is_plane:
            a += _upstream_diffusion(problem, u, v)
        if self.repair == "algebraic":
            return a, problem.source * W.nonnegative * problem.dx + boundary_supply(problem, v)
        return a, L + problem.source * W.extra * problem.dx

    def order(self, dim: int) -> float:
        return 2 if dim == 1 else 1

    def data_fit(self, degree: int) -> Fit:
        return Fit(1)

    def adjust(self, matrix: PETSc.Mat, equation: Equation) -> None:
        if self.repair == "algebraic":
            v = ufl.TestFunction(equation.V)
            W = _weight(equation, v)
            # What the diagonal lacks for u = f/c to stay a solution once the load has non-negative weights.
            shift = decay(equation) * (W.nonnegative - v - W.extra) * equation.dx
            make_monotone(matrix, equation.fixed.free, Vector(shift, equation.V).current())


def _signed_upwind(axis: Chord) -> Expr:
    return ufl.sign(axis.rate) * axis.upwind


class _Weight(NamedTuple):
    """The weight less the Galerkin one, the gradient that tests diffusion, and a non-negative substitute."""

    extra: Expr
    extra_gradient: Expr
    nonnegative: Expr


def _weight(problem: Problem, v: Expr) -> _Weight:
    X, along = reference_coordinate(problem), along_axes(problem)
    xi = [2 * X[n] - 1 for n in range(len(along))]
    slopes = [reference_derivative(problem, v, n) for n in range(len(along))]
    extra = sum((axis.lumping * xi[n] + _signed_upwind(axis)) * slopes[n] for n, axis in enumerate(along))
    extra_slopes = [2 * axis.lumping * slopes[n] for n, axis in enumerate(along)]
    # The cell mean of the 1D weight, ½ ± A ≥ 0, is v at the point X = ½ + A.
    shifts = [_signed_upwind(axis) - xi[n] / 2 for n, axis in enumerate(along)]
    nonnegative = v + sum(shift * slope for shift, slope in zip(shifts, slopes, strict=True))
    if len(along) == 2:
        twist = reference_derivative(problem, slopes[0], 1)
        extra += along[0].lumping * xi[0] * along[1].lumping * xi[1] * twist
        for n in (0, 1):
            extra_slopes[n] += (1 + 2 * along[n].lumping) * along[1 - n].lumping * xi[1 - n] * twist
        nonnegative += shifts[0] * shifts[1] * twist
    return _Weight(
        extra, ufl.JacobianInverse(problem.domain.mesh).T * ufl.as_vector(extra_slopes), nonnegative
    )


def _upstream_diffusion(problem: Problem, u: Expr, v: Expr) -> ufl.Form:
    """The least diffusion along the axes that makes both downstream edge entries of the stencil ≤ 0."""
    along = along_axes(problem)
    entries = [_downstream_entry(along[n], along[1 - n]) for n in (0, 1)]
    least = [
        ufl.max_value(0, ufl.max_value(1.5 * entries[n], 2 * entries[n] + entries[1 - n])) for n in (0, 1)
    ]
    terms = (
        least[n] * reference_derivative(problem, u, n) * reference_derivative(problem, v, n) for n in (0, 1)
    )
    return sum(terms) * problem.dx


def _downstream_entry(own: Chord, other: Chord) -> Expr:
    """That entry of the crosswind-corrected stencil on a uniform grid, over the cell's area."""
    c = own.scales.reaction / own.h**2
    own_stiffness, other_stiffness = (
        axis.scales.diffusion / axis.h**2 * (1 + 2 * axis.lumping) for axis in (own, other)
    )
    neighbour_mass, centre_mass = (1 - own.lumping) / 6, (2 + other.lumping) / 3
    return (
        (abs(own.rate) / 2 - own_stiffness + c * neighbour_mass) * centre_mass
        + 2 * other_stiffness * neighbour_mass
        - own.upwind * (2 * abs(own.rate) + c) / 3
        + other.upwind * abs(other.rate) / 3
    )
