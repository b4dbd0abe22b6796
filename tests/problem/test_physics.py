"""Signs, regions, tensors and point sources against closed forms, on 1 and 3 ranks.

Each function returns pairs (computed, expected) by name. The five conditions are tested for every method
in tests/methods.
"""

from functools import cache

import numpy as np
import pytest
from dolfinx import mesh as meshes

import leeward as lw
from support import on_ranks


def signs():
    """Rods whose answers follow from the words of each condition."""
    rod = lw.interval(0, 1, 10)

    def ends(left, right, b=0.0):
        problem = lw.Problem(rod, velocity=b, diffusion=2, boundary={"left": left, "right": right})
        solution = lw.solve(problem, "supg")
        return [*solution.at([0, 1]), solution.balance.inflow["left"], solution.balance.inflow["right"]]

    cold = lw.Value(0)
    return {
        "a flux heats its end": (ends(lw.Flux(3), cold), [1.5, 0, 3, -3]),
        "at either end": (ends(cold, lw.Flux(3)), [0, 1.5, -3, 3]),
        "transfer draws towards the ambient": (ends(lw.Transfer(2, 10), cold), [5, 0, 10, -10]),
        "a closed wall piles up": (ends(lw.Value(1), lw.TotalFlux(0), b=2), [1, np.e, 0, 0]),
        "total flux is what enters": (ends(lw.TotalFlux(3), cold, b=2), [1.5 * (1 - 1 / np.e), 0, 3, -3]),
        "an inlet feeds b g": (ends(lw.Inflow(4), cold, b=2), [4 * (1 - 1 / np.e), 0, 8, -8]),
        "and is an outlet in reverse": (ends(lw.Inflow(4), lw.Value(1), b=-2), [1, 1, -2, 2]),
    }


def halves():
    """The unit square cut at x = 1/2 by a tagged curve, with overlapping names on its floor."""
    mesh = lw.rectangle((0, 0), (1, 1), 6).mesh
    cut = meshes.locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0.5))
    return lw.from_dolfinx(
        mesh,
        facet_tags=meshes.meshtags(mesh, 1, cut, 7),
        boundaries={
            "left": lambda x: x[0] < 1e-9,
            "right": lambda x: x[0] > 1 - 1e-9,
            "floor": lambda x: x[1] < 1e-9,
            "heater": lambda x: (x[1] < 1e-9) & (x[0] < 0.51),
            "membrane": 7,
        },
        regions={"sand": lambda x: x[0] < 0.5, "clay": lambda x: x[0] > 0.5},
    )


def regions():
    domain, ends = halves(), {"left": lw.Value(0), "right": lw.Value(1)}
    layered = lw.solve(lw.Problem(domain, diffusion={"sand": 3, "default": 1}, boundary=ends), "galerkin")
    heated = lw.Problem(domain, diffusion=1, boundary={"heater": lw.Flux(2), "membrane": lw.Value(0)})
    heat = lw.solve(heated, "galerkin").balance
    held = lw.Problem(domain, diffusion=1, boundary={"floor": lw.Value({"sand": 1, "clay": lambda x: 2})})
    return {
        "resistances add": ([*layered.at((0.5, 0.3)), layered.balance.inflow["right"]], [0.25, 1.5]),
        "profile": (layered.profile((0, 0.2), (1, 0.2), 5), [np.arange(5) / 4, [0, 0.125, 0.25, 0.625, 1]]),
        "integrals": (
            [layered.integral(), layered.integral(region="sand"), layered.integral(boundary="heater")],
            [0.375, 0.0625, 0.0625],
        ),
        "overlapping names count once": (
            [*(heat.inflow[name] for name in ("floor", "heater", "membrane")), heat.remainder],
            [1, 1, -1, 0],
        ),
        "values by region": (lw.solve(held, "galerkin").at([(0, 0), (0.5, 0), (1, 0)]), [1, 2, 2]),
    }


