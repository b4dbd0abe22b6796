"""A capacity on a line: retardation, and two materials."""

from typing import Any

import numpy as np

from leeward.meshing.grids.built_in import interval
from leeward.problem.conditions import Inflow, Value
from leeward.problem.problem import Problem
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, converging, near

# Van Genuchten and Alves' solution on the half line.
_RETARDED = (
    "b/(b + U)*exp((b - U)*x/(2*k))*erfc((s*x - U*t)/(2*sqrt(k*s*t)))"
    " + b/(b - U)*exp((b + U)*x/(2*k))*erfc((s*x + U*t)/(2*sqrt(k*s*t)))"
    " + b**2/(2*c*k)*exp(b*x/k - c*t/s)*erfc((s*x + b*t)/(2*sqrt(k*s*t)))"
)
# By the velocity and the time: u at x = 0.25, 0.5, 0.6, 0.75 and 1, from the Laplace transform.
_LAYERED = {
    (0, 0.5): [0.596036, 0.322671, 0.0138846, 3.99692e-6, 0],
    (0, 2): [0.831843, 0.680390, 0.247036, 0.0243172, 1.03542e-4],
    (0.5, 0.5): [0.768793, 0.542140, 0.0712262, 1.24415e-4, 0],
    (0.5, 2): [0.981404, 0.957480, 0.790497, 0.356458, 0.0194918],
}
_MATERIALS: dict[str, Any] = {
    "capacity": {"first": 1, "default": 4},
    "diffusion": {"first": 0.2, "default": 0.02},
}


def retardation() -> list[Check]:
    """A front that sorbs and decays (van Genuchten and Alves): its error, and the amount that is stored."""
    constants = {"s": 2.5, "b": 1, "k": 0.02, "c": 0.25, "U": np.sqrt(1.02)}
    data: dict[str, Any] = {
        "capacity": "s",
        "velocity": "b",
        "diffusion": "k",
        "reaction": "c",
        "constants": constants,
    }
    problems = (Problem(interval(0, 2, n), boundary={"left": Inflow(1)}, **data) for n in (50, 100, 200))
    states = [evolve(problem, initial=0, end=2).run() for problem in problems]
    return [
        *converging("L2 error", [state.error(_RETARDED).l2 for state in states], 2e-4),
        near("u(0.8, 2)", "0.421375", states[-1].at([0.8])[0], 5e-4),
        near("stored", "1.812692", states[-1].balance.storage, 1e-5),
    ]


def two_layers() -> list[Check]:
    """Two materials of different capacity and diffusivity, with and without a flow through the joint."""
    checks = []
    for (velocity, end), values in _LAYERED.items():
        errors = []
        for cells in (40, 80, 160):
            domain = interval(0, 1, cells, regions={"first": "x < 0.5"})
            problem = Problem(domain, velocity=velocity, boundary={"left": Value(1)}, **_MATERIALS)
            state = evolve(problem, initial=0, end=end).run()
            errors.append(np.abs(state.at([0.25, 0.5, 0.6, 0.75, 1]) - values).max())
        checks += converging(f"b = {velocity}, t = {end}: error", errors, 5e-4)
    checks.append(near("b = 0.5, t = 2: stored", "1.320126", state.integral("u*(1 + 3*(x > 0.5))"), 5e-4))

    # Two bodies in contact keep their joint at the mean of their values, weighted by √(s k).
    exact, errors = "where(x < 0, j + (1 - j)*erf(-x/sqrt(0.8*t)), j*erfc(x/sqrt(0.02*t)))", []
    for cells in (160, 320, 640):
        domain = interval(-3, 1, cells, regions={"first": "x < 0"})
        problem = Problem(domain, constants={"j": 1 / (1 + np.sqrt(0.4))}, **_MATERIALS)
        state = evolve(problem, initial={"first": 1, "default": 0}, end=0.5).run()
        errors.append(state.error(exact).l2)
    return [
        *checks,
        *converging("contact: L2 error", errors, 5e-4),
        near("contact: u(0)", "0.612574", state.at([0])[0], 5e-4),
    ]
