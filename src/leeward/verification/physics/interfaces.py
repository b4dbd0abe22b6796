"""Contact resistances, partitions and membranes."""

import math
from typing import Any

import numpy as np

from leeward.meshing.grids.built_in import interval, rectangle
from leeward.problem.conditions import Inflow, Transfer, Value
from leeward.problem.joints.interfaces import Interface
from leeward.problem.problem import Problem
from leeward.solution import Solution
from leeward.steady.solve import solve
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, at_least, at_most, converging, within_percent

_CYLINDER = {"heat flow": "234.22835", "before": "398.27736", "after": "388.95771", "outside": "337.27860"}
# By the conductance: u(−0.2), u(0⁻), u(0⁺), u(0.1) and the amount that has crossed, at t = 0.1.
_PARTITIONED = {
    None: ("0.681260", "0.513167", "1.539501", "0.738191", "0.173714"),
    2: ("0.815031", "0.687364", "0.988641", "0.404075", "0.0976134"),
}
# By the diffusion and the upper velocity: the mean at the lower and at the upper outlet.
_STREAMS = {
    (1e4, 2): ("0.366525", "0.316738"),
    (1e4, -2): ("0.225400", "0.387300"),
    (0.5, 2): ("0.446378", "0.276811"),
    (0.5, -2): ("0.370716", "0.314642"),
}


def composite_wall() -> list[Check]:
    """Steel and foam with a contact resistance, as a wall and as a cylinder. Four resistances add up."""

    def numbers(cells: int, **symmetry: Any) -> list[float]:
        state = solve(
            Problem(
                interval(0.01, 0.04, cells, regions={"steel": "x < 0.02", "foam": "x > 0.02"}, **symmetry),
                diffusion={"steel": 15, "foam": 0.5},
                interfaces={"joint": Interface(["steel", "foam"], conductance=200)},
                boundary={"left": Value(400), "right": Transfer(25, 300)},
            )
        )
        return [
            state.flux("joint"),
            *(state.at([0.02], side=each)[0] for each in ("steel", "foam")),
            *state.at([0.04]),
        ]

    resistances = np.cumsum([0.01 / 15, 1 / 200, 0.02 / 0.5, 1 / 25])
    exact = [flow := 100 / resistances[-1], *(400 - flow * resistances[:3])]
    rings = [numbers(cells, symmetry="cylindrical") for cells in (12, 24, 48)]
    errors = [abs(each[0] / float(_CYLINDER["heat flow"]) - 1) for each in rings]
    return [
        at_most("wall: relative error", 1e-9, np.abs(np.array(numbers(6)) / exact - 1).max()),
        *(
            within_percent(f"cylinder: {n}", v, own, 0.01)
            for (n, v), own in zip(_CYLINDER.items(), rings[-1], strict=True)
        ),
        *converging("cylinder: error", errors, 1e-4),
    ]


def partition() -> list[Check]:
    """A solute that enters a phase which holds three times as much, with and without a resistance."""

    def solved(cells: int, conductance: float | None) -> Solution:
        problem = Problem(
            interval(-3, 1, cells, regions={"water": "x < 0", "oil": "x > 0"}),
            diffusion={"water": 1, "oil": 0.1},
            interfaces={"joint": Interface(["water", "oil"], conductance=conductance, partition=3)},
        )
        return evolve(problem, initial={"water": 1, "oil": 0}, end=0.1, tolerance=1e-6).run()

    checks, names = [], ("u(−0.2)", "u(0⁻)", "u(0⁺)", "u(0.1)", "crossed")
    for conductance, values in _PARTITIONED.items():
        label, errors = f"h = {conductance or math.inf}", []
        for cells in (160, 320, 640):
            state = solved(cells, conductance)
            found = [*state.at([-0.2, 0]), *state.at([0, 0.1], side="oil"), state.balance.interfaces["joint"]]
            errors.append(np.abs(found - np.array(values, float)).max())
        checks += [
            within_percent(f"{label}: {n}", v, own, 0.5)
            for n, v, own in zip(names, values, found, strict=True)
        ]
        checks += [
            *converging(f"{label}: error", errors, 1e-3),
            at_least(f"{label}: min", 0, state.min, 1e-12),
        ]
    return checks


def membrane() -> list[Check]:
    """Two streams on the sides of a membrane, which run together or against each other."""
    checks, domain = [], rectangle((0, 0), (4, 2), (80, 40), regions={"lower": "y < 1", "upper": "y > 1"})
    for (k, speed), values in _STREAMS.items():
        problem = Problem(
            domain,
            velocity={"lower": (1, 0), "upper": (speed, 0)},
            diffusion=[[0, 0], [0, k]],
            interfaces={"membrane": Interface(["lower", "upper"], conductance=0.5)},
            boundary={"left": Inflow({"lower": 1, "upper": 0}), "right": Inflow(0)},
        )
        state, outlets = solve(problem), {"lower": "right", "upper": "right" if speed > 0 else "left"}
        for (side, outlet), value in zip(outlets.items(), values, strict=True):
            checks.append(
                within_percent(
                    f"k = {k:g}, b = {speed}: {side}", value, state.mean(over=outlet, side=side), 0.5
                )
            )
    return checks
