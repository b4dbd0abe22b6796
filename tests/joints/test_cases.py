"""Interfaces, surfaces and data that names the species, as case files."""

import json
import re

import numpy as np
import pytest
from joints import streams
from pytest import approx

import leeward as lw
from cli_support import QUIET, call, read_summary, run, sets
from leeward.case.case import read_case
from manual import DOCS, run_page
from support import ROOT

WALL = """
constants = { h = 200 }
mesh = { interval = [0.01, 0.04], cells = 6, regions = { steel = "x < 0.02", foam = "x > 0.02" } }
equation.diffusion = { steel = 15, foam = 0.5 }
interface.joint = { between = ["steel", "foam"], conductance = "h" }
boundary = { left.value = 400, right = { transfer = 25, ambient = 300 } }
[output]
picture = false
points = { before = 0.02, after = { at = 0.02, side = "foam" } }
quantities = { heat = { flux = "u", over = "joint" }, cold = { mean = "u", over = "joint", side = "foam" } }
"""
COATING = """
mesh = { interval = [0, 1e-4], cells = 20, regions = { coating = "x < 5e-6" } }
species.A = { diffusion = 1e-9, boundary.right.value = 1 }
species.B = { velocity = 0, diffusion = 0 }
reaction = [{ equation = "A -> B", rate = { coating = "A*(10 - B)", default = 0 } }]
time.end = 300
[output]
picture = false
integrals = true
points = { inside = 2e-6, outside = 5e-5 }
quantities.filled = { integral = "B/(10*5e-6)" }
"""
EXTRACTION = """
[mesh]
rectangle = [[0, -1e-4], [0.2, 1.2e-4]]
cells = [40, 22]
regions = { feed = "y < 0", membrane = "0 < y < 2e-5", solvent = "y > 2e-5" }
[equation]
diffusion = 1e-9
velocity.feed = ["-600*y*(1 + y/1e-4)", 0]
velocity.membrane = [0, 0]
velocity.solvent = ["-300*(y - 2e-5)*(1 - (y - 2e-5)/1e-4)", 0]
[interface.surface]
between = ["membrane", "solvent"]
partition = 4
[boundary]
left.inflow = 1
right.inflow = 0
[output]
picture = false
quantities = { leaving = { flux = "u", over = "right" }, extracted = "1 + leaving/1e-6" }
"""


def refusal(folder, text, *changes):
    (folder / "case.toml").write_text(text)
    done = call("run", folder / "case.toml", "--out", folder / "out", *sets(*changes))
    assert done.status == 2 and len(done.err.strip().splitlines()) == 1, done.err
    return done.err


def test_a_wall_names_the_sides_of_its_joint(tmp_path):
    summary = run(tmp_path, WALL, "output.csv=true")
    assert summary["points"] == approx([399.22179, 393.38521], abs=1e-5)
    assert summary["quantities"] == approx({"heat": 1167.3152, "cold": 393.38521}, abs=1e-4)
    assert summary["balance"]["interfaces"] == approx({"joint": 1167.3152})
    rows = np.loadtxt(tmp_path / "out/solution.csv", delimiter=",", skiprows=1)
    assert rows[np.isclose(rows[:, 0], 0.02), 1] == approx(summary["points"])


def test_the_studies_serve_an_interface(tmp_path):
    (case := tmp_path / "case.toml").write_text(WALL)
    assert lw.converge(case)["quantities"]["heat"]["values"] == approx([1167.3152] * 3)
    assert call("sweep", case, "--vary", "h=100,1e9", "--out", tmp_path / "sweep").status == 0
    rows = np.genfromtxt(tmp_path / "sweep/sweep.csv", delimiter=",", names=True)
    assert rows["heat"] == approx(100 / (0.01 / 15 + 0.08 + np.array([1e-2, 1e-9])))
    heat = 100 / (0.01 / 15 + 0.08 + 1 / 70)
    (tmp_path / "data.csv").write_text(f"heat,before\n{heat},{400 - heat / 1500}\n")
    done = call("fit", case, "--data", tmp_path / "data.csv", "--vary", "h", "--out", tmp_path / "fit")
    assert done.status == 0, done.err
    assert json.loads((tmp_path / "fit/fit.json").read_text())["constants"]["h"]["value"] == approx(
        70, rel=1e-4
    )


