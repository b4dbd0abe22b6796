"""Species whose stored amount is a law. The repair must move what is stored, and hold what is dissolved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leeward.bounds import patches
from leeward.bounds.in_time.repair import Limits
from leeward.bounds.levels import Sample
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.kinetics import Kinetics, Slopes, as_matrices
from leeward.linear.sparse import Rows
from leeward.nonlinear.local import solve_locally
from leeward.runtime.parallel import Floats, Ints, extremes, largest

# A slope that changes by this share within a step is that of a front which steepens itself.
_BENT = 1e-3
# Where a slope differs by these shares between neighbours, and so many rings around, competing species are
# lumped and upwinded.
_FRONT, _RINGS = np.array([0.01, 0.1]), 3


class StandIns(NamedTuple):
    """Values in which the contents are linear, their limits, and what a unit of each quantity stores."""

    values: Floats
    limits: Limits
    chords: Floats


class Sorption:
    """Arrays have a row for each species, or for each quantity of these `weights`. Collective."""

    def __init__(self, discretisation: Discretisation, weights: Floats) -> None:
        self._discretisation, self._weights, self._sorbs = discretisation, weights, discretisation.sorbs
        laws = [[discretisation.terms[n] for n in np.flatnonzero(row)] for row in discretisation.kept]
        self.competes = np.array([any(set(t.species) - {s} for t in own) for s, own in enumerate(laws)])
        self._changes = np.array([any(t.varies_in_time for t in own) for own in laws])

    def is_pushed(self, k: int) -> bool:
        """Whether what a species stores follows another, or time. That can push it to any level."""
        return k < len(self._sorbs) and bool(self.competes[k] or self._changes[k])

    def steepens(self, s: int, storing: Floats) -> float:
        """From 0 to 1: whether a species' own isotherm has bent enough in this step to make a shock."""
        if not self._sorbs[s] or self.competes[s] or self._discretisation.species[s].is_immobile:
            return 0.0
        return min(largest(self._discretisation.comm, storing[s, 1] / storing[s, 0] - 1) / _BENT, 1)

    def slopes(self, stages: Sequence[Sample]) -> Floats:
        """The least and the most that each node stores for a unit of each quantity, during a step."""
        found = [self._slopes(kinetics, kinetics.floored(u)) for _, kinetics, u in stages[1:]]
        return (
            np.maximum(np.sort(found, axis=0).swapaxes(0, 1), 1e-100) * self._discretisation.unknowns.volumes
        )

    def released(self, s: int, stages: Sequence[Sample]) -> Floats:
        """What the others, and time, took out of a species' store during a step."""
        (_, early, old), (_, late, new) = stages[1:]
        return np.asarray(early.stored(old).values[s] - self._stored_at(late, new, s, old[s]))

    def fronts(self, state: Sample, rows: Rows) -> Floats:
        """Shares of lumping and of upwinding, by how much the isotherms bend from node to node."""
        slopes, bends = state.kinetics.stored(state.kinetics.floored(state.u)).slopes, np.zeros(rows.size)
        for s in np.flatnonzero(self.competes).tolist():
            # Beside the slope of a level state, since the isotherm may differ from place to place.
            level = np.array([np.full(rows.size, extremes(rows.comm, row)[1]) for row in state.u])
            logs = np.nan_to_num(np.log(slopes[s, s] / state.kinetics.stored(level).slopes[s, s]))
            bends = np.maximum(bends, patches.greatest(rows, np.array([logs, -logs]).T).sum(axis=1))
        return patches.greatest(rows, (bends[:, None] / _FRONT - 1).clip(0, 1), _RINGS).T

    def stand_ins(self, kinetics: Kinetics, u: Floats, limits: Limits) -> StandIns:
        """A species that sorbs by itself is scaled by its chord, since its slope may be infinite at 0.

        Those that compete are scaled as their sum is, so that it stays a sum. What they store tells only
        whether they are negative.
        """
        count, stored, chords = len(u), kinetics.stored(u).values, self._slopes(kinetics, kinetics.floored(u))
        values, bounds, local = (
            u.copy(),
            limits.bounds.copy(),
            None if limits.local is None else limits.local.copy(),
        )
        for s in np.flatnonzero(self._sorbs).tolist():
            if self.competes[s]:
                bounds[s, :, 0] = 0.0 if kinetics.is_amount[s] else -np.inf, np.inf
            span, ends = extremes(self._discretisation.comm, u[s]), bounds[s, :, 0]
            low, high = np.where(np.isfinite(ends), ends, span).tolist()
            zero = self._stored_at(kinetics, u, s, low)
            if self.competes[s]:
                chords[s] = next(iter(chords[count:][self._weights[count:, s] > 0]), 1.0)
            elif high > low:
                chords[s] = (self._stored_at(kinetics, u, s, high) - zero) / (high - low)
            stores = chords[s] > 0
            values[s, stores] = (low + (stored[s] - zero) / chords[s])[stores]
            for side, none in () if local is None else zip(local[s], (-np.inf, np.inf), strict=True):
                scaled = low + (self._stored_at(kinetics, u, s, side.clip(low, high)) - zero) / chords[s]
                side[:] = (
                    none
                    if self.competes[s]
                    else np.where(stores & (low < side) & (side < high), scaled, side)
                )
        return StandIns(
            values, Limits(bounds, local, limits.scales, self._weights[count:] @ (values - u)), chords
        )

    def dissolved(self, kinetics: Kinetics, u: Floats, before: StandIns, values: Floats) -> Floats:
        """The species that store what these new values of the stand-ins do."""
        comm, free, sorbs = self._discretisation.comm, self._discretisation.free, self._sorbs[:, None]
        wanted = kinetics.stored(u).values + np.where(sorbs, before.chords[: len(u)], 1) * (
            values - before.values
        )

        def lacking(found: Floats, nodes: Ints) -> tuple[Floats, Slopes]:
            amounts, slopes = kinetics.stored(found, nodes)
            return amounts - wanted[:, nodes], slopes

        sizes = np.abs(wanted) + np.array([np.ptp(extremes(comm, row)) for row in wanted])[:, None]
        start, accepted = np.where(sorbs, kinetics.floored(u), values), 1e-14 * np.where(sorbs, sizes, np.inf)
        nodes = np.flatnonzero(((values != before.values) | (start != u)).any(axis=0))
        return solve_locally(lacking, start, nodes, free, kinetics.is_amount, accepted)

    def _slopes(self, kinetics: Kinetics, u: Floats) -> Floats:
        """A sum is stored in proportion to itself, so the change of any one species shows its factor."""
        first, matrices = (self._weights != 0).argmax(axis=1), as_matrices(kinetics.stored(u).slopes, u.shape)
        slopes = np.einsum("ks,nsk->kn", self._weights, matrices[:, :, first])
        return np.asarray(slopes / self._weights[np.arange(len(first)), first][:, None])

    def _stored_at(self, kinetics: Kinetics, u: Floats, s: int, level: Floats | float) -> Floats:
        values = kinetics.floored(u)
        values[s] = level
        return np.asarray(kinetics.stored(values).values[s])
