"""A tolerance reported as met is met, to a factor of five, also on data that the first mesh misses."""

import numpy as np
import pytest
from scipy.special import erf

import leeward as lw

ENDS = {"left": lw.Value(0), "right": lw.Value(0)}


def triangles(cells=8):
    return lw.rectangle((0, 0), (1, 1), cells, shape="triangle")


def tube(cells=10, **data):
    return lw.Problem(lw.interval(0, 1, cells), **data)


def carried(u, **data):
    """Along x, with u at the inlet."""
    return lw.Problem(triangles(), velocity=(1, 0), boundary={"left": lw.Value(u)}, **data)


def insulation():
    """The wall's second layer begins inside a cell. u falls in proportion to the resistance passed."""

    def resistance(x):
        return np.minimum(x, 0.53) + 1e4 * np.maximum(x - 0.53, 0)

    problem = tube(diffusion="(x <= 0.53) + 1e-4*(x > 0.53)", boundary=ENDS | {"left": lw.Value(1)})
    return problem, lambda x: 1 - resistance(x[0]) / resistance(1), 1e-6


def jet_between_nodes():
    def u(x):
        return np.exp(-2500 * (x[1] - 0.56) ** 2)

    return carried("exp(-2500*(y - 0.56)**2)"), u, 3e-3


def membrane():
    def resistance(x):
        return x + 999 * np.clip(x - 0.412, 0, 0.004)

    problem = tube(diffusion="1 - 0.999*(abs(x - 0.414) < 0.002)", boundary=ENDS | {"right": lw.Value(1)})
    return problem, lambda x: resistance(x[0]) / resistance(1), 1e-5


def narrow_source():
    problem = tube(
        velocity=1, source="exp(-((x - 0.333)/0.002)**2)/0.002/sqrt(pi)", boundary={"left": lw.Value(0)}
    )
    return problem, lambda x: (1 + erf((x[0] - 0.333) / 0.002)) / 2, 1e-5


def thin_absorber():
    problem = tube(velocity=1, reaction="200*(abs(x - 0.6325) < 0.0025)", boundary={"left": lw.Value(1)})
    return problem, lambda x: np.exp(-200 * np.clip(x[0] - 0.63, 0, 0.005)), 1e-5


def outflow_layer():
    problem = tube(velocity=1, diffusion=1e-3, source=1, boundary=ENDS)
    return problem, lambda x: x[0] - np.exp(1000 * (x[0] - 1)), 1e-6


def reaction_layers():
    problem = tube(diffusion=1e-6, reaction=1, source=1, boundary=ENDS)
    return problem, lambda x: 1 - np.exp(-1000 * x[0]) - np.exp(1000 * (x[0] - 1)), 1e-5


def aliased_source():
    """The source is zero at every node and in the mean over every cell."""
    problem = tube(diffusion=1, source="(40*pi)**2*sin(40*pi*x)", boundary=ENDS)
    return problem, lambda x: np.sin(40 * np.pi * x[0]), 2e-2


def slot():
    return carried("abs(y - 0.44) < 0.02"), lambda x: 1.0 * (np.abs(x[1] - 0.44) < 0.02), 1e-2


def plume():
    def u(x):
        return (1 + erf((x[0] - 0.3) / 0.02)) / 2 * np.exp(-2500 * (x[1] - 0.56) ** 2)

    return carried(0, source="exp(-2500*((x - 0.3)**2 + (y - 0.56)**2))/0.02/sqrt(pi)"), u, 2e-3


def turning_hump():
    def u(x):
        return np.exp(-400 * (np.hypot(x[0], x[1]) - 0.55) ** 2)

    boundary = dict.fromkeys(("left", "top"), lw.Value(u))
    return lw.Problem(triangles(), velocity=("y", "-x"), boundary=boundary), u, 2e-3


def two_materials():
    def u(x):
        return (np.minimum(x[0], 0.47) + 100 * np.maximum(x[0] - 0.47, 0)) / 53.47

    boundary = ENDS | {"right": lw.Value(1)}
    return lw.Problem(triangles(), diffusion="1 - 0.99*(x > 0.47)", boundary=boundary), u, 1e-3


def wavy_wall():
    """The wall's values vanish at every node of the first mesh."""

    def u(x):
        return np.sin(8 * np.pi * x[0]) * np.exp(-8 * np.pi * x[1])

    domain = triangles()
    return lw.Problem(domain, diffusion=1, boundary=dict.fromkeys(domain.boundaries, lw.Value(u))), u, 1e-3


def true_error(solution, u):
    """On a lattice that owes nothing to the mesh."""
    if solution.problem.domain.dim == 1:
        points = (np.arange(50_000)[:, None] + 0.5) / 50_000
    else:
        points = (np.arange(40_000)[:, None] + 0.5) * [1 / 40_000, (5**0.5 - 1) / 2] % 1
    return np.abs(solution.at(points) - u(points.T)).mean()


IN_1D = [insulation, membrane, narrow_source, thin_absorber, outflow_layer, reaction_layers, aliased_source]
IN_2D = [jet_between_nodes, slot, plume, turning_hump, two_materials, wavy_wall]


@pytest.mark.slow
@pytest.mark.parametrize("case", IN_1D + IN_2D)
def test_the_true_error_is_within_five_tolerances(case):
    problem, u, tolerance = case()
    solution = lw.solve(problem, tolerance=tolerance, max_unknowns=100_000)
    assert solution.notes == ()
    assert true_error(solution, u) < 5 * tolerance


def test_a_budget_that_ends_first_is_reported():
    problem, u, tolerance = jet_between_nodes()
    solution = lw.solve(problem, tolerance=tolerance, max_unknowns=200)
    assert "above the tolerance" in solution.notes[-1]
    assert true_error(solution, u) > 5 * tolerance
