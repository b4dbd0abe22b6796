"""The form files serve as methods, from Python and by path, and the named ones compile with FFCx."""

import runpy

import ffcx.main
import numpy as np
import pytest

import leeward as lw
from leeward.bounds.afc import METHODS
from leeward.discrete.transport import Transport
from leeward.verification.problems_2d import skew_step, unit_square
from support import ROOT, observed_order, on_ranks

FORMS = ROOT / "forms"
NAMED = ["galerkin", "supg", "gls", "sucpg", "sheu"]
CUSTOM = sorted({path.stem for path in FORMS.glob("*.py")} - set(NAMED))


@pytest.mark.parametrize("name", NAMED)
def test_ffcx_compiles_a_matrix_and_a_load(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ffcx.main.main([str(FORMS / f"{name}.py")]) == 0
    header = (tmp_path / f"{name}.h").read_text()
    assert f"form_{name}_a" in header
    assert f"form_{name}_L" in header


@pytest.mark.parametrize(
    ("name", "shape"),
    [(name, "quadrilateral") for name in NAMED]
    + [("sucpg", "triangle"), ("sucpg", "interval"), ("sheu", "interval")],
)
def test_a_named_file_gives_the_built_in_matrix_and_load(name, shape):
    nodes = [0, 0.1, 0.5, 1]
    plane = shape != "interval"
    problem = lw.Problem(
        lw.grid(nodes, nodes, shape=shape) if plane else lw.grid(nodes),
        velocity=("1 + x", "y - 0.4") if plane else "x - 0.4",
        diffusion=0.02,
        reaction=3,
        source="1 + x",
        boundary={"left": lw.Inflow(1)},
        form="conservative",
    )
    own = runpy.run_path(str(FORMS / f"{name}.py"))["method"]
    assert "weak_form" in vars(own)
    V = own().space(problem.domain)
    mine, built_in = (Transport(m.equation_on(problem, V), m) for m in (own(), METHODS[name]()))
    entries = [each.matrix(0).copy().convert("dense").getDenseArray().copy() for each in (mine, built_in)]
    assert entries[0] == pytest.approx(entries[1], abs=1e-13)
    assert mine.load(0) == pytest.approx(built_in.load(0), abs=1e-13)


def on_the_step(method):
    return lw.solve(skew_step(unit_square(12), 1e-3), method).profile((0.5, 0), (0.5, 1), 13)[1]


def by_path():
    return {name: on_the_step(FORMS / f"{name}.py") for name in NAMED + CUSTOM}


def test_by_path_on_one_and_two_ranks():
    serial, parallel = by_path(), on_ranks(2, by_path)
    for name, values in serial.items():
        assert parallel[name] == pytest.approx(values, abs=1e-10), name
    for name in NAMED:
        assert serial[name] == pytest.approx(on_the_step(name), abs=1e-13), name


@pytest.mark.parametrize("name", CUSTOM)
def test_custom_methods_converge_and_stabilise(name):
    path, u = FORMS / f"{name}.py", "sin(x + 2*y)"

    def error(cells):
        domain = unit_square(cells)
        boundary = dict.fromkeys(["left", "bottom"], lw.Value(u))
        problem = lw.Problem(domain, velocity=(2, -1), boundary=boundary | {"top": lw.Value(u)})
        return lw.solve(problem, path).error(u).l2

    assert observed_order([error(16), error(32)]) > 1.8
    layer = {"left": lw.Value(0), "right": lw.Value(1)}
    problem = lw.Problem(unit_square(20), velocity=(1, 0), diffusion=1e-3, boundary=layer)
    galerkin, custom = (
        lw.solve(problem, each).profile((0, 0.5), (0.5, 0.5))[1] for each in ("galerkin", path)
    )
    assert np.abs(custom).max() < 0.01 * np.abs(galerkin).max()


def test_a_class_from_a_file_takes_options():
    method = runpy.run_path(str(FORMS / "interior_penalty.py"))["InteriorPenalty"]
    assert on_the_step(method(penalty=0)) == pytest.approx(on_the_step("galerkin"), abs=1e-10)
    assert on_the_step(method()) != pytest.approx(on_the_step("galerkin"), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "defines 0 subclasses"),
        ("class A(lw.Method): ...\nclass B(A): ...", "defines 2 subclasses"),
        ("1/0", "line 2 raised ZeroDivisionError"),
        ("def f(:", "SyntaxError"),
        ("class A(lw.Method):\n def weak_form(self, p, u, v): return u*v*p.dx", "a bilinear and a linear"),
    ],
)
def test_bad_files_are_refused(text, message, tmp_path):
    (tmp_path / "mine.py").write_text(f"import leeward as lw\n{text}\n")
    with pytest.raises(lw.InputError, match=message):
        on_the_step(tmp_path / "mine.py")
