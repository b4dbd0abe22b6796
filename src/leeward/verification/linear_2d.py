"""The steady 2D problems on which the linear methods were published."""

from typing import Any

import numpy as np
from dolfinx import fem

from leeward.methods.sheu import Sheu
from leeward.problem.problem import Problem
from leeward.runtime.parallel import comm_of, total
from leeward.solution import Solution
from leeward.steady.solve import solve
from leeward.verification import problems_2d as problems
from leeward.verification.check import Check, at_most, bounded, near, within_percent
from leeward.verification.problems_2d import layer_width, unit_square

_MESHES = (10, 20, 40, 80)
_VARIANTS = {
    "default": Sheu(),
    "no crosswind correction": Sheu(crosswind=False, repair="none"),
    "no repair": Sheu(repair="none"),
    "upstream repair": Sheu(repair="upstream"),
}


def nodal_mean(solution: Solution, exact: object, power: int = 1) -> float:
    """The mean of |u − exact| over the nodes; with power 2, the root mean square."""
    V = solution.u.function_space
    error = np.abs(solution.u.x.array - solution.problem.data.nodal_values(exact, "the exact solution", V))
    summed = total(comm_of(V.mesh), np.sum(error[: V.dofmap.index_map.size_local] ** power))
    return float((summed / solution.unknowns) ** (1 / power))


def sheu_2d() -> list[Check]:
    """Sheu and Chen's smooth 2D problem: each variant's error, against an independent implementation."""
    default = ("1.3e-2", "3.8e-3", "1.6e-3", "8.2e-4")
    references = {
        "no crosswind correction": ("4.7e-3", "3.5e-3", "1.9e-3", "7.8e-4"),
        "no repair": ("1.6e-2", "4.9e-3", "1.3e-3", "3.1e-4"),
        "upstream repair": ("4.8e-2", "2.2e-2", "9.1e-3", "3.7e-3"),
    }
    checks = []
    for index, cells in enumerate(_MESHES):
        problem = problems.sheu_smooth(unit_square(cells))
        error = nodal_mean(solve(problem, "sheu"), problems.SINES, 2)
        checks.append(within_percent(f"{cells} cells: RMS error", default[index], error, 30))
        for variant, row in references.items():
            error = nodal_mean(solve(_sampled(problem), _VARIANTS[variant]), problems.SINES, 2)
            checks.append(within_percent(f"{cells} cells, sampled data, {variant}", row[index], error, 3))
    return checks


def _sampled(problem: Problem) -> Problem:
    """The data as the reference figures took it: b, k and c at the cells' centres, and f at the nodes."""
    mesh, data = problem.domain.mesh, dict[str, Any]()
    for name, field in problem.data.fields.items():
        V = fem.functionspace(mesh, ("Lagrange", 1) if name == "source" else ("DG", 0, field.shape))
        data[name] = fem.Function(V)
        values = field.sample(slice(None), V.element.interpolation_points)
        data[name].x.array.reshape(-1, *field.shape)[V.dofmap.list] = values
    return Problem(problem.domain, boundary=problems.all_round(problem.domain, 0), **data)


def skew_advection() -> list[Check]:
    """Sheu and Chen's skew step at k = 2e-4: bounded on every mesh, at the price of a wide layer."""
    checks = []
    for cells in _MESHES:
        solution = solve(problems.skew_step(unit_square(cells), 2e-4), "sheu")
        checks += bounded(f"default, {cells} cells", solution.min, solution.max)
    references = {
        "default": ("0", "1", "0.33"),
        "no crosswind correction": ("-0.068", "1.050", "0.082"),
        "no repair": ("-0.009", "1", "0.27"),
        "upstream repair": ("0", "1", "0.40"),
    }
    for variant, (low, high, width) in references.items():
        solution = solve(problems.skew_step(unit_square(40), 2e-4), _VARIANTS[variant])
        checks += [
            near(f"{variant}: min", low, solution.min, 0.001),
            near(f"{variant}: max", high, solution.max, 0.001),
            within_percent(f"{variant}: width", width, layer_width(solution, (0.5, 0), (0.5, 1)), 3),
        ]
    return checks


def codina() -> list[Check]:
    """Codina's reaction layers: (SU+C)PG and Sheu stay in [0, 1], where SUPG overshoots."""
    checks = []
    for name, shape in [("sucpg", "quadrilateral"), ("sucpg", "triangle"), ("sheu", "quadrilateral")]:
        solutions = [solve(problems.codina(unit_square(cells, shape)), name) for cells in _MESHES]
        low, high = min(each.min for each in solutions), max(each.max for each in solutions)
        checks += bounded(f"{name}, 10 to 80 {shape}s a side", low, high)
    for cells, peak in {10: "1.55", 20: "1.39", 40: "1.04"}.items():
        solution = solve(problems.codina(unit_square(cells)), "supg")
        checks.append(near(f"supg, {cells} cells: max", peak, solution.max, 0.01))
    return checks


def linss_stynes() -> list[Check]:
    """Linß and Stynes' outflow layers at k = 1e-8, with exp(−3(1 − y)/k) in the top one: no oscillation."""
    checks = []
    for cells in _MESHES:
        solution = solve(problems.linss_stynes(cells), "sheu")
        line = np.linspace(0.99, 1, cells + 1)
        u = solution.at(np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)).reshape(cells + 1, -1)
        outside_layers = 2 * line[:, None] ** 2 * np.sin(line)
        # The middle lines rise, and then fall into the layer. A wiggle would rise again.
        rises = np.diff([u[cells // 2], u[:, cells // 2]])
        again = rises[np.logical_or.accumulate(rises < 0, axis=1)].max()
        checks += [
            at_most(f"{cells} cells: largest rise after a fall", 0, again),
            near(f"{cells} cells: overshoot", "0", (u - outside_layers).max(), 1e-3),
        ]
    return checks
