"""Amplification factors and stability limits."""

import re

import numpy as np
import pytest
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st

import leeward as lw
from leeward.meshing.cells import node_coordinates
from leeward.transient.schemes.catalogue import SCHEMES

CELLS = 12


def uniform(velocity=1.0, diffusion=0.0, reaction=0.0):
    """h = 1, so that a step of 1 makes the three coefficients Co, Fo and R."""
    domain = lw.interval(0, CELLS, CELLS, periodic="x")
    return lw.Problem(domain, velocity=velocity, diffusion=diffusion, reaction=reaction)


def measured_factor(problem, method, beta, **options):
    run = lw.evolve(problem, method, initial=lambda x: np.cos(beta * x[0]), end=3, step=1, **options)
    a = [state.u.x.array @ np.exp(-1j * beta * node_coordinates(state.u.function_space)[0]) for state in run]
    if not SCHEMES[options["scheme"]].starter:
        return a[1] / a[0]
    recurrence = np.linalg.solve([[a[1], a[0]], [a[2], a[1]]], a[2:])
    return max(np.roots([1, *-recurrence]), key=abs)


PAIRS = [(name, "galerkin", mass) for name in SCHEMES for mass in ("consistent", "lumped")]
PAIRS += [
    ("crank-nicolson", method, "consistent") for method in ("supg", "gls", "sucpg", "drd", "sensitized")
]
PAIRS += [
    ("cn-ab2", "supg", "lumped"),
    ("dg0", "sensitized", "consistent"),
    ("theta", "least-squares", "consistent"),
]


@pytest.mark.parametrize(("scheme", "method", "mass"), PAIRS)
def test_a_step_multiplies_a_wave_by_the_amplification_factor(scheme, method, mass):
    has_diffusion = not SCHEMES[scheme].is_taylor_galerkin and method != "least-squares"
    options = {"scheme": scheme, "mass": mass, "theta": 0.7 if scheme == "theta" else None}
    for Co, Fo, R, waves in [(0.3, 0.05, 0.0, 2), (-0.2, 0.04, 0.15, 5)]:
        Fo, beta = Fo * has_diffusion, 2 * np.pi * waves / CELLS
        expected = lw.amplification(beta=beta, courant=Co, fourier=Fo, reaction=R, method=method, **options)
        measured = measured_factor(uniform(Co, Fo, R), method, beta, allow_unstable=True, **options)
        assert measured == pytest.approx(expected, abs=1e-11)


def test_the_sensitized_factor_has_the_published_coefficients():
    beta, (Co, Fo, R) = np.linspace(0, np.pi, 7), (0.7, 0.2, 0.4)
    Pe, Da, Q = Co / (2 * Fo), R / Fo, 1 - np.cos(beta)
    S = np.hypot(Pe, np.sqrt(Da))
    A = 2 * Pe / Da - np.sinh(Pe) / (np.cosh(S) - np.cosh(Pe))
    g = (Da * np.cosh(S) / (2 * (np.cosh(S) - np.cosh(Pe))) - Da / 3 - 1 - 2 * Pe * A) / Da
    m = 0.81329791 * (1 - Q / 3) - 2 * Q * 0.13247567 - 0.48833223j * np.sin(beta)
    a = 2 * Q * (Fo + A * Co + g * R) + R * (1 - Q / 3) + 1j * (Co - A * R) * np.sin(beta)
    G = lw.amplification("dg0", beta, courant=Co, fourier=Fo, reaction=R, method="sensitized")
    assert pytest.approx(m / (m + a), abs=1e-7) == G


@given(
    st.sampled_from(["backward-euler", "crank-nicolson", "bdf2", "pade22", "pade33", "dg0", "dg1"]),
    st.sampled_from(["galerkin", "supg", "gls", "sucpg"]),
    st.floats(-1e3, 1e3),
    *2 * [st.just(0.0) | st.floats(1e-6, 1e3)],
)
def test_implicit_schemes_never_amplify(scheme, method, courant, fourier, reaction):
    numbers = {"courant": round(courant, 6), "fourier": fourier, "reaction": reaction}
    assert (
        np.abs(lw.amplification(scheme, np.linspace(0, np.pi, 50), method=method, **numbers)).max() < 1 + 1e-9
    )


def safe_step(problem, method="galerkin", **options):
    with pytest.raises(lw.InputError, match="past the stability limit") as refusal:
        lw.evolve(problem, method, initial=0, end=20, step=10, **options)
    step = float(re.search(r"largest safe step is (\S+)\. ", str(refusal.value))[1])
    lw.evolve(problem, method, initial=0, end=20, step=step, **options)
    return step


