"""Flows that are computed from the geometry, against exact ones."""

from importlib.resources import as_file, files

import numpy as np

from leeward.flows.kinds import Darcy, Stokes
from leeward.meshing.files.formats import read_mesh
from leeward.meshing.grids.built_in import box, interval, rectangle
from leeward.problem.conditions import Inflow
from leeward.problem.problem import Problem
from leeward.steady.solve import solve
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, at_most, within_percent


def poiseuille() -> list[Check]:
    """Stokes flow in a slit, a pipe and a square duct: the flow rate, and the profile's second moment."""
    checks, flow = [], Stokes({"bottom": 1e-3, "top": "open"})
    for label, domain, area, moment, percent in [
        ("slit", rectangle((-1, 0), (1, 5), (4, 10), shape="triangle"), 2, "0.2", 1e-4),
        ("pipe", rectangle((0, 0), (1, 5), (4, 10), symmetry="cylindrical"), np.pi, "0.3333333333", 1e-4),
        ("duct", box((-1, 0, -1), (1, 5, 1), (8, 4, 8)), 4, "0.209607", 0.1),
    ]:
        solution = solve(Problem(domain, velocity=flow, diffusion=1e-4, boundary={"bottom": Inflow(1)}))
        checks.append(
            within_percent(f"{label}: flow rate", f"{area / 1e3:.10g}", -solution.flux("top"), 1e-4)
        )
        checks.append(
            within_percent(f"{label}: bulk of x²", moment, solution.bulk("x**2", over="top"), percent)
        )
    return checks


def darcy() -> list[Check]:
    """Darcy's flow through sand and clay in series, with a contrast of a million: the flow rate."""
    clay = {"clay": "1.25 < x < 1.5"}
    flow, checks = Darcy({"left": 12, "right": 10}, {"clay": 1e-10, "default": 1e-4}), []
    straight = 2 / (0.25 / 1e-10 + 0.75 / 1e-4)
    radial = 4 * np.pi / (np.log(1.2) / 1e-10 + np.log(2 / 1.2) / 1e-4)
    for label, domain, exact in [
        ("quadrilaterals", rectangle((1, 0), (2, 1), 8, regions=clay), straight),
        ("triangles", rectangle((1, 0), (2, 1), 8, shape="triangle", regions=clay), straight),
        ("hexahedra", box((1, 0, 0), (2, 1, 1), 8, regions=clay), straight),
        ("tetrahedra", box((1, 0, 0), (2, 1, 1), 8, shape="tetrahedron", regions=clay), straight),
        ("around a well", interval(1, 2, 8, symmetry="cylindrical", regions=clay), radial),
        ("the same in 2D", rectangle((1, 0), (2, 1), 8, symmetry="cylindrical", regions=clay), radial),
    ]:
        rates = Problem(domain, velocity=flow).flow_rates()
        checks.append(within_percent(f"{label}: in", f"{exact:.10g}", rates["left"], 1e-4))
        checks.append(within_percent(f"{label}: out", f"{exact:.10g}", -rates["right"], 1e-4))
    return checks


def mixer() -> list[Check]:
    """A tracer fed at 1 through the mixer of `leeward init` ends at 1 everywhere, in both forms."""
    with as_file(files("leeward.case") / "examples" / "mixer.geo") as path:
        domain = read_mesh(path)
    checks, flow = [], Stokes({"inlet": 2e-4, "outlet": "open"})
    for form in ("advective", "conservative"):
        problem = Problem(domain, velocity=flow, diffusion=1e-9, boundary={"inlet": Inflow(1)}, form=form)
        for label, state in (
            ("steady", solve(problem)),
            ("in time", evolve(problem, initial=0, end=200).run()),
        ):
            checks.append(
                at_most(f"{form}, {label}: distance from 1", 1e-6, max(1 - state.min, state.max - 1))
            )
            share = abs(state.balance.remainder / state.balance.inflow["inlet"])
            checks.append(at_most(f"{form}, {label}: remainder over inflow", 1e-9, share))
    return checks