def tensors():
    """u = x² + xy lies in the space of degree 2, and −∇·(K∇u) = −2 K_xx − 2 K_xy."""
    domain, u = lw.rectangle((0, 0), (1, 1), 4, shape="triangle"), "x**2 + x*y"

    def error(b, given, K):
        source = f"{b[0]}*(2*x + y) + {b[1]}*x - {2 * K[0][0] + 2 * K[0][1]}"
        boundary = dict.fromkeys(domain.boundaries, lw.Value(u))
        problem = lw.Problem(domain, velocity=b, diffusion=given, source=source, boundary=boundary)
        return lw.solve(problem, lw.SUPG(2)).error(u).l2

    K, dispersion = [[2, 0.5], [0.5, 1]], lw.Dispersion(0.6, 0.1, 0.01)
    # The flow stands still below y = 1/2, where only the molecular part is left.
    still = lw.Problem(
        domain,
        velocity=("max(y - 0.5, 0)", 0),
        diffusion=dispersion,
        boundary={"bottom": lw.Value(1), "top": lw.Value(1), "left": lw.Flux(0)},
    )
    return {
        "tensor": (error((3, 4), K, K), 0),
        "dispersion": (error((3, 4), dispersion, [[1.41, 1.2], [1.2, 2.11]]), 0),
        "dispersion at rest": (error((0, 0), dispersion, 0.01 * np.eye(2)), 0),
        "dispersion partly at rest": (lw.solve(still, "supg").error(1).l2, 0),
    }


def point_sources():
    cold = dict.fromkeys(["left", "right"], lw.Value(0))
    rod = lw.Problem(lw.interval(0, 1, 10), diffusion=2, boundary=cold, point_sources=[(0.33, 6)])
    # The first source sits on a node that several ranks share.
    plate = lw.Problem(halves(), diffusion=1, boundary=cold, point_sources=[((0.5, 0.5), 2), ((0.1, 1), 1)])
    balance = lw.solve(plate, "galerkin").balance
    return {
        "Green's function": (lw.solve(rod, "supg").at([0.2, 0.7]), [3 * 0.2 * 0.67, 3 * 0.33 * 0.3]),
        "lever rule": ([balance.source, balance.inflow["left"], balance.inflow["right"]], [3, -1.9, -1.1]),
    }


GROUPS = {group.__name__: group for group in (signs, regions, tensors, point_sources)}


def everything():
    return {name: group() for name, group in GROUPS.items()}


@cache
def in_parallel():
    return on_ranks(3, everything)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("ranks", [1, 3])
def test_closed_forms(group, ranks):
    for claim, (computed, expected) in (GROUPS[group]() if ranks == 1 else in_parallel()[group]).items():
        np.testing.assert_allclose(computed, expected, rtol=0, atol=1e-10, err_msg=claim)


@pytest.mark.parametrize("method", ["auto", "supg"])
def test_a_negative_transfer_feeds_growth(method):
    """u′ = 2u at both ends, which exp(2x + 4t) meets."""
    boundary = {"left": lw.Transfer(2, 0), "right": lw.Transfer(-2, 0)}
    problem = lw.Problem(lw.interval(0, 1, 50), diffusion=1, boundary=boundary)
    state = lw.evolve(problem, method, initial="exp(2*x)", end=0.5, step=0.005).run()
    assert (state.at([0, 1]), state.notes) == (pytest.approx(np.exp([2, 4]), rel=2e-3), ())


@pytest.mark.parametrize("method", ["auto", "supg"])
@pytest.mark.parametrize("h", [-0.5, -2, "-3*x"])
def test_a_negative_transfer_lifts_the_steady_bounds(method, h):
    """u is linear, with u′(1) = −h u(1), and so changes its sign if h < −1."""
    boundary = {"left": lw.Value(1), "right": lw.Transfer(h, 0)}
    solution = lw.solve(lw.Problem(lw.interval(0, 1, 10), diffusion=1, boundary=boundary), method)
    assert (solution.at(1), solution.notes) == (pytest.approx(1 / (1 + (-3 if h == "-3*x" else h))), ())


@pytest.mark.parametrize("growth", [5, 15, 50])
def test_strong_growth_lifts_the_steady_bounds(growth):
    boundary = {"left": lw.Value(1), "right": lw.Value(0)}
    solution = lw.solve(lw.Problem(lw.interval(0, 1, 200), diffusion=1, reaction=-growth, boundary=boundary))
    exact = f"sin(sqrt({growth})*(1 - x)) / sin(sqrt({growth}))"
    assert solution.error(exact).max_nodal < 2e-3 and solution.notes == ()


def test_weak_growth_leaves_wiggles_to_be_held():
    boundary = {"left": lw.Value("y > 0.3"), "bottom": lw.Value(0)}
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 16), velocity=(1, 0.6), reaction=-1, boundary=boundary)
    assert lw.solve(problem, "supg").min < -0.01 and lw.solve(problem).min > -1e-8
