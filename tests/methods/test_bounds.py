"""The bounds that Sheu's method keeps in 2D. The published figures are in the benchmarks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods.cases import scrambled

import leeward as lw


def powers(low, high):
    return st.just(0.0) | st.floats(low, high).map(lambda exponent: 10.0**exponent)


def rough(seed):
    """Values 0 and 1 in patches that ignore the mesh."""
    a, b = np.random.default_rng(seed).uniform(5, 60, 2)
    return lambda x: np.sin(a * x[0] + seed) * np.cos(b * x[1]) > 0


def stretched(aspect):
    return lw.grid(lw.graded_nodes(0, 1, 9, ratio=aspect), lw.graded_nodes(0, 1, 7, ratio=3, towards="start"))


def assert_bounded(problem):
    solution = lw.solve(problem, "sheu")
    assert -1e-9 <= solution.min <= solution.max <= 1 + 1e-9


ANGLES = st.floats(0, 2 * np.pi) | st.sampled_from(np.arange(8) * np.pi / 4)
ASPECTS = st.sampled_from([1, 10, 1000])


@pytest.mark.slow
@settings(max_examples=15)
@given(ANGLES, st.sampled_from([0, 0.5, 5]), powers(-8, 0), st.floats(-3, 4), ASPECTS, st.integers(0, 99))
def test_any_flow_with_rough_callables(angle, swirl, k, log_c, aspect, seed):
    domain = stretched(aspect) if seed % 2 else scrambled("quadrilateral", 8, jitter=0.24, seed=seed)
    c = 10**log_c
    problem = lw.Problem(
        domain,
        velocity=lambda x: (np.cos(angle) + swirl * (0.5 - x[1]), np.sin(angle) + swirl * (x[0] - 0.5)),
        diffusion=lambda x: k * (1 + x[0]),
        reaction=lambda x: c * (1 + x[1]),
        source=lambda x: c * (1 + x[1]) * rough(seed)(x),
        boundary=dict.fromkeys(domain.boundaries, lw.Value(rough(seed + 1))),
    )
    assert_bounded(problem)


@pytest.mark.slow
@settings(max_examples=15)
@given(ANGLES, powers(-3, 0), powers(-8, 0), st.floats(-3, 4), ASPECTS, st.floats(0.1, 0.9))
def test_any_flow_with_a_rough_expression(angle, speed, k, log_c, aspect, edge):
    domain = stretched(aspect)
    problem = lw.Problem(
        domain,
        velocity=speed * np.array([np.cos(angle), np.sin(angle)]),
        diffusion=k,
        reaction=10**log_c,
        source=f"{10**log_c} * (x + 0.3*y > {edge})",
        boundary=dict.fromkeys(domain.boundaries, lw.Value(f"y > {edge}")),
    )
    assert_bounded(problem)


@settings(max_examples=15)
@given(ANGLES, powers(-6, 0), powers(-3, 4), st.integers(3, 9))
@pytest.mark.slow
def test_upstream_repair_on_uniform_grids(angle, k, c, rows):
    domain = lw.rectangle((0, 0), (1, 1), (9, rows))
    boundary = dict.fromkeys(domain.boundaries, lw.Value(rough(rows)))
    problem = lw.Problem(
        domain, velocity=(np.cos(angle), np.sin(angle)), diffusion=k, reaction=c, boundary=boundary
    )
    solution = lw.solve(problem, lw.Sheu(repair="upstream"))
    assert -1e-9 <= solution.min <= solution.max <= 1 + 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crosswind": "no"}, "true or false"),
        ({"repair": "algebra"}, "Did you mean 'algebraic'"),
        ({"repair": "upstream", "crosswind": False}, "needs the correction"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.Sheu(**options)
