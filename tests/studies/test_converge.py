"""The error bars of `converge`, against exact solutions."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from studies.random_bars import (
    breakthrough,
    case,
    judged,
    outflow_layer,
    pellet,
    reactor,
    slanted_layer,
    wall_layer,
)

import leeward as lw
from cli_support import LAYER, call, sets
from leeward.studies.extrapolation import estimate
from leeward.studies.sizes import Size, nodes_of, nodes_of_grid
from support import ROOT

PROBLEMS = [
    reactor(0.2, 2, 8),
    reactor(0.01, 5, 10),
    reactor(0.1, 2, 4, degree=2),
    outflow_layer(0.03, 60),
    outflow_layer(1e-4, 20),
    pellet(5),
    pellet(30),
    wall_layer(0.1, "quadrilateral"),
    wall_layer(1e-3, "triangle"),
    slanted_layer(1e-2, "triangle"),
    slanted_layer(1e-4, "quadrilateral"),
    breakthrough(0.01, 20),
    breakthrough(0.01, 40, "scheme = 'backward-euler'\nstep = 0.01"),
]


@pytest.mark.slow
def test_the_bars_hold_the_true_errors(tmp_path):
    true, bars, converging = judged(PROBLEMS, tmp_path)
    assert len(true) >= 30 and np.mean(true <= bars) >= 0.9 and np.mean(converging) > 0.75
    assert np.median(bars / true) < 10
    assert not converging[true > bars].any()


@given(st.floats(-9, 9), st.floats(0.01, 9), st.floats(0.55, 4), st.sampled_from([-1, 1]), st.integers(3, 5))
def test_a_pure_power_is_extrapolated_exactly(limit, size, order, sign, levels):
    values = [limit + sign * size * 2 ** (-order * n) for n in range(levels)]
    found = estimate(values, 2)
    assert found.converging and (found.order, found.extrapolated) == approx((order, limit), abs=1e-6)
    assert abs(values[-1] - limit) < found.error


@pytest.mark.parametrize("values", [[1, 2, 3], [1, 2, 4], [1, 2, 1.3], [1, 2], [1, np.nan, 1], [1, 1, 2]])
def test_changes_that_do_not_shrink_are_flagged(values):
    found = estimate(values, 2)
    assert (found.converging, found.extrapolated) == (False, None) and found.error >= 3


def test_the_command(tmp_path):
    (tmp_path / "case.toml").write_text(LAYER)
    changes = sets("output.quantities.'$a$ <b>'={ integral = 'u' }", "output.picture=true")
    done = call("converge", tmp_path / "case.toml", "--out", tmp_path, "--levels", 4, *changes)
    found = json.loads((tmp_path / "convergence.json").read_text())
    assert [level["unknowns"] for level in found["levels"]] == [11, 21, 41, 81]
    content, node = found["quantities"]["$a$ <b>"], found["quantities"]["u(0.9)"]
    assert content["order"] == approx(2, abs=0.01)
    assert content["extrapolated"] == approx(0.1 - 1 / np.expm1(10), rel=1e-5)
    assert node["converging"] and node["error"] < 1e-8
    assert (done.status, found["notes"], (tmp_path / "convergence.png").exists()) == (0, [], True)

    done = call("converge", tmp_path / "case.toml", "--out", tmp_path, "--levels", 40)
    assert done.status == 2 and "5.5e+12 unknowns" in done.err and "Use at most" in done.err


@pytest.mark.parametrize("kind", ["stokes", "laminar"])
def test_a_computed_flow_counts_for_the_memory(tmp_path, monkeypatch, kind):
    flow = f"diffusion = 1, velocity = {{ {kind} = {{ left = 1, right = 'open' }}, viscosity = 1 }}"
    monkeypatch.setattr("leeward.studies.convergence.solve_case", lambda _: pytest.fail("it was not refused"))
    (tmp_path / "case.toml").write_text(case("box = [[0, 0, 0], [1, 1, 1]], cells = 12", flow, "", []))
    monkeypatch.setattr("leeward.studies.convergence.memory_of", lambda _: 8e9)
    with pytest.raises(lw.InputError, match=r"1.18e\+05 unknowns.*at most 2 levels"):
        lw.converge(tmp_path / "case.toml", levels=3)


def test_regions_are_marked_anew_on_each_level(tmp_path):
    mesh = "interval = [0, 1], cells = 10, regions.clay = 'x > 0.525'"
    text = case(mesh, "diffusion = { clay = 0.1, default = 1 }", "left.value = 1, right.value = 0", [0.525])
    (tmp_path / "case.toml").write_text(text)
    assert lw.converge(tmp_path / "case.toml")["quantities"]["p0"]["values"][-1] == approx(4.75 / 5.275)


def test_a_level_that_fails_leaves_those_before(tmp_path):
    text, _ = breakthrough(0.01, 20, "scheme = 'ssp-rk2'\nstep = 0.01")
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(lw.InputError, match=r"level 3: .*largest safe step.*The first 2 levels"):
        lw.converge(tmp_path / "case.toml", changes={"method.name": "supg", "time.step": 0.012}, out=tmp_path)
    levels = json.loads((tmp_path / "convergence.json").read_text())["levels"]
    assert [each["steps"] for each in levels] == [34, 67]


@pytest.mark.slow
def test_an_adapted_mesh_from_a_file(tmp_path):
    text = case(
        f"file = '{ROOT / 'meshes/hemker.msh'}'",
        "diffusion = 1",
        "inlet.value = 0, cylinder.value = 1",
        [],
        "adapt.max_unknowns = 2000",
        area="integral = '1'",
    )
    (tmp_path / "case.toml").write_text(text)
    area = lw.converge(tmp_path / "case.toml")["quantities"]["area"]
    assert abs(area["values"][-1] - (72 - np.pi)) < area["error"] < 2e-3


def test_a_highest_node_that_stalls_is_no_proof(tmp_path):
    true, bars, _ = judged([outflow_layer(0.00154, 34)], tmp_path)
    assert true[-1] < bars[-1] < 10 * true[-1]


@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_nodes_of_finer_meshes_are_foreseen(shape):
    cells = [3, 2, 4][: 1 if shape == "interval" else 3 if shape.endswith("hedron") else 2]
    domain = lw.grid(*(np.arange(n + 1.0) for n in cells), **{"shape": shape} if cells[1:] else {})
    assert nodes_of(domain) == approx(nodes_of_grid(cells))
    assert Size(nodes_of(domain), 1, 1).halved(2).unknowns == approx(np.prod(4 * np.array(cells) + 1))


@pytest.mark.parametrize(
    ("cells", "levels", "unknowns", "words"),
    [
        (20, None, [11, 21, 41], "twice as large"),
        (21, None, [22, 43], "two levels."),
        (20, 3, [21, 41, 81], ""),
    ],
)
def test_a_large_case_is_halved_only_once(tmp_path, monkeypatch, cells, levels, unknowns, words):
    (tmp_path / "case.toml").write_text(LAYER)
    monkeypatch.setattr("leeward.studies.convergence._MOST_WORK", 50)
    found = lw.converge(tmp_path / "case.toml", levels=levels, changes={"mesh.cells": cells})
    assert [level["unknowns"] for level in found["levels"]] == unknowns
    assert words in found["notes"][0] if words else not found["notes"]
