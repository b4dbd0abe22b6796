"""A case's numbers with their errors: on its own mesh, or on one that is made for them."""

import math
from collections.abc import Callable
from dataclasses import replace

from leeward.adapting.budget import most_nodes
from leeward.adapting.goals import Run, wishes_of
from leeward.adapting.loop import Passes
from leeward.case.case import Case
from leeward.mixture import Mixture
from leeward.results.timing import Stopwatch
from leeward.runs.in_time import run_unrecorded
from leeward.runs.readings import Readings, States
from leeward.runs.summary import Outcome, Report, summarise
from leeward.steady.accurate import solve_for_numbers
from leeward.steady.solve import frozen
from leeward.system import System
from leeward.transient.evolve import TOLERANCE

# Between this many states of a run and twice as many shape its mesh.
_STATES = 12


def steady_with_errors(case: Case) -> Outcome:
    def read(result: Mixture) -> Run:
        readings = Readings(case.output, result)
        readings.read(result)
        return Run(result, readings.latest, readings.goals)

    system, petsc = frozen(case.system), case.petsc or {}
    initial = dict.fromkeys(system.species) | case.start
    states = solve_for_numbers(
        system, case.method, initial, petsc, case.output.names, read, **case.adapt, coarser=case.coarser
    )
    readings = Readings(case.output, states)
    readings.read(states)
    return Outcome(states, summarise(states, case.output, readings), readings)


def adapted_in_time(case: Case, follow: bool = False) -> tuple[Case, Outcome, Callable[[Report], None]]:
    """The case with its last mesh and steps; that run; and what adds the errors to a summary of it."""
    settings, latest = case.time or {}, list[tuple[Case, Outcome]]()
    wishes = wishes_of(case.adapt["accuracy"], case.output.names)
    loosest = min((wish.relative for wish in wishes.values() if wish.relative), default=0.01) / 10

    def job(system: System, fineness: float) -> Run:
        tolerance = min(settings.get("tolerance", 10 * TOLERANCE), loosest) / fineness
        own, kept = replace(case, system=system, time=settings | {"tolerance": tolerance}, adapt={}), _Kept()
        latest[:] = [(own, outcome := run_unrecorded(own, lambda _: None, follow, kept.add))]
        result = _as_mixture(outcome.states)
        return Run(result, outcome.readings.latest, outcome.readings.goals, kept.weighted(result))

    budget = most_nodes(case.system, case.method.degree, case.adapt.get("max_unknowns"), None, True)
    result = Passes(case.system, job, wishes, budget, Stopwatch()).finish().result
    ((last, outcome),) = latest
    found = summarise(result, case.output, outcome.readings)
    dropped = set(outcome.summary["notes"]) - set(found["notes"])

    def complete(summary: Report) -> None:
        summary |= {key: found[key] for key in ("levels", "errors")}
        summary["notes"] = [
            note for note in dict.fromkeys(summary["notes"] + found["notes"]) if note not in dropped
        ]

    complete(outcome.summary)
    return last, outcome, complete


class _Kept:
    """States of a run, evenly spread over its steps."""

    def __init__(self) -> None:
        self._states, self._count, self._stride = list[Mixture](), 0, 1

    def add(self, states: States) -> None:
        if not self._count % self._stride:
            self._states.append(_as_mixture(states))
            if len(self._states) > 2 * _STATES:
                self._states, self._stride = self._states[::2], 2 * self._stride
        self._count += 1

    def weighted(self, last: Mixture) -> tuple[tuple[float, Mixture], ...]:
        states = [*(each for each in self._states if each.time < last.time), last]
        times = [each.time for each in states]
        gaps = [b - a for a, b in zip([times[0], *times], [*times[1:], times[-1]], strict=False)]
        return tuple((gap / math.fsum(gaps), each) for gap, each in zip(gaps, states, strict=True))


def _as_mixture(states: States) -> Mixture:
    return states if isinstance(states, Mixture) else Mixture([*states.values()], {})
