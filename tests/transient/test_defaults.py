"""Runs with no method, scheme or step named, against exact solutions."""

import numpy as np
import pytest
from pytest import approx
from random_runs import trial
from scipy.special import erfc

import leeward as lw
from support import faults


@pytest.mark.parametrize("seed", range(6))
def test_random_runs_are_right_in_any_units(seed):
    error, change, steps, words = trial(seed)
    assert error < 2e-3 and change < 1e-6 and steps < 2000, words


@pytest.mark.slow
def test_a_daily_cycle_is_followed_for_32_days():
    soil = lw.Problem(
        lw.interval(0, 1, 40), diffusion=0.04, boundary={"left": lw.Value("20 + 8*sin(2*pi*t)")}
    )
    run, depth = lw.evolve(soil, initial=20, end=32), 0.1 * np.sqrt(np.pi / 0.04)
    assert run.run().at([0.1]) == approx(20 - 8 * np.exp(-depth) * np.sin(depth), abs=0.05)
    assert (run.min, run.max) == approx((12, 28), abs=0.05)
    assert run.steps < 1000


def test_an_offset_changes_neither_the_steps_nor_the_answer():
    x, found = np.linspace(0, 1, 101), []
    for offset, rise in ((0, 1), (293, 1), (300, 1e-3)):
        slab = lw.Problem(lw.interval(0, 1, 200), diffusion=0.01, boundary={"left": lw.Value(offset + rise)})
        run = lw.evolve(slab, initial=offset, end=100, times=[1])
        state = next(state for state in run if state.time == 1)
        found.append([run.steps, *(state.at(x) - offset) / rise])
    assert found[0][1:] == approx(erfc(x / 0.2), abs=3e-4)
    assert np.ptp(found, axis=0).max() < 1e-8


def test_reaction_acts_alike_on_all_waves():
    square = lw.rectangle((0, 0), (1, 1), 20)
    grown = lw.evolve(lw.Problem(square, reaction=-1), initial=1, end=10).run()
    assert (grown.min, grown.max) == approx((np.exp(10),) * 2, rel=1e-3)
    hill = "exp(-((x - 0.5)**2 + (y - 0.5)**2)/0.01)"
    faded = lw.evolve(lw.Problem(square, diffusion=1e-4, reaction=1), initial=hill, end=3).run()
    assert faded.max == approx(np.exp(-3) / 1.12, rel=0.015)


def test_a_singular_trial_step_is_only_a_rejection():
    # The first step to be tried is 4, at which the matrix of u' = u vanishes.
    run = lw.evolve(lw.Problem(lw.interval(0, 1, 2), reaction=-1), initial=1, end=128, times=[8])
    assert next(state for state in run if state.time == 8).max == approx(np.exp(8), rel=1e-3)


@pytest.mark.parametrize("step", [0.12, 0.6])
def test_a_given_step_sets_the_states_and_not_the_error(step):
    problem = lw.Problem(lw.interval(0, 1, 200), velocity=1, diffusion=1e-4, boundary={"left": lw.Value(0)})
    states = list(lw.evolve(problem, initial="exp(-(x - 0.2)**2/0.0025)", end=0.6, step=step))
    assert [state.time for state in states] == approx(np.arange(0, 0.61, step))
    assert states[-1].max == approx(np.sqrt(0.0025 / 0.00274), abs=3e-3)
    assert not states[-1].notes


def test_a_named_linear_method_takes_the_step_literally_and_says_if_it_is_too_long():
    problem = lw.Problem(lw.interval(0, 1, 200), velocity=1, diffusion=1e-4, boundary={"left": lw.Value(0)})
    for step, is_noted in ((0.12, True), (0.005, False)):
        run = lw.evolve(problem, "supg", initial="exp(-(x - 0.2)**2/0.0025)", end=0.6, step=step)
        assert any(f"step = {step} is too long" in note for note in run.run().notes) == is_noted


