"""A steady solve whose named numbers come with their errors."""

from collections.abc import Callable, Mapping
from typing import Any

from leeward.adapting.budget import most_nodes
from leeward.adapting.given import estimated
from leeward.adapting.goals import Run, wishes_of
from leeward.adapting.loop import Passes
from leeward.linear.strategies import Options
from leeward.meshing.domain import Domain, plural
from leeward.meshing.refinement.local import SIMPLEX
from leeward.methods.base import Method
from leeward.mixture import Mixture
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError
from leeward.steady.adaptive import budget_of, solve_adaptively
from leeward.steady.fixed_mesh import solve_on_mesh
from leeward.system import System, with_species


def solve_for_numbers(
    system: System,
    method: Method,
    initial: Mapping[str, Any],
    petsc: Options,
    names: list[str],
    read: Callable[[Mixture], Run],
    accuracy: Any = None,
    max_unknowns: int | None = None,
    tolerance: float | None = None,
    coarser: Callable[[], Domain | None] = lambda: None,
) -> Mixture:
    """With no `accuracy`, it is on the user's mesh, of which `coarser` may give one with half the cells."""
    watch = Stopwatch()

    def job(moved: System, _: float) -> Run:
        result = solve_on_mesh(moved, method, initial, petsc, watch)
        with watch.phase("results"):
            return read(result)

    if accuracy is not None:
        if (shape := SIMPLEX[system.domain.dim]) not in method.linear.cells:
            raise InputError(
                f"accuracy makes {plural(shape)}, on which {method.linear.name} is not defined. Use auto."
            )
        budget = most_nodes(system, method.degree, max_unknowns, tolerance, False)
        return Passes(system, job, wishes_of(accuracy, names), budget, watch).finish().result
    if max_unknowns is None and tolerance is None:
        run = job(system, 1.0)
    else:
        run = read(
            solve_adaptively(system, method, initial, petsc, *budget_of(system, max_unknowns, tolerance))
        )
        system, coarser = (
            with_species(system, {name: each.problem for name, each in run.result.items()}),
            lambda: None,
        )
    with watch.phase("errors"):
        return estimated(
            system,
            run,
            lambda moved, _: read(solve_on_mesh(moved, method, initial, petsc, Stopwatch())),
            coarser,
        )
