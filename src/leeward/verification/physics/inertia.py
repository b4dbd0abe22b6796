"""Flows with inertia, beside a solid, and with wells."""

import math

import numpy as np

from leeward.verification.check import Check, at_most, bounded, converging, within_percent
from leeward.verification.physics.stated import quantities, solved, zeros


def kovasznay() -> list[Check]:
    """Kovasznay's exact flow with inertia: the orders of the velocity and of the pressure."""
    errors = [solved("kovasznay", f"mesh.cells=[{3 * n}, {4 * n}]").summary["quantities"] for n in (4, 8)]
    return [
        *converging("error of the velocity", [each["velocity_error"] for each in errors], 5e-3, 3),
        *converging("error of the pressure", [each["pressure_error"] for each in errors], 1e-3, 2),
    ]


def cylinder() -> list[Check]:
    """Schäfer and Turek's cylinder at Re 20: the drag, the lift and the drop in pressure."""
    found = solved("cylinder").summary["quantities"]
    return [
        within_percent("drag coefficient", "5.57953523", 500 * found["drag"], 0.5),
        within_percent("lift coefficient", "0.0106189", 500 * found["lift"], 1),
        within_percent("drop in pressure", "0.11752017", found["drop"], 0.5),
    ]


def shedding() -> list[Check]:
    """The same cylinder at Re 100, with a dye: the Strouhal number, the bounds and the balance."""
    outcome = solved("shedding")
    history, state, summary = outcome.readings.history, outcome.states["u"], outcome.summary
    period = np.ptp(zeros(history.times, history["lift"])[-5:]) / 2
    return [
        within_percent("Strouhal number", "0.300", 0.1 / period, 3),
        *bounded("dye", summary["min"], summary["max"]),
        at_most("remainder over inflow", 1e-9, abs(state.balance.remainder / state.balance.inflow["inlet"])),
    ]


def driven_cavity() -> list[Check]:
    """Botella and Peyret's driven cavity at Re 100 and 1,000: the extremes on its centre lines."""
    return [
        check
        for number, values in [
            (100, ("-0.214042", "-0.253803", "0.179573")),
            (1000, ("-0.388570", "-0.527077", "0.376945")),
        ]
        for check in quantities(
            solved("driven_cavity", f"constants.Re={number}"),
            f"Re {number}: ",
            dict(zip(("least_x", "least_y", "most_y"), values, strict=True)),
        )
    ]


def backward_step() -> list[Check]:
    """Gartling's step at Re 800: where the flow leaves and rejoins the walls."""
    state, x = solved("step").states["u"], np.linspace(1, 15, 1401)
    bottom, top = (zeros(x, state.at(np.c_[x, 0 * x + y], of="velocity_x")) for y in (-0.499, 0.499))
    return [
        within_percent("rejoins the bottom", "6.10", bottom[-1], 1),
        within_percent("leaves the top", "4.85", top[0], 1),
        within_percent("rejoins the top", "10.48", top[-1], 1),
    ]


def conjugate_pipe() -> list[Check]:
    """A pipe with a conducting wall: the decay along it, the wall's temperature and the Nusselt number."""
    return [
        check
        for solid, values in [
            (0.04, ("0.0553035", "0.280600", "3.847100")),
            (1, ("0.0721900", "0.0146555", "3.666963")),
        ]
        for check in quantities(
            solved("conjugate_pipe", f"constants.solid={solid}"),
            f"wall of {solid}: ",
            dict(zip(("decay", "share", "Nu"), values, strict=True)),
        )
    ]


def thiem() -> list[Check]:
    """A pumping well in a uniform flow: heads, the point of rest, the capture zone and a travel time."""
    outcome, s = solved("thiem"), np.linspace(0, 1, 2001)
    state, middles = outcome.states["u"], (s[1:] + s[:-1]) / 2

    def along(x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        return state.at(np.column_stack(np.broadcast_arrays(x, y)), of="velocity_x")

    checks = quantities(outcome, "head ", {"upstream": "0.389682", "downstream": "-0.610318"})
    checks.append(
        within_percent("point of rest", "15.91549", zeros(8 + 20 * s, along(8 + 20 * s, 0))[0], 0.5)
    )
    for x, width in ((-100, "86.94657"), (-200, "92.74754")):
        passed = np.cumsum(along(x, 60 * middles)) * 60 / len(middles)
        checks.append(
            within_percent(f"width at x = {x}", width, 2 * np.interp(5e-5, passed, 60 * s[1:]), 0.5)
        )
    # The last stretch, which the cells at the well blur, is taken from the exact flow.
    rest = 0.25e6 * (10 - 15.91549 * math.log(1 + 10 / 15.91549))
    time = rest + 0.25 * 90 * np.mean(1 / along(-100 + 90 * middles, 0))
    return [
        *checks,
        within_percent("time from x = -100", "1.709967e7", time, 0.5),
        within_percent("solute pumped", "-1e-4", state.balance.inflow["pump"], 1e-6),
    ]


def recharge() -> list[Check]:
    """A strip between two rivers, under a recharge that brings a solute: the divide and the flows."""
    outcome = solved("strip")
    state, rates = outcome.states["u"], outcome.summary["flow_rates"]
    return [
        *quantities(outcome, "head at the ", {"divide": "12.45"}, 0.01),
        within_percent("flow on the left", "-3e-6", rates["left"], 1e-6),
        within_percent("flow on the right", "-7e-6", rates["right"], 1e-6),
        *bounded("solute", state.min, state.max, (0.5, 0.5)),
    ]
