"""Where steps must land, how long the data lets them be, and when they read it."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from leeward.runtime.parallel import Floats
from leeward.system import System, varies_in_time
from leeward.transient.timeline.signals import Signal, signals_of

# Times this many floats apart are one and the same.
_SAME_ULPS = 64
# Shares of a step at which its data is checked. No two differences among them are in a rational ratio.
_CHECKED = np.sort(np.sqrt([2, 3, 5, 7, 11, 13, 31, 79]) % 1)
# A step resolves its data if a polynomial of this degree fits it to this share of how much it varies.
_DEGREE, _MISFIT = 3, 1e-3
# No data shortens a step below this share of the run.
_SHORTEST = 1e-12
# A jump that is this share of what a signal's points do together is worth landing on.
_SHARED = 0.05


class Span(NamedTuple):
    """The times of one step.

    Attributes:
        start: Where it begins.
        dt: Its size.
        end: `start` plus `dt`, to round-off.
        first: The earliest time at which it reads data; just after `start` if the data may jump there.
        last: The latest.
        peaks: Times in between at which some data is greatest or least.
    """

    start: float
    dt: float
    end: float
    first: float
    last: float
    peaks: tuple[float, ...] = ()

    def moment(self, share: float) -> float:
        return self.last if share == 1 else min(max(self.start + share * self.dt, self.first), self.last)


class Timeline:
    """Every rank holds the same one, and its methods are collective."""

    def __init__(self, system: System, start: float, landings: Sequence[float], tolerance: float) -> None:
        self._start, self._end = start, landings[-1]
        self._signals = signals_of(system, start, self._end, tolerance)
        known = [signal.breaks for signal in self._signals]
        self._breaks: list[float] = np.unique(np.concatenate([[], *known])).tolist()
        self._landings = [start, *landings] if varies_in_time(system) else []

    @property
    def breaks(self) -> int:
        """How many are known so far."""
        return len(self._breaks)

    def stop(self, time: float, target: float) -> float:
        """The next break, or the target if that comes first."""
        index = bisect_right(self._breaks, time + _blur(time))
        is_early = index < len(self._breaks) and self._breaks[index] < target - _blur(target)
        return self._breaks[index] if is_early else target

    def span(self, start: float, dt: float, end: float) -> Span:
        first, last = self._beside(start, 1, dt), self._beside(end, -1, dt)
        if first > last:
            first = last = (start + end) / 2
        return Span(start, dt, end, first, last)

    def rest(self, time: float) -> Span:
        """One step from this time to the end."""
        return self.span(time, self._end - time, self._end)

    def jumps_at(self, span: Span) -> bool:
        """Whether the step begins with a jump in the data."""
        if span.first == span.start:
            return False
        before = max(self._beside(span.start, -1, span.dt), self._start)
        return any(_jumps(signal, before, span.first).any() for signal in self._signals)

    def checked(self, span: Span) -> Span | None:
        """The span with its peaks; None if the data needs a shorter one, or has a newly found break in it."""
        peaks: set[float] = set()
        for signal in self._signals:
            if signal.is_known or span.dt < max(_SHORTEST * (self._end - self._start), 1e3 * _blur(span.end)):
                continue
            times, values = _samples(signal, span)
            size = max(signal.size, 1e-2 * np.ptp(values, axis=0).max(initial=0))
            if not values.size or not size:
                continue
            misfit = _misfit(times, values)
            is_off = np.abs(misfit).max(axis=0) > _MISFIT * size
            if is_off.any():
                if self._finds_jump(signal, span, times, values, misfit):
                    return None
                # A front that passes a few of the points shows in the stages, and so in the error estimate.
                turns = np.abs(np.diff(values, axis=0)).sum(axis=0) - np.abs(values[-1] - values[0])
                is_common = 2 * is_off.sum() >= (np.ptp(signal.values, axis=0) > 0).sum()
                if is_common or (turns[is_off] > _MISFIT * size).any():
                    return None
            peaks |= {times[values.max(axis=1).argmax()], times[values.min(axis=1).argmin()]}
        return span._replace(peaks=tuple(sorted(map(float, peaks - {span.first, span.last}))))

    def strongest(self, longest: float) -> Iterator[Span]:
        """For each signal, a resolved step at the time when it is furthest from how it starts."""
        for signal in self._signals:
            departure = np.abs(signal.values - signal.values[0]).max(axis=1, initial=0)
            if not departure.any():
                continue
            time, dt = float(signal.times[departure.argmax()]), longest
            if self._end - time < longest:
                time = max(time - longest, self._start)
            while True:
                end = self.stop(time, min(time + dt, self._end))
                if span := self.checked(self.span(time, end - time, end)):
                    yield span
                    break
                dt /= 2

    def _beside(self, time: float, side: int, dt: float) -> float:
        """The time itself, or one just beside it if the data may jump there."""
        near = [
            edge
            for edges in (self._breaks, self._landings)
            for edge in edges[
                bisect_left(edges, time - _blur(time)) : bisect_right(edges, time + _blur(time))
            ]
        ]
        if not near:
            return time
        return side * max(side * edge for edge in (time, *near)) + side * (
            _blur(time) / 4 if time else 1e-15 * dt
        )

    def _finds_jump(self, signal: Signal, span: Span, times: Floats, values: Floats, misfit: Floats) -> bool:
        """Bisect where the samples are roughest."""
        index = np.abs(np.diff(misfit, axis=0)).sum(axis=1).argmax()
        (early, late), (before, after) = times[index : index + 2].tolist(), values[index : index + 2]
        least = 0.3 * np.abs(after - before).sum()
        while late - early > max(math.ulp(late), 1e-17 * span.dt):
            middle = (early + late) / 2
            value = signal.at(np.array([middle]))[0]
            if np.abs(value - before).sum() > np.abs(after - value).sum():
                late, after = middle, value
            else:
                early, before = middle, value
            if np.abs(after - before).sum() <= least:
                return False
        jump, usual = np.abs(after - before), signal.steepest
        is_shared = (
            jump.sum() >= _SHARED * usual.sum() or 2 * (jump > 1e-9 * signal.size).sum() >= (usual > 0).sum()
        )
        found = (
            span.start
            if late - span.start < 1e-15 * span.dt
            else min(early, late, key=lambda time: len(repr(time)))
        )
        if not is_shared or self._beside(found, 1, span.dt) != found:
            return False
        insort(self._breaks, found)
        return True


def _blur(time: float) -> float:
    return _SAME_ULPS * math.ulp(time)


def _jumps(signal: Signal, before: float, after: float) -> np.ndarray:
    values = signal.at(np.array([before, after]))
    return np.asarray(np.abs(values[1] - values[0]) > 1e-6 * signal.size + 1e-11 * np.abs(values[0]))


def _samples(signal: Signal, span: Span) -> tuple[Floats, Floats]:
    """The scan's samples inside the step, and some of its own."""
    own = np.array([span.first, *(span.first + _CHECKED * (span.last - span.first)), span.last])
    inside = slice(*np.searchsorted(signal.times, [span.first, span.last]))
    times = np.concatenate([own, signal.times[inside]])
    order = times.argsort()
    return times[order], np.concatenate([signal.at(own), signal.values[inside]])[order]


def _misfit(times: Floats, values: Floats) -> Floats:
    powers = np.vander(2 * (times - times[0]) / (times[-1] - times[0]) - 1, _DEGREE + 1)
    changes = values - values[0]
    return np.asarray(changes - powers @ np.linalg.solve(powers.T @ powers, powers.T @ changes))
