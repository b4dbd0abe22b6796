"""Steps that Leeward chooses, by an error estimate and by what the data needs."""

import math
from collections.abc import Sequence

import numpy as np

from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, largest
from leeward.transient.control.attempts import SLACK, Attempts
from leeward.transient.stepping.step import Step, TimeLevel, TooLong
from leeward.transient.timeline.timeline import Span

# The last few steps before a landing are equal, so that they share a factorisation.
_EQUAL_STEPS = 6
# The most halvings after one rejection, and the most doublings after one step.
_MOST_HALVINGS, _MOST_DOUBLINGS = 5, 3
# A step grows if its error would then be at most this share of the tolerance.
_MARGIN = 0.7
# The share of what the strongest data will do that counts as a variation from the start.
_OF_FUTURE = 0.1
# The same for what a species could get from those that it reacts with.
_OF_PARTNERS = 0.01


class ChosenSteps:
    """Sizes halve and double from `longest`, so that their factorisations come round again."""

    def __init__(self, attempts: Attempts, first: float, longest: float) -> None:
        self._attempts, self._first, self._longest = attempts, _below(longest, first, 0), longest
        self._stepper, self._timeline = attempts.stepper, attempts.timeline
        self._power = attempts.stepper.order + 1

    def advance(self, past: Sequence[TimeLevel], target: float) -> tuple[list[TimeLevel], Floats]:
        """The latest states after one accepted step towards `target`, and the ledger's amounts over it."""
        pace, time = self._attempts.pace, past[-1].time
        if not pace.trial:
            pace.trial = self._first
            self._look_ahead(past[-1])
        size = asked = min(pace.trial, self._longest)
        has_failed = False
        while True:
            size, span = self._admitted(time, size, target)
            jumped = self._attempts.jumped(past[-1], span, is_sought=True)
            try:
                steps, error = self._tried([*past, *jumped], span)
            except TooLong:
                size = _below(size, span.dt, 2)
                continue
            except (InputError, SolveError):
                # Production makes the matrix of one particular step singular.
                if has_failed:
                    raise
                size, has_failed = _below(size, span.dt, 2), True
                continue
            # What is left before a landing may be too short to be cut.
            if error <= 1 or (span.dt < 1e3 * math.ulp(span.end) and span.end == target):
                break
            if (rest := steps[0].level.rest) and rest.stage == "near":
                # The steady answer that this step has found serves a shorter one too.
                past = [*past[:-1], past[-1]._replace(rest=rest)]
            halvings = math.ceil(math.log2(min(error, 1e99)) / self._power)
            size = _below(size, span.dt, min(halvings, _MOST_HALVINGS))
        room = span.dt / size * (_MARGIN / max(error, 1e-30)) ** (1 / self._power)
        most = 0 if size < asked else _MOST_DOUBLINGS if self._stepper.depth == 1 else 1
        pace.trial = min(size * 2 ** min(max(math.floor(math.log2(room)), 0), most), self._longest)
        added = [*jumped, *(step.level for step in steps)]
        return [*past, *added][-self._stepper.depth :], sum((s.amounts for s in added), 0 * added[0].amounts)

    def _admitted(self, time: float, size: float, target: float) -> tuple[float, Span]:
        """The longest size up to this one that stability and the data allow, and its step."""
        limit = self._attempts.safe_limit([time, min(time + size, target)], size)
        while size > limit * (1 + SLACK):
            size /= 2
        while True:
            span = self._towards(time, size, self._timeline.stop(time, target))
            if span.end <= time or size < 1e-30 * self._longest:
                raise SolveError(
                    f"no step meets the tolerance {self._attempts.request.tolerance:g} at t = {time:.6g}. "
                    "Raise it, or name a scheme and give a step."
                )
            breaks = self._timeline.breaks
            if checked := self._timeline.checked(span):
                return size, checked
            # A newly found break shortens the step by itself.
            if self._timeline.breaks == breaks:
                size = _below(size, span.dt, 1)

    def _tried(self, past: Sequence[TimeLevel], span: Span) -> tuple[list[Step], float]:
        """The step, or its halves if the scheme has no estimate; and its error over the tolerance."""
        attempts, old = self._attempts, past[-1].u
        steps = [attempts.take(past, span)]
        if steps[0].error is None:
            steps = attempts.halved(past, span, steps[0])
        return steps, attempts.error(old, steps[-1]) / attempts.request.tolerance

    def _look_ahead(self, now: TimeLevel) -> None:
        """See how much u will come to vary. Without that, a faint beginning would set the steps."""
        pace, discretisation = self._attempts.pace, self._stepper.discretisation
        for span in self._timeline.strongest(self._first):
            pace.peaks = np.maximum(pace.peaks, _OF_FUTURE * self._variations(now, span)).tolist()
        if len(now.u) > 1:
            sizes = np.array([largest(discretisation.comm, row) for row in now.u])
            future = np.maximum(pace.peaks, _OF_FUTURE * self._variations(now, self._timeline.rest(now.time)))
            future = np.maximum(future, _OF_PARTNERS * discretisation.within_reach(np.maximum(sizes, future)))
            # A seed that is there already may grow, and must keep its digits.
            pace.awaited = np.where(sizes > 0, np.minimum(future, sizes), future).tolist()

    def _variations(self, now: TimeLevel, span: Span) -> Floats | float:
        if self._stepper.limit([span.start], span.dt) < span.dt:
            return 0.0
        try:
            step = self._attempts.take([now._replace(time=span.start, read=span.first, step=0.0)], span)
        except (InputError, SolveError):
            return 0.0  # The run reports it if it gets there.
        return self._attempts.variations(now.u, step.level.u)

    def _towards(self, time: float, size: float, stop: float) -> Span:
        count = math.ceil((stop - time - 4 * math.ulp(stop)) / size - SLACK)
        self._attempts.known_size(size, stop)
        dt = size if count > _EQUAL_STEPS else self._attempts.known_size((stop - time) / max(count, 1), stop)
        return self._timeline.span(time, dt, stop if count <= 1 else time + dt)


def _below(size: float, dt: float, halvings: int) -> float:
    """The size, halved until it is no longer than dt, and then this often."""
    return float(size / 2 ** (halvings + max(math.floor(math.log2(size / dt) + SLACK), 0)))
