"""Passes whose jobs are runs in time: one mesh serves a whole run, and the steps get shorter with it."""

import math
from collections.abc import Callable

from leeward.adapting.demand import Demand, Trail
from leeward.adapting.goals import Run
from leeward.adapting.loop import Passes
from leeward.mixture import Mixture
from leeward.results.timing import Stopwatch
from leeward.system import System

# A run on a system with this tolerance for its steps, which shows each of its states to a function.
type TimedJob = Callable[[System, float, Callable[[Mixture], None]], Run]

# Between this many states of a run and twice as many shape its mesh.
_STATES = 12
_LOOSEST = 1e-3


def passes_in_time(
    system: System, job: TimedJob, demand: Demand, tolerance: float | None, trail: Trail | None = None
) -> tuple[Run, float]:
    """The last run and the tolerance of its steps, which is at most the given one. Collective."""
    shares = [wish.relative / 10 for wish in demand.wishes.values() if wish.relative]
    first = min([tolerance or _LOOSEST, _LOOSEST, *shares])

    def kept_job(moved: System, fineness: float) -> Run:
        kept, own = _Kept(), max(first / fineness, 1e-12)
        run = job(moved, own, kept.add)
        return run._replace(states=kept.weighted(run.result), kept=(run.kept, own))

    last = Passes(system, kept_job, demand, Stopwatch(), trail).finish()
    of_job, used = last.kept
    return last._replace(kept=of_job), used


class _Kept:
    """States of a run, evenly spread over its steps."""

    def __init__(self) -> None:
        self._states, self._count, self._stride = list[Mixture](), 0, 1

    def add(self, state: Mixture) -> None:
        if not self._count % self._stride:
            self._states.append(state)
            if len(self._states) > 2 * _STATES:
                self._states, self._stride = self._states[::2], 2 * self._stride
        self._count += 1

    def weighted(self, last: Mixture) -> tuple[tuple[float, Mixture], ...]:
        states = [*(each for each in self._states if each.time < last.time), last]
        times = [each.time for each in states]
        gaps = [b - a for a, b in zip([times[0], *times], [*times[1:], times[-1]], strict=False)]
        return tuple((gap / math.fsum(gaps), each) for gap, each in zip(gaps, states, strict=True))
