"""Tables 1 to 6 of Mojtabi and Deville (2015): a sine wave that runs into a wall. Re is 2/k."""

from math import pi
from typing import Any

from leeward.bounds.afc import Auto
from leeward.meshing.domain import Domain
from leeward.meshing.grids.built_in import grid, interval
from leeward.meshing.grids.spacing import graded_nodes
from leeward.methods.base import Method
from leeward.methods.galerkin import Galerkin
from leeward.problem.conditions import Value
from leeward.problem.problem import Problem
from leeward.solution import Solution
from leeward.transient.evolve import evolve
from leeward.verification import exact
from leeward.verification.check import Check, at_most, near, within_percent

_TIMES = (0.8, 1.0, 1.6)
_COLUMNS = {"40π": 40 * pi, "400": 400, "400π (headed 200π)": 400 * pi, "4000": 4000}
# t, x, and u as printed in each column.
_VALUES = """
0.8  0.9    -0.27119  -0.29706  -0.30516  -0.30780
0.8  0.94   -0.36068  -0.40929  -0.42046  -0.42410
0.8  0.96   -0.37596  -0.46288  -0.47574  -0.47986
0.8  0.98   -0.31256  -0.50386  -0.52913  -0.53372
0.8  0.99   -0.20734  -0.46059  -0.55393  -0.55987
0.8  0.999  -0.00445  -0.09798  -0.26693  -0.50336
1.0  0.4     0.81507   0.90527   0.93623   0.94637
1.0  0.5     0.85503   0.95185   0.98441   0.99508
1.0  0.6     0.81286   0.90526   0.93623   0.94637
1.0  0.7     0.69142   0.77006   0.79641   0.80503
1.0  0.8      0.5023   0.55948   0.57862   0.58489
1.0  0.9     0.26459   0.29414   0.30420   0.30750
1.0  0.94    0.16383   0.17836   0.18446   0.18646
1.0  0.98    0.06894   0.06086   0.06181   0.06248
1.0  0.99    0.04117   0.03394   0.03098   0.03126
1.0  0.999   0.00521   0.00544   0.00474   0.00355
1.6  0.9     0.62300   0.74874   0.78894   0.80265
1.6  0.94    0.68241   0.81004   0.85456   0.86941
1.6  0.96    0.65665   0.83652   0.88237   0.89771
1.6  0.98    0.51887   0.81925   0.90670   0.92246
1.6  0.99    0.33970   0.68929   0.91578   0.93348
1.6  0.999   0.04440   0.22293   0.43121   0.81478
"""
_MISPRINTED = {
    ("40π", 0.8, 0.999),
    ("40π", 1.0, 0.8),
    ("40π", 1.6, 0.9),
    *(("400", 1.6, x) for x in (0.94, 0.96, 0.98, 0.99, 0.999)),
}
_SLOPES = {
    ("40π", 40 * pi): ("28.087", "-5.370", "-45.814"),
    ("400", 400): ("108.120", "-5.981", "-173.998"),
    ("200π", 200 * pi): ("175.118", "-6.089", "-282.290"),
    ("2000", 2000): ("578.119", "-6.221", "-934.245"),
    ("4000", 4000): ("1165.876", "-6.252", "-1885.227"),
}
_COMPUTED_SLOPES = {
    ("200π", 200 * pi, 2000): ("171.9858", "-5.8412", "-277.1557"),
    ("200π", 200 * pi, 4000): ("174.2134", "-6.0202", "-280.8124"),
    ("2000", 2000, 4000): ("555.1425", "-5.7787", "-896.9483"),
    ("2000", 2000, 8000): ("571.0469", "-6.0448", "-922.7606"),
}


def _states(domain: Domain, reynolds: float, method: Method, **options: Any) -> dict[float, Solution]:
    problem = Problem(
        domain, velocity=1, diffusion=2 / reynolds, boundary={"left": Value(0), "right": Value(0)}
    )
    run = evolve(problem, method, initial="-sin(pi*x)", end=1.6, times=_TIMES, **options)
    return {state.time: state for state in run if state.time in _TIMES}


def _resolved(reynolds: float) -> dict[float, Solution]:
    return _states(_graded(), reynolds, Galerkin(3), step=0.005, scheme="dg1")


def _graded() -> Domain:
    return grid(graded_nodes(-1, 1, 500, ratio=1000))


def sine_wave() -> list[Check]:
    """Mojtabi and Deville's Tables 1 to 3, by 500 graded cubic elements. Eight entries are misprinted."""
    rows, checks = [line.split() for line in _VALUES.strip().splitlines()], []
    for column, (label, reynolds) in enumerate(_COLUMNS.items()):
        states = _resolved(reynolds)
        for row in rows:
            t, x, true = float(row[0]), float(row[1]), None
            if (label, t, x) in _MISPRINTED:
                true = f"{float(exact.sine_wave(x, t, diffusion=2 / reynolds)):.5f}"
            quantity = f"Re = {label}: u({x}, {t})"
            checks.append(near(quantity, row[2 + column], states[t].at(x)[0], 1e-5, true))
        default = _states(_graded(), reynolds, Auto())
        errors = [abs(default[float(t)].at(float(x)) - states[float(t)].at(float(x)))[0] for t, x, *_ in rows]
        checks.append(at_most(f"Re = {label}: the default's largest error there", 1e-3, max(errors)))
    return checks


def sine_wave_slope() -> list[Check]:
    """Mojtabi and Deville's Table 4, the slope at the wall, by 500 graded cubic elements."""
    checks = []
    for (label, reynolds), row in _SLOPES.items():
        for (t, state), printed in zip(_resolved(reynolds).items(), row, strict=True):
            slope = _wall_slope(state, 1e-3 / reynolds)
            checks.append(within_percent(f"Re = {label}, t = {t}", printed, slope, 0.01))
    return checks


def sine_wave_elements() -> list[Check]:
    """Mojtabi and Deville's Tables 5 and 6: the wall slope by uniform linear elements and Crank-Nicolson."""
    checks = []
    for (label, reynolds, cells), row in _COMPUTED_SLOPES.items():
        # These two steps reproduce all twelve values.
        step = 0.01 if cells == 2000 else 0.005
        states = _states(interval(-1, 1, cells), reynolds, Galerkin(), step=step, scheme="crank-nicolson")
        for (t, state), printed in zip(states.items(), row, strict=True):
            slope = _wall_slope(state, 2 / cells)
            checks.append(near(f"Re = {label}, {cells} cells, t = {t}", printed, slope, 0.015))
    return checks


def _wall_slope(state: Solution, h: float) -> float:
    """The paper's second-order backward difference."""
    return float(state.at([1, 1 - h, 1 - 2 * h]) @ [3, -4, 1] / (2 * h))
