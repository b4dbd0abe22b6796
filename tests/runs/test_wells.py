"""A named well is reported like a named point."""

import numpy as np
import pytest

import leeward as lw
from cli_support import QUIET, call, read_summary, sets
from support import ROOT

CASE, COARSE = ROOT / "src/leeward/case/examples/well.toml", {"mesh.cells": [30, 10]}
RATE = 6e-4 / 20


def test_in_the_terminal_and_the_histories(tmp_path):
    changes = sets("mesh.cells=[30, 10]", "time={ end = 2e8, step = 2e7, initial = 0.1 }")
    done = call("run", CASE, "--out", tmp_path, *QUIET, *changes)
    table = np.genfromtxt(tmp_path / "quantities.csv", delimiter=",", names=True)
    assert table.dtype.names[:3] == ("t", "monitor", "supply")
    taken = -read_summary(tmp_path)["balance"]["inflow"]["supply"]
    assert RATE * np.trapezoid(table["supply"], table["t"]) == pytest.approx(taken, rel=1e-3)
    assert ["supply", f"{table['supply'][-1]:.6g}"] in map(str.split, done.out.splitlines())


def test_in_studies(tmp_path):
    """What is pumped is in proportion to the leachate."""
    runs = lw.sweep(CASE, {"constants.leachate": [1, 3]}, changes=COARSE)["runs"]
    once, thrice = (each["quantities"]["supply"] for each in runs)
    assert thrice == pytest.approx(3 * once) and once > 0.01
    (data := tmp_path / "data.csv").write_text(f"supply,other\n{2 * once},0\n")
    fitted = lw.fit(CASE, data, ["leachate"], changes=COARSE)["constants"]["leachate"]
    assert fitted["value"] == pytest.approx(2, rel=1e-4)


def test_a_point_may_not_have_its_name(tmp_path):
    done = call("run", CASE, "--out", tmp_path, *sets("output.points.supply=[1, 1]"))
    assert done.status == 2
    assert "output.points.supply has the name of a well" in done.err
