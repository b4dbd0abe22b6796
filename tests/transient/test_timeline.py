"""No method or scheme misses its data."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import leeward as lw
from leeward.expressions.expression import Expression, tree_of
from leeward.expressions.moments import moments
from support import on_ranks

SPEED, END = 2e-4, 3000
RUNS = {
    "default": {},
    "default with a step": {"step": 700},
    "bdf2": {"method": "supg", "scheme": "bdf2", "step": 70},
    "crank-nicolson": {"method": "galerkin", "step": 100},
    "chosen steps": {"method": "supg", "scheme": "dg1"},
    "explicit": {"scheme": "ssp-rk2", "step": 20},
}


def dose(feed, time=None, domain=None, **options):
    """What has come in, as the time of a unit feed."""
    domain = domain or lw.interval(0, 1, 20)
    problem = lw.Problem(
        domain, velocity=SPEED, diffusion=1e-7, boundary={"left": lw.Inflow(feed)}, time=time
    )
    run = lw.evolve(problem, initial=0, end=END, **options)
    balance = run.run().balance
    assert abs(balance.remainder) < 1e-12
    return balance.inflow["left"] / SPEED


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize(
    "feed", ["400 <= t <= 420", lambda x, t: 1.0 * (400 < t < 420)], ids=["text", "callable"]
)
def test_a_pulse_delivers_its_dose(name, feed):
    assert dose(feed, **RUNS[name]) == approx(20, rel=1e-9)


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        ("t < 20", 20),
        ("1e6*(abs(t - 1234.5) < 1e-5)", 20),
        ("max(0, 1 - abs(t - 777)/0.5)", 0.5),
        ("exp(-(t - 1500)**2/1e-4)", 0.01 * np.pi**0.5),
        ("sin(2*pi*t/1000) > 0.9999", 3000 * np.arccos(0.9999) / np.pi),
        (lambda x, t: np.interp(t, [330, 331, 350, 351], [0, 1, 1, 0]), 20),
        (lambda x, t: np.floor(t / 1000), 3000),
    ],
)
def test_any_short_feed_is_found(feed, expected):
    assert dose(feed) == approx(expected, rel=1e-3)


def test_a_smooth_pulse_inside_a_literal_step_is_followed():
    found = dose("exp(-(t - 1430)**2/100)", method="galerkin", scheme="crank-nicolson", step=100)
    assert found == approx(10 * np.pi**0.5, rel=1e-3)


@pytest.mark.parametrize("name", ["default", "crank-nicolson"])
def test_steps_land_on_the_rows_of_a_table(tmp_path, name):
    (path := tmp_path / "feed.csv").write_text("t,c\n0,0\n330,0\n331,1\n350,1\n350,0\n3000,0\n")
    assert dose(lw.read_field(path), **RUNS[name]) == approx(19.5, rel=1e-9)


@pytest.mark.parametrize("spike", [0, 5])
def test_a_smooth_table_costs_what_its_formula_does_and_keeps_a_spike(tmp_path, spike):
    t = np.linspace(0, 1, 10_000)
    feed = 1 + np.sin(9 * t) + spike * (np.arange(len(t)) == 4321)
    np.savetxt(path := tmp_path / "feed.csv", np.c_[t, feed], delimiter=",", header="t,c", comments="")
    line = lw.interval(0, 1, 50)
    formula, table = (
        lw.evolve(
            lw.Problem(line, velocity=1, diffusion=0.01, boundary={"left": lw.Inflow(each)}), initial=0, end=1
        )
        for each in ("1 + sin(9*t)", lw.read_field(path))
    )
    formula.run()
    assert table.run().balance.inflow["left"] == pytest.approx(np.trapezoid(feed, t), abs=2e-5)
    assert table.steps < formula.steps + (30 if spike else 3)


def test_a_table_need_not_reach_back_to_zero(tmp_path):
    (path := tmp_path / "rate.csv").write_text("t,q\n2000,0\n2010,2\n2020,0\n")
    rate = lw.read_field(path)
    problem = lw.Problem(lw.interval(0, 1, 4), diffusion=1, source=rate, point_sources=[(0.5, rate)])
    assert lw.evolve(problem, initial=0, start=2000, end=2020).run().integral() == approx(40, rel=1e-9)


def test_a_pulse_in_ufl_is_found():
    domain = lw.interval(0, 1, 20)
    t = fem.Constant(domain.mesh, 0.0)
    assert dose(ufl.conditional(abs(t - 410) < 10, 1.0, 0.0), t, domain) == approx(20, rel=1e-9)


def test_a_pulse_too_short_for_the_scan_is_found_through_times():
    found = dose(lambda x, t: 1.0 * (400 < t < 400.001), times=[400, 400.001])
    assert found == approx(0.001, rel=1e-6)


def test_random_forcing_runs_with_a_literal_step():
    rng = np.random.default_rng(0)
    found = dose(lambda x, t: rng.random(), method="supg", scheme="backward-euler", step=30)
    assert found == approx(END / 2, rel=0.2)


def spills():
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 4),
        velocity=(0.1, 0),
        diffusion=1e-3,
        source=lambda x, t: 100.0 * (x[0] < 0.5) * (x[1] < 0.25) * (0.3 < t < 0.31),
        boundary={"left": lw.Inflow(0)},
        point_sources=[
            ((0.5, 0.5), lambda t: 50.0 * (0.7 <= t <= 0.71)),
            ((0.2, 0.8), "1e3*(t > 0.9)*(t < 0.901)"),
        ],
    )
    run = lw.evolve(problem, initial=0, end=1, step=0.5, tolerance=1e-3)
    last = run.run()
    return [last.balance.source, run.steps, run.min, *last.at([[0.3, 0.2], [0.55, 0.5]])]


def test_sources_that_switch_are_the_same_on_two_ranks():
    alone = spills()
    assert alone[0] == approx(0.125 + 0.5 + 1, rel=1e-7) and alone[2] == 0
    assert on_ranks(2, spills) == approx(alone, rel=1e-8)


@given(st.floats(1e-3, 0.99), st.floats(-12, -3), st.floats(-6, 9))
def test_both_ends_of_any_pulse_are_found(middle, width, scale):
    middle, width, end = middle * 10**scale, 10 ** (width + scale), 10**scale
    expression = Expression("x*((t - m)**2 < w**2)", {"m": middle, "w": width})
    breaks = moments(tree_of(expression), np.linspace(0, end, 100)).breaks
    if middle > width:
        assert (breaks[0], breaks[-1]) == approx((middle - width, middle + width), rel=1e-14, abs=1e-15 * end)
