import numpy as np
import pytest
from bounds.random_problems import random_problem

import leeward as lw
from support import faults, observed_order, on_ranks

SIDES = ("left", "right", "bottom", "top")
VORTEX = ("2*y*(1 - x**2)", "-2*x*(1 - y**2)")


def bodies(x):
    cone, hump, cylinder = (
        np.hypot(x[0] - a, x[1] - b) / 0.15 for a, b in [(0.5, 0.25), (0.25, 0.5), (0.5, 0.75)]
    )
    slot = (np.abs(x[0] - 0.5) < 0.025) & (x[1] < 0.85)
    return np.maximum(1 - cone, 0) + (hump < 1) * (1 + np.cos(np.pi * hump)) / 4 + ((cylinder <= 1) & ~slot)


def turned(cells, initial, **options):
    domain = lw.rectangle((0, 0), (1, 1), cells)
    problem = lw.Problem(domain, velocity=("0.5 - y", "x - 0.5"), boundary=dict.fromkeys(SIDES, lw.Value(0)))
    return lw.evolve(problem, initial=initial, end=2 * np.pi, **options)


@pytest.mark.slow
def test_rotating_bodies_on_the_defaults():
    run = turned(128, bodies)
    first, last = next(run), run.run()
    assert (run.method, run.scheme) == ("afc", "esdirk4")
    assert np.abs(last.u.x.array - first.u.x.array).sum() / 128**2 <= 0.013
    assert 0 <= run.min <= run.max <= 1
    assert abs(last.balance.remainder) < 1e-12


@pytest.mark.slow
def test_low_bodies_beside_a_tall_one_keep_their_height():
    run = turned(64, lambda x: bodies(x) / 2 + (np.hypot(x[0] - 0.78, x[1] - 0.5) < 0.1))
    x, y, _ = next(run).u.function_space.tabulate_dof_coordinates().T - 0.5
    for state in run:
        is_low = np.hypot(x - 0.28 * np.cos(state.time), y - 0.28 * np.sin(state.time)) > 0.22
        assert state.u.x.array[is_low].max() < 0.501
    assert state.u.x.array[is_low].max() > 0.49


@pytest.mark.parametrize(
    ("method", "scheme"),
    [
        ("auto", "bdf2"),
        ("auto", "pade22"),
        ("auto", "dg1"),
        (lw.AFC(2), "auto"),
        (lw.AFC(3), "crank-nicolson"),
        (lw.AFC(base="sucpg", limiter="sharp"), "auto"),
        (lw.AFC(base="galerkin"), "tg3"),
    ],
)
def test_any_scheme_and_degree_is_held(method, scheme):
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, boundary={"left": lw.Inflow("t < 0.2")})
    run = lw.evolve(problem, method, initial=0, end=0.5, step=0.01, scheme=scheme)
    last = run.run()
    assert (run.method, run.min, faults(run)) == ("afc", 0, ()) and 0.99 < run.max <= 1
    assert last.integral() == pytest.approx(last.balance.storage, abs=1e-12)
    assert last.integral() == pytest.approx(0.2, rel=1e-4 if scheme != "tg3" else 1e-2)
    assert last.at([0.2, 0.4, 0.6]) == pytest.approx([0, 1, 0], abs=0.05)


def test_quadratic_triangles_are_held_though_their_vertices_have_no_volume():
    domain = lw.rectangle((-1, -1), (1, 1), 8, shape="triangle")
    problem = lw.Problem(domain, velocity=VORTEX, boundary=dict.fromkeys(SIDES, lw.TotalFlux(0)))
    run = lw.evolve(problem, lw.AFC(2), initial="x > 0.1", end=0.5)
    first, last = next(run), run.run()
    assert last.integral() == pytest.approx(first.integral(), rel=1e-12)
    assert (run.min, run.max) == (0, 1)


def test_a_literal_step_that_no_bound_can_mend_gets_a_note():
    growing = lw.Problem(lw.interval(0, 1, 4), reaction=-1)
    run = lw.evolve(growing, initial=1, end=6, step=2, scheme="backward-euler")
    assert "step = 2 is too long" in run.run().notes[0]


def closed_box(scheme, step, diffusion, form, end=1):
    domain = lw.rectangle((-1, -1), (1, 1), 20, shape="triangle")
    boundary = dict.fromkeys(SIDES, lw.TotalFlux(0))
    problem = lw.Problem(domain, velocity=VORTEX, diffusion=diffusion, boundary=boundary, form=form)
    run = lw.evolve(problem, initial="(x > 0.12) * (y > -0.45)", end=end, scheme=scheme, step=step)
    first, last = next(run), run.run()
    assert abs(last.integral() / first.integral() - 1) < 1e-12
    assert -1e-11 <= run.min <= run.max <= 1 + 1e-11
    return last.at(np.random.default_rng(0).uniform(-1, 1, (30, 2)))


