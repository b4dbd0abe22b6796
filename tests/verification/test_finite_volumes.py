"""The reference of `random_ducts.py`, against exact solutions."""

import numpy as np
import pytest
from scipy.special import jn_zeros

import finite_volumes as fv


def limit(duct, *breaks):
    return next(numbers for numbers, changes, _ in fv.refinements(duct, *breaks) if changes["bulk"] < 2e-5)


def test_exponential_fluxes_are_exact_in_one_dimension():
    s, one_cell = np.linspace(0, 1, 6), np.array([0.0, 1])
    layer = fv.Duct(2, 0.1, 0, 0, {"inlet": ("value", 1), "outlet": ("value", 0)})
    exact = np.expm1(20 * ((s[1:] + s[:-1]) / 2 - 1)) / np.expm1(-20)
    assert fv.solve(layer, s, one_cell).u[:, 0] == pytest.approx(exact, abs=1e-12)
    ends = {"inlet": ("value", 1), "outlet": ("transfer", 4, 0)}
    wall = fv.Duct(0, lambda s, r: np.where(s < 0.4, 1, 0.01), 0, 0, ends)
    assert fv.solve(wall, s, one_cell).numbers()["inlet"] == pytest.approx(1 / (0.4 + 60 + 0.25))


def test_the_limit_in_a_reacting_pipe_is_that_of_its_modes():
    b, k, c, length = 3.0, 0.02, 0.05, 20
    duct = fv.Duct(b, k, c, 0, {"inlet": ("value", 1), "roof": ("value", 0)}, is_pipe=True)
    roots = jn_zeros(0, 2000)
    # Each mode is exp(slow s), and a layer that levels it at the free outlet.
    root = np.sqrt(b**2 + 4 * k * (c + k * roots**2))
    slow, fast, shares = (b - root) / (2 * k), (b + root) / (2 * k), 4 / roots**2
    left = np.exp(slow * length)
    numbers = limit(duct, [0, length], [0, 1])
    assert numbers["bulk"] == pytest.approx(shares @ (left * (1 - slow / fast)), rel=1e-4)
    amount = np.pi * shares @ ((left - 1) / slow - left * slow / fast**2)
    assert numbers["amount"] == pytest.approx(amount, rel=1e-4)


def test_the_limit_of_a_parabolic_flow_is_graetz_s():
    """Three modes of the pipe, from Shah and London (1978), at s / (D Pe) = 0.02."""
    sides = {"inlet": ("inflow", 1), "roof": ("value", 0)}
    duct = fv.Duct(lambda s, r: 2 * (1 - r**2), 1e-5, 0, 0, sides, is_pipe=True)
    squares, weights = np.array([7.313587, 44.60946, 113.9210]), np.array([0.748775, 0.543828, 0.462861])
    bulk = 8 * (weights / squares) @ np.exp(-2 * squares * 0.02)
    numbers = limit(duct, [0, 0.02 * 4e5], [0, 1])
    assert numbers["bulk"] == pytest.approx(bulk, rel=2e-4)
    assert numbers["roof"] == pytest.approx(np.pi * (bulk - 1), rel=3e-4)
