"""Flows that the species drive."""

import numpy as np

from leeward.verification.check import Check, within_percent
from leeward.verification.physics.stated import quantities, solved, zeros

_SLIPPING = 'equation.velocity.laminar={ left = "slip", right = "slip", bottom = "slip", top = "slip" }'
_ROLL = "species.u.initial=1 - y + 0.2*cos(pi*x)*sin(pi*y)"
_POROUS = 'equation.velocity={ darcy = {}, conductivity = 1, buoyancy = [0, "Ra*u"] }'


def heated_cavity() -> list[Check]:
    """A square of air heated from the side, up to Ra 1e6: the Nusselt number and the greatest speeds."""
    return [
        check
        for number, values in [
            ("1e3", ("1.117790", "3.64945", "3.69744")),
            ("1e4", ("2.244816", "16.1833", "19.6282")),
            ("1e5", ("4.521636", "34.7407", "68.6354")),
            ("1e6", ("8.8252", "64.83", "220.57")),
        ]
        for check in quantities(
            solved("heated_cavity", f"constants.Ra={number}"),
            f"Ra {number}: ",
            dict(zip(("Nu", "across", "rising"), values, strict=True)),
        )
    ]


def onsets() -> list[Check]:
    """Layers heated from below, in time: the Rayleigh number at which a faint roll begins to grow."""
    checks = []
    for label, published, changes in [
        ("between walls", "1707.762", []),
        ("with slip, √2 wide", "657.5114", [_SLIPPING, "constants.width=sqrt(2)"]),
        ("with slip, square", "779.2727", [_SLIPPING, "constants.width=1"]),
        ("porous", "39.47842", [_POROUS, "constants.width=1"]),
    ]:
        numbers, rates = float(published) * np.array([0.97, 1.03]), []
        for number in numbers:
            history = solved("onset", f"constants.Ra={number}", *changes).readings.history
            times, rolls = history.times, history["roll"]
            rates.append(np.polyfit(times[times > 0.6], np.log(rolls[times > 0.6]), 1)[0])
        checks.append(within_percent(label, published, float(np.polyfit(rates, numbers, 1)[1]), 0.5))
    return checks


def blankenbach() -> list[Check]:
    """Blankenbach's rolls, also with a viscosity that follows u: the Nusselt number and the mean speed."""
    return [
        check
        for label, changes, nusselt, speed in [
            ("Ra 1e4", [], "4.884409", "42.864947"),
            ("Ra 1e5", ["constants.Ra=1e5"], "10.534095", "193.21454"),
            ("Ra 1e6", ["constants.Ra=1e6", "mesh.cells=96"], "21.972465", "833.98977"),
            (
                "thinner when warm",
                ["equation.velocity.viscosity=1000**(-u)", "mesh.cells=80", _ROLL],
                "10.066",
                "480.4334",
            ),
        ]
        for check in quantities(solved("blankenbach", *changes), f"{label}: ", {"Nu": nusselt, "rms": speed})
    ]


def porous_square() -> list[Check]:
    """A porous square heated from the side: the Nusselt number."""
    return [
        check
        for number, nusselt in (("10", "1.079080"), ("100", "3.11135"), ("1000", "13.64"))
        for check in quantities(
            solved("porous_square", f"constants.Ra={number}"), f"Ra {number}: ", {"Nu": nusselt}
        )
    ]


def henry() -> list[Check]:
    """Henry's wedge of seawater: the salt in it, and where three of its contours lie."""
    outcome, x = solved("henry"), np.linspace(0, 3, 3001)
    checks = quantities(outcome, "", {"salt": "0.32712"})
    for y, places in ((0, ("2.01457", "2.37521", "2.76644")), (0.5, ("2.29113", "2.74774", "2.96322"))):
        values = outcome.states["u"].at(np.c_[x, 0 * x + y])
        for level, place in zip((0.1, 0.5, 0.9), places, strict=True):
            checks.append(within_percent(f"u = {level} at y = {y}", place, zeros(x, values - level)[0], 0.5))
    return checks
