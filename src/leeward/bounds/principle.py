"""The bounds that the maximum principle gives, read off the data."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from petsc4py import PETSc

from leeward.bounds.samples import boundary_samples, levels_between_nodes
from leeward.linear.assembly import Vector
from leeward.linear.sparse import diagonal, times
from leeward.meshing.cells import owned_size
from leeward.methods.discretisation import Discretisation
from leeward.problem.cell_values import at_centres
from leeward.problem.equation import Equation
from leeward.problem.weak_form import boundary_uptake, decay, load
from leeward.runtime.parallel import Comm, Floats, anywhere, extremes, largest, total


class Bounds(NamedTuple):
    """An interval that holds the exact solution; an end is infinite where the equation gives none."""

    low: float
    high: float

    def excess(self, low: float, high: float) -> float:
        """How far the range from `low` to `high` sticks out, relative to its size."""
        return max(self.low - low, high - self.high, 0.0) / self.scale(low, high)

    @staticmethod
    def scale(low: float, high: float) -> float:
        """The size of a range. A large offset leaves fewer digits for it."""
        return max(high - low, 1e-2 * max(-low, high)) or 1.0

    def including(self, low: float, high: float) -> "Bounds":
        return Bounds(min(self.low, low), max(self.high, high))

    def note(self, method: str, low: float, high: float) -> tuple[str, ...]:
        if self.excess(low, high) <= 1e-9:
            return ()
        return (
            f"{method} left the bounds [{self.low:.6g}, {self.high:.6g}] of the exact solution: it spans "
            f"[{low:.6g}, {high:.6g}], which is out by {max(self.low - low, high - self.high):.3g}. "
            "The default method, auto, keeps them.",
        )


class NodalData:
    """The data seen through degree-1 hat functions: a constant u solves the equation where z·u = F."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._problem = problem = equation.at_degree_one()
        V = problem.V
        v = ufl.TestFunction(V)
        self._response, self._uptake = (
            Vector(_response_to_one(problem, v), V),
            Vector(boundary_uptake(problem, 1, v), V),
        )
        self._load = Vector(load(problem, v), V)

    def response(self) -> Floats:
        """z on the owned nodes."""
        problem = self._problem
        solenoidal = not problem.conservative or problem.data.is_solenoidal()
        return (
            self._uptake if solenoidal and problem.data.fields["reaction"].is_zero() else self._response
        ).current()

    def uptake(self) -> Floats:
        """The boundary's part of z."""
        return self._uptake.current()

    def load(self) -> Floats:
        """F on the owned nodes."""
        problem = self._problem
        if problem.data.is_unforced():
            return np.zeros(owned_size(problem.V))
        return problem.with_point_sources(self._load.current())

    def bounds(self, reached: Sequence[float] = ()) -> Bounds:
        """The steady bounds at the present time. They hold in time too, given the values `reached` so far."""
        if not len(reached) and self._problem.data.has_negative_transfer():
            # If it is strong enough, the steady state is unstable, and then even its sign is unknown.
            return Bounds(-np.inf, np.inf)
        free, uptake = self._problem.fixed.free, self.uptake()
        fixed_values = np.concatenate(
            [self._equation.fixed.values(), boundary_samples(self._problem, uptake), reached]
        )
        z, F = self.response()[free], self.load()[free]
        if self._problem.conservative or not self._uptake.is_empty:
            # ∇·b of a solenoidal flow, and b·n on a wall, come out as round-off of either sign.
            telling = (np.abs(z) > self._round_off) | (
                np.abs(F) > self._round_off * self._typical(z, F, fixed_values)
            )
            z, F = z[telling], F[telling]
        bounds = _bounds_of(self._problem.domain.comm, z, F, fixed_values)
        return (
            bounds.including(*levels_between_nodes(self._equation)) if np.isfinite(bounds).any() else bounds
        )

    def _typical(self, z: Floats, F: Floats, fixed_values: Floats) -> float:
        absorbing = z > self._round_off
        return largest(self._problem.domain.comm, np.concatenate([F[absorbing] / z[absorbing], fixed_values]))

    @cached_property
    def _round_off(self) -> float:
        domain = self._problem.domain
        speed = largest(domain.comm, at_centres(self._problem, "velocity"))
        extent = max(
            np.ptp(extremes(domain.comm, domain.mesh.geometry.x[:, axis])) for axis in range(domain.dim)
        )
        return float(
            1e-14
            * speed
            * extent ** (domain.dim - 1)
            * domain.girth(largest(domain.comm, domain.mesh.geometry.x[:, 0]))
        )


def own_bounds(system: Discretisation) -> tuple[float, float]:
    """The bounds of a user's form that brings sources or sinks of its own; an empty range for any other."""
    equation, comm = system.equation, system.equation.domain.comm
    if system.method.load_is_data:
        return np.inf, -np.inf
    v, free, matrix = ufl.TestFunction(equation.V), equation.fixed.free, system.matrix()
    z, F, size = times(matrix, np.ones(len(free))), system.load(), np.abs(diagonal(matrix))
    z[np.abs(z) < 1e-13 * size] = 0
    plain_z = Vector(_response_to_one(equation, v), equation.V).current()
    plain_F = equation.with_point_sources(Vector(load(equation, v), equation.V).current())
    # A stabilisation only moves the data's terms between the nodes, and so keeps their sums.
    sums = [[(own - plain).sum(), np.abs(plain).sum()] for own, plain in ((z, plain_z), (F, plain_F))]
    differences, sizes = total(comm, np.array(sums)).T
    if (np.abs(differences) <= 1e-8 * sizes + [1e-13 * comm.allreduce(size.sum()), 0]).all():
        return np.inf, -np.inf
    return _bounds_of(comm, z[free], F[free], equation.fixed.values())


def is_overturned(equation: Equation, matrix: PETSc.Mat, u: Floats, bounds: Bounds) -> bool:
    """Whether growth is so strong that the steady state is unstable, and truly lies outside the bounds.

    What lies outside is a wiggle if the operator damps it, and belongs to the solution if not. Collective.
    """
    comm = equation.domain.comm
    if bounds.excess(*extremes(comm, u)) <= 1e-9 or not anywhere(
        comm, (at_centres(equation, "reaction") < 0).any()
    ):
        return False
    outside = u - u.clip(*bounds)
    return bool(comm.allreduce(outside @ times(matrix, outside)) <= 0)


def _response_to_one(problem: Equation, v: ufl.Argument) -> ufl.Form:
    return decay(problem) * v * problem.dx + boundary_uptake(problem, 1, v)


def _bounds_of(comm: Comm, z: Floats, F: Floats, fixed_values: Floats) -> Bounds:
    """From the row sums and the load of the free nodes."""
    return Bounds(-_ceiling(comm, z, -F, -fixed_values) + 0.0, _ceiling(comm, z, F, fixed_values))


def _ceiling(comm: Comm, z: Floats, F: Floats, fixed_values: Floats) -> float:
    """The least constant M that is a supersolution: z·M ≥ F at the free nodes, and M ≥ the fixed values."""
    absorbing = z > 0
    least = extremes(comm, np.concatenate([F[absorbing] / z[absorbing], fixed_values]))[1]
    if not np.isfinite(least):
        least = 0.0
    shortfall = extremes(comm, F[~absorbing] - z[~absorbing] * least)[1]
    return least if shortfall <= 0 else np.inf
