"""The benchmarks pass, and their verdicts can fail."""

import math

import pytest

from leeward.verification.catalogue import BENCHMARKS
from leeward.verification.check import at_least, at_most, near, within_percent

# Too long for every run of the tests. `leeward verify` runs them, and their demos run on smaller meshes.
LONG = {"hemker", "eriksson-johnson", "skew-step-adaptive", "rotating-bodies"}
# tests/bounds solves these on smaller meshes.
LONG |= {"two-steps", "ridge", "circles", "parabolic-layers", "smooth-source", "double-glazing"}
# The demos, tests/flows and tests/problem solve these on one mesh.
LONG |= {
    "pellet",
    "graetz",
    "taylor-aris",
    "well",
    "point-source",
    "duct",
    "tube",
    "cube",
    "poiseuille",
    "darcy",
    "mixer",
}
# tests/reactions solves these on smaller meshes.
LONG |= {"two-streams", "sorption", "decay-chain"}
# tests/joints has smaller ones of their kinds.
LONG |= {"kirchhoff", "leveque", "surface-binding"}
# tests/flows has smaller ones of their kinds.
LONG |= {"shedding", "driven-cavity", "backward-step", "conjugate-pipe", "thiem"}
LONG |= {"heated-cavity", "onsets", "blankenbach", "porous-square"}
# And tests/adapting of these.
LONG |= {"accuracy"}


@pytest.mark.parametrize("name", [name for name in BENCHMARKS if name not in LONG])
def test_benchmark_passes(name):
    checks = BENCHMARKS[name]()
    assert checks
    assert [check for check in checks if not check.passed] == []


def test_every_benchmark_describes_itself_in_a_line():
    assert BENCHMARKS.keys() >= LONG
    assert all(len(benchmark.__doc__.splitlines()) == 1 for benchmark in BENCHMARKS.values())


@pytest.mark.parametrize(("computed", "passed"), [(2.0, True), (2.3, False), (math.nan, False)])
def test_verdicts(computed, passed):
    checks = [
        near("", "2.1", computed, 0.15),
        near("", "2.3", computed, 0.15, true="2"),
        within_percent("", "2.1", computed, 5),
        at_most("", 2.1, computed),
        at_least("", -2.1, -computed),
    ]
    assert [check.passed for check in checks] == [passed] * 5
