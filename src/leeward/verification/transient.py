"""Profiles carried in time: the 1D problems on which Sherif compares the schemes, and two rotations.

The reference figures of the 1D problems come from an independent implementation.
"""

from math import pi
from typing import Any

import numpy as np

from leeward.bounds.afc import AFC
from leeward.meshing.grids.built_in import interval
from leeward.methods.supg import SUPG
from leeward.problem.conditions import Value
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.solution import Solution
from leeward.transient.evolve import evolve
from leeward.transient.schemes.catalogue import DEFAULT
from leeward.verification import exact
from leeward.verification import problems_2d as problems
from leeward.verification.check import Check, at_least, at_most, bounded, converging, near, within_percent
from leeward.verification.linear_2d import nodal_mean

# The literature's names: method, scheme and mass.
_CONVECTION_SCHEMES = {
    "TG2": ("galerkin", "tg2", "consistent"),
    "LW-FD": ("galerkin", "tg2", "lumped"),
    "TG3": ("galerkin", "tg3", "consistent"),
    "CN-FE": ("galerkin", "crank-nicolson", "consistent"),
    "CN-FD": ("galerkin", "crank-nicolson", "lumped"),
    "TG4": ("galerkin", "tg4", "consistent"),
    "CN-LS": ("least-squares", "crank-nicolson", "consistent"),
}
_COSINE = "(abs(x - t - 0.2) <= 0.12) * (1 + cos(pi*(x - t - 0.2)/0.12)) / 2"


def _channel(inlet: float, cells: int = 50) -> Problem:
    return Problem(interval(0, 1, cells), velocity=1, boundary={"left": Value(inlet)})


def _run(problem: Problem, label: str, initial: str, end: float, step: float) -> Solution:
    method, scheme, mass = _CONVECTION_SCHEMES[label]
    return evolve(problem, method, initial=initial, end=end, step=step, scheme=scheme, mass=mass).run()


def cosine_profile() -> list[Check]:
    """A cosine hump carried over 30 cells: the nodal error of seven schemes, and the order of the default."""
    references = {
        0.5: ("0.1057", "0.2408", "0.03173", "0.06378", "0.3856", "0.01441", "0.05410"),
        0.75: (None, "0.1405", "0.02916", "0.1227", "0.4179", "0.009581", "0.09737"),
    }
    checks = []
    for courant, row in references.items():
        for label, reference in zip(_CONVECTION_SCHEMES, row, strict=True):
            if reference:
                error = _run(_channel(0), label, _COSINE, 0.6, courant / 50).error(_COSINE).max_nodal
                checks.append(within_percent(f"{label}, Co = {courant}", reference, error, 1))
    errors = [evolve(_channel(0, n), initial=_COSINE, end=0.6).run().error(_COSINE).l2 for n in (100, 200)]
    return checks + converging("default: L2 error", errors, 5e-4)


def steep_front() -> list[Check]:
    """A step carried at Co = 0.75: the overshoot of six linear schemes, and none by default."""
    peaks = {"LW-FD": 1.156, "TG3": 1.040, "CN-FE": 1.264, "CN-FD": 1.283, "TG4": 1.155, "CN-LS": 1.134}
    checks = [
        near(f"{label}: max", f"{peak:.3f}", _run(_channel(1), label, "x <= 0.2", 0.6, 0.015).max, 0.001)
        for label, peak in peaks.items()
    ]
    default = evolve(_channel(1), initial="x <= 0.2", end=0.6)
    checks.append(at_most("default: L1 error", 0.03, nodal_mean(default.run(), lambda x: x[0] < 0.81)))
    return checks + bounded("default", default.min, default.max)


def gaussian_hill() -> list[Check]:
    """A spreading hill at Pe = 1, 5 and 100: implicit schemes with long steps, and the default."""
    runs = [("crank-nicolson", 1), ("pade22", 3), ("pade33", 3), ("pade33", 5), ("dg1", 1)]
    references = {
        1: ("2.480e-3", "2.338e-4", "2.644e-4", "2.556e-4", "3.454e-4"),
        5: ("2.933e-2", "4.939e-3", "1.148e-3", "1.744e-3", "2.865e-3"),
        100: ("1.413e-1", "4.854e-2", "4.696e-3", "2.379e-2", "1.383e-2"),
    }
    # At Pe = 5, SUPG's τ is still on its way from first to second order in h.
    limits = {1: (8e-5, 2.0), 5: (4e-4, 1.7), 100: (7e-4, 2.0)}
    domain, checks = interval(0, 1, 150), []
    for peclet, row in references.items():
        k = 1 / (300 * peclet)

        def u(x: Floats, t: float, k: float = k) -> Floats:
            return 5 / 7 * exact.gaussian_hill(x[0], t, velocity=1, diffusion=k, centre=2 / 15, width=7 / 300)

        problem = Problem(domain, velocity=1, diffusion=k, boundary=problems.all_round(domain, 0))
        for (scheme, courant), reference in zip(runs, row, strict=True):
            last = evolve(problem, "galerkin", initial=u, end=0.6, step=courant / 150, scheme=scheme).run()
            quantity = f"Pe = {peclet}, {scheme}, Co = {courant}"
            checks.append(within_percent(quantity, reference, last.error(u).max_nodal, 1))
        errors = []
        for fine in (interval(0, 1, 150), interval(0, 1, 300)):
            problem = Problem(fine, velocity=1, diffusion=k, boundary=problems.all_round(fine, 0))
            errors.append(evolve(problem, initial=u, end=0.6).run().error(u).l2)
        checks += converging(f"Pe = {peclet}, default: L2 error", errors, *limits[peclet])
    return checks


