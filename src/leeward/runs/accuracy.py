"""A case's numbers with their errors: on its own mesh, or on one that is made for them."""

from collections.abc import Callable
from dataclasses import replace

from leeward.adapting.demand import demand_of
from leeward.adapting.goals import Run
from leeward.adapting.in_time import passes_in_time
from leeward.case.case import Case
from leeward.mixture import Mixture, bare
from leeward.notes.thin_layers import THIN
from leeward.runs.in_time import run_unrecorded
from leeward.runs.readings import Readings, States
from leeward.runs.summary import Outcome, Report, summarise
from leeward.steady.accurate import solve_for_numbers
from leeward.steady.posedness import naming_open_inlets
from leeward.steady.solve import frozen
from leeward.system import System


def steady_with_errors(case: Case) -> Outcome:
    def read(result: Mixture) -> Run:
        readings = Readings(case.output, result)
        readings.read(result)
        return Run(result, readings.latest, readings.goals)

    system, petsc = frozen(case.system), case.petsc or {}
    initial = dict.fromkeys(system.species) | case.start
    demand = demand_of(system, case.method, case.output.names, **case.adapt) if case.adapt else None
    with naming_open_inlets(system):
        states = solve_for_numbers(
            system, case.method, initial, petsc, read, demand, case.trail, case.coarser
        )
    readings = Readings(case.output, states)
    readings.read(states)
    return Outcome(states, summarise(states, case.output, readings), readings)


def adapted_in_time(case: Case, follow: bool = False) -> tuple[Case, Outcome, Callable[[Report], None]]:
    """The case with its last mesh and steps; that run; and what adds the errors to a summary of it."""
    settings, done = case.time or {}, dict[int, tuple[Case, Outcome]]()

    def job(system: System, tolerance: float, see: Callable[[Mixture], None]) -> Run:
        own = replace(case, system=system, time=settings | {"tolerance": tolerance}, adapt={})
        outcome = run_unrecorded(own, lambda _: None, follow, lambda states: see(_as_mixture(states)))
        run = Run(_as_mixture(outcome.states), outcome.readings.latest, outcome.readings.goals)
        done[run.unknowns] = own, outcome
        return run

    demand = demand_of(case.system, case.method, case.output.names, **case.adapt, in_time=True)
    run, _ = passes_in_time(case.system, job, demand, settings.get("tolerance"), case.trail)
    last, outcome = done[run.unknowns]
    found = summarise(run.result, case.output, outcome.readings)

    def complete(summary: Report) -> None:
        summary |= {key: found[key] for key in ("levels", "errors")}
        summary["notes"] = [*(note for note in summary["notes"] if bare(note) != THIN), *run.remarks]

    complete(outcome.summary)
    return last, outcome, complete


def _as_mixture(states: States) -> Mixture:
    return states if isinstance(states, Mixture) else Mixture([*states.values()], {})
