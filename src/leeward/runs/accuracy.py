"""A case's numbers with their errors: on its own mesh, or on one that is made for them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from leeward.adapting.demand import demand_of
from leeward.adapting.goals import Run
from leeward.adapting.in_time import passes_in_time
from leeward.case.case import Case
from leeward.mixture import Mixture
from leeward.runs.in_time import run_unrecorded
from leeward.runs.readings import Readings, States
from leeward.runs.summary import Outcome, summarise
from leeward.runtime.errors import InputError
from leeward.steady.accurate import solve_for_numbers
from leeward.steady.posedness import naming_open_inlets
from leeward.steady.solve import frozen
from leeward.system import System
from leeward.transient.restart.adapted import Adapted


def steady_with_errors(case: Case) -> Outcome:
    def read(result: Mixture) -> Run:
        readings = Readings(case.output, result)
        readings.read(result)
        return Run(result, readings.latest, readings.goals, kept=readings)

    system, petsc = frozen(case.system), case.petsc or {}
    initial = dict.fromkeys(system.species) | case.start
    demand = demand_of(system, case.method, case.output.names, **case.adapt) if case.adapt else None
    with naming_open_inlets(system):
        run = solve_for_numbers(system, case.method, initial, petsc, read, demand, case.trail, case.coarser)
    return Outcome(run.result, summarise(run.result, case.output, run.kept), run.kept)


def adapted_in_time(case: Case, follow: bool = False) -> tuple[Outcome, Run, float]:
    """The last run of the passes, as an outcome and as they judged it; and the tolerance of its steps."""
    settings = case.time or {}

    def job(system: System, tolerance: float, see: Callable[[Mixture], None]) -> Run:
        own = replace(case, system=system, time=settings | {"tolerance": tolerance})
        outcome = run_unrecorded(own, lambda _: None, follow, lambda states: see(_as_mixture(states)))
        return Run(_as_mixture(outcome.states), outcome.readings.latest, outcome.readings.goals, kept=outcome)

    demand = demand_of(case.system, case.method, case.output.names, **case.adapt, in_time=True)
    run, tolerance = passes_in_time(case.system, job, demand, settings.get("tolerance"), case.trail)
    outcome: Outcome = run.kept
    found = summarise(run.result, case.output, outcome.readings)
    outcome.summary.update({key: found[key] for key in ("levels", "errors", "notes")})
    return outcome, run, tolerance


def on_its_mesh(case: Case, checkpoints: Iterable[Path]) -> Case:
    """With the mesh and the steps of the first of these that has any, or else with those of new passes."""
    for path in checkpoints:
        # A damaged one is reported when the run tries it.
        with suppress(InputError):
            if adapted := Adapted.read(path, case.system.domain):
                break
    else:
        adapted = Adapted.of(*adapted_in_time(case)[1:])
    settings = (case.time or {}) | {"tolerance": adapted.tolerance}
    return replace(case, system=adapted.system(case.system), time=settings, adapted=adapted)


def _as_mixture(states: States) -> Mixture:
    return states if isinstance(states, Mixture) else Mixture([*states.values()], {})
