"""Bad input ends with status 2 and one message that names the cause, on one rank and on two."""

import contextlib
from pathlib import Path

import pytest

from cli_support import LAYER, SQUARE, call, sets
from support import ROOT, leeward, on_ranks

FILES = {
    "line.toml": LAYER,
    "square.toml": SQUARE,
    "pulse.toml": LAYER + '[time]\nend = 1\nstep = 0.1\nscheme = "crank-nicolson"\n',
    "singular.toml": SQUARE.replace('value = "y"', "flux = 1"),
    "empty.toml": "",
    "comma.toml": LAYER.replace("k = 0.1", "k = 0,1"),
    "unquoted.toml": LAYER.replace('"supg"', "supg"),
    "twice.toml": LAYER.replace("cells = 10", "cells = 10\nCells = 20"),
    "binary.toml": "\x01\x02\x03",
    "deep.toml": "a = " + "[" * 5000 + "]" * 5000,
    "dotted.toml": "[equation.source" + ".a" * 500 + "]",
    "long_number.toml": "a = " + "9" * 5000,
    "huge.toml": "#" * 10_000_001,
    "cut.msh": (ROOT / "meshes/hemker.msh").read_text()[:30000],
    "broken.py": "import leeward\n1 / 0\n",
    "one_rank.py": "from mpi4py.MPI import COMM_WORLD as world\nfrom leeward import SUPG as method\n"
    "assert world.rank < world.size - 1, 'last'\n",
}


def line(*changes):
    return ["run", "line.toml", *sets(*changes)]


def square(*changes):
    return ["run", "square.toml", *sets(*changes)]


def pulse(*changes):
    return ["run", "pulse.toml", *sets(*changes)]


