"""Species that react or sorb in time, against closed forms, Laplace transforms and Radau's method."""

from typing import Any

import numpy as np

from leeward.meshing.grids.built_in import interval
from leeward.problem.conditions import Inflow, Value
from leeward.problem.problem import Problem
from leeward.steady.solve import solve
from leeward.system import System
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, at_least, at_most, bounded, converging, near, within_percent

_FED = {"left": Inflow(1)}
# The species of the chain at x = 0, 0.5, 1, 1.5, 2 and 3: steady, and at t = 2.
_CHAIN = {
    "steady": (
        (0.934503, 0.463654, 0.230042, 0.114135, 0.0566281, 0.0148529),
        (0.0608768, 0.410256, 0.462112, 0.405188, 0.320713, 0.180373),
        (0.00451137, 0.119440, 0.279624, 0.416027, 0.510426, 0.585878),
    ),
    "t = 2": (
        (0.933961, 0.392108, 0.0385840, 2.03649e-4, 3.39852e-8, 0),
        (0.0606994, 0.379243, 0.277778, 0.115868, 0.0311313, 3.01900e-4),
        (0.00442984, 0.101977, 0.118279, 0.0415306, 0.00695318, 2.80647e-5),
    ),
}
_WAVE = "(1 + exp(10*(x - 1.5*t)))**-2"
# By the time: the mobile and the immobile value at the outlet.
_EXCHANGED = {
    1: (0.245547, 0.0589198),
    1.5: (0.583794, 0.314722),
    2: (0.762021, 0.555044),
    3: (0.928521, 0.840423),
}
_ROBERTSON = {
    0.4: (0.9851721, 3.386395e-5, 0.01479402),
    40: (0.7158271, 9.185535e-6, 0.2841637),
    4e3: (0.1832023, 8.942371e-7, 0.8167968),
    4e5: (4.938275e-3, 1.984994e-8, 0.9950617),
    1e11: (2.083340e-8, 8.333361e-14, 0.99999998),
}
# What is stored, and where the wave has u = 0.9, 0.5 and 0.1 for k = 0.01 and t = 3.
_ISOTHERMS = {
    "Langmuir": ("u + 4*u/(1 + u)", (0.937503, 0.994603, 1.036378)),
    "Freundlich": ("u + 2*sqrt(u)", (0.945908, 0.998162, 1.023596)),
}


def decay_chain() -> list[Check]:
    """Three species that decay into each other, each with its own retardation: steady and in time."""
    errors: dict[str, list[float]] = {label: [] for label in _CHAIN}
    for cells in (60, 120, 240):
        line = interval(0, 3, cells)
        species = {
            name: Problem(line, velocity=1, diffusion=0.05, capacity=capacity, boundary={"left": Inflow(fed)})
            for name, capacity, fed in (("A", 3, 1), ("B", 1, 0), ("C", 2, 0))
        }
        system = System(species, [("A -> B", "1.5*A"), ("B -> C", "0.8*B"), ("C ->", "0.2*C")])
        for label, result in zip(
            _CHAIN, (solve(system), evolve(system, initial=0, end=2).run()), strict=True
        ):
            found = [each.at([0, 0.5, 1, 1.5, 2, 3]) for each in result.values()]
            errors[label].append(np.abs(np.subtract(found, _CHAIN[label])).max())
    return [check for label, each in errors.items() for check in converging(f"{label}: error", each, 2e-4)]


def fisher_wave() -> list[Check]:
    """Fisher's wave in a flow (Ablowitz and Zeppetella). Any error ahead of the front grows."""
    data: dict[str, Any] = {
        "velocity": 1,
        "diffusion": 0.01,
        "source": "6*u*(1 - u)",
        "boundary": {"left": Value(_WAVE)},
    }
    problems = [Problem(interval(-1, 3, cells), **data) for cells in (200, 400)]
    # The error of the default steps would hide the order in space.
    errors = [
        evolve(each, initial=_WAVE, end=1, tolerance=1e-6).run().error(_WAVE).max_nodal for each in problems
    ]
    run = evolve(problems[-1], initial=_WAVE, end=1)
    return [
        *converging("error in space", errors, 1.5e-3),
        at_most("error", 1.5e-3, run.run().error(_WAVE).max_nodal),
        *bounded("u", run.min, run.max),
    ]


def exchange() -> list[Check]:
    """A mobile species that trades with an immobile one: the two breakthrough curves."""
    errors = []
    for cells in (12, 24, 48):
        line = interval(0, 1, cells)
        species = {
            "mobile": Problem(line, capacity=0.25, velocity=0.25, diffusion=0.005, boundary=_FED),
            "still": Problem(line, capacity=0.15),
        }
        system = System(species, [("mobile -> still", "0.3*(mobile - still)")])
        states = {state.time: state for state in evolve(system, initial=0, end=3, times=_EXCHANGED)}
        found = [[each.at([1])[0] for each in states[time].values()] for time in _EXCHANGED]
        errors.append(np.abs(np.subtract(found, list(_EXCHANGED.values()))).max())
    return converging("error", errors, 1e-3)


def robertson() -> list[Check]:
    """Robertson's stiff kinetics over 16 decades of time, in a closed and uniform state."""
    line = interval(0, 1, 16)
    reactions = [("A -> B", "0.04*A"), ("B -> C", "3e7*B**2"), ("B -> A", "1e4*B*C")]
    system = System({name: Problem(line, diffusion=1) for name in "ABC"}, reactions)
    run = evolve(system, initial={"A": 1}, end=1e11, times=_ROBERTSON)
    states = {state.time: state for state in run if state.time in _ROBERTSON}
    ends = np.array([[(each.min, each.max) for each in state.values()] for state in states.values()])
    return [
        at_most(
            "largest relative error",
            1e-3,
            np.abs(ends / np.array([*_ROBERTSON.values()])[..., None] - 1).max(),
        ),
        near("A + B + C", "1", ends[-1, :, 0].sum(), 1e-10),
        within_percent("peak of B", "3.64872e-5", run.ranges["B"][1], 0.1),
        at_least("min", 0, run.min),
        at_most("steps", 400, run.steps),
    ]


def sorption() -> list[Check]:
    """Self-sharpening fronts with Langmuir's and Freundlich's isotherms, and a fan on washing out."""
    line, checks = interval(0, 1.5, 300), []
    for name, (stored, places) in _ISOTHERMS.items():
        wave = evolve(
            Problem(line, velocity=1, diffusion=0.01, stored=stored, boundary=_FED), initial=0, end=3
        ).run()
        run = evolve(Problem(line, velocity=1, stored=stored, boundary=_FED), initial=0, end=3)
        x, u = run.run().profile([0], [1.5], 3001)
        checks += [
            at_most(f"{name}: error of the wave", 5e-3, np.abs(wave.at(places) - (0.9, 0.5, 0.1)).max()),
            near(f"{name}: stored", "3", wave.balance.storage, 1e-8),
            within_percent(f"{name}: speed of the shock", "0.333333", x[np.argmax(u < 0.5)] / 3, 0.5),
            *bounded(name, run.min, run.max),
        ]
    washed = Problem(line, velocity=1, stored=_ISOTHERMS["Langmuir"][0], boundary={"left": Inflow(0)})
    fan = evolve(washed, initial=1, end=2).run().at([0.5, 0.7, 0.9])
    return [*checks, at_most("error of the fan", 0.01, np.abs(fan - (0.154701, 0.467599, 0.809068)).max())]
