import csv
from decimal import Decimal
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import erfc

from leeward import InputError
from leeward.verification import exact
from support import ROOT, python

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
H = 1e-3
X = np.linspace(0.05, 0.95, 10)
powers = st.floats(-12, 12).map(lambda exponent: 10.0**exponent)


def first(u, x):
    return (8 * (u(x + H) - u(x - H)) - (u(x + 2 * H) - u(x - 2 * H))) / (12 * H)


def second(u, x):
    return (16 * (u(x + H) + u(x - H)) - (u(x + 2 * H) + u(x - 2 * H)) - 30 * u(x)) / (12 * H**2)


def steady_residual(u, x, velocity, diffusion, reaction):
    return velocity * first(u, x) - diffusion * second(u, x) + reaction * u(x)


@pytest.mark.parametrize(("name", "column"), [("sine_wave", "u"), ("sine_wave_slope", "u_x")])
def test_sine_wave_matches_every_digit_of_the_tables(name, column):
    rows = list(csv.DictReader((ROOT / f"tests/reference/{name}.csv").read_text().splitlines()))
    assert len(rows) > 20
    for row in rows:
        value = getattr(exact, name)(float(row["x"]), float(row["t"]), diffusion=float(row["nu"]))
        last_digit = 10.0 ** Decimal(row[column]).as_tuple().exponent
        assert abs(value - float(row[column])) <= last_digit / 2 + 1e-14 * max(1, abs(value)), row


@pytest.mark.parametrize("k", [0.2, 1.0, 50.0])
def test_sine_wave_matches_its_series_at_large_viscosity(k):
    x, t = np.linspace(-1, 1, 21)[:, None], np.array([0.01, 0.3, 0.999, 1.0, 3.0]) / k
    j, a = np.arange(1, 200)[:, None, None], 1 / (2 * k)
    w = j * np.pi / 2
    c = 2 * np.pi * a * w * (np.exp(a) - (-1.0) ** j * np.exp(-a))
    c /= (a**2 + (w - np.pi) ** 2) * (a**2 + (w + np.pi) ** 2)
    series = (c * np.sin(w * (x + 1)) * np.exp(a * x - k * (a**2 + w**2) * t)).sum(axis=0)
    assert_allclose(exact.sine_wave(x, t, diffusion=k), series, rtol=0, atol=3e-14)
    slope = first(lambda x: exact.sine_wave(x, t, diffusion=k), x[1:-1])
    assert_allclose(exact.sine_wave_slope(x[1:-1], t, diffusion=k), slope, rtol=0, atol=1e-9)


def test_sine_wave_limits():
    assert_allclose(exact.sine_wave(X, 0, diffusion=0.01), -np.sin(np.pi * X))
    assert_allclose(exact.sine_wave_slope(1, 0, diffusion=0.01), np.pi)
    assert_allclose(exact.sine_wave(X, 2e-20, diffusion=1e20), -np.sin(np.pi * X) * np.exp(-2 * np.pi**2))
    assert_allclose(exact.sine_wave(X, 0.8, diffusion=1e-12), -np.sin(np.pi * (X - 0.8)), atol=1e-10)


@given(powers, powers)
def test_sine_wave_is_bounded_and_zero_at_the_ends(k, t):
    u = exact.sine_wave(np.linspace(-1, 1, 9), t, diffusion=k)
    assert np.abs(u).max() <= 1 + 1e-14
    assert np.abs(u[[0, -1]]).max() < 1e-14


def test_small_viscosity_expansion_is_of_second_order():
    x = np.array([-0.8, 0.3, 0.7])
    errors = [
        np.abs(
            exact.sine_wave_small_viscosity(x, 0.8, diffusion=k) - exact.sine_wave(x, 0.8, diffusion=k)
        ).max()
        for k in (1e-3, 5e-4)
    ]
    assert errors == pytest.approx([3.1e-5, 3.1e-5 / 4], rel=0.01)


@pytest.mark.parametrize(
    ("solution", "initial"),
    [
        (exact.sine_wave_periodic, -np.sin(np.pi * X)),
        (partial(exact.gaussian_hill, centre=0.3, width=0.2), np.exp(-((X - 0.3) ** 2) / 0.08)),
        (exact.ogata_banks, 0 * X),
    ],
)
@pytest.mark.parametrize("velocity", [0.7, 0.0, -0.4])
def test_unsteady_solutions_satisfy_the_equation(solution, initial, velocity):
    numbers = {"velocity": velocity, "diffusion": 0.05, "reaction": 0.6}
    u = partial(solution, **numbers)
    residual = first(lambda t: u(X, t), 0.5) + steady_residual(lambda x: u(x, 0.5), X, **numbers)
    assert np.abs(residual).max() < 1e-8
    assert_allclose(u(X, 0), initial)