# A name, the arguments, and what the message must hold.
CASES = {
    "no command": ([], "run", "verify"),
    "misspelt command": (["rnu"], "Did you mean 'run'"),
    "no case": (["run"], "CASE.toml"),
    "unknown option": ([*line(), "--fast"], "--fast"),
    "set without value": (line("method.name"), "KEY=VALUE"),
    "set into a number": (line("mesh.cells.x=1"), "cells is 10, not a table"),
    "set a broken list": (square("mesh.cells=[8,"), "mesh.cells", "list"),
    "set a misspelt constant": (line("constants.kk=1"), "constants.kk", "Did you mean 'k'"),
    "out is a file": ([*line(), "--out", "line.toml"], "--out", "line.toml"),
    "resume a steady case": ([*line(), "--resume"], "--resume", "[time]"),
    "misspelt example": (["init", "plum"], "Did you mean 'plume'"),
    "misspelt benchmark": (["verify", "codine"], "Did you mean 'codina'"),
    "misspelt compared method": (["compare", "line.toml", "--methods", "supg,gsl"], "Did you mean 'gls'"),
    "missing case": (["run", "nowhere.toml"], "nowhere.toml", "no such file"),
    "folder as case": (["run", "."], "folder"),
    "empty case": (["run", "empty.toml"], "mesh needs", "rectangle"),
    "decimal comma": (["run", "comma.toml"], "line 7", "point"),
    "unquoted name": (["run", "unquoted.toml"], "name = supg", "quotes"),
    "key twice": (["run", "twice.toml"], "mesh.Cells", "twice"),
    "binary case": (["run", "binary.toml"], "binary"),
    "deep lists": (["run", "deep.toml"], "deep"),
    "deep tables": (["run", "dotted.toml"], "deep"),
    "endless number": (["run", "long_number.toml"], "digits"),
    "oversized case": (["run", "huge.toml"], "limit is 10,000,000"),
    "later format": (line("format=2", "species.a=1"), "format is 2"),
    "misspelt table": (line("equaton.source=1"), "Did you mean 'equation'"),
    "misspelt key": (line("equation.difusion=1"), "equation.difusion", "Did you mean 'diffusion'"),
    "misspelt boundary": (line("boundary.rigth.value=1"), "boundary.rigth", "Did you mean 'right'"),
    "misspelt method": (line("method.name=spug"), "method.name", "Did you mean 'supg'"),
    "misspelt method option": (line("method.degre=2"), "method.degre", "Did you mean 'degree'"),
    "misspelt function": (line("equation.source=sine(x)"), "equation.source", "'sin'"),
    "unknown region": (line("equation.source.core=1"), "equation.source", "core"),
    "degree too high": (line("method.degree=4"), "method.degree", "1, 2, 3"),
    "method out of scope": (square("method.name=drd"), "drd", "Use "),
    "missing form file": (line("method.name=mine.py"), "method.name", "mine.py"),
    "broken form file": (line("method.name=broken.py"), "broken.py, line 2", "ZeroDivisionError"),
    "form file broken on one rank": (line("method.name=one_rank.py"), "one_rank.py", "last"),
    "missing mesh": (line('mesh={file="none.msh"}'), "mesh.file", "none.msh"),
    "corrupt mesh": (line('mesh={file="cut.msh"}'), "mesh.file", "cut.msh"),
    "corrupt mesh listed": (["mesh", "cut.msh"], "cut.msh"),
    "missing data": (line('equation.source={file="f.csv"}'), "equation.source", "f.csv"),
    "two meshes": (line("mesh.nodes=[0,1]"), "interval and nodes"),
    "no cells": (line("mesh.cells=0"), "mesh.cells is 0"),
    "half a cell": (line("mesh.cells=2.5"), "mesh.cells is 2.5"),
    "reversed interval": (line("mesh.interval=[1,0]"), "mesh.interval", "start below the end"),
    "unordered nodes": (line("mesh={nodes=[0,0.6,0.5,1]}"), "mesh.nodes", "increase"),
    "flat rectangle": (square("mesh.rectangle=[0,0,1,1]"), "mesh.rectangle", "two corners"),
    "misspelt periodic axis": (square('mesh.periodic=["z"]'), "mesh.periodic", "'z'"),
    "mesh too large": (square("mesh.cells=[1000000,1000000]"), "mesh.cells", "too large for the memory"),
    "graded mesh too large": (line("mesh.cells=1e13", "mesh.spacing.x.ratio=2"), "too large"),
    "negative diffusion": (line("constants.k=-1"), "equation.diffusion is -1", "0 or more"),
    "locally negative diffusion": (square("equation.diffusion=0.9-x"), "equation.diffusion", "0 or more"),
    "indefinite tensor": (square("equation.diffusion=[[1,2],[2,1]]"), "equation.diffusion", "semidefinite"),
    "NaN": (line("equation.source=nan"), "equation.source is nan"),
    "NaN in a corner": (square("equation.source=sqrt(1.7-x-y)"), "equation.source is nan"),
    "infinite boundary value": (square("boundary.left.value=1/y"), "left", "inf"),
    "wrong shape": (square("equation.velocity=[1,2,3]"), "equation.velocity", "(3,)"),
    "scalar velocity in 2D": (square("equation.velocity=1"), "equation.velocity", "2D"),
    "vector boundary value": (square("boundary.left.value=[1,2]"), "boundary.left"),
    "truth as a number": (line("equation.source=true"), "equation.source is True"),
    "date as a number": (line("equation.source=2024-01-02"), "equation.source"),
    "y in 1D": (line("equation.source=y"), "equation.source", "1D"),
    "two conditions": (line("boundary.left.flux=1"), "boundary.left", "value and flux"),
    "ambient alone": (line("boundary.left.ambient=1"), "boundary.left.ambient", "transfer"),
    "constant named x": (line("constants={x=1,k=1}"), "constants", "'x'"),
    "constant used early": (line('constants={k="later",later=1}'), "constants.k", "later"),
    "point outside": (square("output.points=[[0.5,1.5]]"), "output.points", "1.5"),
    "point of one number": (square("output.points=[[0.5]]"), "output.points", "2D"),
    "source outside": (square("point_source={at=[2,2],rate=1}"), "point_source.at"),
    "source without rate": (square("point_source={at=[0.5,0.5]}"), "point_source.rate is missing"),
    "profile outside": (square("output.profiles.a={from=[0,0],to=[2,0]}"), "output.profiles.a"),
    "profile named as a path": (square('output.profiles={"a/b"={from=[0,0],to=[1,0]}}'), "'a/b'"),
    "exact not finite": (line("output.exact=log(x)"), "output.exact", "inf"),
    "flag as a word": (line("output.csv=maybe"), "output.csv", "true or false"),
    "frames of a steady case": (line("output.every=0.1"), "output.every", "[time]"),
    "singular": (["run", "singular.toml"], "singular", "`value`", "'left'"),
    "no inflow data": (square("equation.diffusion=0"), "singular", "'bottom'"),
    "code": (line("equation.source=__import__('os').getcwd()"), "equation.source"),
    "tower of powers": (line("equation.source=9**9**9"), "equation.source", "inf"),
    "long expression": (line("equation.source=" + "x+" * 11000 + "x"), "equation.source", "20"),
    "deep expression": (line("equation.source=" + "(" * 999 + "x" + ")" * 999), "equation.source", "50"),
    "unknown preconditioner": (line("solver.petsc.pc_type=magic"), "magic"),
    "empty adapt": (line("adapt={}"), "adapt", "max_unknowns"),
    "adapt in time": (pulse("adapt.max_unknowns=100"), "[adapt]", "steady"),
    "no end": (line("time.step=0.1"), "time.end is missing"),
    "end before start": (pulse("time.start=2"), "time.end is 1"),
    "negative step": (pulse("time.step=-1"), "time.step is -1"),
    "misspelt scheme": (pulse("time.scheme=bdf3"), "time.scheme", "Did you mean 'bdf2'"),
    "unstable step": (pulse("time.scheme=ab2"), "time.step: ", "allow_unstable"),
    "theta alone": (pulse("time.theta=0.5"), "time.theta: "),
    "scheme of another method": (pulse("time.scheme=tg3", "method.name=supg"), "time.scheme: "),
    "initial not finite": (pulse("time.initial=1/x"), "time.initial: ", "inf"),
    "frame after the end": (pulse("output.times=[2]"), "output.times", "from 0 to 1"),
    "endless frames": (pulse("output.every=1e-9"), "output.every", "limit"),
    "animation without fields": (pulse("output.animation=true", "output.fields=false"), "output.animation"),
}