def amplification() -> list[Check]:
    """One real step of a wave of eight cells at Co = 0.5, against each scheme's published factor G."""
    beta, courant = pi / 4, 0.5
    M, J, H = (2 + np.cos(beta)) / 3, 1j * courant * np.sin(beta), courant**2 * (1 - np.cos(beta))
    losses = {
        "TG2": (J + H) / M,
        "LW-FD": J + H,
        "TG3": (J + H) / (M + H / 3),
        "CN-FE": J / (M + J / 2),
        "CN-FD": J / (1 + J / 2),
        "TG4": J / (M + J / 2 - H / 6),
        "CN-LS": (J + H) / (M + H / 2),
    }
    ring, checks = Problem(interval(0, 8, 8, periodic="x"), velocity=1), []
    for label, loss in losses.items():
        # cos βx becomes Re(G exp(iβx)), and a quarter of a wave is two cells.
        real, minus_imaginary = _run(ring, label, "cos(pi*x/4)", courant, courant).at([0, 2])
        G = complex(real, -minus_imaginary)
        speeds = -np.angle([1 - loss, G]) / (courant * beta)
        checks += [
            near(f"{label}: amplitude", f"{abs(1 - loss):.8f}", abs(G), 1e-8),
            near(f"{label}: phase speed", f"{speeds[0]:.8f}", speeds[1], 1e-8),
        ]
    return checks


def rotating_hill() -> list[Check]:
    """A Gaussian hill that diffuses during one turn, on quadratic elements and by default."""
    k, variance = 1e-4, 0.06**2
    spread = f"({variance} + {2 * k}*t)"
    u = f"{variance}/{spread} * exp(-((x - 0.5 - cos(t)/4)**2 + (y - 0.5 - sin(t)/4)**2) / (2*{spread}))"
    default = [evolve(problems.rotation(n, k), initial=u, end=2 * pi).run().error(u).l2 for n in (32, 64)]
    coarse, fine = (
        evolve(problems.rotation(n, k), SUPG(2), initial=u, end=2 * pi, step=pi / n, scheme="pade22").run()
        for n in (24, 48)
    )
    return [
        within_percent("peak", f"{variance / (variance + 4 * pi * k):.4f}", fine.max, 1),
        at_least("order in L2", 3, np.log2(coarse.error(u).l2 / fine.error(u).l2), 0.1),
        *converging("default: L2 error", default, 1.5e-3),
    ]


def rotating_bodies() -> list[Check]:
    """A cone, a hump and a slotted cylinder, and then a narrow hill, after one turn on 128 cells a side."""

    def hill(x: Floats) -> Floats:
        return np.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.75) ** 2) / 0.06**2)

    checks = []
    for label, shape, most in (("bodies", problems.three_bodies, 0.013), ("hill", hill, 1e-4)):
        run = evolve(problems.rotation(128), initial=shape, end=2 * pi)
        last = run.run()
        # u is 0 on the boundary, so this is the L1 norm with the lumped mass.
        error = nodal_mean(last, shape) * last.unknowns / 128**2
        checks += [
            at_most(f"{label}: L1 error", most, error),
            at_least(f"{label}: peak", 0.98, last.max),
            *bounded(label, run.min, run.max, slack=1e-11),
            near(f"{label}: remainder", "0", last.balance.remainder / last.integral(), 1e-10),
        ]
    return checks


def thermal_wave() -> list[Check]:
    """A daily cycle that soaks into the ground, in kelvin and seconds: the default's order in time."""
    day, k = 86400, 1e-6
    depth = (k * day / pi) ** 0.5
    u = f"288 + 8*exp(-x/{depth})*sin({2 * pi / day}*t - x/{depth})"
    domain = interval(0, 1, 80)
    problem = Problem(domain, diffusion=k, boundary=problems.all_round(domain, u))

    def error(**options: Any) -> float:
        return evolve(problem, AFC(3), initial=u, end=2 * day, **options).run().error(u).l2 / 8

    literal = [error(scheme=DEFAULT, step=day / count) for count in (16, 32)]
    decay = Problem(domain, reaction=1)
    fading = [
        evolve(decay, initial=1, end=2, scheme=DEFAULT, step=dt).run().max - np.exp(-2) for dt in (0.2, 0.1)
    ]
    return [
        at_least("order in time, with no moving boundary value", 4, np.log2(fading[0] / fading[1]), 0.15),
        at_least("order in time", 3, np.log2(literal[0] / literal[1]), 0.15),
        *(at_most(f"error at tolerance {each:g}", each, error(tolerance=each)) for each in (1e-4, 1e-6)),
        at_most("error with a step of a day", 1e-4, error(step=day)),
    ]
