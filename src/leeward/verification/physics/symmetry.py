"""Bodies of revolution: a pipe, a pellet and a well. x is the radius."""

from typing import Any

import numpy as np

from leeward.coefficients.dispersion import Dispersion
from leeward.meshing.grids.built_in import interval, rectangle
from leeward.problem.conditions import Flux, Inflow, Transfer, Value
from leeward.problem.problem import Problem
from leeward.solution import Solution
from leeward.steady.solve import solve
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, at_most, converging, near, within_percent

_POISEUILLE = [0, "2*(1 - x**2)"]
_STATIONS = (1, 2, 5, 10, 20)
# The bulk values there, with the wall at 0, without and with diffusion along the pipe.
_BULK = {
    "radial diffusion": [0.836219, 0.751106, 0.578787, 0.395299, 0.189710],
    "scalar diffusion": [0.835336, 0.750631, 0.578615, 0.395281, 0.189817],
}


def graetz() -> list[Check]:
    """Heat transfer in a pipe at Pe = 100: the bulk values, and the Nusselt numbers far downstream."""
    k, checks = 0.02, list[Check]()

    def pipe(cells: int, diffusion: Any, inlet: float, wall: Any) -> Solution:
        domain = rectangle((0, 0), (1, 30), (cells, 30 * cells), symmetry="cylindrical")
        sides = {"bottom": Inflow(inlet), "right": wall}
        return solve(Problem(domain, velocity=_POISEUILLE, diffusion=diffusion, boundary=sides))

    # With no diffusion along the flow, the upwinding of linear elements leaves an error of first order.
    for label, diffusion, order in zip(_BULK, ([[k, 0], [0, 0]], k), (1, 2), strict=True):
        solutions = [pipe(cells, diffusion, 1, Value(0)) for cells in (32 * order, 64 * order)]
        bulks = np.array([[each.bulk(over={"y": z}) for z in _STATIONS] for each in solutions])
        checks += converging(
            f"{label}: error of the bulk", np.abs(bulks - _BULK[label]).max(axis=1), 5e-4, order
        )
        # The flux is read off the wall itself.
        x, flux = solutions[-1].flux_profile("right")
        nusselt = -2 * np.interp(27, x[:, 1], flux) / (k * solutions[-1].bulk(over={"y": 27}))
        limit = "3.656793" if label == "radial diffusion" else "3.657241"
        checks.append(within_percent(f"{label}: Nu, wall at a fixed value", limit, nusselt, 0.2))
    solutions = [pipe(cells, [[k, 0], [0, 0]], 0, Flux(k)) for cells in (32, 64)]
    gaps = [each.at([(1, 5)])[0] - each.bulk(over={"y": 5}) for each in solutions]
    last = solutions[-1].at([(1, 29)])[0] - solutions[-1].bulk(over={"y": 29})
    return [
        *checks,
        *converging("fixed flux: error of wall − bulk", np.abs(np.subtract(gaps, 0.402249)), 2e-4, 1),
        within_percent("Nu, wall at a fixed flux", "4.363636", 2 / last, 0.2),
    ]


def taylor_aris() -> list[Check]:
    """A pulse in a pipe: shear and radial diffusion spread it as a diffusivity k(1 + Pe²/48) would."""
    slopes, errors = [], []
    for cells in (8, 16, 32):
        domain = rectangle((0, -10), (1, 50), (cells, 15 * cells), symmetry="cylindrical")
        problem = Problem(domain, velocity=_POISEUILLE, diffusion=0.1, boundary={"bottom": Inflow(0)})
        variances = {}
        for state in evolve(problem, initial="exp(-y**2/2)", end=20, times=[10]):
            if state.time in (10, 20):
                content = state.integral()
                centre = state.integral("u*y") / content
                variances[state.time] = state.integral("u*y**2") / content - centre**2
        slopes.append((variances[20] - variances[10]) / 10)
        errors.append(abs(state.mean(over={"y": 20}) - 0.274873))
    return [
        within_percent("growth of the variance", "0.616667", slopes[-1], 1),
        *converging("its error", np.abs(np.subtract(slopes, 0.6166667)), 2e-3),
        *converging("error of the mean at the peak", errors, 1e-3),
        within_percent("content", "7.874805", content, 0.01),
        within_percent("centre", "20", centre, 0.05),
    ]


def pellet() -> list[Check]:
    """A catalyst at the Thiele modulus 5: the effectiveness of a sphere, bare and in a film, and of a rod."""
    checks, sphere = [], 3 * (5 / np.tanh(5) - 1) / 25
    surface: Any
    for label, symmetry, surface, exact, centre in [
        ("sphere", "spherical", Value(1), sphere, "0.0673825"),
        ("sphere in a film", "spherical", Transfer(10, 1), sphere / (1 + 25 * sphere / 30), "0.0481288"),
        ("cylinder", "cylindrical", Value(1), 0.3573533, "0.0367109"),
    ]:
        domains = (interval(0, 1, cells, symmetry=symmetry) for cells in (25, 50, 100))
        solutions = [
            solve(Problem(d, diffusion=1, reaction=25, boundary={"right": surface})) for d in domains
        ]
        checks += converging(f"{label}: error of η", [abs(each.mean() - exact) for each in solutions], 1e-4)
        checks.append(within_percent(f"{label}: u(0)", centre, solutions[-1].at([0])[0], 0.2))
        if label == "sphere":
            checks.append(within_percent("sphere: inflow", "50.2712", solutions[-1].flux("right"), 0.05))
    return checks


def well() -> list[Check]:
    """Injection from a well, with a constant diffusivity and with dispersion, in both forms."""
    exact = "exp(-x**2/(2*t))*(1 + x**2/(2*t) + x**4/(8*t**2) + x**6/(48*t**3))"
    # From the Laplace transform, which holds Airy functions.
    dispersed = {1: 0.999932, 2: 0.962562, 2.5: 0.754858, 3: 0.325608, 4: 0.00193974}
    checks, last = list[Check](), []
    for form in ("advective", "conservative"):
        errors = []
        for cells in (100, 200, 400):
            domain = interval(0.1, 10.1, cells, symmetry="cylindrical")
            data: dict[str, Any] = {"velocity": "1/x", "capacity": 0.25, "form": form}
            plain = Problem(domain, diffusion=0.125, boundary={"left": Value(exact)}, **data)
            mixed = Problem(domain, diffusion=Dispersion(0.1), boundary={"left": Inflow(1)}, **data)
            state = evolve(mixed, initial=0, end=1).run()
            gap = np.abs(state.at(list(dispersed)) - list(dispersed.values())).max()
            errors.append([evolve(plain, initial=exact, start=0.1, end=1).run().error(exact).l2, gap])
        for label, series in zip(
            ("constant k: L2 error", "dispersion: error"), np.transpose(errors), strict=True
        ):
            checks += converging(f"{form}, {label}", series, 5e-4)
        checks.append(near(f"{form}, dispersion: stored", "6.283185", state.balance.storage, 1e-5))
        last.append(state.at(list(dispersed)))
    return [*checks, at_most("the forms differ by", 1e-5, np.abs(last[0] - last[1]).max())]
