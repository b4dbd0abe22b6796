"""Steady layers under the default method, on fixed and on adapted meshes."""

from collections.abc import Callable
from itertools import product

import numpy as np

from leeward.meshing.domain import Domain
from leeward.meshing.grids.built_in import grid
from leeward.meshing.grids.spacing import graded_nodes
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats, extremes
from leeward.solution import Solution
from leeward.steady.solve import solve
from leeward.verification import exact
from leeward.verification import problems_2d as problems
from leeward.verification.check import Check, at_most, bounded, near, within_percent
from leeward.verification.linear_2d import nodal_mean
from leeward.verification.problems_2d import MESHES, SKEW_STEP, layer_width, unit_square

_CELLS = 128


def skew_step() -> list[Check]:
    """The skew step on 128 cells a side: the default is bounded, and closer to the truth than SUPG."""
    checks, undershoots = [], {"quadrilateral": "-0.11", "triangle": "-0.08"}
    for kind in MESHES:
        default, supg = both = _both(problems.skew_step(unit_square(_CELLS, kind)))
        widths = [layer_width(solution, (0.5, 0), (0.5, 1)) for solution in both]
        if kind in undershoots:
            checks.append(near(f"{kind}, supg: min", undershoots[kind], supg.min, 0.005))
        checks += _against_supg(kind, default, supg, SKEW_STEP, 0.85)
        checks.append(at_most(f"{kind}: width over SUPG's", 1.25, widths[0] / widths[1]))
    return checks


def two_steps() -> list[Check]:
    """Steps from 0 to 1/2 to 1: no wiggle on the plateau, where the bounds of the data say nothing."""
    checks = []
    for kind in MESHES:
        default, supg = _both(problems.skew_profile(unit_square(_CELLS, kind), problems.STAIRS))
        # Across the flow u only rises, so any fall is a wiggle.
        lines = [default.profile((x, 0), (x, 1), 4 * _CELLS + 1)[1] for x in (0.25, 0.5, 0.75, 1)]
        fall = (np.maximum.accumulate(lines, axis=1) - lines).max()
        checks += _against_supg(kind, default, supg, problems.STAIRS)
        checks.append(at_most(f"{kind}: largest wiggle", 1e-3, fall))
    return checks


def ridge() -> list[Check]:
    """A narrow Gaussian ridge along the flow: the default does not flatten it."""
    checks = []
    for kind in MESHES:
        problem = problems.skew_profile(unit_square(_CELLS, kind), problems.RIDGE)
        # On triangles a weak inlet smooths it as much as twenty more cells of its way would.
        checks += _against_supg(kind, *_both(problem), problems.RIDGE, 1.25 if kind == "triangle" else 1.05)
    return checks


def circles() -> list[Check]:
    """A step and a smooth hump, side by side in a flow along circles."""
    checks = []
    for kind in MESHES:
        checks += _against_supg(kind, *_both(problems.circles(unit_square(_CELLS, kind))), problems.CIRCLES)
    return checks


def parabolic_layers() -> list[Check]:
    """A source between cold walls along the flow: u stays below x, which SUPG overshoots by a quarter."""
    checks = []
    for kind in MESHES:
        default, supg = _both(problems.parabolic_layers(unit_square(_CELLS, kind)))
        above = default.u.x.array - default.u.function_space.tabulate_dof_coordinates()[:, 0]
        checks += _against_supg(kind, default, supg, problems.PARABOLIC, high=1.003)
        checks.append(at_most(f"{kind}: overshoot", 3e-3, extremes(default.problem.domain.comm, above)[1]))
    return checks


def smooth_source() -> list[Check]:
    """Smooth waves that a source makes: the default has at most SUPG's error, from 16 cells a side."""
    checks = []
    for kind, cells in product(MESHES, (16, 32, 64)):
        errors = [each.error(problems.WAVES).l2 for each in _both(problems.waves(unit_square(cells, kind)))]
        checks.append(at_most(f"{kind}, {cells} cells: L2 error over SUPG's", 1.01, errors[0] / errors[1]))
    return checks


def smith_hutton() -> list[Check]:
    """Smith and Hutton's duct: the outlet profile at k = 0.1, and the bounds at k = 1e-6."""
    published = ("1.402", "1.146", "0.946", "0.775", "0.621", "0.480", "0.349", "0.227", "0.111")
    _, outlet = solve(problems.smith_hutton(0.1)).profile((0.1, 0), (0.9, 0), len(published))
    sharp = solve(problems.smith_hutton(1e-6))
    return [
        *(near(f"k = 0.1: outlet at x = 0.{n + 1}", u, outlet[n], 0.003) for n, u in enumerate(published)),
        *bounded("k = 1e-6", sharp.min, sharp.max, (1 - np.tanh(10), 1 + np.tanh(10))),
    ]


def double_glazing() -> list[Check]:
    """A hot wall beside a vortex, k = 1e-4: bounded, and 1/4 at the centre."""
    nodes = graded_nodes(-1, 1, 64, ratio=20, towards="both")
    domains = {kind: problems.square(-1, 1, _CELLS, kind) for kind in MESHES} | {"graded": grid(nodes, nodes)}
    checks = []
    for kind, domain in domains.items():
        solution = solve(problems.double_glazing(domain))
        checks += bounded(kind, solution.min, solution.max)
        checks.append(near(f"{kind}: u at the centre", "0.25", solution.at((0, 0))[0], 0.02))
    return checks


def hemker() -> list[Check]:
    """Hemker's cylinder at k = 1e-4, adapted from a coarse mesh: the layer's width at x = 4."""
    solution = solve(problems.hemker(), max_unknowns=50_000)
    width = layer_width(solution, (4, 1.5), (4, 0.5))
    return [
        at_most("unknowns", 50_000, solution.unknowns),
        *bounded("u", solution.min, solution.max),
        within_percent("width at x = 4", "0.0723", width, 5),
    ]


def eriksson_johnson() -> list[Check]:
    """Eriksson and Johnson's layer at k = 1e-3: adaptivity against ten times the unknowns, spread evenly."""

    def u(x: Floats) -> Floats:
        return exact.eriksson_johnson(x[0], x[1], diffusion=1e-3)

    return _against_uniform(lambda domain: problems.eriksson_johnson(domain, 1e-3), u)


def skew_step_adaptive() -> list[Check]:
    """The skew step: adaptivity against ten times the unknowns, spread evenly."""
    return _against_uniform(problems.skew_step, SKEW_STEP)


def _against_uniform(problem_on: Callable[[Domain], Problem], u: object) -> list[Check]:
    uniform = solve(problem_on(unit_square(512, "triangle")))
    adapted = solve(problem_on(unit_square(16, "triangle")), max_unknowns=uniform.unknowns // 10)
    label = f"{adapted.unknowns} unknowns"
    return [
        at_most(f"{label}: L1 error, against 512 × 512 cells", uniform.error(u).l1, adapted.error(u).l1),
        *bounded(label, adapted.min, adapted.max),
    ]


def _both(problem: Problem) -> tuple[Solution, Solution]:
    return solve(problem), solve(problem, "supg")


def _against_supg(
    label: str, default: Solution, supg: Solution, u: str, most: float = 1.05, high: float = 1
) -> list[Check]:
    ratio = nodal_mean(default, u) / nodal_mean(supg, u)
    return [
        *bounded(label, default.min, default.max, (0, high)),
        at_most(f"{label}: mean error over SUPG's", most, ratio),
    ]
