"""Watching a run for values that the equation rules out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from leeward.bounds.principle import Bounds, NodalData
from leeward.linear.assembly import Vector
from leeward.problem.equation import ABSENT
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, extremes, largest
from leeward.transient.stepping.stepper import Stepper

# Wiggles stay far below this multiple of what the data explains, and an instability soon passes it.
_BLOW_UP = 1e3


@dataclass
class Envelope:
    """What the data has explained so far. A checkpoint holds it.

    Attributes:
        low: The lower bound of the exact solution.
        high: The upper bound.
        size: A magnitude of u that is known to be sound.
        since: The time when it was.
        note: The note on leaving the bounds, once that has happened.
        out_by: The distance that it names.
    """

    low: float
    high: float
    size: float
    since: float
    note: str = ""
    out_by: float = 0.0


class Guard:
    """It looks at the data only when u leaves the envelope, so most steps cost it two comparisons."""

    def __init__(self, stepper: Stepper, allow_unstable: bool) -> None:
        self._stepper, self._allow_unstable = stepper, allow_unstable
        self._transport = stepper.discretisation.species[0]

    def check(self, envelope: Envelope, before: float, time: float, end: float, span: Bounds) -> None:
        """Judge the range of u after the step from `before` to `time`, in a run that stops at `end`."""
        (low, high), size = span, max(-span.low, span.high)
        if not math.isfinite(size):
            raise self.blown_up(time, "u is no longer finite")
        if not self._allow_unstable and size > _BLOW_UP * envelope.size:
            # A custom form may hold a load of its own, which can add as much in every step.
            explained = self._explained(envelope, before, time) or size * (end - before) / (time - before)
            if size > _BLOW_UP * explained:
                raise self.blown_up(time, f"|u| reached {size:.3g}, where the data explains {explained:.3g}")
            envelope.size, envelope.since = min(explained, size) if envelope.size else explained, time
        bounds = Bounds(envelope.low, envelope.high)
        # The first breach is often the smallest, so the note follows the worst.
        is_worse = max(bounds.low - low, high - bounds.high) > 1.2 * envelope.out_by
        if not self._stepper.limiter.holding and is_worse and bounds.note("", low, high):
            envelope.low, envelope.high = bounds = self._widened(bounds, before, time)
            if (out_by := max(bounds.low - low, high - bounds.high)) > envelope.out_by:
                for note in bounds.note(f"at t = {time:.6g}, {self._stepper.method}", low, high):
                    envelope.note, envelope.out_by = note, out_by

    def blown_up(self, time: float, sign: str) -> SolveError:
        stepper = self._stepper
        return SolveError(
            f"{stepper.scheme} with {stepper.method} blew up at t = {time:.6g}: {sign}. Use a smaller step "
            "or an implicit scheme, and check that every inflow boundary has a condition."
        )

    @cached_property
    def _linear(self) -> tuple[NodalData, Floats]:
        """The data, and the nodes' volumes at degree 1."""
        hats = self._transport.equation.at_degree_one()
        volumes = Vector(hats.capacity * ufl.TestFunction(hats.V) * hats.dx, hats.V).current()
        return self._stepper.limiter.levels.data(0), hats.scaled(volumes) + ABSENT

    def _widened(self, bounds: Bounds, before: float, time: float) -> Bounds:
        for moment in (before, (before + time) / 2, time):
            bounds = bounds.including(*self._linear[0].at(moment).bounds(list(filter(math.isfinite, bounds))))
        return bounds

    def _explained(self, envelope: Envelope, before: float, time: float) -> float:
        """What |u| could reach if the strongest source and production had acted since it was last sound."""
        (data, volumes), comm = self._linear, self._stepper.discretisation.comm
        boundary = supply = production = 0.0
        for moment in np.linspace(before, time, 5):
            boundary = max(boundary, largest(comm, self._transport.stated(moment)))
            supply = max(supply, largest(comm, data.load(moment) / volumes))
            production = max(production, extremes(comm, -data.response(moment) / volumes)[1])
        elapsed = time - envelope.since
        return (max(envelope.size, boundary) + elapsed * supply) * math.exp(min(production * elapsed, 200))
