"""Steady layers under the default method, on fixed and on adapted meshes."""

from collections.abc import Callable

import numpy as np

from leeward.meshing.domain import Domain
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.steady.solve import solve
from leeward.verification import exact
from leeward.verification import problems_2d as problems
from leeward.verification.check import Check, at_most, bounded, near, within_percent
from leeward.verification.linear_2d import nodal_mean
from leeward.verification.problems_2d import SKEW_STEP, layer_width, unit_square


def skew_step() -> list[Check]:
    """The skew step on 128 cells a side: the default is bounded, and about as sharp as SUPG."""
    checks = []
    for shape, undershoot in {"quadrilateral": "-0.11", "triangle": "-0.08"}.items():
        problem = problems.skew_step(unit_square(128, shape))
        default, supg = both = solve(problem), solve(problem, "supg")
        errors = [nodal_mean(solution, SKEW_STEP) for solution in both]
        widths = [layer_width(solution, (0.5, 0), (0.5, 1)) for solution in both]
        checks += [
            near(f"{shape}s, supg: min", undershoot, supg.min, 0.005),
            *bounded(f"{shape}s", default.min, default.max),
            at_most(f"{shape}s: mean error over SUPG's", 1, errors[0] / errors[1]),
            at_most(f"{shape}s: width over SUPG's", 1.25, widths[0] / widths[1]),
        ]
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
    """A hot wall beside a vortex, k = 1e-4: bounded; 1/4 at the centre once the wall layers are resolved."""
    uniform, graded = (solve(problems.double_glazing(64, grading)) for grading in (1, 20))
    return [
        *bounded("uniform mesh", uniform.min, uniform.max),
        *bounded("graded mesh", graded.min, graded.max),
        near("graded mesh: u at the centre", "0.25", graded.at((0, 0))[0], 0.02),
    ]


def hemker() -> list[Check]:
    """Hemker's cylinder at k = 1e-4, adapted from a coarse mesh: the layer's width at x = 4."""
    solution = solve(problems.hemker(), max_unknowns=60_000)
    width = layer_width(solution, (4, 1.5), (4, 0.5))
    return [
        *bounded(f"{solution.unknowns} unknowns", solution.min, solution.max, slack=1e-8),
        within_percent("width at x = 4", "0.0723", width, 10),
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