@pytest.mark.parametrize(
    "changes", [(), ('species.B.regions=["coating"]', 'reaction=[{equation="A -> B",rate="A*(10 - B)"}]')]
)
def test_the_sites_of_a_coating_fill_once(tmp_path, changes):
    summary = run(tmp_path, COATING, *changes)
    assert summary["quantities"]["filled"] == approx(1, abs=1e-6)
    assert summary["species"]["B"]["points"] == [approx(10), None if changes else approx(0, abs=1e-9)]


def test_a_solvent_extracts_by_its_partition(tmp_path):
    # From transfer units, with the Sherwood numbers of a fixed flux and of a fixed value.
    assert 0.86 < run(tmp_path, EXTRACTION)["quantities"]["extracted"] < 0.885


@pytest.mark.parametrize(
    ("text", "change", "words"),
    [
        (
            EXTRACTION,
            'interface.surface.between=["feed", "solvent"]',
            "do not touch; 'feed' touches 'membrane'",
        ),
        (WALL, 'interface.joint.between=["steel", "fom"]', "foam"),
        (WALL, "interface.joint.resistance=1", "conductance came with resistance"),
        (WALL, "interface.joint.partition=0", "partition"),
        (WALL, "interface.joint.conductance=-1", "0 or more"),
        (WALL, "interface.joint.conductance={v=1}", "interface.joint.conductance.v"),
        (WALL, 'output.points.before={at=0.015,side="foam"}', "does not lie in 'foam'"),
        (WALL, 'equation.diffusion="390 - u"', "-10 at (0.01), where u = 400"),
        (WALL, 'boundary.left.value="u"', "unknown name 'u'"),
        (COATING, 'species.B.on="left"', "Make it a reaction with on = 'left'"),
        (COATING, 'species.B.regions=["default"]', "B exists only in"),
    ],
    ids=lambda given: given[:40].strip(),
)
def test_bad_input_gets_one_message(tmp_path, text, change, words):
    assert words in refusal(tmp_path, text, change)


@pytest.mark.parametrize(
    "key",
    [
        *(f"interface.joint{key}" for key in ("", ".between", ".conductance", ".resistance", ".partition")),
        *(f"species.u.{key}" for key in ("regions", "on", "carrier")),
        *(f"output.{key}" for key in ("points.after", "points.after.side", "quantities.cold.side")),
    ],
)
@pytest.mark.parametrize(
    "value", ["3", "nan", "true", '""', '"x"', "{}", "[]", "[[1], {}]", "{default=[]}", "12:00:00"]
)
def test_any_value_is_read_or_refused_by_name(tmp_path, key, value):
    (path := tmp_path / "case.toml").write_text(WALL)
    try:
        case = read_case(path, [f"{key}={value}"])
    except lw.InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert case.system.domain.global_cells == 6


def test_a_membrane_that_leaves_out_a_species_is_refused(tmp_path):
    text = (ROOT / "demos/cases/dialyser.toml").read_text()
    assert "leaves out B12" in refusal(tmp_path, text, "interface.membrane.conductance={urea=1e-5}")


def test_a_dialyser_agrees_with_finite_volumes(tmp_path):
    assert call("run", ROOT / "demos/cases/dialyser.toml", "--out", tmp_path, *QUIET).status == 0
    found = read_summary(tmp_path)["quantities"]
    assert found["urea_left"] == approx(streams.dialyser(8e-10, 1.8e-9, 1.2e-5), rel=0.01)
    assert found["B12_left"] == approx(streams.dialyser(2e-10, 5e-10, 2.5e-6), rel=0.01)
    assert found["urea_removed"] == approx((1 - found["urea_left"]) * 0.015 * np.pi * 1e-8, rel=1e-3)


def test_the_biosensor_agrees_with_finite_volumes(tmp_path, monkeypatch):
    run_page(page := DOCS / "how-to/biosensor.md", tmp_path, monkeypatch)
    summary = read_summary("out/biosensor")
    filled, balances = (
        summary["quantities"]["filled"],
        [each["balance"] for each in summary["species"].values()],
    )
    assert filled == approx(streams.biosensor(2000), rel=0.01)
    assert filled == approx(float(re.search(r"filled +(0.\d+)", page.read_text())[1]), rel=1e-3)
    assert -balances[0]["inflow"]["patch"] == approx(balances[1]["storage"]) == approx(filled * 2e-8 * 2e-4)