def try_all(folder):
    from mpi4py import MPI

    with contextlib.chdir(folder):
        return {name: MPI.COMM_WORLD.allgather(call(*case[0])) for name, case in CASES.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("bad")
    for name, text in FILES.items():
        (path / name).write_text(text)
    return path


@pytest.fixture(scope="module")
def outcomes(folder):
    return {1: try_all(folder), 2: on_ranks(2, try_all, folder)}


@pytest.mark.parametrize("name", CASES)
def test_one_message_and_status_2(outcomes, name):
    for ranks in (1, 2):
        (status, out, err), *others = outcomes[ranks][name]
        assert (status, out) == (2, ""), err
        assert others == [[2, "", ""]] * (ranks - 1)
        assert err.startswith("leeward: error: ")
        assert err.count("\n") == 1
        assert len(err) < 600
        for fragment in CASES[name][1:]:
            assert fragment in err


def test_nothing_is_written(outcomes, folder):
    assert {path.name for path in folder.rglob("*") if path.is_file()} == set(FILES)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_process_ends_with_status_2(folder, ranks):
    done = leeward(*square("equation.diffusion=0.9-x"), cwd=folder, ranks=ranks, timeout=120)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr


FAILING_FORM = """
import leeward as lw

class Mine(lw.SUPG):
    def weak_form(self, problem, u, v):
        if problem.domain.comm.rank == 1:
            raise {error}("only here")
        return super().weak_form(problem, u, v)
"""


@pytest.mark.parametrize(("error", "status"), [("KeyError", 1), ("lw.InputError", 2)])
def test_an_error_on_one_rank_ends_the_job(tmp_path, error, status):
    (tmp_path / "line.toml").write_text(LAYER)
    (tmp_path / "mine.py").write_text(FAILING_FORM.format(error=error))
    done = leeward(*line("method.name=mine.py"), cwd=tmp_path, ranks=2, timeout=120)
    assert done.returncode == status
    assert "only here" in done.stderr
    assert not Path(tmp_path, "out/line/summary.json").exists()