def test_ogata_banks_at_the_inlet_and_at_a_sharp_front():
    assert_allclose(exact.ogata_banks(0, [0, 0.1, 9], velocity=1, diffusion=0.1, reaction=2), 1)
    x = 0.5 + np.linspace(-3e-6, 3e-6, 7)
    front = erfc((x - 0.5) / np.sqrt(2e-12)) / 2
    assert_allclose(exact.ogata_banks(x, 0.5, velocity=1, diffusion=1e-12), front, atol=1e-6)


@pytest.mark.parametrize("velocity", [-1.0, 0.0, 2.0])
@pytest.mark.parametrize("reaction", [0.0, 3.0])
def test_boundary_layer_satisfies_the_equation(velocity, reaction):
    numbers = {"velocity": velocity, "diffusion": 0.3, "reaction": reaction}
    assert np.abs(steady_residual(partial(exact.boundary_layer, **numbers), X, **numbers)).max() < 1e-8


@given(powers, st.sampled_from([-1, 0, 1]), powers, powers)
def test_layers_are_monotone_between_their_data(speed, sign, k, c):
    x = np.linspace(0, 1, 11)
    for u in (
        exact.boundary_layer(x, velocity=sign * speed, diffusion=k, reaction=c),
        exact.step_source(x, diffusion=k, reaction=c),
    ):
        assert_allclose(u[[0, -1]], [0, 1], rtol=1e-15)
        assert np.diff(u).min() >= -1e-15
    u = exact.danckwerts(x, velocity=speed, diffusion=k, reaction=c)
    assert np.diff([1, *u, 0]).max() <= 1e-15


def test_step_source():
    u = partial(exact.step_source, diffusion=0.5, reaction=4.0)
    assert_allclose(steady_residual(u, X, 0, 0.5, 4.0), 4.0 * (X > 0.5), atol=1e-8)
    x, root = np.linspace(0.45, 0.55, 11), np.sqrt(8e3)
    tails = np.exp(-root * np.abs(x - 0.5)) / 2
    assert_allclose(exact.step_source(x, reaction=8e3), np.where(x < 0.5, tails, 1 - tails))


def test_danckwerts():
    numbers = {"velocity": 1.5, "diffusion": 0.4, "reaction": 2.0}
    u = partial(exact.danckwerts, **numbers)
    assert np.abs(steady_residual(u, X, **numbers)).max() < 1e-8
    assert_allclose([1.5 * u(0) - 0.4 * first(u, 0), first(u, 1)], [1.5, 0], atol=1e-9)
    assert_allclose(u(X, diffusion=1e-14), np.exp(-X * 2 / 1.5), rtol=1e-12)  # plug flow
    assert_allclose(u(X, diffusion=1e24), 1.5 / 3.5, rtol=1e-12)  # stirred tank


def test_eriksson_johnson():
    u = partial(exact.eriksson_johnson, diffusion=0.2)
    residual = steady_residual(lambda x: u(x, 0.3), X, 1, 0.2, 0) - 0.2 * second(lambda y: u(X, y), 0.3)
    assert np.abs(residual).max() < 1e-8
    assert_allclose([u(0, X), u(1, X), u(X, 0), u(X, 1)], [np.sin(np.pi * X), *[0 * X] * 3], atol=1e-15)
    assert_allclose(u(X, 0.5, diffusion=1e-14), 1)


def test_bad_arguments():
    with pytest.raises(InputError, match="diffusion is 0"):
        exact.sine_wave(0, 1, diffusion=0)
    with pytest.raises(InputError, match="t is -1"):
        exact.ogata_banks(0, -1, velocity=1, diffusion=1)
    with pytest.raises(InputError, match="reaction is -1"):
        exact.boundary_layer(0, velocity=1, diffusion=1, reaction=-1)


def test_needs_no_dolfinx():
    done = python("-c", "import sys, leeward.verification.exact; print('dolfinx' in sys.modules)")
    assert done.stdout.strip() == "False", done.stderr
