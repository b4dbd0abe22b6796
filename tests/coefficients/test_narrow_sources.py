"""A source that is narrower than a cell has its true rate and place, or a note."""

from math import log

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from pytest import approx
from random_runs import trial

import leeward as lw
from leeward.expressions.enclosure import enclose
from leeward.expressions.expression import Expression, tree_of
from support import on_ranks

GROUNDED = {"diffusion": 1, "boundary": {"left": lw.Value(0)}}


def bell(at, width):
    return f"exp(-((x - {at})/{width})**2) / ({width}*sqrt(pi))"


def as_kind(kind, domain, at, width):
    def formula(x, exp):
        return exp(-(((x[0] - at) / width) ** 2)) / (width * np.pi**0.5)

    if kind == "ufl":
        return formula(ufl.SpatialCoordinate(domain.mesh), ufl.exp)
    return bell(at, width) if kind == "text" else lambda x: formula(x, np.exp)


@pytest.mark.parametrize("kind", ["text", "callable", "ufl"])
def test_rate_and_place_of_a_narrow_source(kind):
    """Beyond a unit source at a, with u(0) = 0, u is a."""
    for cells in (20, 50):
        domain = lw.interval(0, 1, cells)
        solution = lw.solve(lw.Problem(domain, source=as_kind(kind, domain, 0.003, 4e-4), **GROUNDED))
        assert [solution.balance.source, solution.max, -solution.balance.inflow["left"]] == approx(
            [1, 0.003, 1]
        )
        assert (solution.min, solution.notes) == (0, ())


@pytest.mark.parametrize(
    ("ends", "source", "rate"),
    [
        ((0, 1), f"1 + {bell(0.3123, 1e-9)}", 2),
        ((0, 1), "1e7*(abs(x - 0.777) < 5e-8) - 1e3*(0.2001 < x < 0.2031)", -2),
        ((0, 1), "exp(-x/1e-6)/1e-6", 1),
        ((0, 1), "1/sqrt(x)", 2),
        ((0, 1e-6), f"1e-20*{bell(3.1e-7, 1e-11)}", 1e-20),
        ((5e6, 5e6 + 1000), bell(5000123.4, 0.01), 1),
    ],
)
def test_shapes_and_scales(ends, source, rate):
    solution = lw.solve(lw.Problem(lw.interval(*ends, 20), source=source, **GROUNDED))
    assert (solution.balance.source, solution.notes) == (approx(rate, rel=1e-4, abs=0), ())


def test_a_hot_spot_in_kelvin_keeps_its_bounds():
    """Far from the ends, u − 293 is exp(−|x − a|/ℓ)/(2cℓ), with ℓ = √(k/c)."""
    problem = lw.Problem(
        lw.interval(0, 1, 100), diffusion=0.01, reaction=4, source=f"4*293 + {bell(0.503, 1e-5)}"
    )
    solution = lw.solve(problem)
    assert solution.at(0.6) - 293 == approx(np.exp(-0.097 / 0.05) / 0.4, rel=0.01)
    assert solution.min >= 293 and solution.notes == lw.solve(problem, "galerkin").notes == ()


def in_the_plane(shape):
    domain = lw.grid(np.linspace(0, 1, 8), np.linspace(0, 1, 6) ** 2, shape=shape)
    x, centre = ufl.SpatialCoordinate(domain.mesh), fem.Constant(domain.mesh, (0.312, 0.577))
    height = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    height.interpolate(lambda x: x[0] / 0.312)
    sources = [
        "(abs(x - 0.312) < 1e-4) * (abs(y - 0.577) < 2e-4) / 8e-8",
        lambda x: np.exp(-((x[0] - 0.312) ** 2 + (x[1] - 0.577) ** 2) / 1e-6) / (np.pi * 1e-6),
        {"default": height * ufl.exp(-ufl.dot(x - centre, x - centre) / 1e-10) / (np.pi * 1e-10)},
    ]
    problems = [lw.Problem(domain, source=source, **GROUNDED) for source in sources]
    problems.append(lw.Problem(domain, point_sources=[((0.312, 0.577), 1)], **GROUNDED))
    return [lw.solve(problem, "galerkin").at([(0.3, 0.6), (1, 0)]) for problem in problems]


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "ranks"), [("quadrilateral", 1), ("triangle", 3)])
def test_in_the_plane_it_acts_as_a_point_source(shape, ranks):
    *narrow, point = in_the_plane(shape) if ranks == 1 else on_ranks(ranks, in_the_plane, shape, timeout=200)
    assert np.array(narrow) == approx(np.array(3 * [point]), rel=2e-4)


def test_on_a_fine_mesh_a_smooth_callable_costs_one_more_value_for_each_node():
    counts = []

    def source(x):
        counts.append(x.shape[1])
        return np.sin(3 * x[0])

    problem = lw.Problem(lw.interval(0, 1, 200_000), source=source, **GROUNDED)
    counts.clear()
    assert not problem.data.mended_for(problem.data.fields["source"], 1, True).functions
    assert counts == [200_001]


def test_a_smooth_source_keeps_the_plain_quadrature():
    """Three Gauss points on each of three cells."""
    points, weights = np.polynomial.legendre.leggauss(3)
    x = (np.arange(3)[:, None] + (points + 1) / 2) / 3
    solution = lw.solve(lw.Problem(lw.interval(0, 1, 3), source="exp(4*x)", **GROUNDED))
    assert solution.balance.source == approx((np.exp(4 * x) @ weights).sum() / 6, rel=1e-13)
    assert solution.balance.source != approx((np.exp(4) - 1) / 4, rel=1e-7)


