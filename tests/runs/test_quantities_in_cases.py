"""Named points and quantities of a case, and their histories."""

import csv

import numpy as np
import pytest
from pytest import approx

from cli_support import LAYER, call, read_summary, run, sets

PULSE = """\
[mesh]
interval = [0, 2]
cells = 200
[equation]
velocity = 1
diffusion = 0.01
[boundary.left]
inflow = 0
[time]
end = 1
initial = "exp(-(x - 0.4)**2/0.01)"
[output]
points = { well = 1, "=1+1" = [1.2] }
fields = false
picture = false
[output.quantities]
delay = "arrival - 0.6"
arrival = { peak_time = "well" }
mass = { integral = "u" }
passing = { flux = "u", over = { x = 1 } }
"""


def table(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).T, strict=True))


def test_a_steady_case(tmp_path):
    summary = run(
        tmp_path,
        LAYER,
        "output.points={ mid = 0.5, near = '1 - k' }",
        "output.quantities.lost={ flux = 'u', over = 'left' }",
        "output.quantities.local={ flux = 'u', over = 'left', at = 0 }",
        "output.quantities.ratio=near/mid",
        "output.quantities.none={ mean = 'log(u - 5)' }",
        "output.profiles.wall={ flux = 'u', over = 'left' }",
    )
    lost = approx(-1 / np.expm1(10))
    assert summary["point_names"] == ["mid", "near"]
    ratio = approx(np.expm1(9) / np.expm1(5))
    assert summary["quantities"] == {"lost": lost, "local": lost, "ratio": ratio, "none": None}
    assert "'none' has no value" in summary["notes"][-1]
    assert table(tmp_path / "out/profile_wall.csv")["flux"][0] == lost


def test_histories_and_peaks_outlast_a_resume(tmp_path):
    whole = run(tmp_path, PULSE)
    times = np.linspace(0.5, 0.7, 2001)
    exact = np.exp(-((0.6 - times) ** 2) / (0.01 + 0.04 * times)) / np.sqrt(1 + 4 * times)
    assert whole["peaks"]["well"] == approx({"value": exact.max(), "time": times[exact.argmax()]}, rel=2e-3)
    assert whole["quantities"]["delay"] == approx(times[exact.argmax()] - 0.6, abs=1e-3)
    columns = table(tmp_path / "out/quantities.csv")
    assert list(columns) == ["t", "well", "'=1+1", "delay", "arrival", "mass", "passing"]
    assert len(columns["t"]) == whole["steps"] + 1
    assert np.trapezoid(columns["passing"], columns["t"]) == approx(columns["mass"][0], rel=2e-2)

    run(tmp_path, PULSE, "time.end=0.7")
    command = ("run", tmp_path / "case.toml", "--out", tmp_path / "out", "--resume")
    assert "output.quantities" in call(*command, *sets("output.quantities.mass={ mean = 'u' }")).err
    for _ in range(2):
        assert call(*command).status == 0
        assert read_summary(tmp_path / "out")["peaks"]["well"] == approx(whole["peaks"]["well"], rel=1e-3)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{ mean = 'v' }", "output.quantities.q.mean: expression 'v': unknown name"),
        ("{ mean = 'y' }", "the domain is 1D"),
        ("{ mean = 'u', max = 'u' }", "exactly one of"),
        ("{ mean = 'u', over = 'lef' }", "Did you mean 'left'"),
        ("{ flux = 'u' }", "over is missing"),
        ("{ flux = 'u', over = 'left', at = 0.5 }", "a point on the boundary 'left'"),
        ("{ peak = 'q' }", "no [time]"),
        ("q + 1", "unknown name 'q'"),
        ("3", "expected a table"),
    ],
)
def test_bad_quantities_are_refused_before_the_solve(tmp_path, entry, words):
    (tmp_path / "case.toml").write_text(LAYER)
    done = call(
        "run", tmp_path / "case.toml", "--out", tmp_path / "out", *sets(f"output.quantities.q={entry}")
    )
    assert (done.status, words in done.err, (tmp_path / "out").exists()) == (2, True, False), done.err


def test_a_curve_that_levels_off_has_no_peak(tmp_path):
    (tmp_path / "case.toml").write_text(PULSE)
    changes = sets(
        "boundary.left.inflow=1", "time.initial=0", "time.end=2.5", "output.quantities.wave=sin(t)"
    )
    done = call("run", tmp_path / "case.toml", "--out", tmp_path, "--set", "mesh.cells=50", *changes)
    summary = read_summary(tmp_path)
    assert {"well", "mass"} <= set(summary["without_peak"]) and "wave" not in summary["without_peak"]
    assert [line.split()[1] for line in done.out.splitlines() if line.startswith("peaks")] == ["wave"]
    assert any(note.startswith("'well'") for note in summary["notes"])
