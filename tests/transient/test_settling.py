"""Runs that come to rest, against the steady solve."""

import numpy as np
import pytest
from dolfinx import fem
from pytest import approx

import leeward as lw
from support import on_ranks

STEP, STRIP, SKEW = "y > 0.3", "abs(y - 0.5) < 0.15", (0.8, 0.6)
WALLS = {"left": 0, "bottom": 0, "top": 0}
LAYERS = {
    "skew step": ({"left": STEP, "bottom": 0}, SKEW, {}),
    "two steps": ({"left": "0.5*(y > 0.2) + 0.5*(y > 0.5)", "bottom": 0}, (0.9, 0.4), {}),
    "skew strip": ({"left": STRIP, "bottom": 0}, (1, 0.3), {}),
    "thin outflow layers": (WALLS | {"left": STEP, "right": 0}, SKEW, {}),
    "wide outflow layers": (WALLS | {"left": STEP, "right": 0}, SKEW, {"diffusion": 1e-2}),
    "a corner": ({"left": 1, "bottom": 0, "right": 0.5}, (0.6, 0.8), {"diffusion": 1e-3}),
    "parabolic layers": (WALLS | {"right": 0}, (1, 0), {"diffusion": 1e-3, "source": 1}),
    "a source in a skew flow": (WALLS | {"right": 0}, SKEW, {"source": 1}),
    "a point source": ({"left": 0, "bottom": 0}, SKEW, {"point_sources": [((0.25, 0.25), 1)]}),
    "a point source at a wall": (WALLS, (1, 0.2), {"point_sources": [((0.25, 0.75), 1)]}),
}


def square(values, velocity, terms):
    boundary = {name: lw.Value(value) for name, value in values.items()}
    domain = terms.get("domain") or lw.rectangle((0, 0), (1, 1), 12)
    return lw.Problem(**{"domain": domain, "diffusion": 1e-6} | terms, velocity=velocity, boundary=boundary)


def gap(state, steady):
    return np.abs(state.u.x.array - steady.u.x.array).max() / (steady.max - steady.min)


@pytest.mark.parametrize("name", LAYERS)
def test_a_settled_run_is_the_steady_answer(name):
    problem = square(*LAYERS[name])
    run, steady = lw.evolve(problem, initial=0, end=6), lw.solve(problem)
    last = run.run()
    assert gap(last, steady) < 1e-3
    assert run.steps < 150 and run.min >= 0 and abs(last.balance.remainder) < 1e-10


def test_a_run_settles_anew_after_each_change_of_its_data():
    domain = lw.rectangle((0, 0), (1, 1), 12)
    level = fem.Constant(domain.mesh, 0.0)
    values = {"left": f"({STEP})*(1 + 0.05*(t > 6))", "bottom": level}
    states = {}
    for state in lw.evolve(square(values, SKEW, {"domain": domain}), initial=0, end=18, step=6):
        states[state.time], level.value = state, 0.05 * (state.time >= 12)
    for time, top, bottom in ((6, 1, 0), (12, 1.05, 0), (18, 1.05, 0.05)):
        steady = lw.solve(square({"left": f"({STEP})*{top}", "bottom": bottom}, SKEW, {"domain": domain}))
        assert gap(states[time], steady) < 1e-3 and abs(states[time].balance.remainder) < 1e-10


def numbers(run):
    last = run.run()
    return [
        *last.at([(0.5, 0.6), (0.9, 0.9)]),
        *last.balance.inflow.values(),
        last.balance.storage,
        run.steps,
    ]


def two_steps(**options):
    return lw.evolve(square(*LAYERS["two steps"]), initial=0, end=3, **options)


def resumed(path):
    run = two_steps(checkpoint=path, resume=True)
    run.checkpoint_seconds = np.inf
    return numbers(run)


def test_settling_goes_on_after_a_resume_on_any_ranks(tmp_path):
    run, paths = two_steps(), {}
    for _ in run:
        if (rest := run._state.past[-1].rest) and rest.stage not in paths:
            run.save(paths.setdefault(rest.stage, tmp_path / rest.stage))
    whole = numbers(run)
    assert resumed(paths["near"]) == approx(whole, abs=1e-13)
    assert on_ranks(2, resumed, paths["slow"]) == approx(whole, abs=1e-7)
