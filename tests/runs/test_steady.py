"""`leeward run` on steady cases: its files, and what a failure leaves behind."""

import logging
import sys

import numpy as np
import pytest
import pyvista as pv

from cli_support import LAYER, QUIET, SQUARE, call, contents, read_summary, run, sets
from leeward.cli import terminal
from support import ROOT, leeward, python

CASES = ROOT / "demos/cases"
RECORDS = ("summary.json", ".leeward.json")


def test_the_demo_on_two_ranks(tmp_path):
    arguments = ["run", CASES / "skew_step.toml", "--set", "output.csv=true"]
    done = leeward(*arguments, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for words in ("4,225 on 2 ranks", "method", "Péclet", "min, max", "remainder", "solution.png"):
        assert done.stdout.count(words) == 1
    out = tmp_path / "out/skew_step"
    summary = read_summary(out)
    assert set(contents(out)) == {*RECORDS, *(f"solution.{s}" for s in ("pvd", "vtu", "csv", "png"))}
    assert (summary["ranks"], summary["method"]) == (2, "afc")
    assert -1e-9 <= summary["min"] < summary["max"] <= 1 + 1e-9
    assert summary["points"] == pytest.approx([0, 1], abs=1e-3)
    rows, grid = np.loadtxt(out / "solution.csv", delimiter=",", skiprows=1), pv.read(out / "solution.pvd")[0]
    assert np.array_equal(rows, np.column_stack([grid.points[:, :2], grid["u"]]))
    assert (len(rows), rows[:, 2].max()) == (summary["unknowns"], summary["max"])


def demo(out, name, *changes):
    done = call("run", CASES / f"{name}.toml", "--out", out, *QUIET, *sets(*changes))
    assert done.status == 0, done.err
    return read_summary(out)


def test_the_reactor_converges_to_its_closed_form(tmp_path):
    coarse, fine = (demo(tmp_path, "reactor", f"mesh.cells={n}")["error"]["l2"] for n in (50, 100))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_smith_hutton_meets_the_published_outlet(tmp_path):
    published = [1.402, 0.946, 0.621, 0.349, 0.111]
    assert demo(tmp_path, "smith_hutton")["points"] == pytest.approx(published, abs=0.003)


def test_hemker_adapts_within_its_budget_and_draws_its_mesh(tmp_path):
    summary = demo(tmp_path, "hemker", "adapt.max_unknowns=2500", "output.picture=true")
    unknowns = [level["unknowns"] for level in summary["levels"]]
    assert 905 == unknowns[0] < unknowns[-1] == summary["unknowns"] <= 2500
    assert -1e-8 <= summary["min"] < summary["max"] <= 1 + 1e-8
    assert (tmp_path / "mesh.png").read_bytes() != (tmp_path / "solution.png").read_bytes()


def test_an_infinite_peclet_number_is_null(tmp_path):
    summary = run(tmp_path, SQUARE, "equation.diffusion=0", "boundary.bottom.value=0")
    assert summary["peclet"] is None


def test_a_run_removes_the_files_of_the_last_one_and_no_others(tmp_path):
    run(tmp_path, LAYER, "time={end=0.1,step=0.1}", "output.csv=true", "output.profiles.a={from=0,to=1}")
    (tmp_path / "out/mesh.png").write_text("the user's")
    run(tmp_path, LAYER, "output.fields=false")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"mesh.png", *RECORDS}


@pytest.mark.parametrize(
    "changes",
    [
        ['solver.petsc={ksp_type="richardson",pc_type="none",ksp_max_it=1}'],
        ['time={end=1000,step=1,scheme="ab2",allow_unstable=true}'],
    ],
)
def test_a_failed_run_has_status_1_and_leaves_earlier_results_whole(tmp_path, changes):
    run(tmp_path, LAYER, "output.csv=true")
    before = contents(tmp_path / "out")
    done = call("run", tmp_path / "case.toml", "--out", tmp_path / "out", *sets(*changes))
    assert (done.status, done.err.count("leeward: failed: ")) == (1, 1)
    after = contents(tmp_path / "out")
    assert {name: after[name] for name in after if not name.startswith("unfinished")} == before


def test_a_failed_solve_on_two_ranks_has_one_message(tmp_path):
    (tmp_path / "case.toml").write_text(
        LAYER + '[solver]\npetsc = {ksp_type="richardson", pc_type="none", ksp_max_it=1}'
    )
    done = leeward("run", "case.toml", ranks=2, cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr


def test_a_failed_picture_loses_no_results(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        summary = run(tmp_path, LAYER, "output.picture=true")
    assert "solution.png could not be drawn" in summary["notes"][-1]
    assert set(contents(tmp_path / "out")) == {*RECORDS, *summary["files"]}
    assert pv.read(tmp_path / "out/solution.pvd")[0].n_points == 11


_LOADED = """
import sys
from leeward.cli.main import main
assert main(sys.argv[1:]) == 0
print(*sorted({name.split(".")[0] for name in sys.modules}))
"""


def test_new_numbers_compile_nothing_and_a_killed_compile_blocks_nothing(tmp_path):
    (tmp_path / "case.toml").write_text(LAYER)
    options = {"cwd": tmp_path, "env": {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    changes = ["constants.k=0.3", "equation.velocity=2", "mesh.cells=30", "boundary.right.value=7"]

    def binaries():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.so")}

    assert leeward("run", "case.toml", **options).returncode == 0
    compiled = binaries()
    done = python("-c", _LOADED, "run", "case.toml", *sets(*changes), **options)
    assert read_summary(tmp_path / "out/case")["max"] == 7
    assert binaries() == compiled
    assert not {"scipy", "pyvista", "matplotlib", "tqdm", "gmsh"} & set(done.stdout.splitlines()[-1].split())

    marker = min((tmp_path / "cache").rglob("*.c.cached"))
    source = marker.with_suffix("")
    for path in marker.parent.glob(f"{source.stem}.*"):
        path.unlink()
    source.touch()
    assert leeward("run", "case.toml", ranks=2, **options).returncode == 0
    assert marker.exists()


def test_progress_shows_only_on_long_runs(monkeypatch, capsys):
    def long_run():
        with terminal.progress() as advance:
            logging.getLogger("leeward").info("iteration 7")
            advance(0.5)
            advance(1.0)
        return capsys.readouterr().err

    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 1e6)
    assert long_run() == ""
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", -1)
    shown = long_run()
    assert "iteration 7" in shown
    assert "100%" in shown and "00:00 to go" in shown