@pytest.mark.parametrize(
    ("scheme", "mass", "limit"),
    [
        ("tg2", "consistent", 0.5773),
        ("two-step-lw", "lumped", 1),
        ("tg3", "consistent", 1),
        ("tg4", "consistent", 1),
    ],
)
def test_taylor_galerkin_limits_in_1d(scheme, mass, limit):
    assert safe_step(uniform(), scheme=scheme, mass=mass) == limit


@pytest.mark.parametrize(
    ("scheme", "mass", "angle", "limit"),
    [
        ("tg2", "consistent", 5 / 8, 0.374),
        ("tg2", "lumped", 3 / 4, 0.707),
        ("tg3", "consistent", 5 / 8, 0.647),
    ],
)
def test_taylor_galerkin_limits_on_triangles(scheme, mass, angle, limit):
    domain = lw.rectangle((0, 0), (3, 3), 3, shape="triangle")
    problem = lw.Problem(domain, velocity=(np.cos(angle * np.pi), np.sin(angle * np.pi)))
    assert safe_step(problem, scheme=scheme, mass=mass) == pytest.approx(limit, abs=1e-3)


def test_adams_bashforth_limits():
    table = {1 / 3: 0.0556, 1: 0.1667, 2: 0.3333, 3: 0.4474, 5: 0.4605, 100: 0.2167, 1e4: 0.0482}
    limits = [safe_step(uniform(diffusion=0.5 / peclet), scheme="ab2") for peclet in table]
    assert limits == pytest.approx(list(table.values()), abs=1.5e-4)
    with pytest.raises(lw.InputError, match="unstable at every step"):
        lw.evolve(uniform(), "galerkin", initial=0, end=1, scheme="ab2")


def test_cn_ab2_limits_on_the_sine_wave():
    for diffusion, cells, limit in [
        (0.1 / np.pi, 1000, 0.0116),
        (0.01 / np.pi, 1000, 0.00204),
        (1e-3, 2000, 0.00082),
    ]:
        problem = lw.Problem(lw.interval(-1, 1, cells), velocity=1, diffusion=diffusion)
        assert safe_step(problem, scheme="cn-ab2") == pytest.approx(limit, rel=3e-3)


def test_sensitized_limits():
    for peclet in (1e-3, 1, 5, 50):
        bound = np.sqrt(1 + 3 * (1 / np.tanh(peclet) - 1 / peclet) / peclet)
        assert safe_step(uniform(diffusion=0.5 / peclet), "sensitized") == pytest.approx(bound, abs=1e-3)
    assert safe_step(uniform(1, 0.25, 0.25), "sensitized") == pytest.approx(1.60, abs=0.01)


def test_the_limit_is_sharp_at_degree_2():
    problem = uniform(diffusion=0.1)
    limit = safe_step(problem, lw.Galerkin(2), scheme="ssp-rk2")
    options = {"initial": "sin(x*x)", "end": 400 * limit, "scheme": "ssp-rk2", "allow_unstable": True}
    below, above = (lw.evolve(problem, lw.Galerkin(2), step=f * limit, **options).run() for f in (0.98, 1.02))
    assert below.max < 1 < 100 < above.max


@pytest.mark.slow
def test_the_smallest_cell_and_the_fastest_moment_set_the_limit():
    problem = lw.Problem(lw.grid([0, 1, 1.25, 2, 3]), velocity=2)
    assert safe_step(problem, scheme="tg3") == 0.125

    problem = lw.Problem(
        lw.interval(0, 8, 8),
        velocity=lambda x, t: 1 + t / 5,
        source=lambda x, t: 0.0,
        boundary={"left": lw.Value(0)},
    )
    assert safe_step(problem, scheme="tg3") == 0.2
    run = lw.evolve(problem, initial=0, end=20, scheme="tg3")
    times = np.array([state.time for state in run])
    assert 0.5 < (np.diff(times) * (1 + times[1:] / 5)).max() <= 1 + 1e-9


def test_a_step_that_becomes_unstable_is_refused_then():
    domain = lw.interval(0, CELLS, CELLS, periodic="x")
    speed = fem.Constant(domain.mesh, 1.0)
    run = lw.evolve(lw.Problem(domain, velocity=speed), initial=1, end=9, step=1, scheme="tg3")
    with pytest.raises(lw.InputError, match=r"at t = 3; the largest safe step is 0\.5\."):
        for state in run:
            speed.value = 2.0 if state.time == 3 else 1.0
    with pytest.raises(lw.SolveError, match="cannot go on"):
        run.run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "auto"}, "unknown scheme"),
        ({"scheme": "tg2", "fourier": 0.1}, "defined for 0 only"),
        ({"method": "afc"}, "unknown method"),
        ({"reaction": -1}, "0 or more"),
        ({"beta": "pi"}, "beta is 'pi'"),
    ],
)
def test_bad_amplification_arguments(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.amplification(**{"scheme": "dg1", "beta": 1, "courant": 1} | options)
