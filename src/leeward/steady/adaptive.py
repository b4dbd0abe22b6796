"""Solve, estimate, mark and refine, until a budget or a tolerance is reached."""

import logging
from dataclasses import replace

import numpy as np
from dolfinx import fem

from leeward.bounds.nonlinear import TOLERANCE
from leeward.linear.strategies import Options
from leeward.meshing.domain import Domain
from leeward.meshing.refine import as_simplices, refine, refined_vertex_count
from leeward.methods.afc import AFC
from leeward.methods.base import Method
from leeward.methods.supg import SUPG
from leeward.problem.problem import Problem
from leeward.problem.transplant import moved_to
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats
from leeward.runtime.timing import Stopwatch
from leeward.solution import Level, Solution
from leeward.steady.fixed_mesh import solve_on_mesh
from leeward.steady.indicator import (
    Indicator,
    cells_to_split,
    error_from_change,
    vertex_values,
    volumes,
    worst,
)

DEFAULT_BUDGET = 1_000_000
# A level that only guides the next needs no converged limiter.
_ROUGH_TOLERANCE = 1e-3
# Each level may halve the smallest cell, and double precision resolves about this many halvings.
_MOST_LEVELS = 40
# A mesh this close to the budget is not worth another level.
_FULL = 0.95

_log = logging.getLogger("leeward")


def solve_adaptively(
    problem: Problem, method: Method | None, petsc: Options, budget: int, tolerance: float | None
) -> Solution:
    watch, comm, spaces = Stopwatch(), problem.domain.comm, method or SUPG()
    if problem.domain.dim == 2 and "triangle" not in spaces.cells:
        raise InputError(f"adaptivity refines triangles, on which {spaces.name} is not defined. Use auto.")
    with watch.phase("refine"):
        if (domain := as_simplices(problem.domain)) is not problem.domain:
            problem = moved_to(problem, domain)
        if (unknowns := spaces.space(domain).dofmap.index_map.size_global) > budget:
            raise InputError(
                f"max_unknowns is {budget}; expected at least the {unknowns} of the starting mesh."
            )
    levels: list[Level] = []
    guess, coarser, guide, is_full = None, None, method, False

    def examine(solution: Solution) -> tuple[Floats, Level, bool]:
        with watch.phase("refine"):
            indicator = Indicator(problem, solution.u)
            estimate = float(comm.allreduce(indicator.errors.sum()))
            if coarser is not None:
                growth = solution.unknowns / levels[-1].unknowns
                estimate = max(estimate, error_from_change(domain, solution.u, coarser, growth))
            round_off = 1e-12 * max(-solution.min, solution.max) * comm.allreduce(volumes(domain).sum())
        # The first estimate is no reason to stop: it cannot see error that the flow carries along.
        is_enough = bool(levels) and estimate <= max(round_off, tolerance or 0)
        is_last = is_full or is_enough or len(levels) == _MOST_LEVELS
        return indicator.priorities, Level(solution.unknowns, estimate), is_last

    while True:
        solution = solve_on_mesh(problem, guide, petsc, watch, guess, _ROUGH_TOLERANCE)
        priorities, level, is_last = examine(solution)
        if is_last and solution.method == AFC.name:
            solution = solve_on_mesh(problem, method, petsc, watch, solution.u, TOLERANCE)
            priorities, level, is_last = examine(solution)
        marked = None
        if not is_last:
            with watch.phase("refine"):
                marked, is_full = _marks(domain, priorities, budget // spaces.degree**domain.dim)
            if marked is None:
                # Nothing fits, so this mesh is the last: go round once more to finish on it.
                guess = solution.u
                continue
        levels.append(level)
        if comm.rank == 0:
            _log.info("level %d: %d unknowns, estimate %.3g", len(levels), level.unknowns, level.estimate)
        if marked is None:
            return replace(
                solution, levels=tuple(levels), notes=solution.notes + _shortfall(levels, tolerance)
            )
        with watch.phase("refine"):
            domain, coarser = refine(domain, marked, vertex_values(domain, solution.u))
            problem, guess = moved_to(problem, domain), None
            if solution.method == AFC.name:
                guide, guess = method or AFC(), fem.Function(spaces.space(domain))
                guess.x.array[guess.function_space.dofmap.list] = coarser


def _marks(domain: Domain, priorities: Floats, most_vertices: int) -> tuple[np.ndarray | None, bool]:
    """The cells to split, or None if no split fits; and whether they use up the budget."""
    present = domain.mesh.topology.index_map(0).size_global
    count, is_full = cells_to_split(domain.comm, priorities), False
    while count and present < most_vertices:
        marked = worst(domain.comm, priorities, count)
        if (vertices := refined_vertex_count(domain, marked)) <= most_vertices:
            return marked, is_full or vertices > _FULL * most_vertices
        count, is_full = int(0.97 * count * (most_vertices - present) / (vertices - present)), True
    return None, True


def _shortfall(levels: list[Level], tolerance: float | None) -> tuple[str, ...]:
    last = levels[-1]
    stop = f"refinement stopped at {last.unknowns} unknowns with the estimate {last.estimate:.3g}"
    if len(levels) > _MOST_LEVELS:
        return (f"{stop}, after {_MOST_LEVELS} levels: smaller cells would be lost in round-off.",)
    if tolerance is None or last.estimate <= tolerance:
        return ()
    return (f"{stop}, above the tolerance {tolerance:g}. Raise max_unknowns.",)
