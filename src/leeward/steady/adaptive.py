"""Solve, estimate, mark and refine, until a budget or a tolerance is reached."""

import logging
from dataclasses import replace

import numpy as np

from leeward.bounds.afc import AFC
from leeward.linear.strategies import Options
from leeward.meshing.domain import Domain, plural
from leeward.meshing.refinement.local import SIMPLEX, as_simplices, refine, refined_vertex_count
from leeward.methods.base import Method
from leeward.notes.thin_layers import THIN
from leeward.problem.problem import Problem
from leeward.problem.transplant import moved_to
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, largest
from leeward.runtime.timing import Stopwatch
from leeward.solution import Level, Solution
from leeward.steady.data_errors import data_errors
from leeward.steady.fixed_mesh import solve_on_mesh
from leeward.steady.indicator import (
    ORDER,
    Indicator,
    cells_to_split,
    error_from_change,
    sizes_of,
    vertex_values,
    volumes,
    worst,
)

DEFAULT_BUDGET = 1_000_000
# A cell smaller than this share of the coordinates would be lost in their round-off.
_SMALLEST = 1e-12
# In 3D a jump in the inlet's data is a curve. At full weight it takes the budget from its own layer.
_WEIGHT_OF_DATA = {1: 1, 2: 1, 3: 0.1}
_MOST_LEVELS = 100
# A mesh this close to the budget is not worth another level.
_FULL = 0.95
# The most unknowns of the solve that confirms a tolerance, if the budget is no larger.
_MOST_TO_CONFIRM = 2_000_000

_UNCONFIRMED = (
    "the estimate meets the tolerance, but the mesh is too large to confirm that on a finer one, so the true "
    "error may be larger. Raise max_unknowns to have it confirmed."
)

_log = logging.getLogger("leeward")


def solve_adaptively(
    problem: Problem, method: Method, petsc: Options, budget: int, tolerance: float | None
) -> Solution:
    watch, comm = Stopwatch(), problem.domain.comm
    linear = method.base if isinstance(method, AFC) else method
    if (shape := SIMPLEX[problem.domain.dim]) not in linear.cells:
        raise InputError(
            f"adaptivity refines {plural(shape)}, on which {linear.name} is not defined. Use auto."
        )
    with watch.phase("refine"):
        if (domain := as_simplices(problem.domain)) is not problem.domain:
            problem = moved_to(problem, domain)
        if (unknowns := method.space(domain).dofmap.index_map.size_global) > budget:
            raise InputError(
                f"max_unknowns is {budget}; expected at least the {unknowns} of the starting mesh."
            )
    levels: list[Level] = []
    coarser, is_full, calibration, notes = None, False, 1.0, tuple[str, ...]()
    while True:
        solution = solve_on_mesh(problem, method, petsc, watch)
        with watch.phase("refine"):
            indicator = Indicator(problem, solution.u)
            unseen = data_errors(solution, method.equation_on(problem, solution.u.function_space), petsc)
            local = float(comm.allreduce(indicator.errors.sum() + unseen.sum()))
            estimate = calibration * local
            if coarser is not None:
                growth = solution.unknowns / levels[-1].unknowns
                estimate = max(estimate, error_from_change(domain, solution.u, coarser, growth))
            round_off = 1e-12 * max(-solution.min, solution.max) * comm.allreduce(volumes(domain).sum())
        # The first estimate is no reason to stop: it cannot see error that the flow carries along.
        is_enough = bool(levels) and estimate <= max(round_off, tolerance or 0)
        priorities = (indicator.priorities + _WEIGHT_OF_DATA[domain.dim] * unseen) * _can_split(domain)
        if is_enough and tolerance and 2**domain.dim * solution.unknowns > max(budget, _MOST_TO_CONFIRM):
            notes = (_UNCONFIRMED,)
        elif is_enough and tolerance:
            change = _error_by_halving(solution, method, petsc, watch)
            estimate, calibration = (
                max(estimate, change),
                max(calibration, change / max(local, round_off, 1e-300)),
            )
            is_enough = estimate <= max(round_off, tolerance)
        levels.append(Level(solution.unknowns, estimate))
        if comm.rank == 0:
            _log.info("level %d: %d unknowns, estimate %.3g", len(levels), solution.unknowns, estimate)
        with watch.phase("refine"):
            marked = None
            if not (is_enough or is_full or len(levels) > _MOST_LEVELS):
                marked, is_full = _marks(domain, priorities, budget // method.degree**domain.dim)
            if marked is None:
                # A tolerance that is met says how thin a layer need be.
                notes = (
                    tuple(n for n in solution.notes if not (is_enough and n == THIN))
                    + notes
                    + _shortfall(levels, tolerance)
                )
                return replace(solution, levels=tuple(levels), notes=notes)
            domain, coarser = refine(domain, marked, vertex_values(domain, solution.u))
            problem = moved_to(problem, domain)


def _error_by_halving(solution: Solution, method: Method, petsc: Options, watch: Stopwatch) -> float:
    """The L1 error, from a solve with every cell split. It sees the error wherever that was made."""
    domain = solution.problem.domain
    with watch.phase("refine"):
        fine, coarser = refine(domain, np.ones(domain.owned_cells, bool), vertex_values(domain, solution.u))
    u = solve_on_mesh(moved_to(solution.problem, fine), method, petsc, watch).u
    # That is the error of the fine solution, which has this many times less.
    return 2**ORDER * error_from_change(fine, u, coarser, 2**domain.dim)


def _can_split(domain: Domain) -> np.ndarray:
    return sizes_of(domain) ** (1 / domain.dim) > _SMALLEST * largest(domain.comm, domain.mesh.geometry.x)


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
        return (f"{stop}, after {_MOST_LEVELS} levels. Start from a finer mesh.",)
    if tolerance is None or last.estimate <= tolerance:
        return ()
    return (f"{stop}, above the tolerance {tolerance:g}. Raise max_unknowns.",)
