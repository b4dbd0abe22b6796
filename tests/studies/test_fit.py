"""Fits to exact solutions, with and without noise."""

import json

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from cli_support import call
from leeward.studies.fitted_model import FittedModel
from leeward.studies.measurements import read_measurements
from leeward.studies.search import FitSearch
from leeward.studies.variants import Variants

COLUMN = """\
mesh = { interval = [0, 0.6], cells = 200 }
constants = { v = 3e-4, D = 2e-7 }
equation = { velocity = "v", diffusion = "D" }
boundary.left.value = 1
time.end = 6000
output.points.outlet = 0.3
"""

STEADY = """\
mesh = { interval = [0, 1], cells = 400 }
constants = { b = 1, k = 0.5, c = 0.5, idle = 1 }
equation = { velocity = "b", diffusion = "k", reaction = "c" }
boundary = { left.value = 1, right.value = 0 }
output.points = { p = 0.25, q = 0.5, r = 0.75, s = 0.9 }
output.quantities.J = { flux = "u", over = "right" }
"""
# For b = 1, k = 0.1 and c = 2.
VALUES, FLUX = {"p": 0.652403, "q": 0.425146, "r": 0.268014, "s": 0.158753}, {"J": -0.2430935}
TIMES = np.linspace(150, 6000, 40)
CURVE = lw.exact.ogata_banks(0.3, TIMES, velocity=1e-4, diffusion=6e-7)


@pytest.fixture
def case(tmp_path):
    def written(text):
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return written


def values(found):
    return [each["value"] for each in found["constants"].values()]


@pytest.mark.slow
def test_noisy_ogata_banks(case, tmp_path):
    noisy = CURVE + np.random.default_rng(1).normal(0, 0.01, len(TIMES))
    lines = [f"{t / 60:.2f};{u:.5f}".replace(".", ",") for t, u in zip(TIMES, noisy, strict=True)]
    (tmp_path / "data.csv").write_text("\n".join(["Time (min);Outlet (-)", *lines]))
    path = case(COLUMN + "output.time_unit = 60\n")
    done = call("fit", path, "--data", tmp_path / "data.csv", "--vary", "v,D", "--out", tmp_path)
    found = json.loads((tmp_path / "fit.json").read_text())
    assert (done.status, found["notes"], found["files"]) == (0, [], ["fit.json", "fit.csv", "fit.png"])

    from scipy.optimize import curve_fit

    def formula(t, v, D):
        return lw.exact.ogata_banks(0.3, t, velocity=v, diffusion=D)

    errors = np.sqrt(np.diag(curve_fit(formula, TIMES, noisy, (1e-4, 6e-7))[1]))
    assert [each["standard_error"] for each in found["constants"].values()] == approx(errors, rel=0.05)
    assert (np.abs(np.array(values(found)) - [1e-4, 6e-7]) < 3 * errors).all()


@pytest.mark.parametrize("changes", [{}, {"time.scheme": "crank-nicolson"}])
def test_the_model_is_smooth_and_that_of_a_run(case, changes):
    data = read_measurements({"t": TIMES[9::10], "outlet": CURVE[9::10]}, ["outlet"], (0, 6000), 1)
    model = FittedModel(
        Variants(case(COLUMN), changes | {"mesh.cells": 30, "constants.D": 1e-6}), ["v"], data
    )
    settled = model.settle(np.array([1e-4]))
    curves = np.array([model(np.array([1e-4 * (1 + 1e-4 * n)])) for n in range(4)])
    assert curves[0] == approx(settled, abs=1e-6)
    assert np.abs(np.diff(curves, 2, axis=0)).max() < 1e-2 * np.abs(np.diff(curves, axis=0)).max()


@pytest.mark.slow
def test_values_alone_cannot_fix_a_scale(case):
    found = lw.fit(case(STEADY), VALUES, ["k", "c"])
    assert (values(found), found["notes"]) == (approx([0.1, 2], rel=1e-3), [])

    found = lw.fit(case(STEADY), VALUES, ["b", "k", "c", "idle"])
    assert [each["standard_error"] for each in found["constants"].values()] == [None] * 4
    assert "does not fix idle" in found["notes"][0] and "cannot tell b, k and c apart" in found["notes"][1]
    assert values(found)[2] / values(found)[0] == approx(2, rel=1e-3)

    found = lw.fit(case(STEADY), VALUES | FLUX, ["b", "k", "c"], changes={"constants.b": 2, "constants.c": 0})
    assert values(found) == approx([1, 0.1, 2], rel=1e-3) and "cannot" not in str(found["notes"])


SLAB = """\
mesh = { interval = [0, 0.01], cells = 20 }
constants = { q = 0 }
equation = { diffusion = 20, source = "q" }
boundary = { left.value = 300, right.value = 300 }
output = { points = { a = 0.0025, b = 0.005 }, picture = false }
"""


