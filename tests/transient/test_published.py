"""The figures of the cosine, the front, the Gaussian hill, the sensitized step and the sine wave."""

import numpy as np
import pytest

import leeward as lw
from leeward.verification import exact
from support import ROOT, faults, observed_order


def cosine(x, t):
    s = (x[0] - t - 0.2) / 0.12
    return np.where(np.abs(s) <= 1, (1 + np.cos(np.pi * s)) / 2, 0)


def carry(initial, inflow, courant, method, scheme, mass, **options):
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, boundary={"left": lw.Value(inflow)})
    return lw.evolve(
        problem, method, initial=initial, end=0.6, step=courant / 50, scheme=scheme, mass=mass, **options
    ).run()


@pytest.mark.parametrize(
    ("method", "scheme", "mass", "figures"),
    [
        ("auto", "tg2", "lumped", [0.2408, 0.1405, 1.156]),
        ("auto", "two-step-lw", "lumped", [0.2408, 0.1405, 1.156]),
        ("auto", "tg3", "consistent", [0.03173, 0.02916, 1.040]),
        ("galerkin", "crank-nicolson", "consistent", [0.06378, 0.1227, 1.264]),
        ("galerkin", "crank-nicolson", "lumped", [0.3856, 0.4179, 1.283]),
        ("auto", "tg4", "consistent", [0.01441, 0.009581, 1.155]),
        ("least-squares", "crank-nicolson", "consistent", [0.05410, 0.09737, 1.134]),
    ],
)
def test_cosine_and_front(method, scheme, mass, figures):
    errors = [carry(cosine, 0, Co, method, scheme, mass).error(cosine).max_nodal for Co in (0.5, 0.75)]
    front = carry("x <= 0.2", 1, 0.75, method, scheme, mass)
    assert [*errors, front.max] == pytest.approx(figures, rel=1e-3)
    assert abs(front.balance.remainder) < 1e-13
    assert sum("left the bounds [0, 1]" in note for note in front.notes) == 1


def test_tg2_carries_the_cosine_below_its_limit_and_blows_up_above():
    tg2 = ("auto", "tg2", "consistent")
    assert carry(cosine, 0, 0.5, *tg2).error(cosine).max_nodal == pytest.approx(0.1057, rel=1e-3)
    assert carry(cosine, 0, 0.75, *tg2, allow_unstable=True).max > 1e6


@pytest.mark.parametrize(
    "choice",
    [
        ("auto", "tg2", "lumped"),
        ("auto", "tg3", "consistent"),
        ("auto", "tg4", "consistent"),
        ("sensitized", "auto", "consistent"),
    ],
)
def test_a_courant_number_of_one_is_accepted_and_exact(choice):
    last = carry(cosine, 0, 1, *choice)
    assert last.error(cosine).max_nodal < 1e-12
    assert not faults(last)


@pytest.mark.parametrize("scheme", ["tg2", "tg3"])
def test_a_wave_leaves_through_the_outflow_at_second_order(scheme):
    errors = []
    for cells in (80, 160):
        problem = lw.Problem(lw.interval(0, 1, cells), velocity=1, boundary={"left": lw.Value("sin(-6*t)")})
        last = lw.evolve(problem, initial="sin(6*x)", end=0.5, step=0.5 / cells, scheme=scheme).run()
        errors.append(last.error("sin(6*(x - t))").l2)
        assert abs(last.balance.remainder) < 1e-13
    assert observed_order(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("peclet", "figures"),
    [
        (1, [2.480e-3, 2.338e-4, 2.644e-4, 2.556e-4, 3.454e-4]),
        (5, [2.933e-2, 4.939e-3, 1.148e-3, 1.744e-3, 2.865e-3]),
        (100, [1.413e-1, 4.854e-2, 4.696e-3, 2.379e-2, 1.383e-2]),
    ],
)
def test_gaussian_hill(peclet, figures):
    k, width = 1 / (300 * peclet), 7 * 2**0.5 / 300

    def hill(x, t):
        square = width**2 + 4 * k * t
        return 5 / 7 * width / np.sqrt(square) * np.exp(-((x[0] - 2 / 15 - t) ** 2) / square)

    walls = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 150), velocity=1, diffusion=k, boundary=walls)
    errors = [
        lw.evolve(problem, "galerkin", initial=hill, end=0.6, step=Co / 150, scheme=scheme)
        .run()
        .error(hill)
        .max_nodal
        for scheme, Co in [("crank-nicolson", 1), ("pade22", 3), ("pade33", 3), ("pade33", 5), ("dg1", 1)]
    ]
    assert errors == pytest.approx(figures, rel=1e-3)


@pytest.mark.parametrize(
    ("k", "c", "step", "order"),
    [(0.05, 2, lambda h: h / 2, 2), (0.05, 2, lambda h: 10 * h * h, 4), (0, 2, lambda h: h / 2, 3)],
)
def test_orders_of_the_sensitized_step(k, c, step, order):
    def wave(x, t):
        return np.exp(-(36 * k + c) * t) * np.sin(6 * (x[0] - t))

    errors = []
    for cells in (80, 160):
        ends = {"left": lw.Value(wave), "right": lw.Value(wave)}
        problem = lw.Problem(lw.interval(0, 1, cells), velocity=1, diffusion=k, reaction=c, boundary=ends)
        last = lw.evolve(problem, "sensitized", initial=wave, end=0.5, step=step(1 / cells)).run()
        errors.append(last.error(wave).max_nodal)
        assert abs(last.balance.remainder) < 1e-12
    assert observed_order(errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("reaction", [-0.5, 1e-9, 3, 2000])
def test_the_sensitized_step_is_exact_for_pure_reaction(reaction):
    problem = lw.Problem(lw.interval(0, 1, 4), reaction=reaction)
    last = lw.evolve(problem, "sensitized", initial=1, end=2, step=1).run()
    assert (last.min, last.max) == pytest.approx(2 * [np.exp(-2 * reaction)], rel=1e-12, abs=1e-15)


def test_the_sine_wave_at_re_2000():
    k = 1e-3
    nodes = np.concatenate([np.linspace(-1, 0.97, 300)[:-1], lw.graded_nodes(0.97, 1, 50, ratio=100)])
    walls = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.grid(nodes), velocity=1, diffusion=k, boundary=walls)
    run = lw.evolve(
        problem, lw.Galerkin(2), initial="-sin(pi*x)", end=1.6, scheme="dg1", tolerance=1e-7, times=[0.8, 1]
    )
    states = {state.time: state for state in run}
    slopes = np.genfromtxt(ROOT / "tests/reference/sine_wave_slope.csv", delimiter=",", names=True)
    slopes = slopes[np.isclose(slopes["nu"], k) & np.isin(slopes["t"], [0.8, 1, 1.6])]
    assert len(slopes) == 3
    h, x = 1 - nodes[-2], np.concatenate([nodes, (nodes[1:] + nodes[:-1]) / 2])
    for row in slopes:
        state = states[row["t"]]
        assert state.at(x) == pytest.approx(exact.sine_wave(x, row["t"], diffusion=k), abs=1e-4)
        assert state.at([1 - h, 1 - h / 2, 1]) @ [1, -4, 3] / h == pytest.approx(row["u_x"], rel=1e-4)
