"""The commands other than `run`."""

import pytest

import leeward as lw
from cli_support import LAYER, QUIET, call, read_summary, sets
from leeward.bounds.afc import METHODS
from leeward.cli import verify
from leeward.transient.schemes.catalogue import SCHEMES
from leeward.verification.check import near
from support import ROOT, python, start

_LIGHT = """
import sys
from leeward.cli.main import main
assert [main(["--help"]), main(["run", "--help"]), main(["init"])] == [0, 0, 0]
assert not {"dolfinx", "petsc4py", "numpy"} & sys.modules.keys()
"""
_NO_DOLFINX = """
import sys
sys.modules["dolfinx"] = sys.modules["mpi4py"] = None
from leeward.cli.main import main
assert main(["init"]) == 0
sys.exit(main(["run", "case.toml"]))
"""


def test_help_and_init_load_no_solver(tmp_path):
    done = python("-c", _LIGHT, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "--resume" in done.stdout


def test_without_dolfinx_one_line_says_what_to_install(tmp_path):
    done = python("-c", _NO_DOLFINX, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "dolfinx-solver-real" in done.stderr


def test_a_closed_pipe_does_not_abort_a_command():
    process = start("-m", "leeward", "methods")
    process.stdout.close()
    assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)


def test_version():
    assert call("--version") == (0, f"leeward {lw.__version__}\n", "")


@pytest.mark.parametrize(("example", "error"), [("layer", 1e-12), ("pulse", 0.03)])
def test_examples_run_and_are_never_overwritten(tmp_path, monkeypatch, example, error):
    monkeypatch.chdir(tmp_path)
    assert call("init", example).status == 0
    assert call("run", f"{example}.toml", *QUIET).status == 0
    assert read_summary(f"out/{example}")["error"]["max_nodal"] < error
    (tmp_path / f"{example}.toml").write_text("mine")
    assert call("init", example).status == 2
    assert (tmp_path / f"{example}.toml").read_text() == "mine"


def test_methods_lists_every_method_and_scheme():
    first_words = {line.split()[0] for line in call("methods").out.splitlines() if line}
    assert first_words >= {"auto", *METHODS, *SCHEMES}


def test_mesh_lists_the_names():
    out = call("mesh", ROOT / "meshes/hemker.msh").out
    assert all(word in out for word in ("1672 triangles", "inlet", "cylinder", "outlet", "walls"))


def compared(folder, methods, *changes):
    (folder / "case.toml").write_text(LAYER)
    done = call("compare", folder / "case.toml", "--methods", methods, "--out", folder, *sets(*changes))
    return done.status, {line.split()[0]: line.split()[1:] for line in done.out.splitlines()}


def test_compare_gives_one_table_and_one_picture(tmp_path):
    status, rows = compared(tmp_path, "galerkin, supg", "constants.k=0.01", "output.picture=true")
    assert status == 0
    ratio = (1 + 5) / (1 - 5)  # Of Galerkin's difference equation at cell Péclet number 5.
    assert float(rows["galerkin"][1]) == pytest.approx((ratio**9 - 1) / (ratio**10 - 1), rel=1e-5)
    assert float(rows["supg"][3]) < 1e-12
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"case.toml", "comparison.png"}


def test_compare_in_time_goes_on_past_a_failure(tmp_path):
    time = "time={end=500,step=0.5,allow_unstable=true}"
    status, rows = compared(tmp_path, "supg:ab2,supg:bdf2", time)
    assert (status, rows["supg:ab2"][0]) == (1, "failed:")
    assert rows["supg:bdf2"][:3] == ["11", "bdf2", "1000"]
    assert float(rows["supg:bdf2"][5]) < 1e-12


def test_verify_recomputes_a_benchmark():
    done = call("verify", "danckwerts")
    assert done.status == 0
    assert done.out.splitlines()[1].split() == ["quantity", "published", "computed", "tolerance", "verdict"]
    assert "checks passed" in done.out


def test_verify_shows_misprints_and_fails_with_status_1(monkeypatch):
    checks = [near("misprinted", "9.5", 5.9, 0.01, true="5.9"), near("missed", "1.0", 2.0, 0.1)]
    monkeypatch.setattr(verify, "BENCHMARKS", {"mixed": lambda: checks, "good": lambda: checks[:1]})
    done = call("verify")
    rows = {line.split()[0]: line.split()[1:] for line in done.out.splitlines() if line}
    assert rows["misprinted"] == ["9.5", "5.9", "5.9", "±0.01", "pass"]
    assert (done.status, rows["missed"][-1]) == (1, "FAIL")
    assert done.err.endswith("did not pass: mixed.\n")
    assert call("verify", "good").status == 0
