"""Quantities of fields that the elements hold exactly, and fluxes against exact solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import leeward as lw
from leeward.meshing.spaces import space_on
from leeward.solution import as_function
from support import observed_order, on_ranks


def holding(domain, field, degree=1, **data):
    """A state that is this field, with no solve and so with no form to compile."""
    problem, V = lw.Problem(domain, **data), space_on(domain.mesh, "Lagrange", degree)
    u = as_function(V, problem.data.nodal_values(field, "u", V)[: V.dofmap.index_map.size_local])
    return lw.Solution(u, problem, "none", 0, 0, lw.Balance({}, 0, 0, 0, 0))


def in_a_box(shape, level):
    domain = lw.box((0, 0, 0), (2, 1, 1), (4, 3, 2), shape=shape, regions={"far": "x > 1"})
    state = holding(domain, "x + 2*y + 3*z", velocity=["y", 0, 0], diffusion=0.5, constants={"a": 3})
    cut = {"x": level}
    return [
        (state.integral(), 7),
        (state.integral("a", over="far"), 3),
        (state.mean(over="top"), 4.5),
        (state.integral(boundary="top", region="far"), 5),
        (state.deviation(), np.sqrt(17 / 12)),
        (state.bulk(over="right"), 2 + 4 / 3 + 1.5),
        (state.bulk(), 1 + 4 / 3 + 1.5),
        (state.integral("u*y", over=cut), level / 2 + 2 / 3 + 0.75),
        (state.bulk(over=cut), level + 4 / 3 + 1.5),
        (state.flux(cut), level / 2 + 2 / 3 + 0.75 - 0.5),
        (state.deviation(over=cut), np.sqrt(13 / 12)),
        (state.maximum(over=cut), level + 5),
        (state.minimum("u - z", over="far"), 1),
        (state.maximum(over="left"), 5),
    ]


@settings(max_examples=12)
@given(st.sampled_from(["hexahedron", "tetrahedron"]), st.sampled_from([0, 0.5, 2]) | st.floats(0, 2))
def test_a_linear_field_in_a_box(shape, level):
    found, exact = zip(*in_a_box(shape, level), strict=True)
    assert found == approx(exact, abs=1e-8)


@pytest.mark.parametrize("size", [1e-6, 1e5])
@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_amounts_are_those_of_the_whole_pipe(shape, size):
    domain = lw.rectangle((0, 0), (size, 3 * size), (3, 4), shape=shape, symmetry="cylindrical")
    state = holding(domain, f"(x/{size})**2", 2, velocity=[0, lambda x: 1 - (x[0] / size) ** 2])
    assert state.integral("1") / size**3 == approx(3 * np.pi)
    assert state.integral(over="right") / size**2 == approx(6 * np.pi)
    assert state.mean(over={"y": 1.1 * size}) == approx(1 / 2)
    assert state.bulk(over={"y": 1.1 * size}) == approx(1 / 3) == state.bulk(over="top")
    assert state.integral("1", over={"x": size / 2}) / size**2 == approx(3 * np.pi)


def test_a_section_of_a_sphere_and_of_skew_cells():
    state = holding(lw.interval(0, 1, 5, symmetry="spherical"), "x", diffusion=2)
    assert state.flux({"x": 0.5}) == approx(-2 * np.pi) == state.flux({"x": 0.4}) / 0.64
    domain = lw.rectangle((0, 0), (1, 1), 5)
    x = domain.mesh.geometry.x
    x[:, 0] += 0.1 * np.sin(np.pi * x[:, 0]) * np.cos(7 * x[:, 1])
    assert holding(domain, "x + y").integral("u**2", over={"x": 0.45}) == approx((1.45**3 - 0.45**3) / 3)


def test_a_bulk_value_is_that_of_one_stream():
    # 1 goes right in the lower half, and 2 comes back in the upper.
    domain = lw.rectangle((0, 0), (1, 1), 2)
    state = holding(domain, "y", velocity=["where(y < 0.5, 1, -2)", 0])
    found = [state.bulk(over=over) for over in ("right", "left", {"x": 0.3})]
    assert found == approx([0.25, 0.75, 0.75])
    assert holding(domain, "y", velocity=["y", 0]).bulk(over="left") == approx(2 / 3)


def test_a_place_without_a_value_is_refused():
    state = holding(lw.rectangle((0, 0), (1, 1), 2), "x", velocity=[1, 0], constants={"u": 2})
    for ask, words in [
        (lambda: state.bulk(over="top"), "no flow"),
        (lambda: state.mean(over={"x": 2}), "misses the mesh"),
        (lambda: state.mean(over={"z": 0}), "unknown coordinate"),
        (lambda: state.mean(over="rigth"), "Did you mean 'right'"),
        (lambda: state.mean("log(x - 2)"), "not finite"),
        (lambda: state.mean("u"), "a constant too"),
        (lambda: state.flux(None), "boundary or a section"),
    ]:
        with pytest.raises(lw.InputError, match=words):
            ask()
    assert state.mean() == approx(0.5)


def wall(cells):
    """u = exp(x) cos y, fixed on all sides. The flux in at the top is −exp(x) sin 1."""
    sides = dict.fromkeys(["left", "right", "bottom", "top"], lw.Value("exp(x)*cos(y)"))
    solution = lw.solve(
        lw.Problem(lw.rectangle((0, 0), (1, 1), cells), diffusion=1, boundary=sides), "galerkin"
    )
    points, flux = solution.flux_profile("top")
    error = np.abs(flux + np.exp(points[:, 0]) * np.sin(1))[1:-1].max()
    return [error, np.trapezoid(flux, points[:, 0]), solution.balance.inflow["top"], solution.flux("top")]


def test_the_flux_along_a_wall_is_second_order_and_adds_up_to_the_balance():
    errors, *totals = zip(wall(8), wall(16), strict=True)
    assert observed_order(errors) > 1.8
    assert totals[0] == approx(totals[1], rel=1e-12) and totals[1] == totals[2]


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-3), ({"scheme": "crank-nicolson", "step": 0.005}, 2e-3), ({"scheme": "ssp-rk2"}, 5e-3)],
)
def test_in_time_a_flux_is_the_rate_at_that_moment(options, tolerance):
    # u = exp(−t) sin(πx)
    fixed = dict.fromkeys(["left", "right"], lw.Value(0))
    problem = lw.Problem(lw.interval(0, 1, 64), diffusion=np.pi**-2, boundary=fixed)
    run = lw.evolve(problem, initial="sin(pi*x)", end=0.2, **options)
    history = lw.record(run, points={"middle": 0.5}, quantities={"left": lambda state: state.flux("left")})
    assert history["left"][2:] == approx(-np.exp(-history.times[2:]) / np.pi, rel=tolerance)
    assert history["middle"][-1] == history.last.at(0.5)[0]


def test_a_peak_is_found_between_the_steps():
    problem = lw.Problem(lw.interval(0, 1, 2), source="cos(t)")
    history = lw.record(lw.evolve(problem, initial=0, end=3, step=0.25), points={"p": 0.5})
    assert history.peak("p") == approx((1, np.pi / 2), abs=1e-3) and history["p"].max() < 0.998


def on_any_ranks():
    return [[found for found, _ in in_a_box("tetrahedron", level)] + wall(4) for level in (0.5, 0.7)]


def test_three_ranks_agree_with_one():
    assert np.array(on_ranks(3, on_any_ranks)) == approx(np.array(on_any_ranks()))
