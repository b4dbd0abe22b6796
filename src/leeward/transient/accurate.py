"""A run in time on a mesh, and with steps, that give its named numbers to an accuracy."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from leeward.adapting.demand import Demand
from leeward.adapting.goals import Run, read_by
from leeward.adapting.in_time import passes_in_time
from leeward.mixture import Mixture
from leeward.problem.problem import Problem
from leeward.system import System, as_system
from leeward.transient.evolution import Evolution
from leeward.transient.restart.adapted import Adapted


def evolve_accurately(
    problem: Problem | System,
    begin: Callable[..., Evolution[Any]],
    demand: Demand,
    quantities: dict[str, Callable[[Any], Any]],
    tolerance: float,
    checkpoint: Path | None,
    resume: bool,
) -> Evolution[Any]:
    """`begin` sets up a run of a problem, given a tolerance and the options for checkpoints."""
    system, is_single = as_system(problem), isinstance(problem, Problem)

    def begun(moved: System, tolerance: float, **options: Any) -> Evolution[Any]:
        return begin(moved.species["u"] if is_single else moved, tolerance=tolerance, **options)

    def job(moved: System, tolerance: float, see: Callable[[Mixture], None]) -> Run:
        for state in begun(moved, tolerance):
            see(last := Mixture([state], {}) if is_single else state)
        return read_by(quantities, last, is_single)

    adapted = Adapted.read(checkpoint, system.domain) if resume and checkpoint else None
    adapted = adapted or Adapted.of(*passes_in_time(system, job, demand, tolerance))
    evolution = begun(adapted.system(system), adapted.tolerance, checkpoint=checkpoint, resume=resume)
    return evolution._on_found_mesh(adapted, lambda last: read_by(quantities, last, is_single).numbers)
