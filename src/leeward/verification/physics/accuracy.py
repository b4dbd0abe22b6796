"""Thin layers with no mesh given, each with one number whose value is known."""

from leeward.verification.check import Check, at_most, within_percent
from leeward.verification.physics.stated import solved

# The case, its changes, the number, and the share of it in per cent that may be missed.
CASES = {
    "two streams": ("mixing", [], "9.39216e-4", 0.5),
    "a hot wall": ("thin_wall", [], "8.07549e-7", 0.5),
    "the same under a front": ("thin_wall", ["constants.front=100"], "8.07549e-7", 0.5),
    "a plume's fringe": ("fringe", [], "4.131753", 0.5),
    "a long duct": ("long_duct", [], "0.0445918", 0.5),
    "Hemker's layer": ("hemker", [], "0.0723", 1),
}


def accuracy() -> list[Check]:
    """Six thin layers with `accuracy = 0.005`: the number, and the unknowns that it takes."""
    checks = []
    for label, (name, changes, exact, percent) in CASES.items():
        outcome = solved(name, *changes)
        checks.append(within_percent(label, exact, outcome.readings.latest["number"], percent))
        checks.append(at_most(f"{label}: unknowns", 10_000, outcome.summary["unknowns"]))
    return checks
