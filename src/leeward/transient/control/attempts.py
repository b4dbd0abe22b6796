"""Single steps, whole or in halves, for the controls to keep or to throw away."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, anywhere
from leeward.transient.control.accuracy import FADED, Accuracy
from leeward.transient.control.pace import Pace, Request
from leeward.transient.stepping.step import Step, TimeLevel, TooLong
from leeward.transient.stepping.stepper import Stepper
from leeward.transient.timeline.timeline import Span, Timeline

# A step may stretch by this share to land, or to meet a limit that it equals but for round-off.
SLACK = 1e-9
# A step with less than this error shows how much u varies, even if it is rejected.
_TELLING = 0.3
# So many failed steps, with each of the last less than this share of the time so far, make a crawl.
_MOST_FAILURES, _CRAWL = 300, 1e-6


class Attempts:
    """All that the two controls share. Its methods are collective."""

    def __init__(self, stepper: Stepper, timeline: Timeline, request: Request) -> None:
        self.stepper, self.timeline, self.request = stepper, timeline, request
        count = len(stepper.discretisation.names)
        self._accuracies = [Accuracy(stepper, s, request.tolerance) for s in range(count)]
        self.pace = Pace(peaks=[0.0] * count, awaited=[0.0] * count)
        self.failure, self._failures = "", 0
        self._sizes: deque[float] = deque(maxlen=8)

    def take(self, past: Sequence[TimeLevel], span: Span) -> Step:
        if span.end <= span.start:
            raise SolveError(f"the step {span.dt:.3g} is lost in the round-off of t = {span.end:.17g}.")
        try:
            return self.stepper.advance(past[-self.stepper.depth :], span)
        except TooLong as error:
            self.failure = f"the step of {span.dt:.3g} from t = {span.start:.6g} failed: {error}"
            elapsed = span.start - self.stepper.discretisation.start
            self._failures = (self._failures + 1) * (span.dt < _CRAWL * elapsed)
            if self._failures > _MOST_FAILURES:
                raise SolveError("the steps have become too short.") from None
            raise

    def error(self, old: Floats, step: Step, is_kept: bool = False) -> float:
        """That of the worst species, over how much it varies; if `is_kept`, over the most that it has."""
        pace, errors = self.pace, [step.drift]
        for s, accuracy in enumerate(self._accuracies):
            known = pace.peaks[s], pace.awaited[s]
            error, variation = accuracy.error(old, step, *known, 1 if is_kept else FADED)
            # Rejected steps count too: they give a scale to a solution that grows out of nothing.
            if error < _TELLING or is_kept:
                pace.peaks[s] = max(pace.peaks[s], variation)
                pace.awaited[s] *= variation < FADED * pace.awaited[s]
            elif len(old) > 1 and not any(known):
                pace.awaited[s] = variation
            errors.append(error)
        return max(errors)

    def variations(self, old: Floats, new: Floats) -> Floats:
        """Those of the species; 0 where one is not finite."""
        return np.nan_to_num(
            [each.variation(old[s], new[s]) for s, each in enumerate(self._accuracies)], posinf=0
        )

    def halved(self, past: Sequence[TimeLevel], span: Span, whole: Step) -> list[Step]:
        """Two half steps, of which the last has their difference from the whole one for its error."""
        start, dt, end = span[:3]
        if not span.first < (middle := start + dt / 2) < span.last:
            return [whole]
        steps: list[Step] = []
        for early, late in ((start, middle), (middle, end)):
            half = self.timeline.span(early, dt / 2, late)
            half = half._replace(peaks=tuple(peak for peak in span.peaks if early < peak < late))
            steps.append(self.take([*past, *(step.level for step in steps)], half))
        return [steps[0], steps[1]._replace(error=steps[1].level.u - whole.level.u)]

    def jumped(self, now: TimeLevel, span: Span, is_sought: bool) -> list[TimeLevel]:
        """The state just after a jump in the data, if there is one. It has no past for a scheme to build on.

        With `is_sought`, a boundary value that the user has changed between steps counts as a jump too.
        """
        discretisation, is_jump = self.stepper.discretisation, self.timeline.jumps_at(span)
        if not (is_jump or is_sought):
            return []
        u, is_fixed = discretisation.with_values(now.u, span.first), ~discretisation.free
        peaks, new = np.repeat(self.pace.peaks, is_fixed.sum(axis=1)), u[is_fixed]
        is_changed = (np.abs(new - now.u[is_fixed]) > 1e-9 * peaks + 1e-13 * np.abs(new)).any()
        if not (is_jump or anywhere(discretisation.comm, is_changed)):
            return []
        return [
            now._replace(u=u, step=0.0, amounts=discretisation.imposed(now.u, u, now.read, now.is_amount))
        ]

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
                "crank-nicolson, or give a step and set allow_unstable to watch it grow.",
                "step",
            )
        if (given := self.request.step) is not None and step > self.request.most_parts * limit * (1 + SLACK):
            when = f" at t = {times[0]:.6g}" if len(times) == 1 else ""
            raise InputError(
                f"step is {given:.6g}, past the stability limit of {pair}{when}; the largest safe step "
                f"is {_rounded_down(limit)}. Leave the step out to let Leeward choose, or set "
                "allow_unstable.",
                "step",
            )
        return limit


def _rounded_down(limit: float) -> str:
    """Four digits that are themselves accepted."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
    return f"{math.floor(limit * (1 + SLACK / 2) / unit) * unit:.4g}"
