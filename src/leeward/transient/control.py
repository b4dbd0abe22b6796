"""The choice of steps: fixed, the stepper's own, or by an error estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import total
from leeward.transient.stepper import State, Stepper

# A step may stretch by this share to land, or to meet a limit that it equals but for round-off.
_SLACK = 1e-9
# Steps that Leeward chooses are at most this share of the run, so that they do not skip over its data.
_LONGEST = 1 / 32
_SAMPLED_TIMES = 17


@dataclass
class Pace:
    """All that the next steps depend on besides the states. A checkpoint holds it.

    Attributes:
        step: The fixed step, or else the next step to try; 0 before the first.
        anchor: The time from which fixed steps are counted, so that round-off does not build up.
        count: The fixed steps since then.
        peak: The largest norm of u that the error estimate has met.
    """

    step: float = 0.0
    anchor: float = 0.0
    count: int = 0
    peak: float = 0.0


class Control:
    """Takes one accepted step at a time."""

    def __init__(
        self, stepper: Stepper, span: float, step: float | None, tolerance: float, allow_unstable: bool
    ) -> None:
        self._stepper, self._step, self._tolerance = stepper, step, tolerance
        self._longest, self._unlimited = _LONGEST * span, allow_unstable and step is not None
        self.pace = Pace()

    def begin(self, time: float, end: float, gaps: Sequence[float]) -> None:
        """Refuse a step that is unsafe somewhere on the way. `gaps` lie between the times to land on."""
        pace, step = self.pace, self._step
        if step is not None and (pace.step != step or pace.anchor + pace.count * step != time):
            pace.step, pace.anchor, pace.count = step, time, 0
        if len(gaps):
            times = np.linspace(time, end, _SAMPLED_TIMES).tolist()
            self._safe(times, min(step or self._longest, max(gaps)))

    def advance(self, past: Sequence[State], target: float) -> list[State]:
        """The states that one step towards `target` adds: its end, after its middle if that was computed."""
        time = past[-1].time
        if self._step is not None:
            return [self._fixed(past, target, self._step)]
        if (preferred := self._stepper.preferred_step(time)) is not None:
            return [self._take(past, *_landing(time, min(preferred, self._longest), target))]
        return self._estimated(past, target)

    def _take(self, past: Sequence[State], dt: float, end: float) -> State:
        if end <= past[-1].time:
            raise SolveError(f"the step {dt:.3g} is lost in the round-off of t = {end:.17g}.")
        u, amounts = self._stepper.advance(past[-self._stepper.depth :], dt, end)
        return State(end, u, dt, amounts)

    def _fixed(self, past: Sequence[State], target: float, step: float) -> State:
        pace, time = self.pace, past[-1].time
        dt, end = _landing(time, step, target)
        self._safe([time], dt)
        state = self._take(past, dt, end if end == target else pace.anchor + (pace.count + 1) * step)
        pace.anchor, pace.count = (target, 0) if end == target else (pace.anchor, pace.count + 1)
        return state

    def _estimated(self, past: Sequence[State], target: float) -> list[State]:
        """Step doubling. Steps halve and double, so that their factorisations come round again."""
        pace, time, growth = self.pace, past[-1].time, 2 ** (self._stepper.order + 1)
        step = pace.step or self._longest
        while True:
            limit = self._safe([time, min(time + step, target)], step)
            while step > limit * (1 + _SLACK):
                step /= 2
            dt, end = _landing(time, step, target)
            whole = self._take(past, dt, end)
            if not time < time + dt / 2 < end:
                if end != target:
                    raise self._stalled(time)
                return [whole]
            middle = self._take(past, dt / 2, time + dt / 2)
            last = self._take([*past, middle], dt / 2, end)
            error = self._error(whole, last)
            if error <= 1:
                break
            halvings = min(math.ceil(math.log(error, growth)), 4) if math.isfinite(error) else 4
            step /= 2 ** (halvings + math.floor(math.log2(step / dt) + _SLACK))
            if step < 1e-14 * self._longest:
                raise self._stalled(time)
        may_grow = dt == step and error * growth < 0.8 and 2 * step <= self._longest * (1 + _SLACK)
        pace.step = 2 * step if may_grow else step
        return [middle, last]

    def _error(self, whole: State, halves: State) -> float:
        """Their difference in a lumped L2 norm, over what the tolerance allows."""
        comm = self._stepper.equation.V.mesh.comm
        # Equal weights would let the many nodes of a thin layer speak for the whole domain.
        weights = np.abs(self._stepper.ledger.volumes())
        with np.errstate(all="ignore"):
            squares = np.array([weights @ (whole.u - halves.u) ** 2, weights @ halves.u**2])
        difference, size = np.sqrt(total(comm, squares)).tolist()
        if not math.isfinite(difference + size):
            return math.inf
        # Rejected steps count too: they give a scale to a solution that grows out of zero.
        self.pace.peak = max(self.pace.peak, size)
        scale = max(size, 1e-2 * self.pace.peak)
        return difference / (self._tolerance * scale) if scale else 0.0

    def _safe(self, times: Sequence[float], step: float) -> float:
        """The stepper's limit, once it is known to admit the user's step."""
        stepper = self._stepper
        limit = math.inf if self._unlimited else stepper.limit(times, step)
        pair = f"{stepper.scheme} with {stepper.method}"
        if limit == 0:
            raise InputError(
                f"{pair} is unstable at every step on this problem. Use an implicit scheme such as "
                "crank-nicolson, or give a step and set allow_unstable to watch it grow."
            )
        if self._step is not None and step > limit * (1 + _SLACK):
            when = f" at t = {times[0]:.6g}" if len(times) == 1 else ""
            raise InputError(
                f"step is {self._step:.6g}, past the stability limit of {pair}{when}; the largest safe step "
                f"is {_rounded_down(limit)}. Leave the step out to let Leeward choose, or set allow_unstable."
            )
        return limit

    def _stalled(self, time: float) -> SolveError:
        return SolveError(
            f"no step meets the tolerance {self._tolerance:g} at t = {time:.6g}. Raise it, or give a step."
        )


def _landing(time: float, step: float, target: float) -> tuple[float, float]:
    """The size and the end of the next step. A miss by round-off keeps the size, and so its factorisation."""
    gap, slack = target - time, _SLACK * step + 4 * math.ulp(target)
    if gap > step + slack:
        return step, time + step
    # Gaps that differ by round-off alone share one size too.
    return step if gap >= step - slack else float(f"{gap:.12g}"), target


def _rounded_down(limit: float) -> str:
    """Four digits that are themselves accepted."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
    return f"{math.floor(limit * (1 + _SLACK / 2) / unit) * unit:.4g}"
