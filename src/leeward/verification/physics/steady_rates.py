"""Steady problems with nonlinear rates. The references come from collocation, shooting and finite volumes."""

from typing import Any

import numpy as np

from leeward.meshing.grids.built_in import interval, rectangle
from leeward.mixture import Mixture
from leeward.problem.conditions import Inflow, Transfer, Value
from leeward.problem.problem import Problem
from leeward.runtime.parallel import largest
from leeward.steady.solve import solve
from leeward.system import System
from leeward.verification.check import Check, at_least, at_most, converging, near, within_percent

_FED = {"left": Inflow(1)}
_QUARTERS = (0, 0.25, 0.5, 0.75, 1)
_BY_PECLET = {
    1: (0.514063, 0.415058, 0.350828, 0.313016, 0.299866),
    10: (0.788838, 0.460661, 0.317207, 0.239595, 0.203689),
    100: (0.957735, 0.449490, 0.291250, 0.214864, 0.171427),
}
_BY_DIFFUSION = {
    0.02: (0.977195, 0.694748, 0.420913, 0.170159, 0.0200697),
    0: (1, 0.716658, 0.440942, 0.184504, 0.0138768),
}
# By the velocity: u at x = 0.1, 0.25 and 0.4, and the inflow.
_DEAD_CORES = {0: ((0.4096, 0.0625, 0.0016), "8"), 4: ((0.515454, 0.133590, 0.0138630), "9.97159")}
_COOLED = {
    "A": (0.953825, 0.659980, 0.346336, 0.172110, 0.105764),
    "T": (1.018064, 1.064718, 1.092989, 1.087722, 1.075486),
}
_PRODUCT = {10: "0.141944", 100: "0.151615", 1e3: "0.153633", 1e4: "0.154066", 1e8: "0.154184"}


def _on_a_line(
    label: str, x: Any, values: Any, most: float, symmetry: Any = None, **data: Any
) -> list[Check]:
    solutions = (solve(Problem(interval(0, 1, cells, symmetry=symmetry), **data)) for cells in (20, 40, 80))
    return converging(f"{label}: error", [np.abs(each.at(x) - values).max() for each in solutions], most)


def second_order() -> list[Check]:
    """A reactor with Danckwerts' conditions and a rate of second order, from stirred to nearly plug flow."""
    data: dict[str, Any] = {"velocity": 1, "source": "-5*u**2", "boundary": _FED}
    return [
        check
        for peclet, values in _BY_PECLET.items()
        for check in _on_a_line(f"Pe = {peclet}", _QUARTERS, values, 3e-4, diffusion=1 / peclet, **data)
    ]


def michaelis_menten() -> list[Check]:
    """Uptake that saturates, in a channel and in a spherical cell. Its pole lies just below zero."""
    data: dict[str, Any] = {"velocity": 1, "source": "-1.2*u/(0.05 + u)", "boundary": _FED}
    checks = [
        check
        for diffusion, values in _BY_DIFFUSION.items()
        for check in _on_a_line(f"k = {diffusion}", _QUARTERS, values, 3e-4, diffusion=diffusion, **data)
    ]
    data = {"diffusion": 1, "source": "-0.76129*u/(0.03119 + u)", "boundary": {"right": Transfer(5, 1)}}
    # At the centre of a sphere the error goes as h² log(1/h).
    centre = solve(Problem(interval(0, 1, 80, symmetry="spherical"), **data)).min
    checks += _on_a_line("cell", (0.5, 1), (0.859065, 0.950946), 1e-4, "spherical", **data)
    return [*checks, near("cell: centre", "0.828483", centre, 1e-4)]


def dead_core() -> list[Check]:
    """A rate of half order, which uses up all of the reactant within a finite distance."""
    checks = []
    for velocity, (values, inflow) in _DEAD_CORES.items():
        data: dict[str, Any] = {
            "velocity": velocity,
            "diffusion": 1,
            "source": "-48*sqrt(u)",
            "boundary": {"left": Value(1)},
        }
        solution, label = solve(Problem(interval(0, 1, 160), **data)), f"b = {velocity}"
        checks += _on_a_line(label, (0.1, 0.25, 0.4), values, 1e-4, **data)
        checks.append(near(f"{label}: inflow", inflow, solution.balance.inflow["left"], 1e-3))
        checks.append(at_least(f"{label}: min", 0, solution.min, 1e-10))
    return checks


def cooled_reactor() -> list[Check]:
    """A tubular reactor with Arrhenius' rate, whose heat is a second species."""
    errors = []
    for cells in (20, 40, 80):
        line = interval(0, 1, cells)
        species = {
            "A": Problem(line, velocity=1, diffusion=0.05, boundary=_FED),
            "T": Problem(line, velocity=1, diffusion=0.1, source="-2*(u - 1)", boundary=_FED),
        }
        result = solve(System(species, [("A -> 0.25 T", "0.6*A*exp(20*(1 - 1/T))")]))
        errors.append(
            max(np.abs(result[name].at(_QUARTERS) - values).max() for name, values in _COOLED.items())
        )
    return [*converging("error", errors, 1e-4), near("hot spot", "1.09421", result["T"].max, 1e-4)]


def mixed_streams(rate: float, cells: tuple[int, int] = (128, 64)) -> Mixture:
    channel, fed = rectangle((0, 0), (2, 1), cells), {"A": "y < 0.5", "B": "2*(y > 0.5)", "C": 0}
    species = {
        name: Problem(channel, velocity=(1, 0), diffusion=0.005, boundary={"left": Inflow(value)})
        for name, value in fed.items()
    }
    return solve(System(species, [("A + B -> C", "rate*A*B")], {"rate": rate}))


def two_streams() -> list[Check]:
    """A + B → C between two streams, from slow to instant: bounds, what is conserved, and the product."""
    checks = []
    for rate, product in _PRODUCT.items():
        result, label = mixed_streams(rate), f"κ = {rate:g}"
        A, B, C = (each.u.x.array for each in result.values())
        a, b, c = (sum(each.balance.inflow.values()) for each in result.values())
        # A + C and A − B are tracers with the same shape.
        apart = largest(result["A"].problem.domain.comm, A + C - (A - B + 2) / 3)
        checks += [
            within_percent(f"{label}: outflow of C", product, -result["C"].balance.inflow["right"], 0.2),
            at_least(f"{label}: min", 0, min(each.min for each in result.values()), 1e-10),
            at_most(f"{label}: A + C and A − B lost", 1e-8, max(abs(a + c), abs(a - b))),
            at_most(f"{label}: the two tracers apart", 0.01, apart),
        ]
    return checks
