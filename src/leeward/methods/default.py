"""The linear method behind the default. docs/default-method.md explains each of its changes to SUPG."""

from copy import copy
from itertools import combinations, product

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.meshing.cells import facet_nodes
from leeward.meshing.spaces import new_function, space_on
from leeward.methods.supg import SUPG
from leeward.problem.problem import Problem
from leeward.problem.strong_form import degree_of
from leeward.problem.weak_form import Forms, galerkin, petrov_galerkin
from leeward.runtime.parallel import Floats
from leeward.stabilisation.cell import along_flow
from leeward.stabilisation.parameters import CAP, langevin, peclet

# By dimension, the share of the streamline diffusion that keeps its full quadrature, and so damps a
# checkerboard. In 3D one that alternates along both axes across the flow gets only its square.
_UNCENTRED = {1: 0.25, 2: 0.25, 3: 0.5}
# Added to a square, so that a quotient is 0 at rest.
_TINY = 1e-200


class DefaultSUPG(SUPG):
    """SUPG with a capped τ and centred streamline diffusion. A solve adds its weak conditions.

    Attributes:
        share: The share of τ, but in cells where the flow runs into a boundary that has a condition.
        is_alone: Whether its transport may follow its reaction. No sum of such species would be a tracer.
        flushed: If there are closed streamlines: 0 on those, and 1 where the flow passes through.
        shift: If there are thin layers at `Value` boundaries: the d whose d·∇v lumps the cells there.
    """

    name = SUPG.name
    share, is_alone = 1.0, True
    flushed: fem.Function | None = None
    shift: fem.Function | None = None
    _walls: fem.Function | None = None

    def in_time(self, problem: Problem, share: float) -> "DefaultSUPG":
        """With this share of τ, since all of it smears a moving front."""
        light, domain = copy(self), problem.domain
        light.share, light._walls = share, (walls := new_function(space_on(domain.mesh, "Lagrange", 1)))
        labels = frozenset[int]().union(*(side.labels for side in problem.data.sides))
        walls.x.array[facet_nodes(walls.function_space, domain.facets_with(labels))] = 1
        return light

    def among_others(self) -> "DefaultSUPG":
        """For a species that rates may tie to others."""
        tied = copy(self)
        tied.is_alone = False
        return tied

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        b, dx, degree = problem.velocity, problem.dx, degree_of(v) or 1
        a, L = galerkin(problem, u, v)
        if self.shift is not None:
            a, L = petrov_galerkin(problem, u, v, dot(self.shift, grad(v)))
        weight, flushed = (
            dot(self._step(problem, degree), grad(v)),
            1 if self.flushed is None else self.flushed,
        )
        operator = problem.operator(u) + self._spared(problem, degree) * dot(b, grad(u))
        if problem.domain.mesh.ufl_cell().is_simplex:
            weight *= flushed
            return a + operator * weight * dx, L + problem.source * weight * dx
        centre, shares = _centre(dx, len(b), degree), _UNCENTRED[len(b)] * flushed
        if degree == 1:
            # One rule does for both parts, in less time.
            dx, shares = _drawn_in(dx, len(b)), flushed
        for share, measure in ((shares, dx), (1 - shares, centre))[
            : 1 + (degree > 1 or self.flushed is not None)
        ]:
            a += share * operator * weight * measure
            L += share * problem.source * weight * measure
        if problem.data.fields["diffusion"].shape:
            dispersed = _leaking(problem) * dot(b, grad(u)) * dot(b, grad(v)) / (dot(b, b) + _TINY)
            a += dispersed * centre - dispersed * problem.dx
        return a, L

    def _spared(self, problem: Problem, degree: int) -> Expr:
        """At degree 1, upwinding speeds up a decay along the flow. This much more of it makes up for that."""
        if degree > 1:
            return 0
        decay = ufl.max_value(problem.reaction, 0) / (along_flow(problem).rate + _TINY**0.25)
        return fem.Constant(problem.domain.mesh, self.is_alone / 12) * decay**2 / (1 + (decay / 2) ** 4)

    def _step(self, problem: Problem, degree: int) -> Expr:
        """τ b."""
        cell, share = along_flow(problem, degree), self.share
        if self._walls is not None:
            heading = degree * dot(cell.step, grad(self._walls))
            share = ufl.max_value(share, ufl.min_value(2 * heading, 1))
        alpha = share * langevin(peclet(cell.scales)).value / 2
        if degree == 1 and problem.domain.dim > 1:
            alpha /= ufl.sqrt(1 + (CAP * _mixing(problem) * alpha / (cell.rate + _TINY**0.5)) ** 2)
        return alpha * cell.step


def _centre(dx: ufl.Measure, dim: int, degree: int) -> ufl.Measure:
    if degree > 1:
        return dx(metadata={"quadrature_degree": 2 * degree - 1})
    # Given a rule of one point, FFCx takes all factors that other rules share with it at that point.
    return _with_rule(dx, np.array([[0.5] * dim, [0.2, 0.3, 0.4][:dim]]), np.array([1.0, 0.0]))


def _drawn_in(dx: ufl.Measure, dim: int) -> ufl.Measure:
    """Gauss's points, so much nearer to the centre that they leave a square its uncentred share."""
    sides = np.array([*product([-0.5, 0.5], repeat=dim)])
    return _with_rule(dx, 0.5 + sides * np.sqrt(_UNCENTRED[dim] / 3), np.full(2**dim, 0.5**dim))


def _with_rule(dx: ufl.Measure, points: Floats, weights: Floats) -> ufl.Measure:
    return dx(
        metadata={"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    )


def _mixing(problem: Problem) -> Expr:
    """How much faster diffusion crosses a cell across the flow than along it, as a rate."""
    mesh, b, K, dim = problem.domain.mesh, problem.velocity, problem.diffusion, problem.domain.dim
    slopes = [ufl.JacobianInverse(mesh)[axis, :] for axis in range(dim)]
    if mesh.ufl_cell().is_simplex:
        # The slope of the last vertex's function too, so that their order does not matter.
        slopes.append(sum(slopes[1:], slopes[0]))
    per_square, rate = 1 / (dot(b, b) + _TINY), 0
    for slope in slopes:
        if K.ufl_shape:
            across = slope - (parallel := dot(slope, b) * per_square * b)
            rate += dot(across, K * across) - (dim - 1) * dot(parallel, K * parallel)
        else:
            rate += K * (dot(slope, slope) - dim * per_square * dot(slope, b) ** 2)
    return ufl.max_value(rate, 0) / (len(slopes) - dim + 1)


def _leaking(problem: Problem) -> Expr:
    """The part of K that acts along the flow alone, as far as it would leak across."""
    b, K = problem.velocity, problem.diffusion
    along = b / ufl.sqrt(dot(b, b) + _TINY)
    k = dot(along, K * along)
    across, skew = abs(ufl.tr(K) - k) / (len(b) - 1) + 1e-10 * k + _TINY, K * along - k * along
    alone = ufl.max_value(k - across - dot(skew, skew) / across, 0)
    # The leak goes with the square of the sine of twice the flow's angle to the cell's axes.
    beta = ufl.JacobianInverse(problem.domain.mesh) * along
    squares = [beta[axis] ** 2 / (dot(beta, beta) + _TINY) for axis in range(len(b))]
    leak = alone * 4 * sum(one * other for one, other in combinations(squares, 2))
    return alone * leak / (leak + across)
