"""Sweeps: their table, failures, resuming, and sharing among ranks."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from cli_support import LAYER, call, sets
from support import leeward


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(LAYER.replace("[0.5, 0.9]", '{ "=mid" = 0.5 }'))
    return tmp_path / "case.toml"


def rows(folder):
    with (folder / "sweep.csv").open(newline="") as file:
        return list(csv.reader(file))


def middle(k, b=1.0):
    return 1 / (1 + np.exp(b / (2 * k)))


def test_every_combination(case, tmp_path):
    vary = ["--vary", "constants.k=0.1,0.2,1e1", "--vary", "equation.velocity=-1,max(1, 2),-3*1"]
    done = call("sweep", case, "--out", tmp_path, *vary, *sets("output.picture=true"))
    header, *table = rows(tmp_path)
    assert (done.status, header) == (0, ["constants.k", "equation.velocity", "'=mid"])
    assert [row[1] for row in table[:3]] == ["-1", "max(1, 2)", "'-3*1"]
    assert [float(row[2]) for row in table] == approx(
        [middle(k, b) for k in (0.1, 0.2, 10) for b in (-1, 2, -3)]
    )
    assert (tmp_path / "sweep.png").stat().st_size > 5000


def test_a_case_with_options_for_its_picture(case, tmp_path):
    found = lw.sweep(case, {"k": [0.1, 0.2]}, changes={"output.picture": {"limits": [0, 1]}}, out=tmp_path)
    assert [run["quantities"]["=mid"] for run in found["runs"]] == approx([middle(0.1), middle(0.2)])
    assert "sweep.png" in found["files"]


def test_a_failure_spares_the_others_and_a_resume_keeps_them(case, tmp_path):
    done = call("sweep", case, "--out", tmp_path, "--vary", "k=0.1,-1,0.3")
    assert done.status == 1 and "run 2: failed" in done.out and "1 of the 3 runs" in done.err
    assert [bool(row[1]) for row in rows(tmp_path)[1:]] == [True, False, True]
    before = json.loads((tmp_path / "sweep.json").read_text())["runs"]

    after = lw.sweep(case, {"k": np.array([0.3, 0.2, 0.1])}, out=tmp_path, resume=True)["runs"]
    assert [after[0], after[2]] == [before[2], before[0]]
    assert after[1]["quantities"]["=mid"] == approx(middle(0.2))
    (run,) = lw.sweep(case, {"k": [0.1]}, changes={"equation.velocity": 2}, out=tmp_path, resume=True)["runs"]
    assert run["quantities"]["=mid"] == approx(middle(0.1, 2))


def test_a_resume_sees_a_change_behind_an_index(tmp_path):
    (case := tmp_path / "case.toml").write_text(
        "mesh = { rectangle = [[0, 0], [1, 1]], cells = 2 }\n"
        'equation = { diffusion = 1, reaction = 1, source = { file = "f.pvd" } }\n'
        "output = { points = { mid = [0.5, 0.5] }, picture = false }\n"
    )
    indexes = set()
    for level in (1, 3):
        uniform = lw.Problem(lw.rectangle((0, 0), (1, 1), 2), diffusion=1, reaction=1, source=level)
        lw.solve(uniform).save(tmp_path / "f.pvd")
        indexes.add((tmp_path / "f.pvd").read_bytes())
        done = call("sweep", case, "--out", tmp_path, "--vary", "equation.reaction=1,2", "--resume")
        assert done.status == 0, done.err
        assert [float(row[1]) for row in rows(tmp_path)[1:]] == approx([level, level / 2])
    assert len(indexes) == 1


def test_a_resume_sees_that_a_data_file_has_changed(case, tmp_path):
    for speed in (1, 2):
        (tmp_path / "b.csv").write_text(f"x,b\n0,{speed}\n1,{speed}\n")
        flow = {"equation.velocity": {"file": "b.csv"}}
        (run,) = lw.sweep(case, {"k": [0.1]}, changes=flow, out=tmp_path, resume=True)["runs"]
        assert run["quantities"]["=mid"] == approx(middle(0.1, speed))


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["constants.kk=1,2"], "Did you mean 'k'"),
        (["equation.difusion=1,2"], "Did you mean 'diffusion'"),
        (["k=1,,2"], "expected KEY=A,B"),
        (["k=1", "constants.k=2"], "twice"),
        (["mesh.cells=10,1e13"], "1e+13 unknowns"),
        ([f"{key}={','.join(map(str, range(1, 100)))}" for key in ("k", "a", "b")], "970,299 runs"),
    ],
)
def test_refusals(case, tmp_path, vary, words):
    done = call("sweep", case, "--out", tmp_path, *(word for each in vary for word in ("--vary", each)))
    assert (done.status, words in done.err, (tmp_path / "sweep.csv").exists()) == (2, True, False), done.err


def test_ranks_share_the_small_runs_and_join_for_a_large_one(case, tmp_path):
    vary = ["--vary", "mesh.cells=10,20,0,200002,30,40", *sets("method.name=supg")]
    done = leeward("sweep", case, "--out", tmp_path, *vary, ranks=3)
    assert done.returncode == 1 and done.stdout.count("run 3: failed") == 1, done.stderr
    assert [float(row[1]) for row in rows(tmp_path)[1:] if row[1]] == approx([middle(0.1)] * 5, rel=1e-4)
