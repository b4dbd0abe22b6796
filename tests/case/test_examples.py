"""The examples with computed flows, against finite volumes."""

import pytest
from case import staggered

from cli_support import QUIET, call, read_summary


@pytest.fixture
def summary_of(tmp_path, monkeypatch):
    def run(example):
        assert call("init", example).status == 0
        done = call("run", f"{example}.toml", *QUIET)
        assert done.status == 0, done.err
        summary = read_summary(f"out/{example}")
        assert summary["notes"] == []
        return summary

    monkeypatch.chdir(tmp_path)
    return run


def test_the_heat_sink(summary_of):
    found = summary_of("heat-sink")["quantities"]
    coarse, fine = staggered.heat_sink(1e-4), staggered.heat_sink(5e-5)
    rises = {name: value - 20 * (name != "pressure_drop") for name, value in found.items()}
    assert rises == pytest.approx({name: (4 * fine[name] - coarse[name]) / 3 for name in fine}, rel=0.02)


def test_the_well(summary_of):
    summary = summary_of("well")
    found = summary["pumped"] | {
        "monitor": summary["points"][0],
        "captured": summary["quantities"]["captured"],
    }
    assert found | {"level": summary["quantities"]["level"] - 20} == pytest.approx(
        staggered.well(2.5), rel=0.02
    )
