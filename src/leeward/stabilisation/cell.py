"""A cell's lengths and stabilisation parameters as UFL, valid for any orientation and on distorted cells."""

from dataclasses import dataclass
from functools import reduce

import ufl
from dolfinx import fem
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.problem.problem import Problem
from leeward.problem.weak_form import decay
from leeward.stabilisation.parameters import Scales, exact_parameters, langevin, peclet, ratio, reaction_share

__all__ = ["Chord", "along_axes", "along_flow", "decay", "reference_coordinate", "reference_derivative"]

# Slower than this, the square of the speed could underflow.
_AT_REST = 1e-100


@dataclass(frozen=True, eq=False)
class Chord:
    """A cell seen along one line, as a 1D problem with Pe = |b|h/2k and Da = ch²/k.

    Attributes:
        h: The length.
        step: The chord as a vector that points downstream; zero where nothing flows along it.
        rate: The velocity along it, over h. Along an axis it has a sign.
    """

    h: Expr
    step: Expr
    rate: Expr
    scales: Scales

    @property
    def tau(self) -> Expr:
        """SUPG's τ = h (coth Pe − 1/Pe)/(2|b|), also in the limits b = 0 and k = 0."""
        convection, diffusion, _ = self.scales
        L = langevin(peclet(self.scales))
        # Two spellings of τ/h²: one holds at k = 0, the other at b = 0.
        fast, slow = L.value / (4 * convection), ratio(L.over_x, 4 * diffusion)
        return self.h * self.h * ufl.conditional(convection > diffusion, fast, slow)

    @property
    def upwind(self) -> Expr:
        """|A|, from 0 to 1/2: the upwinding that makes linear elements nodally exact, with reaction too."""
        return exact_parameters(self.scales).upwind

    @property
    def lumping(self) -> Expr:
        """μ = 6 g Da/(12 + Da), from 0 to 1: how far the nodally exact weight lumps the reaction."""
        return 6 * exact_parameters(self.scales).lumping * reaction_share(self.scales)


def along_flow(problem: Problem, degree: int = 1) -> Chord:
    """The cell's longest chord along the flow, or its size where b = 0, over the degree."""
    mesh, b, K = problem.domain.mesh, problem.velocity, problem.diffusion
    dim, beta = len(b), _reference_velocity(problem)
    rates = [abs(beta[axis]) for axis in range(dim)]
    if dim > 1 and mesh.ufl_cell().is_simplex:
        crossings = (sum(rates) + abs(sum(beta[axis] for axis in range(dim)))) / 2
    else:
        crossings = reduce(ufl.max_value, rates)
    speed = ufl.sqrt(dot(b, b))
    moving = speed > _AT_REST
    determinant = abs(ufl.JacobianDeterminant(mesh))
    size = ufl.sqrt(determinant) if dim == 2 else determinant ** (1 / dim)
    transit = ufl.conditional(moving, 1 / (degree * crossings), 0)
    h = ufl.conditional(moving, speed * transit, size / degree)
    k = ufl.conditional(moving, dot(b, K * b) / dot(b, b), ufl.tr(K) / dim) if K.ufl_shape else K
    return Chord(h, transit * b, degree * crossings, _scales(problem, h, speed, k))


def along_axes(problem: Problem) -> list[Chord]:
    """One chord along each of the cell's own reference axes."""
    J, K, beta = ufl.Jacobian(problem.domain.mesh), problem.diffusion, _reference_velocity(problem)
    chords = []
    for axis in range(len(beta)):
        edge, rate = J[:, axis], beta[axis]
        h = ufl.sqrt(dot(edge, edge))
        k = dot(edge, K * edge) / (h * h) if K.ufl_shape else K
        chords.append(Chord(h, ufl.sign(rate) * edge, rate, _scales(problem, h, abs(rate) * h, k)))
    return chords


def reference_coordinate(problem: Problem) -> fem.Function:
    """The position X in the reference cell, whose sides run from 0 to 1. UFL's own does not compile."""
    domain = problem.domain
    space = fem.functionspace(domain.mesh, ("DG", 1, (domain.dim,)))
    X = fem.Function(space, name="X")
    X.x.array.reshape(-1, domain.dim)[space.dofmap.list] = space.element.interpolation_points
    return X


def reference_derivative(problem: Problem, w: Expr, axis: int) -> Expr:
    """∂w/∂X along one reference axis."""
    return dot(ufl.Jacobian(problem.domain.mesh)[:, axis], grad(w))


def _reference_velocity(problem: Problem) -> Expr:
    return ufl.JacobianInverse(problem.domain.mesh) * problem.velocity


def _scales(problem: Problem, h: Expr, speed: Expr, diffusion: Expr) -> Scales:
    # Production needs no stabilisation of its own, and the parameters are defined for c ≥ 0 only.
    return Scales(speed * h / 2, ufl.max_value(diffusion, 0), ufl.max_value(decay(problem), 0) * h * h)
