"""Single steps, whole or in halves, for the controls to keep or to throw away."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import anywhere, comm_of
from leeward.transient.control.accuracy import Accuracy
from leeward.transient.control.pace import Pace, Request
from leeward.transient.stepper import State, Step, Stepper
from leeward.transient.timeline.timeline import Span, Timeline

# A step may stretch by this share to land, or to meet a limit that it equals but for round-off.
SLACK = 1e-9


class Attempts:
    """All that the two controls share. Its methods are collective."""

    def __init__(self, stepper: Stepper, timeline: Timeline, request: Request) -> None:
        self.stepper, self.timeline, self.request = stepper, timeline, request
        self.accuracy, self.pace = Accuracy(stepper, request.tolerance), Pace()
        self._sizes: deque[float] = deque(maxlen=8)

    def take(self, past: Sequence[State], span: Span) -> Step:
        if span.end <= span.start:
            raise SolveError(f"the step {span.dt:.3g} is lost in the round-off of t = {span.end:.17g}.")
        return self.stepper.advance(past[-self.stepper.depth :], span)

    def halved(self, past: Sequence[State], span: Span, whole: Step) -> list[Step]:
        """Two half steps, of which the last has their difference from the whole one for its error."""
        start, dt, end = span[:3]
        if not span.first < (middle := start + dt / 2) < span.last:
            return [whole]
        steps: list[Step] = []
        for early, late in ((start, middle), (middle, end)):
            half = self.timeline.span(early, dt / 2, late)
            half = half._replace(peaks=tuple(peak for peak in span.peaks if early < peak < late))
            steps.append(self.take([*past, *(step.state for step in steps)], half))
        return [steps[0], steps[1]._replace(error=steps[1].state.u - whole.state.u)]

    def jumped(self, now: State, span: Span, is_sought: bool) -> list[State]:
        """The state just after a jump in the data, if there is one. It has no past for a scheme to build on.

        With `is_sought`, a boundary value that the user has changed between steps counts as a jump too.
        """
        equation, ledger = self.stepper.equation, self.stepper.ledger
        is_jump, nodes = self.timeline.jumps_at(span), equation.fixed.nodes
        if not (is_jump or is_sought):
            return []
        with equation.data.clock_at(span.first):
            values = equation.fixed.values()
        change = values - now.u[nodes]
        is_changed = np.abs(change) > 1e-9 * self.pace.peak + 1e-13 * np.abs(values)
        if not (is_jump or anywhere(comm_of(equation.V.mesh), is_changed.any())):
            return []
        u = now.u.copy()
        u[nodes] = values
        if "capacity" in equation.data.fields:
            equation.set_time(span.first)
        return [now._replace(u=u, step=0.0, amounts=ledger.imposed(u - now.u))]

    def known_size(self, dt: float, time: float) -> float:
        """A recent size if it differs by round-off alone, and so keeps its factorisation."""
        for size in self._sizes:
            if abs(size - dt) <= 1e-13 * dt + min(8 * math.ulp(time), 1e-9 * dt):
                dt = size
                self._sizes.remove(size)
                break
        self._sizes.appendleft(dt)
        return dt

    def safe_limit(self, times: Sequence[float], step: float) -> float:
        """The stepper's limit, once it is known to admit the user's step."""
        stepper = self.stepper
        is_unlimited = self.request.allow_unstable and self.request.step is not None
        limit = math.inf if is_unlimited else stepper.limit(times, step)
        pair = f"{stepper.scheme} with {stepper.method}"
        if limit == 0:
            raise InputError(
                f"{pair} is unstable at every step on this problem. Use an implicit scheme such as "
                "crank-nicolson, or give a step and set allow_unstable to watch it grow."
            )
        if (given := self.request.step) is not None and step > limit * (1 + SLACK):
            when = f" at t = {times[0]:.6g}" if len(times) == 1 else ""
            raise InputError(
                f"step is {given:.6g}, past the stability limit of {pair}{when}; the largest safe step "
                f"is {_rounded_down(limit)}. Leave the step out to let Leeward choose, or set allow_unstable."
            )
        return limit


def _rounded_down(limit: float) -> str:
    """Four digits that are themselves accepted."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
    return f"{math.floor(limit * (1 + SLACK / 2) / unit) * unit:.4g}"
