"""Boundary data, first states and coefficients that jump or peak inside a cell have their true amounts."""

from mpi4py import MPI

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from leeward.coefficients.fields import Fit
from leeward.problem.equation import Equation
from support import on_ranks

ENDS = {"left": lw.Value(1), "right": lw.Value(0)}


def square(shape="quadrilateral"):
    return lw.rectangle((0, 0), (1, 1), 20, shape=shape)


def fed(strip):
    """By a parabolic flow."""
    problem = lw.Problem(
        square(), velocity=("6*y*(1 - y)", 0), diffusion=0.01, boundary={"left": lw.Inflow(strip)}
    )
    solution = lw.solve(problem)
    assert solution.min >= -1e-9 and solution.max <= 1 + 1e-9
    return solution.bulk(over="right"), solution


def flow_below(y):
    return 3 * y**2 - 2 * y**3


@pytest.mark.parametrize(("low", "high"), [(0.4, 0.6), (0.01, 0.08), (0.5123, 0.51231)])
def test_a_strip_feeds_its_amount(low, high):
    strip, true = f"{low} < y < {high}", flow_below(high) - flow_below(low)
    carried, solution = fed(strip)
    assert carried == approx(true, rel=1e-4)

    problem = lw.Problem(
        solution.problem.domain, velocity=("6*y*(1 - y)", 0), boundary={"left": lw.Value(strip)}
    )
    fixed = Equation(problem, solution.u.function_space, Fit(2, True)).fixed
    nodes, y = fixed.x[1, fixed.nodes], np.linspace(0, 1, 20_001)
    order = np.argsort(nodes)
    values = np.interp(y, nodes[order], fixed.values()[order])
    assert np.trapezoid(6 * y * (1 - y) * values, y) == approx(true, rel=1e-4)
    assert values.min() >= 0 and values.max() <= 1
    assert fixed.stated().tolist() == ((low < nodes) & (nodes < high)).tolist()


def test_a_pulsed_strip_that_moves():
    strip = lw.Flux("(0.23 < t < 0.61) * (1 + t) * (abs(y - 0.51 - 0.02*t) < 0.001)")
    last = lw.evolve(lw.Problem(square(), diffusion=1, boundary={"left": strip}), initial=0, end=1).run()
    assert last.integral() == approx(0.002 * 0.38 * 1.42, rel=1e-4)


def test_a_narrow_transfer_draws_to_a_rough_ambient():
    """Diffusion is so fast that u is the mean of the ambient over the strip."""
    wall = lw.Transfer("0.512 < y < 0.522", "293 + 10*(y > 0.519)")
    assert lw.solve(lw.Problem(square(), diffusion=1, boundary={"left": wall})).mean() == approx(
        296, abs=1e-3
    )


def first(domain, initial, method="auto", **data):
    return next(lw.evolve(lw.Problem(domain, diffusion=1, **data), method, initial=initial, end=1))


@pytest.mark.parametrize(
    ("initial", "amount"),
    [
        ("(x - 0.43)**2 + (y - 0.52)**2 < 0.13**2", np.pi * 0.13**2),
        (lambda x: np.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.525) ** 2) / 0.02**2), np.pi * 0.02**2),
        ("(x < y) * sin(pi*x)", 1 / np.pi),
        ("0.4 <= x <= 0.6", 0.2),
    ],
)
def test_a_first_state_has_its_amount(initial, amount):
    state = first(square(), initial)
    assert state.integral() == approx(amount, rel=1e-4) and 0 <= state.min <= state.max <= 1


def test_a_smooth_first_state_is_interpolated():
    state = first(square(), "sin(5*x)*y")
    x, y, _ = state.u.function_space.tabulate_dof_coordinates().T
    assert state.u.x.array == approx(np.sin(5 * x) * y, abs=1e-14)


def test_a_named_method_samples():
    assert first(lw.interval(0, 1, 20), "x < 0.21", "supg").integral() == approx(0.225)


