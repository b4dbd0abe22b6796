"""The global bounds: a level holds if the data allows it, and the rates there do not push past it."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from leeward.bounds.principle import Bounds, Demands, NodalData, even_source, own_bounds
from leeward.bounds.sums import quantities
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.kinetics import Kinetics
from leeward.discrete.terms import nodal
from leeward.runtime.parallel import Floats, anywhere, extremes

_HALVINGS, _ROUND_OFF = 30, 1e-13
# Rates that could move a level by less than this share of the range only shift it, by twice that move.
_WEAK = 1e-3

# How far a push, for a unit of volume at each node, can move a quantity. Collective.
type Sway = Callable[[int, Floats], float]


class Sample(NamedTuple):
    """The species at some time, with the laws of that time."""

    time: float
    kinetics: Kinetics
    u: Floats


class Levels:
    """Its methods are collective. `reached` is the range of a run so far, and None in a steady state.

    Attributes:
        weights: A row for each quantity that has bounds: the species, and then sums of them.
    """

    def __init__(self, discretisation: Discretisation, weights: Floats) -> None:
        self._species, self._comm, self.weights = discretisation.species, discretisation.comm, weights
        self._discretisation, self._is_linear = discretisation, discretisation.is_linear
        self._is_steady = not any(each.equation.data.varies_in_time() for each in self._species)
        self._data: dict[tuple[int, bool], NodalData] = {}
        self._demands: dict[tuple[int, bool], Demands] = {}
        self._readers: list[tuple[Callable[[], Floats | float], ...]] = []

    def with_sums(self, sizes: Floats, is_start: bool) -> "Levels":
        """With the conserved sums too. `sizes` are those of the species, at the start or in an answer."""
        discretisation, reached = (
            self._discretisation,
            [Bounds(0, size) if is_start else None for size in sizes],
        )
        if len(sizes) == 1:
            return self
        fed = np.array(
            [self.of_data(s, [discretisation.start], each, True).high for s, each in enumerate(reached)]
        )
        return Levels(
            discretisation, quantities(discretisation, np.where(np.isfinite(fed), fed.clip(min=0), sizes))
        )

    def forget(self) -> None:
        """The user has changed some data."""
        self._demands.clear()

    def members(self, k: int) -> list[int]:
        """The species of a quantity. The first has no reaction, if any has none."""
        found = np.flatnonzero(self.weights[k]).tolist()
        return sorted(found, key=lambda s: not self._species[s].equation.data.fields["reaction"].is_zero())

    def data(self, k: int, bare: bool = False) -> NodalData:
        """That of a sum is always bare."""
        key = k, bare or k >= len(self._species)
        if key not in self._data:
            members = {self._species[s].equation: float(self.weights[k, s]) for s in self.members(k)}
            self._data[key] = NodalData(members, key[1])
        return self._data[key]

    def of_data(self, k: int, times: Sequence[float], reached: Bounds | None, bare: bool = False) -> Bounds:
        """The bounds if there were no laws."""
        first = self._species[self.members(k)[0]]
        if reached is None and first.equation.data.has_negative_transfer():
            # If it is strong enough, the steady state is unstable, and then even its sign is unknown.
            return Bounds(-math.inf, math.inf)
        bounds = reached or Bounds(math.inf, -math.inf)
        for time in times[:1] if self._is_steady else times:
            if not self._is_steady or (k, bare) not in self._demands:
                self._demands[k, bare] = self.data(k, bare).at(time)
            bounds = bounds.including(*self._demands[k, bare].bounds(reached or ()))
            bounds = bounds.including(*own_bounds(first, time))
        return bounds if self._is_linear else snapped(bounds)

    def is_fed_positive(self, times: Sequence[float], reached: Sequence[Bounds | None]) -> np.ndarray:
        """For each species, whether only its rates could make it negative."""
        return np.array(
            [self.of_data(s, times, reached[s], True).low >= 0 for s in range(len(self._species))]
        )

    def amounts(self, is_fed_positive: np.ndarray, state: Sample) -> np.ndarray:
        """For each species, whether it must stay at 0 or more."""
        states = [state._replace(kinetics=state.kinetics.with_amounts(is_fed_positive))]
        listed = enumerate(is_fed_positive.tolist())
        return np.array([is_fed and self._holds(s, 0.0, -1, states) for s, is_fed in listed])

    def __call__(
        self, k: int, times: Sequence[float], reached: Bounds | None, states: Sequence[Sample], reach: Sway
    ) -> Bounds:
        """The bounds with the laws. A level that the last state keeps is not asked about."""
        is_species, given = k < len(self._species), self.of_data(k, times, reached)
        if self._is_linear:
            return given
        ends = extremes(self._comm, self.weights[k] @ states[-1].u)
        scale, bare = Bounds.scale(*ends), cache(lambda: self.of_data(k, times, reached, True))

        is_amount = bool(states[-1].kinetics.is_amount[self.members(k)].all())

        def nearest(side: int) -> float:
            index = (side + 1) // 2
            level, end = given[index], ends[index]
            if math.isfinite(level):
                push = (
                    None if side * (end - level) <= 0 else self._push(k, level, side, states, not is_species)
                )
                if push is None or not anywhere(self._comm, push.any()):
                    return level
                if (shift := 2 * reach(k, push)) <= _WEAK * scale:
                    return max(level - shift, 0.0) if side < 0 and is_amount else level + side * shift
            if not is_species or math.isinf(near := level if math.isfinite(level) else bare()[index]):
                return side * math.inf
            far = side * max(side * near, side * end) + side * scale
            if side < 0 and is_amount:
                far = 0.0
                if not self._holds(k, near * 2.0**-_HALVINGS, side, states):
                    return far
            elif not self._holds(k, far, side, states):
                return side * math.inf
            if self._holds(k, near, side, states):
                return near
            for _ in range(_HALVINGS):
                middle = (near + far) / 2
                near, far = (near, middle) if self._holds(k, middle, side, states) else (middle, far)
            return far

        return Bounds(nearest(-1), nearest(1))

    def left_out(self, k: int, state: Sample) -> tuple[Floats, Floats]:
        """The rate that bare data leaves out, for a unit of volume; and the size of its terms."""
        if not self._readers:
            for each in (transport.equation for transport in self._species):
                source = nodal(each.data.fields["source"], "source", each) if even_source(each) else float
                self._readers.append((source, nodal(each.data.fields["reaction"], "reaction", each)))
        value, size = np.zeros((2, state.u.shape[1]))
        for s in self.members(k):
            self._species[s].equation.set_time(state.time)
            source, decay = (
                self.weights[k, s] * read() * self._discretisation.fills[s] for read in self._readers[s]
            )
            decay = decay * self._species[s].equation.scaled(state.u[s])
            value, size = value + source - decay, size + np.abs(source) + np.abs(decay)
        return value, size

    def _holds(self, k: int, level: float, side: int, states: Sequence[Sample]) -> bool:
        return not anywhere(self._comm, self._push(k, level, side, states, bare=True).any())

    def _push(self, k: int, level: float, side: int, states: Sequence[Sample], bare: bool) -> Floats:
        """How fast the rates take each node past a level. For a sum, they are those of the states."""
        most = np.zeros(states[0].u.shape[1])
        for state in states:
            u = state.kinetics.floored(state.u)
            if k < len(u):
                u[k] = level
            with np.errstate(all="ignore"):
                value, size = state.kinetics.of_sum(self.weights[k], u)
                if bare:
                    value, size = np.add((value, size), self.left_out(k, state._replace(u=u)))
                most = np.fmax(most, np.where(side * value > _ROUND_OFF * size, side * value, 0))
        return most


def snapped(bounds: Bounds) -> Bounds:
    """Data such as cos(pi*x/2) is negative by round-off."""
    is_noise = -_ROUND_OFF * bounds.high <= bounds.low < 0 and math.isfinite(bounds.high)
    return bounds._replace(low=0.0) if is_noise else bounds
