"""Runs that the release left, finished or killed, go on to t = 0.5."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from cli_support import call, read_summary, sets
from support import leeward

FIXTURES = Path(__file__).with_name("checkpoints")
HISTORIES = ("probes.csv", "energy.csv", "balance.csv")
# The time of the checkpoint and its steps; for the default also the nodal error allowed at the end, which
# is about three times the release's.
NAMED = {
    "crank_nicolson_1d": (0.25, 10),
    "crank_nicolson_2d": (0.25, 10),
    "bdf2_1d": (0.25, 10),
    "bdf2_2d_killed": (0.225, 9),
}
DEFAULT = {
    "default_1d": (0.25, 32, 0.03),
    "default_1d_diffusive": (0.25, 32, 0.001),
    "default_1d_step_killed": (0.225, 9, 0.004),
    "default_2d": (0.25, 32, 0.016),
}


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def resume(tmp_path, name, time, steps, ranks=1):
    """Resume a copy, check that it went on from the checkpoint, and return its output folder."""
    folder = shutil.copytree(FIXTURES / name, tmp_path / name)
    out, is_killed = folder / "results", name.endswith("killed")
    arguments = [
        "run",
        folder / "case.toml",
        "--out",
        out,
        "--resume",
        *sets("time.end=0.5") * (not is_killed),
    ]
    if ranks == 1:
        status, _, errors = call(*arguments)
    else:
        done = leeward(*arguments, ranks=ranks, timeout=200)
        status, errors = done.returncode, done.stderr
    assert status == 0, errors

    summary = read_summary(out)
    assert any(f"resumed at t = {time}" in note for note in summary["notes"])
    assert (summary["end"], summary["ranks"]) == (0.5, ranks) and summary["steps"] > steps
    assert not (out / "unfinished").exists()
    before = FIXTURES / name / "results" / ("unfinished" if is_killed else "")
    for history in HISTORIES:
        old, new = columns(before / history), columns(out / history)
        assert new[list(old.dtype.names)][: steps + 1].tolist() == old[: steps + 1].tolist()
        assert len(new) == summary["steps"] + 1 and (np.diff(new["t"]) > 0).all()
        assert (new["t"][steps], new["t"][-1]) == approx((time, 0.5))
    frames = list(ElementTree.parse(out / "solution.pvd").iter("DataSet"))
    assert [float(frame.get("timestep")) for frame in frames] == [0, 0.125, 0.25, 0.375, 0.5]
    assert all((out / frame.get("file")).is_file() for frame in frames)
    return out


@pytest.mark.parametrize(("name", "ranks"), [*((name, 1) for name in NAMED), ("bdf2_2d_killed", 2)])
def test_a_named_scheme_gives_the_uninterrupted_answer(tmp_path, name, ranks):
    out = resume(tmp_path, name, *NAMED[name], ranks)
    for file in ("solution.csv", *HISTORIES):
        expected, found = columns(FIXTURES / name / "uninterrupted" / file), columns(out / file)
        for column in expected.dtype.names:
            assert found[column] == approx(expected[column], abs=1e-10), (file, column)


@pytest.mark.parametrize("name", DEFAULT)
def test_the_default_stays_near_the_exact_solution(tmp_path, name):
    time, steps, tolerance = DEFAULT[name]
    out = resume(tmp_path, name, time, steps)
    assert read_summary(out)["error"]["max_nodal"] < tolerance
    balance = columns(out / "balance.csv")
    inflow = sum(balance[column] for column in balance.dtype.names if column.startswith("inflow_"))
    assert inflow + balance["source"] - balance["reaction"] == approx(balance["storage"], abs=1e-9)
    assert balance["remainder"] == approx(0, abs=1e-9)
    if "step" in name:
        assert balance["t"] == approx(np.linspace(0, 0.5, 21))
