"""A run in time on a mesh, and with steps, that give its named numbers to an accuracy."""

from collections.abc import Callable
from typing import Any

from leeward.adapting.demand import demand_of
from leeward.adapting.goals import Run, checked_quantities, read_by
from leeward.adapting.in_time import passes_in_time
from leeward.adapting.judge import with_errors
from leeward.methods.base import Method
from leeward.mixture import Mixture
from leeward.problem.problem import Problem
from leeward.system import System, as_system, with_species
from leeward.transient.evolution import Evolution


def evolve_accurately(
    problem: Problem | System,
    method: Method,
    begin: Callable[..., Evolution[Any]],
    accuracy: Any,
    quantities: Any,
    max_unknowns: int | None,
    tolerance: float,
    **saving: Any,
) -> Evolution[Any]:
    """`begin` sets up a run of a problem with a tolerance. Only the last one is given `saving`."""
    system, named, is_single = (
        as_system(problem),
        checked_quantities(quantities),
        isinstance(problem, Problem),
    )

    def begun(moved: System, tolerance: float, **options: Any) -> Evolution[Any]:
        return begin(moved.species["u"] if is_single else moved, tolerance=tolerance, **options)

    def job(moved: System, tolerance: float, see: Callable[[Mixture], None]) -> Run:
        for state in begun(moved, tolerance):
            see(last := Mixture([state], {}) if is_single else state)
        return read_by(named, last, is_single)

    demand = demand_of(system, method, list(named), accuracy, max_unknowns, in_time=True)
    found, tolerance = passes_in_time(system, job, demand, tolerance)
    judged = next(iter(found.result.values()))
    moved = with_species(system, {name: each.problem for name, each in found.result.items()})
    evolution = begun(moved, tolerance, **saving)
    evolution._closing = lambda last: with_errors(
        read_by(named, last, is_single), judged.errors, found.remarks, judged.levels
    )
    return evolution
