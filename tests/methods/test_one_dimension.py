"""Nodal exactness and monotonicity in 1D."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import leeward as lw
from leeward.verification.layers_1d import layer_problem

EXACT = ["sucpg", "sensitized", "sheu"]


def layer_error(solution, peclet, damkohler):
    cells = solution.problem.domain.global_cells
    data = {"velocity": 2 * peclet * cells, "diffusion": 1, "reaction": damkohler * cells**2}
    return solution.error(lambda x: lw.exact.boundary_layer(x[0], **data)).max_nodal


def random_nodes(seed, jitter):
    inner = np.arange(1, 20) + np.random.default_rng(seed).uniform(-jitter, jitter, 19)
    return np.concatenate([[0], np.sort(inner) / 20, [1]])


@pytest.mark.slow
@pytest.mark.parametrize("name", EXACT)
def test_nodally_exact_across_the_plane(name):
    domain = lw.interval(0, 1, 10)
    for pair in product([-1e8, -3, -0.1, 0, 1e-8, 0.5, 2, 50, 1e4], [0, 1e-6, 0.3, 6, 100, 1e10]):
        assert layer_error(lw.solve(layer_problem(domain, *pair), name), *pair) < 1e-11, pair


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(("b", "c"), [(1, 0), (1, 3), (-2, 5), (0.01, 1)])
def test_nodally_exact_without_diffusion(name, b, c):
    inlet, start = ("left", 0) if b > 0 else ("right", 1)
    problem = lw.Problem(lw.interval(0, 1, 10), velocity=b, reaction=c, boundary={inlet: lw.Value(1)})
    x = np.abs(start - np.arange(10) / 10)
    assert lw.solve(problem, name).at(x) == pytest.approx(np.exp(-c * (x - start) / b), abs=1e-11)


def test_drd_is_exact_without_diffusion():
    ends = {"left": lw.Value(1), "right": lw.Value(np.exp(-7))}
    problem = lw.Problem(lw.interval(0, 1, 10), velocity=1, reaction=7, boundary=ends)
    assert lw.solve(problem, "drd").error("exp(-7*x)").max_nodal < 1e-11


@pytest.mark.parametrize("name", ["supg", "gls", *EXACT])
@pytest.mark.parametrize("peclet", [-5, 0.3, 100])
def test_nodally_exact_on_any_mesh_without_reaction(name, peclet):
    problem = layer_problem(lw.grid(random_nodes(1, 0.95)), peclet, 0)
    assert layer_error(lw.solve(problem, name), peclet, 0) < 1e-11


def largest_fall(name, seed, jitter, peclet, damkohler):
    nodes = random_nodes(seed, jitter)
    return -np.diff(lw.solve(layer_problem(lw.grid(nodes), peclet, damkohler), name).at(nodes)).min()


@pytest.mark.slow
@given(
    st.sampled_from(EXACT),
    st.integers(0, 1000),
    st.sampled_from([0.475, 0.95]),
    st.floats(-10, 10),
    st.floats(0, 10) | st.floats(10, 1e6),
)
def test_monotone_on_random_meshes(name, seed, jitter, peclet, damkohler):
    assert largest_fall(name, seed, jitter, peclet, damkohler) < 1e-13


@pytest.mark.parametrize("name", ["galerkin", "supg", "drd"])
def test_the_comparison_methods_are_not_monotone(name):
    assert largest_fall(name, 0, 0.475, 2, 10) > 1e-3
