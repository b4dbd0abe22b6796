"""Diffusion and conditions that depend on the unknowns."""

import numpy as np

from leeward.meshing.grids.built_in import grid, interval, rectangle
from leeward.problem.conditions import Flux, Inflow, Transfer, Value
from leeward.problem.problem import Problem
from leeward.steady.solve import solve
from leeward.system import System
from leeward.transient.evolve import evolve
from leeward.verification.check import Check, converging, near, within_percent

_KIRCHHOFF = "log(1 + (exp(3) - 1)*sin(pi*x)*sinh(pi*y)/sinh(pi))/3"
# By β: u(0.05), u(0.1) and the loss, from Kirchhoff's transform.
_RADIATING = {0: ("779.17337", "558.34673", "6624.7990"), 0.001: ("816.30075", "607.03326", "8862.4804")}
# By x: u on the wall, and the uptake so far, from Lévêque's series.
_LEVEQUE = {
    0.01: ("0.745172", "7.99209e-5"),
    0.1: ("0.569176", "6.46543e-4"),
    0.5: ("0.429780", "2.57278e-3"),
    1: ("0.371636", "4.55851e-3"),
}
# By the diffusion: what is bound at these times. The first row has a closed form.
_BINDING_TIMES = (0.1, 0.5, 1, 2, 50)
_BOUND = {
    1e4: ("0.132413", "0.379655", "0.475657", "0.518064", "0.524375"),
    0.1: ("0.0670651", "0.182805", "0.264534", "0.364817", "0.524375"),
}


def kirchhoff() -> list[Check]:
    """A diffusion that grows with u, in a square and against a flow. Kirchhoff's transform is exact."""
    boundary = dict.fromkeys(["left", "right", "bottom"], Value(0)) | {"top": Value(_KIRCHHOFF)}
    squares = (rectangle((0, 0), (1, 1), (n, n)) for n in (32, 64, 128))
    states = [solve(Problem(each, diffusion="exp(3*u)", boundary=boundary)) for each in squares]
    checks = converging("square: L2 error", [state.error(_KIRCHHOFF).l2 for state in states], 5e-4)
    for y, value in {0.25: "0.296727", 0.5: "0.523090", 0.75: "0.755300"}.items():
        checks.append(within_percent(f"u(0.5, {y})", value, states[-1].at([(0.5, y)])[0], 0.5))
    checks.append(within_percent("in at the top", "12.771302", states[-1].flux("top"), 0.5))
    checks.append(within_percent("out at the bottom", "1.101739", -states[-1].flux("bottom"), 0.5))

    values = {0.5: "0.00245442", 0.7: "0.0932139", 0.8: "0.300542", 0.9: "0.619650"}
    ends = {"left": Value(0), "right": Value(1)}
    state = solve(Problem(interval(0, 1, 100), velocity=1, diffusion="0.05*(1 + 4*u)", boundary=ends))
    return checks + [within_percent(f"flow: u({x})", u, state.at([x])[0], 0.5) for x, u in values.items()]


def radiating_wall() -> list[Check]:
    """A furnace wall that radiates, with a conductivity that is constant or rises with the temperature."""
    checks, loss = [], Flux("10*(300 - u) + 0.8*5.670374419e-8*(300**4 - u**4)")
    for beta, (middle, outside, flux) in _RADIATING.items():
        k = f"1.5*(1 + {beta}*(u - 300))"
        state = solve(
            Problem(interval(0, 0.1, 20), diffusion=k, boundary={"left": Value(1000), "right": loss})
        )
        checks.append(near(f"β = {beta}: u(0.05)", middle, state.at([0.05])[0], 1e-4))
        checks.append(near(f"β = {beta}: u(0.1)", outside, state.at([0.1])[0], 1e-4))
        checks.append(near(f"β = {beta}: loss", flux, -state.flux("right"), 1e-3))
    return checks


def leveque() -> list[Check]:
    """A shear flow over a wall that reacts (Lévêque): as a flux, as a transfer, and as a reaction on it."""
    domain = grid(np.linspace(0, 1, 161) ** 3, 0.5 * np.linspace(0, 1, 101) ** 2)

    def problem(**bottom: Flux | Transfer) -> Problem:
        boundary = {"left": Inflow(1), **bottom}
        return Problem(domain, velocity=("y", 0), diffusion=[[0, 0], [0, 0.001]], boundary=boundary)

    state, checks = solve(problem(bottom=Flux("-0.01*u"))), []
    for x, (value, uptake) in _LEVEQUE.items():
        checks.append(within_percent(f"u({x}, 0)", value, state.at([(x, 0)])[0], 0.5))
        checks.append(
            within_percent(f"uptake to {x}", uptake, state.flux("left") - state.flux({"x": x}), 0.5)
        )
    by_transfer = solve(problem(bottom=Transfer(0.01)))
    by_reaction = solve(System({"A": problem()}, [("A ->", "0.01*A", "bottom")]))["A"]
    return [
        *checks,
        near("transfer, over flux", "1", by_transfer.flux("bottom") / state.flux("bottom"), 1e-12),
        within_percent("reaction: uptake", _LEVEQUE[1][1], -by_reaction.flux("bottom"), 0.5),
    ]


def surface_binding() -> list[Check]:
    """Langmuir's binding to the end of a closed layer, which is well mixed or limited by diffusion."""
    checks, domain = [], interval(0, 1, 200)
    for k, values in _BOUND.items():
        species = {"A": Problem(domain, diffusion=k), "S": Problem(domain, on="left")}
        system = System(species, [("A -> S", "2*A*(0.8 - S) - 0.5*S", "left")])
        states = {each.time: each for each in evolve(system, initial={"A": 1}, end=50, times=_BINDING_TIMES)}
        for time, value in zip(_BINDING_TIMES, values, strict=True):
            checks.append(within_percent(f"k = {k:g}: S({time})", value, states[time]["S"].integral(), 0.5))
        checks.append(
            near(f"k = {k:g}: total", "1", sum(each.integral() for each in states[2].values()), 1e-9)
        )
    return checks
