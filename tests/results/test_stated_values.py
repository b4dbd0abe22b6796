"""Which quantities read the stated values of a boundary, and which the computed field."""

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from cli_support import run
from support import on_ranks

CASE = """\
[mesh]
interval = [0, 1]
cells = 10
[equation]
velocity = 1
diffusion = 1e-12
[boundary.left]
inflow = 1
[boundary.right]
value = 0
[output]
points = { wall = 1, near = 0.99 }
picture = false
[output.quantities]
amount = { integral = "u" }
leaving = { bulk = "u", over = "right" }
lost = { flux = "u", over = "right" }
least = { min = "u" }
"""


def readings():
    """The outlet states 0 behind a thin layer, and all the rest is 1."""
    ends = {"left": lw.Inflow(1), "right": lw.Value(0)}
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), (10, 4)), velocity=(1, 0), diffusion=1e-12, boundary=ends
    )
    state = lw.solve(problem)
    stated = [
        *state.at([(1, 0.3), (1, 0.5), (1, 1)]),
        state.min,
        state.minimum(),
        state.error(0).max_nodal - 1,
    ]
    stated += [state.minimum(over="top"), state.error(1).max_nodal - 1, state.error(1).l2, state.deviation()]
    for over in ("right", {"x": 1}):
        stated += [of(over=over) for of in (state.integral, state.mean, state.bulk, state.maximum)]
    computed = [
        *state.at([(0.99, 0.3), (0.99, 0.5), (0.99, 1)]),
        state.max,
        state.mean(),
        state.mean(over="top"),
    ]
    computed += [-state.flux("right"), *(of(over={"x": 0.95}) for of in (state.flux, state.bulk, state.mean))]
    return [np.abs(stated).max(), np.abs(np.subtract(computed, 1)).max()]


def test_in_python_on_one_and_three_ranks():
    assert readings() + on_ranks(3, readings) == approx([0] * 4, abs=1e-9)


@pytest.mark.parametrize("more", ["", "[time]\nend = 0.1\ninitial = 1\n"])
def test_in_a_case(tmp_path, more):
    summary = run(tmp_path, CASE + more)
    assert [*summary["points"], summary["min"], summary["max"]] == approx([0, 1, 0, 1], abs=1e-9)
    assert summary["quantities"] == approx({"amount": 1, "leaving": 0, "lost": -1, "least": 0}, abs=1e-9)


def test_another_species_has_its_own_boundaries():
    line, ends = lw.interval(0, 1, 10), {"A": {"right": lw.Value(0)}, "B": {}}
    species = {
        name: lw.Problem(line, velocity=1, diffusion=1e-12, boundary={"left": lw.Inflow(1), **end})
        for name, end in ends.items()
    }
    other = lw.solve(lw.System(species))["B"]
    assert [other.mean("A + 2*B"), other.mean("A + 2*B", over="right")] == approx([3, 2])
