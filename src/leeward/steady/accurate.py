"""A steady solve whose named numbers come with their errors."""

from collections.abc import Callable, Mapping
from typing import Any

from leeward.adapting.demand import Demand, Trail
from leeward.adapting.given import estimated
from leeward.adapting.goals import Run
from leeward.adapting.loop import Passes
from leeward.linear.strategies import Options
from leeward.meshing.domain import Domain
from leeward.methods.base import Method
from leeward.mixture import Mixture
from leeward.results.timing import Stopwatch
from leeward.steady.fixed_mesh import heap_for, solve_on_mesh
from leeward.system import System


def solve_for_numbers(
    system: System,
    method: Method,
    initial: Mapping[str, Any],
    petsc: Options,
    read: Callable[[Mixture], Run],
    demand: Demand | None,
    trail: Trail | None = None,
    coarser: Callable[[], Domain | None] = lambda: None,
) -> Run:
    """With no `demand`, it is on the user's mesh, of which `coarser` may give one with half the cells."""
    watch = Stopwatch()

    def job(moved: System, _: float, watch: Stopwatch = watch) -> Run:
        result = solve_on_mesh(moved, method, initial, petsc, watch)
        with watch.phase("results"):
            return read(result)

    if demand is not None:
        return Passes(system, job, demand, watch, trail).finish()
    with heap_for(system):
        run = job(system, 1.0)
    with watch.phase("errors"):
        result = estimated(system, run, lambda moved, _: job(moved, 1.0, Stopwatch()), coarser)
    return run._replace(result=result)
