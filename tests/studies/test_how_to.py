"""Each how-to page runs as it is written, and gives a value that is known independently."""

import csv
import json
import re
from pathlib import Path

import numpy as np
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import eigh

from manual import DOCS, run_page


def shown(page, name):
    """The figures in the row of the page's sample output that begins with this name."""
    (row,) = re.findall(
        rf"^{name} +(\d.*)", (DOCS / "how-to" / page).read_text(encoding="utf-8"), re.MULTILINE
    )
    return list(map(float, re.findall(r"\d[\d.]*(?:e[-+]\d+)?", row)))


def test_heat_transfer_in_a_pipe(tmp_path, monkeypatch):
    run_page(DOCS / "how-to/heat-transfer.md", tmp_path, monkeypatch)
    found = json.loads(Path("out/nusselt/convergence.json").read_text())
    Nu, outlet = found["quantities"]["Nu"], found["quantities"]["T_out"]
    assert abs(Nu["values"][-1] - 3.6568) < Nu["error"] + 1e-4 < 2e-3
    # The first term of Graetz's series.
    left = 0.8190504 * np.exp(-(2.7043644**2) * 0.6 / 4.18e6 * 1.5 / (2 * 0.01 * 0.005**2))
    assert outlet["values"][-1] == approx(80 - 60 * left, abs=2e-3)
    assert shown("heat-transfer.md", "Nu")[:3] == approx(Nu["values"], rel=1e-4)
    assert found["notes"] == []


def test_a_plume_at_two_wells(tmp_path, monkeypatch):
    def puff(age, x, y):
        v = 1e-6 / 0.5
        spread = (x - v * age) ** 2 / (12 * v * age) + y**2 / (2 * v * age)
        return 1e-4 / 0.5 * np.exp(-spread) * 0.5 ** (age / 86400e3) / (4 * np.pi * v * age * np.sqrt(1.5))

    run_page(DOCS / "how-to/groundwater.md", tmp_path, monkeypatch)
    summary, times = json.loads(Path("out/wells/summary.json").read_text()), 86400 * np.arange(100, 800, 0.5)
    for name, well in {"near": (40, 0), "far": (80, 5)}.items():
        exact = np.array([quad(puff, t - 90 * 86400, t, well)[0] for t in times])
        assert summary["peaks"][name] == approx(
            {"value": exact.max(), "time": times[exact.argmax()]}, rel=0.01
        )
    assert summary["notes"] == []


def test_a_mixer_at_five_flow_rates(tmp_path, monkeypatch):
    run_page(DOCS / "how-to/mixing.md", tmp_path, monkeypatch)
    with Path("out/mixing/sweep.csv").open() as file:
        rates, _, mixing = np.array(list(csv.reader(file))[1:], float).T
    # The modes of the cross-section by finite volumes, with no diffusion along the channel.
    y, differences = (np.arange(400) + 0.5) / 400, 400 * np.diff(np.eye(400), axis=0)
    decays, modes = eigh(differences.T @ differences, np.diag(speeds := 6 * y * (1 - y)))
    lengths = 0.02 * 1e-9 / (rates * 1e-9 / 60 / 2e-7 * 200e-6**2)
    outlet = modes @ (np.exp(-np.outer(decays, lengths)) * (modes.T @ (speeds * (y < 0.5)))[:, None])
    assert len(rates) == 5 and mixing == approx(1 - 2 * outlet.std(axis=0), rel=0.01)
    assert [shown("mixing.md", run)[-1] for run in "12345"] == approx(mixing, rel=1e-4)
    assert json.loads(Path("out/mixing/sweep.json").read_text())["notes"] == []


def test_a_fit_to_a_breakthrough_curve(tmp_path, monkeypatch):
    run_page(DOCS / "how-to/breakthrough.md", tmp_path, monkeypatch)
    found = json.loads(Path("out/column/fit.json").read_text())
    for name, true in {"v": 1e-4, "D": 6e-7}.items():
        each = found["constants"][name]
        assert abs(each["value"] - true) < 3 * each["standard_error"] < 0.15 * true
        assert shown("breakthrough.md", name)[0] == approx(each["value"], rel=1e-3)
    assert (found["quantities"]["residence_time"], found["notes"]) == (approx(3000, rel=0.01), [])


def test_conversion_in_a_reactor(tmp_path, monkeypatch):
    """By collocation, Pe = 10 and Da = 5 leave 0.203689 of the feed."""
    run_page(DOCS / "how-to/reactor.md", tmp_path, monkeypatch)
    summary = json.loads(Path("out/dimer/summary.json").read_text())
    found = summary["quantities"]
    assert found["conversion"] == approx(1 - 0.203689, abs=2e-5) and summary["notes"] == []
    assert found["left_over"] + 2 * found["dimer"] == approx(100)
    assert [shown("reactor.md", name)[0] for name in found] == approx(list(found.values()), rel=1e-5)