@pytest.mark.parametrize(("true", "points"), [(1e8, "ab"), (-1e3, "b")])
def test_a_heat_source_is_found_from_zero(case, true, points):
    data = {"a": 300 + true * 0.0025 * 0.0075 / 40, "b": 300 + true * 0.005**2 / 40}
    assert values(lw.fit(case(SLAB), {n: data[n] for n in points}, ["q"])) == approx([true], rel=1e-6)


class Formula:
    """Stands for a case, so that many searches take no time."""

    is_adaptive, runs = False, 0

    def __init__(self, formula, units):
        self._formula, self._units = formula, units

    def __call__(self, values, roughly=False):
        self.runs += 1
        with np.errstate(all="ignore"):
            found = np.real(self._formula(*(values / self._units)))
        if not np.isfinite(found).all():
            raise lw.SolveError("no solution")
        return found

    settle = __call__


X = np.linspace(0.1, 0.9, 9)


def decay(k):
    """It has poles at negative k."""
    root = np.sqrt(complex(k or 1e-300))
    return np.sinh(root * (1 - X)) / np.sinh(root)


FORMULAS = {
    "linear": (lambda q: q * X, [3]),
    "small beside its offset": (lambda q: 300 + q * X[:1], [1e-2]),
    "truly zero": (lambda q: 1 + q * X, [0]),
    "decay": (decay, [200]),
    "growth": (decay, [-7]),
    "no solution at zero": (lambda k: X * (1 - X) / k if k > 0 else X * np.nan, [0.3]),
    "no slope at zero": (lambda a: X * a**2 * (a > 0), [3]),
    "saturating": (lambda h: 1 - X * h / (1 + h), [30]),
    "pulse": (lambda v: np.exp(-((1 - 2 * v * X) ** 2) / 0.1), [1]),
    "lopsided": (lambda a, b, c: a * X**2 + b * X + c, [1e-3, 500, -2]),
    "idle at first": (lambda a, b: b * np.exp(a * X), [2, 3]),
    "saturation constant": (lambda K, V: V * X / (K + X), [0.2, 3]),
    "decay, source and level": (lambda k, q, c: c * decay(k) + q * X, [4, -0.5, 2]),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_search_from_zero_is_the_same_in_any_units(name):
    formula, true = FORMULAS[name]
    data, random = np.real(formula(*true)), np.random.default_rng(0)
    for power in range(-15, 16):
        units = random.choice([-1, 1], len(true)) * 10 ** random.uniform(-15, 15, len(true))
        units[0] = np.sign(units[0]) * 10 ** (power + random.random())
        model, sizes = Formula(formula, units), np.full(len(data), np.ptp(data) or data[0])
        search = FitSearch(model, dict.fromkeys("abc"[: len(true)], 0.0), data, sizes)
        search.run()
        assert search.values / units == approx(true, rel=1e-4), units
        assert model.runs < 100 * len(true)


def test_a_fit_that_cannot_reach_its_data_is_told(case):
    found = lw.fit(case(STEADY), {"p": 0.65, "q": 0.9}, ["k"], changes={"mesh.cells": 20, "constants.c": 2})
    assert any("the fit is poor" in note for note in found["notes"])


def test_the_share_of_the_mesh_is_told(case):
    found = lw.fit(case(STEADY), VALUES, ["k", "c"], changes={"mesh.cells": 20, "method.name": "galerkin"})
    k = found["constants"]["k"]
    assert k["mesh_error"] == approx(abs(k["value"] - 0.1), rel=0.2)
    assert any("the mesh shifts k" in note for note in found["notes"])


@pytest.mark.slow
def test_a_wrong_model_is_told(case):
    found = lw.fit(
        case(COLUMN),
        {"t": TIMES[1::2], "outlet": 0.9 * CURVE[1::2]},
        ["v"],
        changes={"mesh.cells": 20, "constants.v": 1e-4},
    )
    assert any("on the same side" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("table", "vary", "words"),
    [
        ("t,outlet\n10,0\n20,1", "v,d", "Did you mean 'D'"),
        ("t,well\n10,0\n20,1", "v", "Expected outlet"),
        ("outlet\n0\n1", "v", "it has no column t"),
        ("t,outlet\n10,0\n9000,1", "v", "from 0 to 6000"),
        ("t,outlet\n10,0\n20,", "v,D", "has 1 value;"),
        ("t,outlet\n10,0\n20,<0.1", "v", "line 3"),
    ],
)
def test_refusals(case, tmp_path, table, vary, words):
    (tmp_path / "data.csv").write_text(table)
    done = call(
        "fit", case(COLUMN), "--data", tmp_path / "data.csv", "--vary", vary, "--out", tmp_path / "out"
    )
    assert (done.status, words in done.err, (tmp_path / "out").exists()) == (2, True, False), done.err


@pytest.mark.parametrize("text", ["uptake\n1.5\n2\n", 'A title\n\n"Uptake"\r\n"1,5"\r\n"2,0"\r\n'])
def test_a_table_of_one_column(tmp_path, text):
    (path := tmp_path / "data.csv").write_text(text)
    assert read_measurements(path, ["uptake"], None, 1.0).values.tolist() == [1.5, 2]