def closed_run(source, domain=None, method="supg", scheme="crank-nicolson"):
    problem = lw.Problem(domain or lw.interval(0, 1, 20), diffusion=1, source=source)
    return lw.evolve(problem, method, initial=0, end=1, step=0.05, scheme=scheme)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "amount"),
    [(f"t * {bell(0.312, 1e-5)}", 0.5), (f"x + (0.23 < t < 0.25) * {bell(0.312, 1e-5)}", 0.52)],
    ids=["growing", "a pulse"],
)
def test_in_time(source, amount):
    state = closed_run(source, method="auto", scheme="auto").run()
    assert [state.integral(), state.balance.source] == approx([amount, amount], rel=1e-5)
    assert state.min >= 0 and state.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        bell("(0.28 + 0.04*t)", 1e-3),
        lambda x, t: np.exp(-(((x[0] - 0.28 - 0.04 * t) / 1e-3) ** 2)) / (1e-3 * np.pi**0.5),
    ],
    ids=["text", "callable"],
)
def test_a_source_that_moves(source):
    assert closed_run(source).run().integral() == approx(1, rel=1e-5)


def test_smooth_sources_in_time_are_not_watched():
    for source in ("sin(3*x + t)", lambda x, t: np.full(x.shape[1], np.cos(t))):
        state = next(closed_run(source))
        assert [each.functions for each in state.problem.data.mended.values()] == [()]


def test_the_user_switches_it_on_between_steps():
    domain = lw.interval(0, 1, 20)
    strength = fem.Constant(domain.mesh, 0.0)
    run = closed_run(strength * as_kind("ufl", domain, 0.312, 1e-5), domain)
    for state in run:
        strength.value = 2.0 * (state.time > 0.49)
    assert state.integral() == approx(1, rel=1e-5)


def test_the_users_own_forms_follow_their_constants():
    domain = lw.interval(0, 1, 20)
    strength = fem.Constant(domain.mesh, 1.0)
    problem = lw.Problem(domain, source=strength * as_kind("ufl", domain, 0.312, 4e-3), **GROUNDED)
    load = fem.form(lw.Galerkin().forms(problem, lw.solve(problem, "galerkin").u.function_space)[1])
    before = fem.assemble_vector(load).array.sum()
    strength.value = 3
    assert fem.assemble_vector(load).array.sum() == approx(3 * before)
    assert lw.solve(problem, "galerkin").balance.source == approx(3)


def doubts():
    sources = [
        "exp(-((x - 0.312 - 0.3*y)/1e-7)**2)",
        lambda x: 1.0 * (np.hypot(x[0] - 0.312, x[1] - 0.577) < 1e-5),
    ]
    domain = lw.rectangle((0, 0), (1, 1), 5)
    notes = [lw.solve(lw.Problem(domain, source=source, **GROUNDED), "galerkin").notes for source in sources]
    return MPI.COMM_WORLD.allgather(notes)


@pytest.mark.slow
def test_what_cannot_be_integrated_has_a_note():
    ((too_fine, unseen),) = doubts()
    assert "too fine to integrate" in too_fine[0] and "point source" in too_fine[0]
    assert "0 at every point that was tried" in unseen[0]


def test_a_source_that_narrows_unforeseen_has_a_note():
    domain = lw.interval(0, 1, 20)
    strength = fem.Constant(domain.mesh, 0.0)
    run = closed_run(
        ufl.SpatialCoordinate(domain.mesh)[0] + strength * as_kind("ufl", domain, 0.312, 1e-5), domain
    )
    for state in run:
        strength.value = state.time > 0.5
    notes = run.notes
    assert "narrower than the cells near (0.325)" in notes[-1]


def test_a_callable_that_fails_at_points_which_no_form_needs_still_runs():
    solution = lw.solve(
        lw.Problem(lw.interval(0, 1, 9), source=lambda x: np.vectorize(log)(x[0]), **GROUNDED)
    )
    assert solution.balance.source == approx(-1, rel=0.5)


@pytest.mark.parametrize(
    "text",
    [
        "sin(9*x) * cos(7*x) - x**3",
        "exp(-(x - 0.3)**2) / (1 + abs(x)) + sech(5*x)",
        "where(0.1 < x <= 0.4 or not x > -0.5, min(x, 0.2), sqrt(abs(x)))",
        "1/x + x**-2",
    ],
)
def test_an_enclosure_holds_every_value(text):
    low = np.linspace(-1, 0.9, 37)
    for width in (0.7, 1e-3):
        values = Expression(text).evaluate((low + width * np.linspace(0, 1, 101)[:, None])[None])
        least, most = enclose(tree_of(Expression(text)), {"x": (low, low + width)})
        assert (least <= values.min(axis=0) + 1e-12).all() and (most >= values.max(axis=0) - 1e-12).all()
    assert np.median(most - least) < 0.1


@pytest.mark.slow
def test_the_underflowing_tail_of_a_pulse_is_not_narrow():
    assert trial(774)[0] < 1e-3


@pytest.mark.parametrize(
    ("source", "rate"),
    [("sin(x)/x", 2 * np.pi * (1 - np.cos(1))), (f"{bell(0.02, 0.002)}/x", 2 * np.pi)],
)
def test_a_quotient_on_the_axis(source, rate):
    domain = lw.rectangle((0, 0), (1, 1), 12, symmetry="cylindrical")
    solution = lw.solve(lw.Problem(domain, diffusion=1, source=source, boundary={"right": lw.Value(0)}))
    assert solution.balance.source == approx(rate, rel=1e-5) and not solution.notes
