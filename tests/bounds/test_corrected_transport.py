import numpy as np
import pytest

import leeward as lw
from random_problems import random_problem
from support import observed_order, on_ranks

SIDES = ("left", "right", "bottom", "top")
VORTEX = ("2*y*(1 - x**2)", "-2*x*(1 - y**2)")


def bodies(x):
    cone, hump, cylinder = (
        np.hypot(x[0] - a, x[1] - b) / 0.15 for a, b in [(0.5, 0.25), (0.25, 0.5), (0.5, 0.75)]
    )
    slot = (np.abs(x[0] - 0.5) < 0.025) & (x[1] < 0.85)
    return np.maximum(1 - cone, 0) + (hump < 1) * (1 + np.cos(np.pi * hump)) / 4 + ((cylinder <= 1) & ~slot)


def test_rotating_bodies_on_the_defaults():
    domain = lw.rectangle((0, 0), (1, 1), 128)
    problem = lw.Problem(domain, velocity=("0.5 - y", "x - 0.5"), boundary=dict.fromkeys(SIDES, lw.Value(0)))
    run = lw.evolve(problem, initial=bodies, end=2 * np.pi)
    first, last = next(run), run.run()
    error = np.abs(last.u.x.array - first.u.x.array).sum() / 128**2
    assert (run.method, run.scheme) == ("afc", "ssp-rk2")
    assert error <= 0.017
    assert -1e-11 <= run.min <= run.max <= 1 + 1e-11


def closed_box(scheme, step, diffusion, form):
    domain = lw.rectangle((-1, -1), (1, 1), 20, shape="triangle")
    boundary = dict.fromkeys(SIDES, lw.TotalFlux(0))
    problem = lw.Problem(domain, velocity=VORTEX, diffusion=diffusion, boundary=boundary, form=form)
    run = lw.evolve(problem, initial="(x > 0.12) * (y > -0.45)", end=1, scheme=scheme, step=step)
    first, last = next(run), run.run()
    assert abs(last.integral() / first.integral() - 1) < 1e-12
    assert -1e-11 <= run.min <= run.max <= 1 + 1e-11
    return last.at(np.random.default_rng(0).uniform(-1, 1, (30, 2)))


def closed_boxes():
    return [
        closed_box(*case)
        for case in [
            ("auto", None, 0, "advective"),
            ("auto", 0.1, 1e-4, "conservative"),
            ("crank-nicolson", 0.1, 1e-4, "conservative"),
            ("backward-euler", 0.25, 1e-4, "advective"),
            ("auto", 0.05, 1.0, "advective"),
        ]
    ]


def test_a_closed_box_keeps_mass_and_bounds_on_one_and_three_ranks():
    assert np.abs(np.array(on_ranks(3, closed_boxes)) - closed_boxes()).max() < 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_stay_within_their_bounds(seed):
    problem, description = random_problem(seed)
    for options in [{"step": 0.02}, {"scheme": "crank-nicolson", "step": 0.05}]:
        run = lw.evolve(problem, initial="sin(20*x) > 0", end=0.1, **options)
        run.run()
        assert -1e-11 <= run.min <= run.max <= 1 + 1e-11, description


@pytest.mark.parametrize("scheme", ["auto", "ssp-rk2", "crank-nicolson"])
def test_the_balance_closes_with_every_boundary_and_a_flow_from_rest(scheme):
    boundary = {
        "left": lw.Value("(y > 0.4) * sin(3*t)"),
        "bottom": lw.Inflow("t"),
        "top": lw.Transfer(2, 0.5),
        "right": lw.Flux("0.1*t"),
    }
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 12),
        velocity=("2*t*(1 + x)", "t"),
        diffusion=1e-3,
        reaction="1 + x",
        source="y*t",
        boundary=boundary,
        point_sources=[((0.3, 0.7), "0.1*t")],
        form="conservative",
    )
    run = lw.evolve(problem, "afc", initial="x > 0.5", end=0.4, step=0.01, scheme=scheme)
    balance = run.run().balance
    assert abs(balance.remainder) < 1e-12 * abs(balance.reaction)
    assert run.min >= -1e-12


@pytest.mark.parametrize(("diffusion", "scheme"), [(0.2, "crank-nicolson"), (1e-4, "ssp-rk2")])
def test_second_order_on_a_smooth_solution(diffusion, scheme):
    exact = f"exp(-{diffusion + 0.5}*t) * sin(x - t) + t*t"
    errors = []
    for cells in (80, 160):
        boundary = {"left": lw.Value(exact), "right": lw.Value(exact)}
        problem = lw.Problem(
            lw.interval(0, 1, cells),
            velocity=1,
            diffusion=diffusion,
            reaction=0.5,
            source="2*t + t*t/2",
            boundary=boundary,
        )
        run = lw.evolve(problem, initial=exact, end=0.5, step=0.5 / cells)
        errors.append(run.run().error(exact).l2)
        assert run.scheme == scheme
    assert observed_order(errors) >= 1.8


def test_a_smooth_stiff_problem_pays_for_no_limiter():
    boundary = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 100), diffusion=1, boundary=boundary)
    last = lw.evolve(problem, initial="sin(pi*x)", end=0.1).run()
    assert "limiter in 0 of" in last.solver
    assert last.error("exp(-pi**2*t) * sin(pi*x)").max_nodal < 2e-4


def test_an_explicit_step_past_the_bound_is_refused():
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, boundary={"left": lw.Value(1)})
    with pytest.raises(lw.InputError, match=r"largest safe step is 0\.01\b"):
        lw.evolve(problem, "afc", initial=0, end=1, step=0.015, scheme="ssp-rk2")
    with pytest.raises(lw.InputError, match="accepted: auto, ssp-rk2"):
        lw.evolve(problem, "afc", initial=0, end=1, scheme="bdf2")


def test_a_constant_changed_between_steps_is_picked_up():
    from dolfinx import fem

    domain = lw.interval(0, 1, 10)
    source = fem.Constant(domain.mesh, 1.0)
    for state in lw.evolve(lw.Problem(domain, diffusion=1, source=source), initial=0, end=1, step=0.25):
        source.value = 1.0 if state.time < 0.5 else 3.0
    assert state.integral() == pytest.approx(2)


@pytest.mark.parametrize("diffusion", [0, 0.005, 0.02, 0.05, 0.2])
def test_the_default_step_carries_a_smooth_wave_without_terraces(diffusion):
    problem = lw.Problem(lw.interval(0, 1, 80, periodic="x"), velocity=1, diffusion=diffusion)
    exact = f"exp(-4*pi**2*{diffusion}*t) * sin(2*pi*(x - t))"
    assert lw.evolve(problem, initial=exact, end=1).run().error(exact).l2 < 4e-3


def test_a_very_long_step_does_not_ring():
    boundary = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 20), diffusion=1, source=2, boundary=boundary)
    run = lw.evolve(problem, initial=0, end=100, step=10)
    assert run.run().error("x*(1 - x)").max_nodal < 1e-9
    assert run.max < 0.25 + 1e-9
