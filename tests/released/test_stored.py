"""What commit c1c1f64 left in `stored/` opens whole, and still counts as Leeward's.

Like `checkpoints/`, these files are never regenerated. The `_killed` runs have checkpoints of format 2, and
got SIGKILL just before the next. `studies/results` is from the four `COMMANDS`.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import leeward as lw
from cli_support import call, contents, read_summary
from leeward.drawing import canvas

STORED = Path(__file__).with_name("stored")
COMMANDS = {
    "summary": ["run"],
    "convergence": ["converge"],
    "sweep": ["sweep", "--vary", "U=1,2,3"],
    "fit": ["fit", "--data", "measured.csv", "--vary", "U"],
}


@pytest.fixture
def enter(tmp_path, monkeypatch):
    return lambda name: monkeypatch.chdir(
        shutil.copytree(STORED / name, tmp_path / name, copy_function=shutil.copyfile)
    )


def leeward(name, *options):
    return call(name, "case.toml", "--out", "results", *options)


@pytest.mark.parametrize(("name", "tolerance"), [("default_killed", 0.006), ("species_killed", 0.002)])
def test_a_killed_run_goes_on(enter, name, tolerance):
    enter(name)
    with np.load("results/unfinished/checkpoint.npz") as archive:
        header = json.loads(archive["header"].tobytes())
    before, rows = contents("results/unfinished"), header["steps"] + 2
    done = leeward("run", "--resume")
    assert (header["format"], done.status) == (2, 0), done.err
    assert f"resumed at t = {header['states'][-1]['time']:.6g}" in done.out
    summary, after = read_summary("results"), contents("results")
    for each in summary.get("species", {"u": summary}).values():
        assert each["error"]["max_nodal"] < tolerance and abs(each["balance"]["remainder"]) < 1e-9
    for file in ("energy.csv", "balance.csv", "probes.csv", "quantities.csv"):
        assert after[file].splitlines()[:rows] == before[file].splitlines()[:rows]
    assert not Path("results/unfinished").exists()


def test_a_sweep_goes_on(enter):
    enter("studies")
    before = json.loads(Path("results/sweep.json").read_text())["runs"]
    assert lw.sweep("case.toml", {"U": [4]}, out="results", resume=True)["runs"][1:] == before


@pytest.mark.parametrize("report", COMMANDS)
def test_results_are_replaced_by_ones_with_the_same_keys(enter, report):
    enter("studies")
    before = contents("results")
    assert leeward(*COMMANDS[report]).status == 0
    after = contents("results")
    old, new = (json.loads(each[f"{report}.json"]) for each in (before, after))
    assert old.keys() <= new.keys() and (old["format"], old["files"]) == (new["format"], new["files"])
    assert {name for name in before if before[name] != after[name]} <= {f"{report}.json", *old["files"]}


@pytest.mark.parametrize(("report", "name"), [("summary", "solution.csv"), ("fit", "fit.csv")])
def test_a_listed_file_that_the_user_has_replaced_is_refused(enter, report, name):
    enter("studies")
    shutil.copyfile("measured.csv", f"results/{name}")
    assert f"{name} is not Leeward's" in leeward(*COMMANDS[report]).err


def test_a_comparison_of_which_there_is_no_record_is_kept(enter, monkeypatch):
    enter("studies")
    monkeypatch.setattr(canvas, "_present", lambda _, path: path.write_bytes(b"\x89PNG new"))
    Path("results/comparison.png").write_bytes(b"\x89PNG old")
    for _ in range(2):
        assert leeward("compare", "--methods", "supg", "--set", "output.picture=true").status == 0
    pictures = {name: content for name, content in contents("results").items() if name.endswith("png")}
    assert pictures == {"comparison.png": b"\x89PNG new", "comparison-2.png": b"\x89PNG old"}
