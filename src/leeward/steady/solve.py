"""The entry point for steady problems."""

from leeward.bounds.afc import resolve
from leeward.data.field import last_steps
from leeward.linear.solver import checked_options
from leeward.linear.strategies import Options
from leeward.meshing.build import require_memory
from leeward.methods.registry import MethodChoice
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError, positive_number, shown, whole_number
from leeward.runtime.memory import large_heap
from leeward.runtime.timing import Stopwatch
from leeward.solution import Solution
from leeward.steady.fixed_mesh import solve_on_mesh

# About what a solve at degree 1 allocates.
_BYTES_A_CELL = 1500


def solve(
    problem: Problem,
    method: MethodChoice = "auto",
    *,
    max_unknowns: int | None = None,
    tolerance: float | None = None,
    petsc: Options | None = None,
) -> Solution:
    """Solve the steady problem. Collective.

    Args:
        problem: What to solve.
        method: A `Method`, a method's name or a form file's path. "auto" is SUPG, corrected only where it
            would break the maximum principle.
        max_unknowns: Refine the mesh adaptively, up to this many unknowns.
        tolerance: Refine the mesh adaptively, until the estimate of the L1 error is below this. Alone, it
            comes with a budget of a million unknowns.
        petsc: PETSc options, such as `{"pc_type": "lu"}`. They win over Leeward's own choice.

    Raises:
        InputError: The problem is singular, or outside the method's scope.
        SolveError: A linear solve failed, or the bounds could not be held.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {shown(problem)}; expected a leeward.Problem.")
    if (given := last_steps(problem.data.given)) is not problem.data.given:
        problem = Problem(problem.domain, time=problem.time, **given)
    chosen, options = resolve(method), checked_options(petsc)
    if max_unknowns is None and tolerance is None:
        with large_heap(_BYTES_A_CELL * problem.domain.owned_cells):
            return solve_on_mesh(problem, chosen, options, Stopwatch())
    from leeward.steady.adaptive import DEFAULT_BUDGET, solve_adaptively

    budget = DEFAULT_BUDGET if max_unknowns is None else whole_number("max_unknowns", max_unknowns)
    require_memory(problem.domain.comm, budget)
    tolerance = None if tolerance is None else positive_number("tolerance", tolerance)
    return solve_adaptively(problem, chosen, options, budget, tolerance)
