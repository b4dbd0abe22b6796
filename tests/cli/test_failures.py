"""Ctrl-C and a lack of memory give one message, wherever they strike."""

import errno
import os
import signal
import time

import pytest
from petsc4py import PETSc

import leeward as lw
from cli_support import LAYER, call, sets
from leeward.cli.status import guarded
from support import leeward, python

INTERRUPTED = "leeward: interrupted.\n"
NO_MEMORY = "leeward: failed: the memory ran out; use fewer unknowns, or ask for more memory or machines.\n"
REST = "equation.diffusion = 1\nboundary.left.value = 1\noutput.picture = false\n"


class Interrupted:
    """A preconditioner."""

    def apply(self, *_):
        signal.raise_signal(signal.SIGINT)


class Starved:
    def apply(self, *_):
        bytearray(2**60)


@pytest.mark.parametrize(
    ("kind", "status", "message"), [("Interrupted", 130, INTERRUPTED), ("Starved", 1, NO_MEMORY)]
)
@pytest.mark.parametrize("command", [["run"], ["sweep", "--vary", "k=1,2"]])
def test_inside_petsc(tmp_path, monkeypatch, command, kind, status, message):
    (tmp_path / "case.toml").write_text(LAYER)
    monkeypatch.syspath_prepend(os.path.split(__file__)[0])
    options = sets(f"solver.petsc={{pc_type='python',pc_python_type='test_failures.{kind}'}}")
    done = call(*command, tmp_path / "case.toml", "--out", tmp_path, *options)
    assert (done.status, done.err) == (status, message)


def test_ctrl_c_in_a_destructor_is_not_lost(capsys):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    assert guarded(lambda: (Doomed() and None, time.sleep(60))) == 130
    assert capsys.readouterr().err == INTERRUPTED


@pytest.mark.parametrize(
    "error",
    [
        MemoryError("std::bad_alloc"),
        PETSc.Error(55),
        RuntimeError("Failed to successfully call PETSc function 'MatSetUp'. PETSc error code is: 55, Out"),
        OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)),
        ImportError("libvtk.so: failed to map segment from shared object"),
    ],
)
@pytest.mark.parametrize("wrapper", [None, lw.InputError, lw.SolveError])
def test_each_librarys_way_to_lack_memory(capsys, error, wrapper):
    def command():
        try:
            raise error
        except Exception:
            if wrapper:
                raise wrapper("something else went wrong.") from None
            raise

    assert (guarded(command), capsys.readouterr().err) == (1, NO_MEMORY)


STARVED_FACTORS = """
import resource, sys
from leeward.cli.main import main
from leeward.linear.krylov import Krylov

def starved(*given, solve=Krylov.solve):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 40_000_000, -1))
    return solve(*given)

Krylov.solve = starved
sys.exit(main(["run", "case.toml", "--set", "solver.petsc={pc_type='lu',pc_factor_mat_solver_type='mumps'}"]))
"""


def test_mumps_finds_no_memory(tmp_path):
    (tmp_path / "case.toml").write_text("mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = 30 }\n" + REST)
    done = python("-c", STARVED_FACTORS, cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr[-len(NO_MEMORY) :]) == (1, NO_MEMORY)


def test_a_flow_that_cannot_fit_is_refused_before_it_is_assembled(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text("mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = 4 }\n" + REST)
    monkeypatch.setattr("leeward.meshing.build.memory_of", lambda _: 1e6)
    flow = sets("equation.velocity.stokes={left=1,right='open'}")
    done = call("run", tmp_path / "case.toml", "--out", tmp_path, *flow)
    assert (done.status, done.err.count("\n"), "too large for the memory" in done.err) == (2, 1, True)


FORM = """
import signal
import leeward as lw

class Mine(lw.SUPG):
    def weak_form(self, problem, u, v):
        if problem.domain.comm.rank in {ranks}:
            {failure}
        return super().weak_form(problem, u, v)
"""


@pytest.mark.parametrize(
    ("ranks", "failure", "status", "message"),
    [
        ([1, 2], "signal.raise_signal(signal.SIGINT)", 130, INTERRUPTED),
        ([2], "bytearray(2**60)", 1, NO_MEMORY),
    ],
    ids=["Ctrl-C", "memory"],
)
def test_on_some_of_three_ranks(tmp_path, ranks, failure, status, message):
    (tmp_path / "case.toml").write_text(LAYER)
    (tmp_path / "mine.py").write_text(FORM.format(ranks=ranks, failure=failure))
    done = leeward("run", "case.toml", *sets("method.name=mine.py"), ranks=3, cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr) == (status, message)


HOOK = """
import os, signal, sys

def hook(event, arguments, seen=[]):
    if event == "import" and arguments[0] == "{module}" and not seen:
        seen.append(os.kill(os.getpid(), signal.SIGINT))

sys.addaudithook(hook)
"""


@pytest.mark.parametrize("module", ["mpi4py", "leeward.cli.status", "numpy", "dolfinx.cpp"])
def test_ctrl_c_during_an_import(tmp_path, module):
    (tmp_path / "case.toml").write_text(LAYER)
    script = HOOK.format(module=module) + "from leeward.cli.main import main\nsys.exit(main())"
    (tmp_path / "leeward").write_text(script)
    done = python("-P", "leeward", "run", "case.toml", cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr) == (130, INTERRUPTED)
