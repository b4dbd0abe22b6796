"""Programs that follow the released manual still run. Each checks its own results."""

import runpy
from pathlib import Path

import pytest

PROGRAMS = ["custom_weak_form", "declared_scope", "plain_dolfinx", "own_time_loop", "bounded_step"]


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_runs_to_its_end(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).with_name("programs") / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out.endswith("done\n")