def closed_boxes():
    return [
        closed_box(*case)
        for case in [
            ("auto", None, 0, "advective"),
            ("ssp-rk2", 0.02, 1e-4, "conservative", 0.1),
            ("crank-nicolson", 0.1, 1e-4, "conservative"),
            ("backward-euler", 0.25, 1e-4, "advective"),
            ("auto", 0.25, 1.0, "advective"),
        ]
    ]


def test_a_closed_box_keeps_mass_and_bounds_on_one_and_three_ranks():
    closed_box("ssp-rk2", 0.02, 1e-4, "conservative")
    assert np.abs(np.array(on_ranks(3, closed_boxes)) - closed_boxes()).max() < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_random_problems_stay_within_their_bounds(seed):
    problem, description = random_problem(seed)
    for options in [{"step": 0.02}, {"scheme": "crank-nicolson", "step": 0.05}]:
        run = lw.evolve(problem, initial="sin(20*x) > 0", end=0.1, **options)
        run.run()
        assert -1e-11 <= run.min <= run.max <= 1 + 1e-11, description


@pytest.mark.parametrize("scheme", ["auto", "ssp-rk2", "crank-nicolson"])
@pytest.mark.slow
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


@pytest.mark.parametrize(("diffusion", "scheme"), [(0.2, "auto"), (1e-4, "auto"), (1e-4, "ssp-rk2")])
def test_second_order_on_a_smooth_solution(diffusion, scheme):
    exact = f"exp(-{diffusion + 0.5}*t) * sin(x - t) + t*t"
    errors = []
    for cells in (40, 80):
        boundary = {"left": lw.Value(exact), "right": lw.Value(exact)}
        problem = lw.Problem(
            lw.interval(0, 1, cells),
            velocity=1,
            diffusion=diffusion,
            reaction=0.5,
            source="2*t + t*t/2",
            boundary=boundary,
        )
        run = lw.evolve(problem, initial=exact, end=0.5, step=0.4 / cells, scheme=scheme)
        errors.append(run.run().error(exact).l2)
    assert observed_order(errors) >= 1.8


def test_a_smooth_stiff_problem_keeps_its_accuracy():
    boundary = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 100), diffusion=1, boundary=boundary)
    last = lw.evolve(problem, initial="sin(pi*x)", end=0.1).run()
    assert last.error("exp(-pi**2*t) * sin(pi*x)").max_nodal < 2e-4


def test_an_explicit_step_past_the_bound_is_refused():
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, boundary={"left": lw.Value(1)})
    with pytest.raises(lw.InputError, match=r"largest safe step is 0\.006666\b"):
        lw.evolve(problem, "afc", initial=0, end=1, step=0.1, scheme="ssp-rk2")
    last = lw.evolve(problem, "afc", initial=0, end=0.5, step=0.01, scheme="ssp-rk2").run()
    assert 0 <= last.min <= last.max <= 1 and last.at([0.3, 0.7]) == pytest.approx([1, 0], abs=0.01)


def test_a_constant_changed_between_steps_is_picked_up():
    from dolfinx import fem

    domain = lw.interval(0, 1, 10)
    source = fem.Constant(domain.mesh, 1.0)
    for state in lw.evolve(lw.Problem(domain, diffusion=1, source=source), initial=0, end=1, step=0.25):
        source.value = 1.0 if state.time < 0.5 else 3.0
    assert state.integral() == pytest.approx(2)


@pytest.mark.parametrize("diffusion", [0, 0.02, 0.2])
def test_the_default_step_carries_a_smooth_wave_without_terraces(diffusion):
    problem = lw.Problem(lw.interval(0, 1, 80, periodic="x"), velocity=1, diffusion=diffusion)
    exact = f"exp(-4*pi**2*{diffusion}*t) * sin(2*pi*(x - t))"
    assert lw.evolve(problem, initial=exact, end=1).run().error(exact).max_nodal < 5e-4


def test_a_very_long_step_does_not_ring():
    boundary = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 20), diffusion=1, source=2, boundary=boundary)
    run = lw.evolve(problem, initial=0, end=100, step=10)
    assert run.run().error("x*(1 - x)").max_nodal < 1e-9
    assert run.max < 0.25 + 1e-9


def test_a_narrow_plume_that_diffusion_resolves_is_not_cut():
    """Long steps would take its ridge for a wiggle. Without local bounds there is nothing to cut it."""
    aquifer = lw.rectangle((0, 0), (150, 100), (45, 30))
    data = {"velocity": (50, 0), "diffusion": [[250, 0], [0, 25]], "boundary": {"left": lw.Inflow(0)}}
    problem = lw.Problem(aquifer, point_sources=[((30, 50), 1)], **data)
    held, free = (
        lw.evolve(problem, lw.AFC(limiter=each), initial=0, end=4, times=[1.25])
        for each in ("standard", "sharp")
    )
    rising = [next(state for state in run if state.time == 1.25).at([(80, 50)]) for run in (held, free)]
    assert rising[0] == pytest.approx(rising[1], rel=3e-3)
