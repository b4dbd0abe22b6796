"""The entry point for steady problems."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, overload

from leeward.bounds.afc import resolve
from leeward.data.field import last_steps
from leeward.linear.solver import checked_options
from leeward.linear.strategies import Options
from leeward.methods.registry import MethodChoice
from leeward.mixture import Mixture
from leeward.problem.problem import Problem
from leeward.results.timing import Stopwatch
from leeward.solution import Solution
from leeward.steady.fixed_mesh import heap_for, solve_on_mesh
from leeward.steady.posedness import naming_open_inlets
from leeward.system import System, as_system, by_name, with_species


@overload
def solve(problem: Problem, method: MethodChoice = "auto", **options: Any) -> Solution: ...
@overload
def solve(problem: System, method: MethodChoice = "auto", **options: Any) -> Mixture: ...
def solve(  # type: ignore[misc]
    problem: Problem | System,
    method: MethodChoice = "auto",
    *,
    accuracy: Any = None,
    quantities: Mapping[str, Callable[[Any], Any]] | None = None,
    max_unknowns: int | None = None,
    tolerance: float | None = None,
    petsc: Options | None = None,
    initial: Any = None,
) -> Solution | Mixture:
    """Solve the steady problem. Collective.

    Args:
        problem: What to solve. A `Problem` gives a `Solution`, and a `System` a `Mixture`.
        method: A `Method`, a method's name or a form file's path. "auto" is SUPG, corrected only where it
            would break the maximum principle.
        accuracy: Make meshes until the `quantities` are this accurate: a share such as 0.01, or a dict by
            name of shares and of `{"absolute": error}`. With no quantities it is that of the whole field.
        quantities: By name, functions that give a number from the result, such as `lambda s: s.flux("wall")`.
            The result has their values in `quantities`, and their estimated errors in `errors`.
        max_unknowns: Adapt the mesh to the whole field, up to this many unknowns. With `accuracy`, its limit.
        tolerance: Adapt the mesh until the estimate of the L1 error is below this. Alone, it
            comes with a budget of a million unknowns.
        petsc: PETSc options, such as `{"pc_type": "lu"}`. They win over Leeward's own choice.
        initial: With nonlinear rates, where the search starts: any scalar coefficient, or a dict of them by
            species. By default, what the flow brings if nothing reacts.

    Raises:
        InputError: The problem is singular, has an inlet with no condition, or is outside the method's scope.
        SolveError: A linear solve failed, the bounds could not be held, or no steady state was found.
    """
    system = frozen(as_system(problem))
    chosen, options, start = resolve(method), checked_options(petsc), by_name(initial, problem, "initial")
    is_adaptive = any(each is not None for each in (accuracy, max_unknowns, tolerance))
    with naming_open_inlets(system):
        if is_adaptive or quantities:
            from leeward.adapting.demand import demand_of
            from leeward.adapting.goals import checked_quantities, read_by
            from leeward.steady.accurate import solve_for_numbers

            named, limits = checked_quantities(quantities), (accuracy, max_unknowns, tolerance)
            read = partial(read_by, named, is_single=isinstance(problem, Problem))
            demand = demand_of(system, chosen, list(named), *limits) if is_adaptive else None
            result = solve_for_numbers(system, chosen, start, options, read, demand).result
        else:
            with heap_for(system):
                result = solve_on_mesh(system, chosen, start, options, Stopwatch())
    return result if isinstance(problem, System) else result["u"]


def frozen(system: System) -> System:
    species = {name: _frozen(each) for name, each in system.species.items()}
    return system if species == system.species else with_species(system, species)


def _frozen(problem: Problem) -> Problem:
    """A steady solve takes the last step of another solver's series."""
    given = last_steps(problem.data.given)
    return problem if given is problem.data.given else Problem(problem.domain, time=problem.time, **given)
