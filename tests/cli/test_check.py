"""`leeward check`, and installations that cannot solve."""

import sys

import numpy as np
import pytest
from petsc4py import PETSc

import leeward as lw
from cli_support import call
from leeward.cli import system
from support import ROOT, python

WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1:]))
from leeward.cli.main import main
sys.exit(main(["check"]))
"""


def test_a_sound_installation_solves():
    done = call("check")
    assert done.status == 0, done.err
    assert all(word in done.out for word in ("DOLFINx", "PETSc", np.__version__, "right"))


def test_what_pictures_lack_is_named_but_is_no_failure(monkeypatch):
    monkeypatch.setattr(system, "loads", lambda library: "EGL" not in library)
    done = call("check")
    assert done.status == 0
    assert all(words in done.out for words in ("Missing libEGL_mesa.so.0", "libegl-mesa0"))


def test_conda_brings_its_own_libraries(monkeypatch, tmp_path):
    monkeypatch.setattr(system, "loads", lambda library: library != "libXft.so.2")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert [need.debian for need in system.missing()] == ["libxft2"]
    (tmp_path / "conda-meta").mkdir()
    assert system.missing() == []


@pytest.mark.parametrize("absent", [["dolfinx", "mpi4py", "numpy"], ["mpi4py"]])
def test_it_works_with_no_dolfinx(absent):
    done = python("-c", WITHOUT, *absent, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "dolfinx-solver-real" in done.stdout


def test_the_launcher_of_another_mpi_is_noticed(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    done = call("check")
    assert (done.status, "each runs alone" in done.out) == (1, True)


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_another_scalar_type_gets_one_message(monkeypatch, scalar):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    message = f"built for real numbers (float64), and this one is for {scalar.__name__}"
    with pytest.raises(ImportError, match="real numbers"):
        lw.__getattr__("solve")
    refused = call("run", "case.toml")
    assert (refused.status, refused.err.count("\n"), message in refused.err) == (2, 1, True)
    assert message in call("check").out


def test_the_script_needs_the_standard_library_alone():
    done = python(
        "-IS", ROOT / "scripts/check_system.py", "--apt", env={"CC": "no-such-compiler"}, timeout=60
    )
    assert (done.returncode, "build-essential" in done.stdout) == (0, True)
