"""Steps that the user gives. They are cut at the data's breaks, and filled with chosen ones where need be."""

import math
from collections.abc import Sequence

from leeward.runtime.parallel import Floats
from leeward.transient.control.attempts import SLACK, Attempts
from leeward.transient.control.chosen import ChosenSteps
from leeward.transient.stepping.step import Step, TimeLevel
from leeward.transient.timeline.timeline import Span

# A literal step whose error is more than this share of the variation of u earns a note.
_GROSS = 0.02


class GivenSteps:
    """Counts from an anchor, so that round-off does not build up."""

    def __init__(self, attempts: Attempts, step: float, duration: float) -> None:
        self._attempts, self._step = attempts, step
        self._chosen = ChosenSteps(attempts, first=min(step, duration), longest=min(step, duration))

    def advance(self, past: Sequence[TimeLevel], target: float) -> tuple[list[TimeLevel], Floats]:
        """As for `ChosenSteps`."""
        pace, start, step = self._attempts.pace, past[-1].time, self._step
        if pace.step != step or pace.anchor + pace.count * step != start:
            pace.step, pace.anchor, pace.count = step, start, 0
        dt, end = _landing(start, step, target)
        end = end if end == target else pace.anchor + (pace.count + 1) * step
        parts = max(math.ceil(dt / self._attempts.safe_limit([start], dt) - 2 * SLACK), 1)
        ends = [start + dt * n / parts for n in range(1, parts)] + [end]
        states, amounts, is_literal = list(past), 0 * past[-1].amounts, self._attempts.request.is_literal
        while (time := states[-1].time) < end:
            stop = next(each for each in ends if each > time)
            span = (
                self._resolved(time, dt / parts if time in (start, *ends) else None, stop)
                if is_literal
                else None
            )
            is_literal = span is not None
            states, more = self._chosen.advance(states, end) if span is None else self._literal(states, span)
            amounts = amounts + more
        pace.anchor, pace.count = (target, 0) if end == target else (pace.anchor, pace.count + 1)
        return states, amounts

    def _resolved(self, time: float, dt: float | None, end: float) -> Span | None:
        """The step to `end`, or to a break before it; None if it would miss some data."""
        timeline = self._attempts.timeline
        while True:
            stop, breaks = timeline.stop(time, end), timeline.breaks
            size = dt if dt and stop == end else self._attempts.known_size(stop - time, stop)
            if (span := timeline.checked(timeline.span(time, size, stop))) or timeline.breaks == breaks:
                return span

    def _literal(self, past: Sequence[TimeLevel], span: Span) -> tuple[list[TimeLevel], Floats]:
        attempts = self._attempts
        jumped = attempts.jumped(past[-1], span, is_sought=False)
        step = attempts.take(begun := [*past, *jumped], span)
        if not attempts.pace.note:
            self._judge(begun, span, step)
        amounts = sum((state.amounts for state in jumped), step.level.amounts)
        return [*begun, step.level][-attempts.stepper.depth :], amounts

    def _judge(self, past: Sequence[TimeLevel], span: Span, step: Step) -> None:
        attempts, pace = self._attempts, self._attempts.pace
        # Testing the 2nd, 4th, 8th step and so on costs next to nothing.
        if attempts.request.is_checked and pace.count and not pace.count & (pace.count + 1):
            step = attempts.halved(past, span, step)[-1]
        elif step.lost is not None and step.lost.any():
            step = Step(step.level, step.lost[:, None] + 0 * step.level.u)
        else:
            return
        if (error := attempts.error(past[-1].u, step, is_kept=True)) > _GROSS:
            pace.note = (
                f"step = {self._step:g} is too long for {attempts.stepper.scheme}: the one step to "
                f"t = {span.end:.6g} is off by {min(error, 1):.0%} or more of how much u varies. "
                "Shorten it, or leave it out."
            )


def _landing(time: float, step: float, target: float) -> tuple[float, float]:
    """The size and the end of the next step. A miss by round-off keeps the size, and so its factorisation."""
    gap, slack = target - time, SLACK * step + 4 * math.ulp(target)
    if gap > step + slack:
        return step, time + step
    # Gaps that differ by round-off alone share one size too.
    return step if gap >= step - slack else float(f"{gap:.12g}"), target
