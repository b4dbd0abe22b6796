"""Solve, estimate, mark and refine, until a budget or a tolerance is reached."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.linear.strategies import Options
from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain, plural
from leeward.meshing.refinement.local import SIMPLEX, as_simplices, refine, refined_vertex_count
from leeward.methods.base import Method
from leeward.mixture import Mixture, bare
from leeward.notes.thin_layers import THIN
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, positive_number, whole_number
from leeward.runtime.parallel import Floats, largest, total
from leeward.solution import Level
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
from leeward.system import System, is_linear, on_domain

DEFAULT_BUDGET = 1_000_000
# A cell smaller than this share of the coordinates would be lost in their round-off.
_SMALLEST = 1e-12
# In 3D a jump in the inlet's data is a curve. At full weight it takes the budget from its own layer.
_WEIGHT_OF_DATA = {1: 1, 2: 1, 3: 0.1}
_MOST_LEVELS, _MOST_CALIBRATION = 100, 10
# A mesh this close to the budget is not worth another level.
_FULL = 0.95
# The most unknowns of the solve that confirms a tolerance, if the budget is no larger.
_MOST_TO_CONFIRM = 2_000_000

_UNCONFIRMED = (
    "the estimate meets the tolerance, but the mesh is too large to confirm that on a finer one, so the true "
    "error may be larger. Raise max_unknowns to have it confirmed."
)

_log = logging.getLogger("leeward")


def budget_of(system: System, max_unknowns: Any, tolerance: Any) -> tuple[int, float | None]:
    budget = DEFAULT_BUDGET if max_unknowns is None else whole_number("max_unknowns", max_unknowns)
    require_memory(system.domain.comm, budget)
    return budget, None if tolerance is None else positive_number("tolerance", tolerance)


def solve_adaptively(
    system: System,
    method: Method,
    initial: Mapping[str, Any],
    petsc: Options,
    budget: int,
    tolerance: float | None,
) -> Mixture:
    """With several species, the budget is for all together, and the tolerance for each."""
    watch, comm, count = Stopwatch(), system.domain.comm, len(system.species)
    linear = method.linear
    if (shape := SIMPLEX[system.domain.dim]) not in linear.cells:
        raise InputError(
            f"adaptivity refines {plural(shape)}, on which {linear.name} is not defined. Use auto."
        )

    def solved(domain: Domain) -> Mixture:
        with watch.phase("refine"):
            moved = on_domain(system, domain)
        return solve_on_mesh(moved, method, initial, petsc, watch)

    with watch.phase("refine"):
        domain = as_simplices(system.domain)
        if (unknowns := count * method.space(domain).dofmap.index_map.size_global) > budget:
            raise InputError(
                f"max_unknowns is {budget}; expected at least the {unknowns} of the starting mesh."
            )
    levels: list[Level] = []
    coarser, is_full, calibration, notes = None, False, np.ones(count), tuple[str, ...]()
    while True:
        result = solved(domain)
        unknowns = sum(each.unknowns for each in result.values())
        with watch.phase("refine"):
            local, priorities = _errors(result, method, petsc, is_linear(system))
            estimates = calibration * local
            if coarser is not None:
                estimates = np.maximum(estimates, _changes(result, coarser, unknowns / levels[-1].unknowns))
            sizes = np.array([max(-each.min, each.max) for each in result.values()])
            round_off = 1e-12 * sizes * comm.allreduce(volumes(domain).sum())
        # The first estimate is no reason to stop: it cannot see error that the flow carries along.
        is_enough = bool(levels) and (estimates <= np.maximum(round_off, tolerance or 0)).all()
        if is_enough and tolerance and 2**domain.dim * unknowns > max(budget, _MOST_TO_CONFIRM):
            notes = (_UNCONFIRMED,)
        elif is_enough and tolerance:
            # A solve with every cell split sees the error wherever that was made.
            with watch.phase("refine"):
                fine, coarser = refine(domain, np.ones(domain.owned_cells, bool), _at_vertices(result))
            change = 2**ORDER * _changes(solved(fine), coarser, 2**domain.dim)
            estimates = np.maximum(estimates, change)
            # Local errors that happen to vanish on one mesh say nothing of the next.
            calibration = np.maximum(calibration, change / np.maximum(local, tolerance / _MOST_CALIBRATION))
            is_enough = (estimates <= np.maximum(round_off, tolerance)).all()
        levels.append(Level(unknowns, float(estimates.max())))
        if comm.rank == 0:
            _log.info("level %d: %d unknowns, estimate %.3g", len(levels), unknowns, estimates.max())
        with watch.phase("refine"):
            marked = None
            if not (is_enough or is_full or len(levels) > _MOST_LEVELS):
                # A tolerance is absolute. With none, each species counts by its own range.
                ranges = np.array([Bounds.scale(each.min, each.max) for each in result.values()])
                weights = np.ones(count) if tolerance else ranges[0] / ranges
                most = budget // (count * method.degree**domain.dim)
                marked, is_full = _marks(domain, weights @ priorities * _can_split(domain), most)
            if marked is None:
                notes += _shortfall(levels, tolerance)
                # A tolerance that is met says how thin a layer need be.
                done = [
                    replace(
                        each,
                        levels=tuple(levels),
                        notes=(*(n for n in each.notes if not (is_enough and bare(n) == THIN)), *notes),
                    )
                    for each in result.values()
                ]
                return Mixture(done, result.reactions)
            domain, coarser = refine(domain, marked, _at_vertices(result))


def _errors(result: Mixture, method: Method, petsc: Options, is_alone: bool) -> tuple[Floats, Floats]:
    """For each species, the sum of its local errors, and the priority of each cell."""
    sums, priorities = [], []
    for each in result.values():
        # With the stated values, it sees a layer that a weak condition leaves out.
        indicator, equation = (
            Indicator(each.problem, each.u),
            method.equation_on(each.problem, each.u.function_space),
        )
        unseen = data_errors(each, equation, petsc, may_float=not is_alone)
        sums.append(indicator.errors.sum() + unseen.sum())
        priorities.append(indicator.priorities + _WEIGHT_OF_DATA[equation.domain.dim] * unseen)
    return total(equation.domain.comm, np.array(sums)), np.array(priorities)


def _at_vertices(result: Mixture) -> Floats:
    return np.stack([vertex_values(each.problem.domain, each.inner) for each in result.values()], axis=2)


def _changes(result: Mixture, coarser: Floats, growth: float) -> Floats:
    listed = enumerate(result.values())
    return np.array(
        [error_from_change(each.problem.domain, each.inner, coarser[..., s], growth) for s, each in listed]
    )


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
