"""Time-dependent runs: their files, and resuming them after a kill."""

import itertools
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from PIL import Image

from cli_support import QUIET, SQUARE, call, contents, read_summary, run, sets
from support import ROOT, on_ranks, python

DECAY = """\
[mesh]
interval = [0, 1]
cells = 40

[equation]
diffusion = 0.1

[boundary]
left.value = 0
right.value = 0

[method]
name = "supg"

[time]
end = 1
step = 0.03
scheme = "crank-nicolson"
initial = "sin(pi*x)"

[output]
points = [0.5]
exact = "sin(pi*x) * exp(-0.1*pi**2*t)"
picture = false
"""
FRONT = (
    SQUARE.replace('"y"', '"y*sin(5*t)"\n[boundary.bottom]\nflux = 0').partition("[output]")[0]
    + """\
[time]
end = 0.4
step = 0.1
scheme = "bdf2"
initial = "x*y"

[output]
points = [[0.5, 0.5]]
every = 0.2
csv = true
picture = false
checkpoint = 0
"""
)


def columns(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


def frames(out):
    reader, states = pv.get_reader(out / "solution.pvd"), {}
    for time in reader.time_values:
        reader.set_active_time_value(time)
        states[time] = reader.read()[0]["u"]
    return states


def test_histories_frames_and_summary_follow_the_exact_decay(tmp_path):
    summary, out = run(tmp_path, DECAY, "output.times=[0.5, 0.25]"), tmp_path / "out"
    t, middle = columns(out / "probes.csv")
    decay = np.exp(-0.1 * np.pi**2 * t)
    assert (len(t), t[0], t[-1]) == (summary["steps"] + 1, 0, 1)
    assert middle == pytest.approx(decay, rel=1e-3)
    assert columns(out / "energy.csv")[1] == pytest.approx(decay**2 / 4, rel=3e-3)
    balance = np.genfromtxt(out / "balance.csv", delimiter=",", names=True)
    assert balance["inflow_left"] == pytest.approx((decay - 1) / np.pi, abs=1e-3)
    assert np.abs(balance["remainder"]).max() < 1e-12
    assert (summary["max"], summary["points"]) == (1, [middle[-1]])
    assert summary["balance"]["storage"] == balance["storage"][-1]
    assert summary["error"]["max_nodal"] < 1e-3
    peaks = {time: u.max() for time, u in frames(out).items()}
    assert peaks == pytest.approx({time: middle[t == time][0] for time in (0, 0.25, 0.5, 1)})


def test_frames_that_leeward_chooses_leave_the_steps_alone(tmp_path):
    assert run(tmp_path, DECAY)["steps"] == 34
    assert len(frames(tmp_path / "out")) == 21
    bare = run(tmp_path, DECAY, "output.fields=false", "output.history=false", "output.checkpoint=false")
    assert (bare["steps"], sorted(contents(tmp_path / "out"))) == (34, [".leeward.json", "summary.json"])


@pytest.mark.slow
def test_the_rotating_hill_is_animated(tmp_path):
    quarter = sets("time.end=pi/2", "output.every=pi/4", "mesh.cells=40", "output.points=[[0,0.5]]")
    done = call("run", ROOT / "demos/cases/rotating_hill.toml", "--out", tmp_path, *QUIET, *quarter)
    assert done.status == 0, done.err
    assert read_summary(tmp_path)["points"][0] == pytest.approx(0.98, abs=0.25)
    with Image.open(tmp_path / "solution.gif") as animation:
        assert animation.n_frames == 3


def assert_same_results(out, reference):
    assert contents(out).keys() == contents(reference).keys()
    for name in ("solution.csv", "probes.csv", "energy.csv", "balance.csv"):
        assert columns(out / name) == pytest.approx(columns(reference / name), abs=1e-9), (out, name)
    got, expected = frames(out), frames(reference)
    assert list(got) == list(expected)
    assert np.array([*got.values()]) == pytest.approx(np.array([*expected.values()]), abs=1e-9)
    for key in ("steps", "min", "max", "points"):
        assert read_summary(out)[key] == pytest.approx(read_summary(reference)[key], abs=1e-9)


def visible(folder):
    """What tells one state of a folder from another, scratch files aside."""
    return frozenset(entry for entry in contents(folder).items() if "/." not in f"/{entry[0]}")


def resume_all(case, folders):
    return [call("run", case, "--out", out, "--resume") for out in folders]


_CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link")


def snapshot_each_change(case, out, snapshots):
    """Copy the folder before each change of its entries: what a kill at that moment would leave."""
    count, copying = itertools.count(), []

    def hook(event, arguments):
        if event in _CHANGES and not copying and str(arguments[0]).startswith(out):
            copying.append(True)
            shutil.copytree(out, Path(snapshots, str(next(count))))
            copying.clear()

    sys.addaudithook(hook)
    done = call("run", case, "--out", out)
    copying.append(True)
    return done


def test_a_run_stopped_at_any_change_of_its_files_resumes_on_two_ranks(tmp_path):
    run(tmp_path, FRONT)
    case, out = tmp_path / "case.toml", tmp_path / "out"
    earlier = sets("time.end=0.2", "output.profiles.a={from=[0,0],to=[1,1]}")
    assert call("run", case, "--out", tmp_path / "again", *earlier).status == 0
    assert on_ranks(1, snapshot_each_change, case, tmp_path / "again", tmp_path / "stopped")[0] == 0
    folders = list({visible(folder): folder for folder in (tmp_path / "stopped").iterdir()}.values())
    assert len(folders) > 12
    for folder, (status, _, err) in zip(folders, on_ranks(2, resume_all, case, folders), strict=True):
        assert status == 0, (folder, err)
        assert_same_results(folder, out)


_KILLED = """
import os, signal, sys
from leeward.cli.main import main

def hook(event, arguments, seen=[]):
    if event == "os.rename" and str(arguments[1]).endswith(sys.argv[1]):
        seen.append(event)
        if len(seen) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(hook)
main(sys.argv[3:])
"""


@pytest.mark.parametrize(
    ("renamed", "turn", "ranks", "note"),
    [
        ("checkpoint.npz", 1, 1, "began at its start"),
        ("checkpoint.npz", 4, 2, "resumed at t = 0.2"),
        ("killed/energy.csv", 1, 2, "resumed at t = 0.4"),
    ],
    ids=["before the first checkpoint", "in the middle", "while finishing"],
)
def test_a_run_killed_by_sigkill_resumes(tmp_path, renamed, turn, ranks, note):
    run(tmp_path, FRONT)
    arguments = ["run", tmp_path / "case.toml", "--out", tmp_path / "killed"]
    done = python("-c", _KILLED, renamed, turn, *arguments, ranks=ranks, timeout=120)
    assert abs(done.returncode) % 128 == signal.SIGKILL
    assert not (tmp_path / "killed/summary.json").exists()
    resumed = call(*arguments, "--resume")
    assert resumed.status == 0, resumed.err
    assert note in resumed.out
    assert_same_results(tmp_path / "killed", tmp_path / "out")


@pytest.mark.parametrize("ranks", [1, 2])
def test_sigterm_saves_the_run_and_says_how_to_go_on(tmp_path, ranks):
    run(tmp_path, FRONT)
    arguments = [
        "run",
        tmp_path / "case.toml",
        "--out",
        tmp_path / "stopped",
        *sets("output.checkpoint=1000"),
    ]
    # The signal comes with the frame at t = 0.2, and to rank 0 alone.
    program = _KILLED.replace("SIGKILL", "SIGTERM").replace(
        "main(sys.argv[3:])", "sys.exit(main(sys.argv[3:]))"
    )
    done = python("-c", program, ".vtu", 2, *arguments, ranks=ranks, timeout=120)
    assert done.returncode == 143
    assert done.stderr.count("stopped at t = 0.2 of 0.4") == 1 and "with --resume" in done.stderr
    assert "resumed at t = 0.2" in call(*arguments, "--resume").out
    assert_same_results(tmp_path / "stopped", tmp_path / "out")


def test_a_finished_run_goes_on_to_a_later_end(tmp_path):
    run(tmp_path, FRONT)
    arguments = ["run", tmp_path / "case.toml", "--out", tmp_path / "parts"]
    assert call(*arguments, *sets("time.end=0.2")).status == 0
    assert "resumed at t = 0.2" in call(*arguments, "--resume").out
    assert_same_results(tmp_path / "parts", tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("equation.diffusion=0.2", "another problem"),
        ("mesh.cells=5", "another problem"),
        ("output.points=[[0.1,0.1]]", "output.points"),
    ],
)
def test_resume_refuses_another_problems_checkpoint(tmp_path, change, cause):
    run(tmp_path, FRONT)
    before = contents(tmp_path / "out")
    done = call("run", tmp_path / "case.toml", "--out", tmp_path / "out", "--resume", *sets(change))
    assert (done.status, contents(tmp_path / "out")) == (2, before)
    assert cause in done.err
