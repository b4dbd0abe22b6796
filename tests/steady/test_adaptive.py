import numpy as np
import pytest
import ufl
from dolfinx import fem

import leeward as lw
from support import on_ranks

FLOW = (np.cos(np.pi / 6), np.sin(np.pi / 6))
LAYER = "(1 + erf(((y - 0.2)*cos(pi/6) - x/2)/sqrt(4e-8*x/cos(pi/6) + 1e-30)))/2"


def skew_step(cells=10):
    boundary = {"left": lw.Value("y > 0.2"), "bottom": lw.Value(0)}
    return lw.Problem(lw.rectangle((0, 0), (1, 1), cells), velocity=FLOW, diffusion=1e-8, boundary=boundary)


def adapted_step():
    solution = lw.solve(skew_step(), max_unknowns=3000)
    domain = solution.problem.domain
    assert 2400 < solution.unknowns <= 3000
    assert -1e-9 <= solution.min <= solution.max <= 1 + 1e-9
    assert abs(solution.balance.remainder) < 1e-12
    assert set(solution.balance.inflow) == {"left", "right", "bottom", "top"}
    assert domain.owned_cells < 1.1 * domain.global_cells / domain.comm.size
    return solution.error(LAYER).l1, solution.levels[-1].estimate


@pytest.mark.parametrize("ranks", [1, 3])
def test_adaptivity_beats_a_uniform_mesh_of_five_times_the_size(ranks):
    error, estimate = adapted_step() if ranks == 1 else on_ranks(ranks, adapted_step)
    assert error < lw.solve(skew_step(122)).error(LAYER).l1
    assert error / 3 < estimate < 3 * error


@pytest.mark.parametrize("degree", [1, 2])
def test_a_tolerance_is_met_on_a_layer_in_1d(degree):
    boundary = {"left": lw.Value(0), "right": lw.Value(1)}
    problem = lw.Problem(lw.interval(0, 1, 8), velocity=1, diffusion=1e-3, boundary=boundary)
    solution = lw.solve(problem, lw.SUPG(degree), tolerance=1e-6)
    assert solution.error("exp(1000*(x - 1))").l1 < 1e-6
    assert solution.unknowns < 400
    assert solution.levels[-1].unknowns == solution.unknowns
    assert solution.levels[-1].estimate <= 1e-6 < solution.levels[0].estimate


@pytest.mark.slow
def test_a_weak_layer_is_found_beside_a_strong_outflow_layer():
    boundary = {"left": lw.Value("0.02*(y > 0.53)"), "right": lw.Value(1)}
    domain = lw.rectangle((0, 0), (1, 1), 8, shape="triangle")
    solution = lw.solve(
        lw.Problem(domain, velocity=(1, 0), diffusion=1e-9, boundary=boundary), max_unknowns=8000
    )
    below, above = solution.at([(0.5, 0.51), (0.5, 0.55)])
    assert below < 0.002
    assert above > 0.018


@pytest.mark.parametrize("budget", [121, 122, 130, 200])
def test_the_budget_is_never_exceeded(budget):
    solution = lw.solve(skew_step(), max_unknowns=budget, tolerance=1e-9)
    assert solution.unknowns <= budget
    assert "above the tolerance" in solution.notes[-1]


def test_a_budget_below_any_mesh_is_refused():
    with pytest.raises(lw.InputError, match="max_unknowns is 3; expected at least"):
        lw.solve(skew_step(), max_unknowns=3)


def test_ufl_data_follows_the_mesh():
    domain = lw.interval(0, 1, 4)
    x = ufl.SpatialCoordinate(domain.mesh)
    ramp = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    ramp.interpolate(lambda x: x[0])
    boundary = {"left": lw.Value(0), "right": lw.Value(ramp)}
    problem = lw.Problem(
        domain, diffusion=fem.Constant(domain.mesh, 2.0), source=-24 * ramp * x[0], boundary=boundary
    )
    assert lw.solve(problem, max_unknowns=60).error("x**4").max_nodal < 1e-8


def test_a_mesh_with_no_free_node_is_refined():
    boundary = {"left": lw.Value(0), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 1), diffusion=1, source=2, boundary=boundary)
    assert lw.solve(problem, tolerance=1e-4).error("x*(1 - x)").l1 < 1e-4


@pytest.mark.slow
def test_a_point_source_keeps_its_bounds_among_tiny_cells():
    problem = lw.Problem(
        lw.interval(0, 1, 7), velocity=1, boundary={"left": lw.Value(0)}, point_sources=[(0.3, 1)]
    )
    solution = lw.solve(problem, max_unknowns=2000)
    assert solution.min >= -1e-9
    assert solution.at([0.29, 0.31]) == pytest.approx([0, 1], abs=1e-6)
