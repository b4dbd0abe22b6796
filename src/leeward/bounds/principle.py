"""The bounds that the maximum principle gives, read off the data."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from petsc4py import PETSc

from leeward.bounds.samples import boundary_samples, levels_between_nodes
from leeward.coefficients.fields import Combined, Formula
from leeward.discrete.joints.ties import Gathering
from leeward.discrete.transport import Transport
from leeward.linear.assembly import Vector
from leeward.linear.sparse import diagonal, times
from leeward.meshing.cells import owned_size
from leeward.problem.cell_values import at_centres
from leeward.problem.equation import Equation
from leeward.problem.weak_form import boundary_supply, boundary_uptake, decay, load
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


class Demands(NamedTuple):
    """The data at one time. A constant u solves the equation where z·u = F.

    Attributes:
        z: At this rank's free nodes, as far as they have either.
        F: Likewise.
        values: The least and the greatest of its boundary values.
        between: The range that the data allows between the nodes.
    """

    comm: Comm
    z: Floats
    F: Floats
    values: Floats
    between: tuple[float, float]

    def bounds(self, reached: Sequence[float] = ()) -> Bounds:
        """The steady bounds. They hold in time too, given the values `reached` so far. Collective."""
        bounds = _bounds_of(self.comm, self.z, self.F, np.concatenate([self.values, reached]))
        return bounds.including(*self.between)


class NodalData:
    """The data of a species, or of a weighted sum of alike ones, seen through degree-1 hat functions.

    `bare` leaves out the reaction and `even_source`, for a caller that counts them among the rates.
    Its methods are collective.
    """

    def __init__(self, species: Mapping[Equation, float], bare: bool = False) -> None:
        self._species, self._bare = species, bare
        self._hats = {each.at_degree_one(): weight for each, weight in species.items()}
        self._problem = problem = next(iter(self._hats))
        V, data = problem.V, problem.data
        v = ufl.TestFunction(V)
        self._uptake = self._response = Vector(boundary_uptake(problem, 1, v), V)
        expands = problem.conservative and not data.is_solenoidal()
        if bare and expands:
            expansion = data.expansion(problem.velocity) * v * problem.dx
            self._response = Vector(expansion + boundary_uptake(problem, 1, v), V)
        elif not bare:
            self._reacting = Vector(_response_to_one(problem, v), V)
        self._expands, self._gathering = expands, Gathering(problem)
        self.varies_in_time = any(
            each.data.point_sources.vary_in_time()
            or any(field.varies_in_time for field, _ in each.data.in_forms())
            for each in species
        )
        self._supplies = [Vector(boundary_supply(each, v), V) for each in self._hats]
        self._loads = [
            supply if bare and even_source(each) else Vector(load(each, v), V)
            for each, supply in zip(self._hats, self._supplies, strict=True)
        ]

    def response(self, time: float) -> Floats:
        """z on the owned nodes."""
        self._problem.set_time(time)
        is_plain = self._bare or (not self._expands and self._problem.data.fields["reaction"].is_zero())
        problem = self._problem
        return (
            problem.scaled((self._response if is_plain else self._reacting).current())
            + self._gathering.current()
        )

    def uptake(self, time: float) -> Floats:
        """The boundary's part of z."""
        self._problem.set_time(time)
        return self._problem.scaled(self._uptake.current())

    def load(self, time: float) -> Floats:
        """F on the owned nodes."""
        return self._summed(self._loads, time, with_points=True)

    def supply(self, time: float) -> Floats:
        """The boundary's part of F."""
        return self._summed(self._supplies, time, with_points=False)

    def _summed(self, vectors: Sequence[Vector], time: float, with_points: bool) -> Floats:
        loads = np.zeros(owned_size(self._problem.V))
        for (each, weight), vector in zip(self._hats.items(), vectors, strict=True):
            each.set_time(time)
            if not each.data.is_unforced():
                loads += weight * (
                    each.with_point_sources(vector.current()) if with_points else vector.current()
                )
        return self._problem.where_present(loads)

    def at(self, time: float) -> Demands:
        free, comm = self._problem.fixed.free, self._problem.domain.comm
        F, z, uptake = self.load(time), self.response(time), self.uptake(time)
        fixed = sum(
            weight * each.unscaled(each.fixed.values(), each.fixed.nodes)
            for each, weight in self._species.items()
        )
        values = np.concatenate([fixed, boundary_samples(self._hats, uptake)])
        values = np.array([values.min(), values.max()]) if len(values) else values
        telling = free & ((z != 0) | (F != 0))
        z, F = z[telling], F[telling]
        if self._problem.conservative or not self._uptake.is_empty:
            # ∇·b of a solenoidal flow, and b·n on a wall, come out as round-off of either sign.
            telling = (np.abs(z) > self._round_off) | (
                np.abs(F) > self._round_off * self._typical(z, F, values)
            )
            z, F = z[telling], F[telling]
        demands = Demands(comm, z, F, values, (np.inf, -np.inf))
        if self._bare or not np.isfinite(demands.bounds()).any():
            return demands
        return demands._replace(between=levels_between_nodes(next(iter(self._species))))

    def _typical(self, z: Floats, F: Floats, fixed_values: Floats) -> float:
        absorbing = z > self._round_off
        return largest(self._problem.domain.comm, np.concatenate([F[absorbing] / z[absorbing], fixed_values]))

    @cached_property
    def _round_off(self) -> float:
        domain = self._problem.domain
        speed = largest(domain.comm, at_centres(self._problem, "velocity"))
        extent = domain.extent.max()
        return float(
            1e-14
            * speed
            * extent ** (domain.dim - 1)
            * domain.girth(largest(domain.comm, domain.mesh.geometry.x[:, 0]))
        )


def even_source(equation: Equation) -> bool:
    """Whether its source is the same everywhere, and so has no crest between the nodes."""
    field = equation.data.fields["source"]
    return all(
        part.uniform_value() is not None
        or isinstance(part, Combined)
        or (isinstance(part, Formula) and part._expression.variables == {"t"})
        for part in field.with_parts()
    )


def own_bounds(system: Transport, time: float) -> tuple[float, float]:
    """The bounds of a user's form that brings sources or sinks of its own; an empty range for any other."""
    equation, comm = system.equation, system.equation.domain.comm
    if system.method.load_is_data:
        return np.inf, -np.inf
    v, free, matrix = ufl.TestFunction(equation.V), equation.fixed.free, system.matrix(time)
    z, F, size = times(matrix, np.ones(len(free))), system.load(time), np.abs(diagonal(matrix))
    z[np.abs(z) < 1e-13 * size] = 0
    plain_z = (
        equation.scaled(Vector(_response_to_one(equation, v), equation.V).current())
        + Gathering(equation).current()
    )
    plain_F = equation.where_present(
        equation.with_point_sources(Vector(load(equation, v), equation.V).current())
    )
    # A stabilisation only moves the data's terms between the nodes, and so keeps their sums.
    sums = [[(own - plain).sum(), np.abs(plain).sum()] for own, plain in ((z, plain_z), (F, plain_F))]
    differences, sizes = total(comm, np.array(sums)).T
    if (np.abs(differences) <= 1e-8 * sizes + [1e-13 * comm.allreduce(size.sum()), 0]).all():
        return np.inf, -np.inf
    return _bounds_of(comm, z[free], F[free], system.values(time))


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
