"""The bounds that the maximum principle gives, read off the data."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from leeward.linear.assembly import Vector
from leeward.meshing.cells import owned_size
from leeward.problem.cell_values import at_centres
from leeward.problem.equation import Equation
from leeward.problem.weak_form import boundary_uptake, decay, load
from leeward.runtime.parallel import Comm, Floats, extremes, largest


class Bounds(NamedTuple):
    """An interval that holds the exact solution; an end is infinite where the equation gives none."""

    low: float
    high: float

    def excess(self, low: float, high: float) -> float:
        """How far the range from `low` to `high` sticks out, relative to its size."""
        return max(self.low - low, high - self.high, 0.0) / (max(high - low, 1e-2 * max(-low, high)) or 1.0)

    def note(self, method: str, low: float, high: float) -> tuple[str, ...]:
        if self.excess(low, high) <= 1e-9:
            return ()
        return (
            f"{method} left the bounds [{self.low:.6g}, {self.high:.6g}] of the exact solution: it spans "
            f"[{low:.6g}, {high:.6g}]. The default method, auto, keeps them at degree 1.",
        )


class NodalData:
    """The data seen through degree-1 hat functions: a constant u solves the equation where z·u = F."""

    def __init__(self, problem: Equation) -> None:
        self._problem, V = problem, problem.V
        v = ufl.TestFunction(V)
        self._response, self._uptake = (
            Vector(decay(problem) * v * problem.dx + boundary_uptake(problem, 1, v), V),
            Vector(boundary_uptake(problem, 1, v), V),
        )
        self._load = Vector(load(problem, v), V)

    def response(self) -> Floats:
        """z on the owned nodes."""
        problem = self._problem
        solenoidal = not problem.conservative or problem.data.fields["velocity"].uniform_value() is not None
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

    def bounds(self, free: np.ndarray, fixed_values: Floats) -> Bounds:
        """The steady bounds. In time they hold too if `fixed_values` includes the starting values."""
        z, F = self.response()[free], self.load()[free]
        if self._problem.conservative or not self._uptake.is_empty:
            # ∇·b of a solenoidal flow, and b·n on a wall, come out as round-off of either sign.
            telling = (np.abs(z) > self._round_off) | (
                np.abs(F) > self._round_off * self._typical(z, F, fixed_values)
            )
            z, F = z[telling], F[telling]
        comm = self._problem.domain.comm
        return Bounds(-_ceiling(comm, z, -F, -fixed_values) + 0.0, _ceiling(comm, z, F, fixed_values))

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
        return float(1e-14 * speed * extent ** (domain.dim - 1))


def _ceiling(comm: Comm, z: Floats, F: Floats, fixed_values: Floats) -> float:
    """The least constant M that is a supersolution: z·M ≥ F at the free nodes, and M ≥ the fixed values."""
    absorbing = z > 0
    least = extremes(comm, np.concatenate([F[absorbing] / z[absorbing], fixed_values]))[1]
    if not np.isfinite(least):
        least = 0.0
    shortfall = extremes(comm, F[~absorbing] - z[~absorbing] * least)[1]
    return least if shortfall <= 0 else np.inf
