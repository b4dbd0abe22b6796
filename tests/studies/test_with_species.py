"""The three studies on A → B in a plug of flow, against Danckwerts' solution."""

import pytest
from pytest import approx

import leeward as lw

CASE = """\
mesh = { interval = [0, 1], cells = 40 }
constants = { k = 2 }
equation = { velocity = 1, diffusion = 0.1 }
species = { A.boundary.left.inflow = 1, B.boundary.left.inflow = 0 }
reaction = [{ equation = "A -> 2 B", rate = "k*A" }]
output = { points = { outlet = 1 }, quantities = { made = { flux = "B", over = "right" } } }
"""


def exact(k):
    left = float(lw.exact.danckwerts(1, velocity=1, diffusion=0.1, reaction=k))
    return {"outlet.A": left, "outlet.B": 2 * (1 - left), "made": -2 * (1 - left)}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_converge(case):
    found = lw.converge(case)
    assert [level["unknowns"] for level in found["levels"]] == [82, 162, 322]
    for name, true in exact(2).items():
        each = found["quantities"][name]
        assert each["converging"] and abs(each["values"][-1] - true) < each["error"] < 1e-3


def test_sweep(case):
    runs = lw.sweep(case, {"k": [1, 3]})["runs"]
    assert [run["quantities"] for run in runs] == [approx(exact(k), abs=2e-3) for k in (1, 3)]


def test_fit(case):
    (data := case.with_name("data.csv")).write_text("outlet.A,outlet.B\n{},{}\n".format(*exact(0.7).values()))
    assert lw.fit(case, data, ["k"])["constants"]["k"]["value"] == approx(0.7, rel=2e-3)
