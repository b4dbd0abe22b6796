"""Closed streamlines, whose level diffusion alone sets, on cells that do not follow them."""

import numpy as np
import pytest
from pytest import approx

import leeward as lw

ROLL = ("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)")
MESHES = [("quadrilateral", 0), ("quadrilateral", 0.25), ("triangle", 0), ("triangle", 0.25)]


def square(shape, shaken, cells=32):
    """With its inner nodes moved by up to this share of a cell."""
    domain = lw.rectangle((0, 0), (1, 1), cells, shape=shape)
    x = domain.mesh.geometry.x[:, :2]
    is_inner = (np.minimum(x, 1 - x) > 1e-9).all(axis=1, keepdims=True)
    x += is_inner * shaken / cells * np.sin((x @ [[913, 377], [541, 829]]) ** 2)
    return domain


def cooled(domain, velocity, k, source):
    walls = dict.fromkeys(domain.boundaries, lw.Value(0))
    problem = lw.Problem(
        domain, velocity=velocity, diffusion=k, source=f"k*({source})", constants={"k": k}, boundary=walls
    )
    state = lw.solve(problem)
    assert state.min >= 0 and abs(state.balance.remainder) < 1e-10
    return state


def mixed_mean(stream, count=1000):
    """The mean that a source of k gives on the unit square as k → 0, when u is a function of ψ.

    What is made within a streamline leaves through it: du/dψ = area / circulation.
    """
    along = (np.arange(count) + 0.5) / count
    psi = stream(*np.meshgrid(along, along))
    order = np.argsort(-psi.ravel())
    squares = np.square(np.gradient(psi, 1 / count)).sum(axis=0).ravel()[order].reshape(200, -1)
    levels, areas = np.append(psi.ravel()[order][:: count**2 // 200], 0), (np.arange(200) + 0.5) / 200
    return (areas**2 * np.diff(levels) ** 2 / (squares.sum(axis=1) / count**2)).sum()


@pytest.mark.parametrize("k", [1e-4, 1e-8])
@pytest.mark.parametrize("mesh", MESHES)
def test_a_source_in_a_closed_roll(mesh, k):
    assert cooled(square(*mesh), ROLL, k, "2*pi**2*sin(pi*x)*sin(pi*y)").max == approx(1, abs=0.005)


@pytest.mark.parametrize("mesh", MESHES[1::2])
def test_a_roll_between_walls_with_no_slip(mesh):
    velocity = ("sin(pi*x)**2*sin(2*pi*y)", "-sin(2*pi*x)*sin(pi*y)**2")
    exact = mixed_mean(lambda x, y: (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2)
    assert cooled(square(*mesh), velocity, 1e-7, "1").mean() == approx(exact, rel=0.05)


def test_two_rolls_whose_rim_crosses_the_cells():
    velocity = ("sin(2*pi*x)*cos(pi*y)", "-2*cos(2*pi*x)*sin(pi*y)")
    exact = mixed_mean(lambda x, y: np.abs(np.sin(2 * np.pi * x) * np.sin(np.pi * y)))
    assert cooled(square("triangle", 0.25), velocity, 1e-7, "1").mean() == approx(exact, rel=0.05)


def test_a_spot_of_heat_is_not_drained_by_the_bounds():
    """Each streamline gets the mean of the source along it, so a finer mesh may have more diffusion."""
    spot = "exp(-100*((x - 0.3)**2 + (y - 0.5)**2))"
    fine = lw.rectangle((0, 0), (1, 1), 96)
    walls = dict.fromkeys(fine.boundaries, lw.Value(0))
    plain = lw.Problem(fine, velocity=ROLL, diffusion=1e-5, source=f"1e-5*{spot}", boundary=walls)
    exact = lw.solve(plain, "galerkin").mean()
    assert cooled(square("triangle", 0.25), ROLL, 1e-7, spot).mean() == approx(exact, rel=0.03)
