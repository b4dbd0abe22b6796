"""The steady 1D problems of Idelsohn et al. and of Sheu and Chen, and Danckwerts' reactor."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from mpi4py import MPI

import numpy as np

from leeward.bounds.afc import METHODS
from leeward.discrete.transport import Transport
from leeward.meshing.domain import Domain
from leeward.meshing.grids.built_in import interval
from leeward.problem.conditions import Inflow, Value
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.steady.solve import solve
from leeward.verification import exact
from leeward.verification.check import Check, at_most, bounded, near, within_percent

_ENDS = {"left": Value(0), "right": Value(1)}
_NODALLY_EXACT = ("sucpg", "sensitized", "sheu")


def layer_problem(domain: Domain, peclet: float, damkohler: float) -> Problem:
    """u(0) = 0, u(1) = 1 and k = 1, with Pe and Da those of the mean cell."""
    cells = domain.global_cells
    return Problem(
        domain, velocity=2 * peclet * cells, diffusion=1, reaction=damkohler * cells**2, boundary=_ENDS
    )


def _of_x(solution: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda x: solution(x[0])


def layer() -> list[Check]:
    """1D layer on 20 cells: three methods are nodally exact at any Pe and Da."""
    domain, checks = interval(0, 1, 20), []
    for (peclet, damkohler), name in product([(5, 0), (0, 100), (-2, 10), (1e4, 1e4)], _NODALLY_EXACT):
        u = partial(exact.boundary_layer, velocity=40 * peclet, diffusion=1, reaction=400 * damkohler)
        error = solve(layer_problem(domain, peclet, damkohler), name).error(_of_x(u)).max_nodal
        checks.append(near(f"{name}, Pe = {peclet:g}, Da = {damkohler:g}: nodal error", "0", error, 1e-11))
    return checks


def stability_map() -> list[Check]:
    """The Pe-Da plane: the largest Da at which each of four methods has an M-matrix."""
    limits: dict[str, dict[float, str]] = {
        "galerkin": {0: "6", 0.5: "3"},
        "supg": {0: "6", 1: "3.541", 2: "2.308", 5: "27.27", 10: "51.06"},
        "drd": {0.25: "2.29", 0.5: "1.75", 0.9: "0.415"},
    }
    cell = interval(0, 1, 1, comm=MPI.COMM_SELF)

    def worst_entry(name: str, peclet: float, damkohler: float) -> float:
        method = METHODS[name]()
        equation = method.equation_on(layer_problem(cell, peclet, damkohler), method.space(cell))
        entries = Transport(equation, method).matrix(0.0).getValuesCSR()[2]
        return float(max(entries[1:3]) / (1 + peclet + damkohler))

    def largest_damkohler(name: str, peclet: float) -> float:
        from scipy.optimize import brentq

        return float(brentq(partial(worst_entry, name, peclet), 0.01, 100, rtol=1e-5))

    checks = [
        within_percent(f"{name}, Pe = {peclet:g}: largest Da", limit, largest_damkohler(name, peclet), 0.3)
        for name, row in limits.items()
        for peclet, limit in row.items()
    ]
    worst = max(worst_entry("sucpg", *pair) for pair in product([0, 0.5, 2, 10, 1e4], [0, 1, 10, 1e3, 1e8]))
    return [*checks, at_most("sucpg, all Pe and Da: largest off-diagonal entry", 0, worst, 1e-14)]


def step_source() -> list[Check]:
    """A source that jumps at x = 1/2 under strong reaction: (SU+C)PG is exact, Galerkin overshoots."""
    domain, checks = interval(0, 1, 20), []
    for c, overshoot in {8e3: "0.078", 8e4: "0.13", 8e5: "0.13"}.items():
        problem = Problem(domain, diffusion=1, reaction=c, source=f"{c} * (x > 0.5)", boundary=_ENDS)
        error = solve(problem, "sucpg").error(_of_x(partial(exact.step_source, reaction=c))).max_nodal
        checks += [
            near(f"sucpg, c = {c:g}: nodal error", "0", error, 1e-12),
            near(f"galerkin, c = {c:g}: overshoot", overshoot, solve(problem, "galerkin").max - 1, 0.005),
        ]
    return checks


def sheu_1d() -> list[Check]:
    """Sheu and Chen's 1D cases: a step source, and u = sin x."""
    step = Problem(interval(0, 1, 10), diffusion=1, reaction=1e4, source="1e4 * (x > 0.5)", boundary=_ENDS)
    solution = solve(step, "sheu")
    error = solution.error(_of_x(partial(exact.step_source, reaction=1e4))).max_nodal
    data: dict[str, Any] = {"velocity": 1, "diffusion": 1, "reaction": 2, "source": "3*sin(x) + cos(x)"}
    ends = dict.fromkeys(_ENDS, Value("sin(x)"))
    coarse, fine = (
        solve(Problem(interval(0, 1, cells), boundary=ends, **data), "sheu").error("sin(x)").max_nodal
        for cells in (10, 20)
    )
    return [
        near("step source: nodal error", "0", error, 1e-12),
        *bounded("step source", solution.min, solution.max),
        near("sin x: order", "2", np.log2(coarse / fine), 0.1),
    ]


def danckwerts() -> list[Check]:
    """A tubular reactor with Danckwerts' inlet, against its closed form."""
    data: dict[str, Any] = {"velocity": 1.0, "diffusion": 0.1, "reaction": 2.0}
    u = partial(exact.danckwerts, **data)
    coarse, fine = (
        solve(Problem(interval(0, 1, cells), boundary={"left": Inflow(1)}, **data), "supg")
        for cells in (80, 160)
    )
    return [
        near("order in L2", "2", np.log2(coarse.error(_of_x(u)).l2 / fine.error(_of_x(u)).l2), 0.1),
        near("fed through the inlet", "1", fine.balance.inflow["left"], 1e-12),
        near(
            "left through the outlet",
            f"{float(exact.danckwerts(1, **data)):.6f}",
            -fine.balance.inflow["right"],
            1e-4,
        ),
    ]
