"""Three dimensions: a point source, a square duct, and profiles carried across a cube."""

from typing import Any

import numpy as np

from leeward.meshing.domain import SIDES
from leeward.meshing.grids.built_in import SHAPES, box, rectangle
from leeward.problem.conditions import Inflow, Value
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.solution import Solution
from leeward.steady.solve import solve
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, at_most, bounded, converging, near, within_percent

_OFF_AXIS = "sqrt((y - x/2 - 0.25)**2 + (z - x/3 - 0.3)**2)"
STEP = "(y > x/2) and (z > x/3)"
TUBE = f"{_OFF_AXIS} < 0.2"
SMOOTH_TUBE = f"({TUBE})*cos(pi*{_OFF_AXIS}/0.4)**2"


def _plume(along: str, distance: str, in_time: bool) -> str:
    """From a source of rate 1, with b = 1, k = 0.1, c = 0.2 and s = 2."""
    r, U = distance, "sqrt(1.08)"
    if not in_time:
        return f"exp(5*({along} - {U}*{r}))/(0.4*pi*{r})"
    fronts = (f"exp(5*({along} {n} {U}*{r}))*erfc((2*{r} {n} {U}*t)/sqrt(0.8*t + 1e-30))" for n in "-+")
    return f"({' + '.join(fronts)})/(0.8*pi*{r})"


def point_source() -> list[Check]:
    """A source in a uniform flow, steady and in time: in a box, and on the axis of a cylinder."""
    checks = list[Check]()
    data: dict[str, Any] = {"diffusion": 0.1, "reaction": 0.2, "capacity": 2}
    for label, along, distance, meshes in [
        ("box", "x", "sqrt(x**2 + y**2 + z**2)", (16, 32)),
        ("cylinder", "y", "sqrt(x**2 + y**2)", (32, 64)),
    ]:
        for moment, value in (("steady", "0.316800"), ("t = 2", "0.161051")):
            exact, errors = _plume(along, distance, moment != "steady"), []
            for n in meshes:
                if label == "box":
                    domain, sides = box((-1, -1, -1), (3, 1, 1), (2 * n, n, n)), list(SIDES)
                else:
                    domain, sides = (
                        rectangle((0, -1), (1, 3), (n, 4 * n), symmetry="cylindrical"),
                        list(SIDES[1:4]),
                    )
                problem = Problem(
                    domain,
                    velocity=[float(axis == along) for axis in "xyz"[: domain.dim]],
                    boundary=dict.fromkeys(sides, Value(exact)),
                    point_sources=[((0,) * domain.dim, 1)],
                    **data,
                )
                state = solve(problem) if moment == "steady" else evolve(problem, initial=0, end=2).run()
                # The solution has no bound at the source.
                errors.append(np.sqrt(state.integral(f"({along} > 0.5)*(u - {exact})**2")))
            point = (1, 0.3, 0.4) if label == "box" else (0.5, 1)
            # A source on the axis leaves an error of order h² log(1/h).
            order = 2 if label == "box" else 2 - np.log2(np.log(meshes[1]) / np.log(meshes[0]))
            checks += converging(f"{label}, {moment}: L2 error downstream", errors, 2e-3, order)
            checks.append(
                within_percent(f"{label}, {moment}: u(1, 0.3, 0.4)", value, state.at([point])[0], 0.2)
            )
    return checks


def duct_flow(x: Floats) -> Floats:
    """The laminar profile of mean 1 in a square of side 1."""
    n = np.arange(1, 40, 2)[:, None]
    waves = (
        np.sin(n * np.pi / 2) * np.cos(n * np.pi * x[1]) * np.cosh(n * np.pi * x[2]) / np.cosh(n * np.pi / 2)
    )
    return ((0.25 - x[1] ** 2) / 2 - 4 / np.pi**3 * (waves / n**3).sum(axis=0)).clip(0) / 0.03514425


def duct() -> list[Check]:
    """Heat transfer in a quarter of a square duct: the bulk values, and the Nusselt number."""
    table, checks = {1: 0.771885, 2: 0.660111, 5: 0.446452, 10: 0.244562, 20: 0.0743001}, list[Check]()
    for shape in SHAPES[3]:
        errors = []
        for cells in (8, 16):
            domain = box((0, 0, 0), (30, 0.5, 0.5), (15 * cells, cells, cells), shape=shape)
            sides: dict[str, Any] = {"left": Inflow(1), "top": Value(0), "front": Value(0)}
            diffusion = np.diag([0, 0.01, 0.01]).tolist()
            solution = solve(Problem(domain, velocity=[duct_flow, 0, 0], diffusion=diffusion, boundary=sides))
            bulk = {x: solution.bulk(over={"x": x}) for x in (*table, 28)}
            errors.append(max(abs(bulk[x] - value) for x, value in table.items()))
        # With no diffusion along the flow, the upwinding of linear elements leaves an error of first order.
        checks += converging(f"{shape}: error of the bulk", errors, 6e-3, 1)
        checks.append(within_percent(f"{shape}: Nu", "2.977523", np.log(bulk[20] / bulk[28]) / 0.32, 1))
    return checks


def across_cube(profile: str, cells: int, shape: str, method: str = "auto") -> Solution:
    sides = {"bottom": Value(0), "back": Value(0), "left": Value(profile)}
    domain = box((0, 0, 0), (1, 1, 1), cells, shape=shape)
    return solve(Problem(domain, velocity=[1, 1 / 2, 1 / 3], boundary=sides), method)


def tube() -> list[Check]:
    """A tube carried across 48³ cells: the default is bounded, and closer to the truth than SUPG."""
    checks = []
    for shape in SHAPES[3]:
        default, supg = (across_cube(TUBE, 48, shape, method) for method in ("auto", "supg"))
        checks += bounded(shape, default.min, default.max)
        checks.append(
            at_most(f"{shape}: mean error over SUPG's", 1, default.error(TUBE).l1 / supg.error(TUBE).l1)
        )
        checks.append(within_percent(f"{shape}: outflow", "0.125664", -default.flux("right"), 2))
        checks.append(near(f"{shape}: peak at the exit", "1", default.maximum(over="right"), 0.01))
    return checks


def cube() -> list[Check]:
    """A step and a smooth tube carried across a cube: the bounds, the order and the outflows."""
    checks = []
    for shape in SHAPES[3]:
        # A jump is smeared over a width of order h to the power 3/4 at best.
        for label, profile, most, order in (
            ("smooth tube", SMOOTH_TUBE, 1e-3, 2),
            ("step", STEP, 0.03, 0.75),
        ):
            solutions = [across_cube(profile, cells, shape) for cells in (12, 24, 48)]
            errors = [each.error(profile).l1 for each in solutions]
            checks += converging(f"{shape}, {label}: mean error", errors, most, order)
            checks += bounded(f"{shape}, {label}", solutions[-1].min, solutions[-1].max)
        for side, outflow in {"right": "0.333333", "top": "0.416667", "front": "0.25"}.items():
            checks.append(near(f"{shape}, step: outflow, {side}", outflow, -solutions[-1].flux(side), 0.015))
    return checks
