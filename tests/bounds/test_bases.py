"""Holding other linear methods than SUPG, the user's own included."""

import numpy as np
import pytest
from dolfinx import fem

import leeward as lw
from cli_support import SQUARE, call, run
from leeward.verification import problems_2d as problems
from leeward.verification.linear_2d import nodal_mean
from leeward.verification.problems_2d import unit_square
from support import faults

MINE = """
import leeward as lw

class Mine(lw.SUPG):
    name = "mine"
"""
STEP = ("equation.diffusion=1e-6", 'boundary.left.value="y > 0.4"', "boundary.bottom.value=0")


def tube():
    """A sharp drop, at which every linear method but the monotone ones leaves [0, 1]."""
    source, inlet = "40*(x < 0.52)", {"left": lw.Value(0)}
    return lw.Problem(lw.interval(0, 1, 20), velocity=0.2, reaction=40, source=source, boundary=inlet)


@pytest.mark.parametrize("base", ["galerkin", "supg", "gls", "least-squares", "sucpg", "sheu"])
def test_each_base_is_held_in_2d(base):
    problem = problems.skew_step(unit_square(16), 0 if base == "least-squares" else 2e-3)
    held, linear = lw.solve(problem, lw.AFC(base=base)), lw.solve(problem, base)
    assert -1e-9 <= held.min <= held.max <= 1 + 1e-9
    assert held.method == "afc"
    assert held.solver.endswith(f"of {base} held")
    assert faults(held) == ()
    if faults(linear):
        assert nodal_mean(held, problems.SKEW_STEP) < nodal_mean(linear, problems.SKEW_STEP)
    else:
        assert np.abs(held.u.x.array - linear.u.x.array).max() < 1e-9


@pytest.mark.parametrize("base", ["drd", "sensitized", "supg"])
def test_each_base_is_held_in_1d(base):
    held = lw.solve(tube(), lw.AFC(base=base))
    assert -1e-9 <= held.min <= held.max <= 1 + 1e-9
    assert held.at([0.25, 0.85]) == pytest.approx([1, 0], abs=1e-3)
    assert abs(held.balance.remainder) < 1e-10


class Heated(lw.SUPG):
    """Brings a source that the problem does not know of."""

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        return a, L + fem.Constant(problem.domain.mesh, 2.0) * v * problem.dx


def test_a_form_with_its_own_source_is_not_cut_to_the_problems_bounds():
    problem = problems.skew_step(unit_square(32))
    held, linear = lw.solve(problem, lw.AFC(base=Heated())), lw.solve(problem, Heated())
    assert held.min >= -1e-9 > linear.min
    assert held.at([(0.5, 0.9)])[0] == pytest.approx(1 + 2 * 0.5 / np.cos(np.pi / 6), abs=0.01)
    assert not any("bounds" in note for note in held.notes)
    # The balance knows only the problem's sources.
    assert held.balance.remainder == pytest.approx(-2, abs=1e-10)


@pytest.mark.parametrize(
    ("base", "name"), [('"mine.py"', "mine"), ('"gls"', "gls"), ('{name = "sheu", repair = "none"}', "sheu")]
)
def test_a_case_names_its_base(base, name, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    summary = run(tmp_path, SQUARE.replace('name = "supg"', f'name = "afc"\nbase = {base}'), *STEP)
    assert summary["method"] == "afc"
    assert summary["solver"].endswith(f"of {name} held")
    assert -1e-9 <= summary["min"] <= summary["max"] <= 1 + 1e-9


def test_a_case_with_a_missing_base_names_the_key(tmp_path):
    (tmp_path / "case.toml").write_text(SQUARE.replace('name = "supg"', 'base = "absent.py"'))
    done = call("run", tmp_path / "case.toml", "--out", tmp_path / "out")
    assert done.status == 2
    assert "method.base" in done.err
    assert "absent.py" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": lw.AFC()}, "expected a linear method"),
        ({"base": "sugp"}, "Did you mean 'supg'"),
        ({"base": "sucpg", "degree": 2}, "sucpg has degree 2"),
        ({"base": lw.SUPG(3), "degree": 2}, "expected one degree"),
        ({"limiter": "sharpest"}, "Did you mean 'sharp'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.AFC(**options)