def test_a_first_state_counts_by_the_body_and_by_what_is_stored():
    ball = first(lw.interval(0, 1, 20, symmetry="spherical"), "x < 0.21")
    assert ball.integral() == approx(4 / 3 * np.pi * 0.21**3, rel=1e-4)
    u = first(lw.interval(0, 1, 20), "(x < 0.21) + 0.25*(x > 0.68)", stored="u + sqrt(u)").u.x.array
    # The nodes store it, and each of the two keeps its own.
    assert np.trapezoid(np.split(u + np.sqrt(u), [10])[0], dx=0.05) == approx(0.21 * 2, rel=1e-4)
    assert np.trapezoid(np.split(u + np.sqrt(u), [10])[1], dx=0.05) == approx(0.32 * 0.75, rel=1e-4)


def test_a_narrow_capacity_takes_its_share():
    problem = lw.Problem(lw.interval(0, 1, 20), diffusion=10, capacity="1 + 300*(0.712 < x < 0.722)")
    assert lw.evolve(problem, initial="x < 0.33", end=10).run().mean() == approx(0.33 / 4, rel=1e-3)


@pytest.mark.parametrize("term", ["reaction", "source"])
def test_a_narrow_sink_takes_up_its_share(term):
    """With a sink of g(u) at a, the slope is −g(u) up to there, and so u = 1 − a g(u)."""
    strip = "1e3*(0.512 < x < 0.513)"
    sink = {"reaction": strip} if term == "reaction" else {"source": f"-{strip}*u**2"}
    solution = lw.solve(
        lw.Problem(lw.interval(0, 1, 20), diffusion=1, boundary={"left": lw.Value(1)}, **sink)
    )
    true = 1 / 1.5125 if term == "reaction" else (np.sqrt(1 + 4 * 0.5125) - 1) / 1.025
    assert solution.at(1) == approx(true, rel=0.01)


@pytest.mark.parametrize(("low", "high"), [(0.44, 0.46), (0.4123, 0.412301), (0.42, 0.53)])
def test_resistances_add(low, high):
    wall = lw.Problem(lw.interval(0, 1, 20), diffusion=f"1 - (1 - 1e-6)*({low} < x < {high})", boundary=ENDS)
    assert lw.solve(wall).flux("left") == approx(1 / (1 + (high - low) * (1e6 - 1)), rel=1e-4)


def through(domain, contrast, low, high, slope, of_y):
    """The flux from left to right with a layer where low < (1 − of_y)·x + of_y·y + slope·y < high."""
    layer = f"1 + ({contrast} - 1)*({low} < {1 - of_y}*x + {of_y + slope}*y < {high})"
    return lw.solve(lw.Problem(domain, diffusion=layer, boundary=ENDS)).flux("left")


def layers(shape):
    """Each over its true value: a slanted barrier, one that covers nodes, and a conductor."""
    domain = square(shape)
    return [
        through(domain, 1e-8, 0.513, 0.514, 0.3, 0) / (1.09e-8 / 0.001),
        through(domain, 1e-8, 0.513, 0.573, 0.3, 0) / (1.09e-8 / 0.06),
        through(domain, 1e4, 0.412, 0.414, 0, 1) / 20.998,
    ]


def test_layers_block_and_conduct():
    assert layers("quadrilateral") == approx([1, 1, 1], rel=0.01)


def test_a_diffusion_that_falls_smoothly_to_zero_is_not_a_barrier():
    problem = lw.Problem(lw.interval(0, 1, 20), diffusion="x", source=1, boundary={"right": lw.Value(0)})
    assert lw.solve(problem).at(0) == approx(1, rel=1e-10)


def of_each_kind():
    found = [
        *layers("triangle"),
        fed("0.44 < y < 0.51")[0] / (flow_below(0.51) - flow_below(0.44)),
        first(square(), "(x - 0.43)**2 + (y - 0.52)**2 < 0.13**2").integral() / (np.pi * 0.13**2),
    ]
    inlet = {"left": lw.Value("0.44 < y < 0.51")}
    channel = lw.solve(lw.Problem(square(), velocity=(1, 0), diffusion=0.01, boundary=inlet))
    return MPI.COMM_WORLD.allgather([*found, channel.bulk(over="right") / 0.07])


@pytest.mark.slow
def test_on_three_ranks():
    for found in on_ranks(3, of_each_kind, timeout=200):
        assert found[:3] == approx([1, 1, 1], rel=0.01) and found[3:] == approx([1, 1, 1], rel=1e-4)
