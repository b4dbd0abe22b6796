"""The bounds of reacting species in one step, and bringing them within those."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from leeward.bounds import patches
from leeward.bounds.in_time.local import LocalBounds
from leeward.bounds.in_time.reach import Reach
from leeward.bounds.in_time.repair import Repair
from leeward.bounds.principle import Bounds
from leeward.reactions.equations import Equations
from leeward.reactions.kinetics import Slopes
from leeward.reactions.levels import stays_positive, widened
from leeward.reactions.solving.local import solve_locally
from leeward.runtime.parallel import Floats, Ints, extremes
from leeward.transient.stepper import TooLong
from leeward.transient.timeline.timeline import Span

# Shares of a species' range: an excess that is left alone, a lack that may go unbooked, and one that may pass
# for an error in the outflow.
_NOISE, _UNBOOKED, _AS_OUTFLOW = 1e-14, 1e-11, 1e-7


class Holder:
    """Arrays have a row for each species. Its methods are collective."""

    def __init__(self, equations: Equations, capacities: Floats) -> None:
        self._equations, self._comm = equations, equations.comm
        self._volumes = capacities * equations.species[0].volumes
        self._reaches = [Reach(each.system, each.ledger.volumes) for each in equations.species]
        # A stored amount that follows another species, or time, can push its own to any level.
        self._is_pushed = [
            "stored" in (rates := each.equation.data.rates)
            and (
                bool(rates["stored"].species - {"u", name})
                or any(f.varies_in_time for f in rates["stored"].fields.values())
            )
            for name, each in zip(equations.names, equations.species, strict=True)
        ]

    @cached_property
    def repairs(self) -> list[Repair]:
        return [
            Repair(each.equation, own)
            for each, own in zip(self._equations.species, self._volumes, strict=True)
        ]

    @cached_property
    def _smoothness(self) -> list[LocalBounds]:
        return [LocalBounds(self._equations.pattern.rows, each.equation) for each in self._equations.species]

    def roughness(self, old: Floats, new: Floats) -> Floats:
        """A front that steepens itself has a kink in time at each node that it passes."""
        rows = self._equations.pattern.rows
        return np.array(
            [
                np.minimum(each.roughness(after), patches.greatest(rows, np.abs(after - before), 2))
                for each, before, after in zip(self._smoothness, old, new, strict=True)
            ]
        )

    def allowed(self, before: Sequence[Bounds], span: Span) -> list[Bounds]:
        """What the data allows in this step, if nothing reacts. It moves the time."""
        times, found = [span.first, *(span.peaks or [span.moment(0.5)]), span.last], []
        for reach, bounds, is_pushed in zip(self._reaches, before, self._is_pushed, strict=True):
            reach.notice_changes()
            low, high = reach.bounds(bounds, times)
            found.append(Bounds(0.0 if low >= 0 else -math.inf, math.inf) if is_pushed else Bounds(low, high))
        return found

    def amounts(self, allowed: Sequence[Bounds], u: Floats) -> np.ndarray:
        """Whether each species must stay at 0 or more."""
        sources, floored = self._equations.sources, self._equations.floored(u)
        return np.array(
            [stays_positive(self._comm, sources, s, each, floored) for s, each in enumerate(allowed)]
        )

    def bounds(self, allowed: Sequence[Bounds], old: Floats, new: Floats) -> list[Bounds]:
        """Those with the rates. A level that the new values keep need not be asked for."""
        equations, found = self._equations, []
        states = [equations.floored(new), equations.floored(old)]
        for s, bounds in enumerate(allowed):
            low, high = extremes(self._comm, new[s])
            sides = (low < bounds.low, high > bounds.high)
            for u in states if any(sides) else ():
                bounds = widened(self._comm, equations.sources, s, bounds, u, sides)
            found.append(bounds)
        return found

    def __call__(
        self, u: Floats, stored: Floats, bounds: Sequence[Bounds], sizes: Floats, dt: float
    ) -> tuple[Floats, list[Floats]]:
        """The values within their bounds, and what that books. `sizes` are the largest values so far."""
        equations, held, spans = self._equations, stored.copy(), np.ones(u.shape)
        booked = [np.zeros(each.ledger.size) for each in equations.species]
        for s, own in enumerate(bounds):
            low, high = extremes(self._comm, u[s])
            if not equations.sorbs[s]:
                if own.excess(low, high) <= _NOISE:
                    held[s] = u[s].clip(*own)
                else:
                    held[s], booked[s] = self._repaired(s, u[s], own, own.low == 0, max(sizes[s], high), dt)
                continue
            # What is stored moves, on a scale from 0 to 1 at each node.
            is_finite = np.isfinite(own)
            zero, top = (self._stored_at(u, s, end) for end in np.where(is_finite, own, (low, high)))
            if extremes(self._comm, top - zero)[0] > 0:
                spans[s], unit = top - zero, Bounds(*np.where(is_finite, (0.0, 1.0), own).tolist())
                self.repairs[s].weigh(self._volumes[s] * spans[s])
                values, booked[s] = self._repaired(
                    s, (stored[s] - zero) / spans[s], unit, own.low == 0, 1.0, dt
                )
                held[s] = zero + spans[s] * values
        return self._released(u, held, spans) if equations.sorbs.any() else held, booked

    def _repaired(
        self, s: int, values: Floats, bounds: Bounds, is_amount: bool, size: float, dt: float
    ) -> tuple[Floats, Floats]:
        species, repair = self._equations.species[s], self.repairs[s]
        repaired = repair(values, bounds, None, float(np.ptp(extremes(self._comm, values))))
        if is_amount and repaired.left_over < 0:
            repaired = repair.filled(repaired, bounds)
        values, placed, left_over = repair.placed(repaired, bounds, species.response, dt)
        if is_amount and repaired.left_over < 0:
            if max(-left_over / _UNBOOKED, -repaired.left_over / _AS_OUTFLOW) > size * repair.volume:
                raise TooLong(f"it would use up more {self._equations.names[s]} than there is")
        elif left_over:
            # Any other bound gives way, as an error in time has carried all nodes past it.
            values = repair.raised(values, left_over)
        return values, placed + species.ledger.through_fixed(repaired.through_fixed)

    def _stored_at(self, u: Floats, s: int, level: float) -> Floats:
        values = self._equations.floored(u)
        values[s] = level
        return np.asarray(self._equations.stored(values)[0][s])

    def _released(self, u: Floats, held: Floats, spans: Floats) -> Floats:
        """The values that store these amounts."""
        equations = self._equations

        def lacking(values: Floats, nodes: Ints) -> tuple[Floats, Slopes]:
            amounts, slopes = equations.stored(values, nodes)
            return amounts - held[:, nodes], slopes

        accepted = 1e-14 * np.where(equations.sorbs[:, None], spans + np.abs(held), np.inf)
        start = np.where(equations.sorbs[:, None], equations.floored(u), held)
        found = solve_locally(
            lacking, start, np.arange(u.shape[1]), equations.free, equations.is_amount, accepted
        )
        return equations.floored(found)