def test_the_smallest_cell_does_not_set_the_step():
    domain = lw.grid(lw.shishkin_nodes(0, 1, 64, layer=1e-6, towards="end"))
    problem = lw.Problem(
        domain, velocity=1, diffusion=1e-6, boundary={"left": lw.Value(1), "right": lw.Value(0)}
    )
    run = lw.evolve(problem, initial=0, end=3)
    assert run.run().error("1 - exp((x - 1)/1e-6)").max_nodal < 0.01
    assert run.steps < 200


def test_steps_grow_once_a_held_layer_stands_still():
    inlets = {"left": lw.Value("y > 0.2"), "bottom": lw.Value(0)}
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 24), velocity=(0.87, 0.5), diffusion=1e-4, boundary=inlets
    )
    run = lw.evolve(problem, initial=0, end=1e4)
    last = run.run()
    assert np.abs(last.u.x.array - lw.solve(problem).u.x.array).mean() < 0.015
    assert run.steps < 200 and (run.min, run.max) == (0, 1) and not faults(run)


def test_short_steps_do_not_cut_a_narrow_cloud():
    """Its standard deviation is 2.5 cells, so it hardly bends on the second ring around its top."""
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, diffusion=5e-5, boundary={"left": lw.Value(0)})
    options = {"initial": "exp(-(x - 0.2)**2/0.005)", "end": 0.2, "scheme": "esdirk4", "step": 1e-3}
    held, free = (lw.evolve(problem, lw.AFC(limiter=each), **options).run() for each in ("standard", "sharp"))
    assert held.max == approx(free.max, abs=1e-5) and held.max > 0.98


@pytest.mark.parametrize(("feed", "dose"), [("0.1 <= t < 0.3", 0.2), ("min(t/0.3, 1)", 0.35)])
def test_a_value_feeds_what_the_flow_carries(feed, dose):
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, diffusion=1e-9, boundary={"left": lw.Value(feed)})
    assert lw.evolve(problem, initial=0, end=0.5).run().balance.storage == approx(dose, rel=1e-6)


@pytest.mark.parametrize("feed", ["1", "t**6", "exp(-(t - 2)**2/0.01)"])
def test_a_start_from_nothing_does_not_stall(feed):
    problem = lw.Problem(
        lw.interval(0, 1, 20), velocity=0.05, diffusion=0.04, boundary={"left": lw.Inflow(feed)}
    )
    run = lw.evolve(problem, initial=0, end=3)
    assert run.run().min >= 0
    assert run.steps < 150


@pytest.mark.parametrize("wall", ["1", "t > 1"])
@pytest.mark.parametrize("method", ["auto", "galerkin"])
def test_a_slab_takes_up_what_fills_it(method, wall):
    slab = lw.Problem(lw.interval(0, 1, 10), diffusion=1, boundary={"left": lw.Value(wall)})
    balance = lw.evolve(slab, method, initial=0, end=10).run().balance
    assert (balance.inflow["left"], balance.storage) == approx((1, 1), abs=1e-5)
    assert abs(balance.remainder) < 1e-12


@pytest.mark.slow
def test_a_plume_from_a_two_year_release():
    from scipy.integrate import quad

    year, v = 365.25 * 86400, 0.1 / 86400 / 0.75
    decay, rate = np.log(2) / (3 * year), 0.1 / 86400 / 7.5
    problem = lw.Problem(
        lw.rectangle((0, 0), (200, 100), (80, 40)),
        velocity=(v, 0),
        diffusion=lw.Dispersion(longitudinal=5, transverse=0.5),
        reaction=decay,
        boundary={"left": lw.Inflow(0)},
        point_sources=[((30, 50), f"{rate}*(t < {2 * year})")],
    )

    def exact(t):
        def puff(age):
            return np.exp(-((50 - v * age) ** 2) / (20 * v * age) - decay * age) / (
                4 * np.pi * age * v * 2.5**0.5
            )

        return rate * quad(puff, max(1, t - 2 * year), max(t, 1))[0]

    pairs = np.array(
        [(s.at([[80, 50]])[0], exact(s.time)) for s in lw.evolve(problem, initial=0, end=5 * year)]
    )
    assert np.abs(pairs[:, 0] - pairs[:, 1]).max() < 0.02 * pairs[:, 1].max()
