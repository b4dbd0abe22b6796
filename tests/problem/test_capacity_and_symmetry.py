"""The capacity, the weight of a symmetry, and sources inside the domain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meshing.samples import GROUPS, SQUARES

import leeward as lw
from leeward.transient.schemes.catalogue import SCHEMES
from support import ROOT, observed_order


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_capacity_slows_every_scheme(scheme):
    ends = []
    for capacity, velocity in ((4, 2), (1, 0.5)):
        data = {"capacity": capacity, "velocity": velocity, "boundary": {"left": lw.Value("t")}}
        options = {"scheme": scheme, "theta": 0.7 if scheme == "theta" else None, "step": 0.01, "end": 0.1}
        problem = lw.Problem(lw.interval(0, 1, 8), **data)
        ends.append(lw.evolve(problem, "galerkin", initial="x*x", allow_unstable=True, **options).run())
    assert ends[0].u.x.array == pytest.approx(ends[1].u.x.array, abs=1e-13)
    assert ends[0].balance.storage == pytest.approx(4 * ends[1].balance.storage)


def test_a_capacity_moves_the_stability_limit():
    def run(capacity):
        problem = lw.Problem(
            lw.interval(0, 1, 8), capacity=capacity, velocity=1, boundary={"left": lw.Value(0)}
        )
        return lw.evolve(problem, "galerkin", initial=0, scheme="tg3", step=0.2, end=1)

    assert run(2).run().max == 0
    with pytest.raises(lw.InputError, match="stab"):
        run(1)


@settings(max_examples=8)
@given(st.floats(0.01, 100), st.integers(1, 7))
@pytest.mark.slow
def test_two_materials_settle_at_their_mean_by_capacity(capacity, joint):
    domain = lw.interval(0, 8, 8, regions={"first": f"x < {joint}"})
    data = {"capacity": {"first": capacity, "default": 1}, "diffusion": {"first": 2, "default": 1}}
    run = lw.evolve(lw.Problem(domain, **data), initial=f"x < {joint}", end=1e5)
    last, mean = run.run(), capacity * joint / (capacity * joint + 8 - joint)
    assert [last.min, last.max] == pytest.approx([mean, mean], rel=1e-6)
    assert -1e-9 < run.min < run.max < 1 + 1e-9


@pytest.mark.parametrize(
    "method", ["auto", "gls", "sucpg", ROOT / "forms" / "supg.py"], ids=lambda m: str(m)[-7:]
)
def test_a_source_inside_a_sphere(method):
    """u = cos r, in a flow from the centre."""
    source = "-x*sin(x) + 0.1*(cos(x) + 2*sin(x)/x) + 2*cos(x)"
    data = {"velocity": "x", "diffusion": 0.1, "reaction": 2, "boundary": {"right": lw.Value("cos(1)")}}
    spheres = (lw.interval(0, 1, cells, symmetry="spherical") for cells in (16, 32))
    errors = [
        lw.solve(lw.Problem(each, source=source, **data), method).error("cos(x)").l2 for each in spheres
    ]
    assert observed_order(errors) == pytest.approx(2, abs=0.05)


def test_amounts_are_those_of_the_whole_body():
    sphere = lw.interval(0, 2, 8, symmetry="spherical")
    data = {"boundary": {"right": lw.Flux("q")}, "point_sources": [(0, "2*q")], "constants": {"q": 3}}
    solution = lw.solve(lw.Problem(sphere, diffusion=1, reaction=1, **data))
    assert solution.balance.inflow["right"] == pytest.approx(48 * np.pi)
    assert solution.integral() == pytest.approx(48 * np.pi + 6)


def test_a_flux_on_a_curve_inside_is_a_source(tmp_path):
    (tmp_path / "a.geo").write_text(SQUARES + GROUPS)
    sides = {"inlet": lw.Value(0), "4": lw.Value(0), "membrane": lw.Flux(6)}
    solution = lw.solve(lw.Problem(lw.read_mesh(tmp_path / "a.geo"), diffusion=1, boundary=sides))
    assert solution.error("3*min(x, 2 - x)").max_nodal < 1e-12
    assert [solution.balance.inflow[name] for name in sides] == pytest.approx([-3, -3, 6])


def test_a_point_source_on_a_facet_keeps_the_lower_bound():
    data = {"velocity": [1, 0.1], "diffusion": 1, "boundary": {"left": lw.Inflow(0)}}
    problem = lw.Problem(lw.rectangle((0, 0), (200, 100), (50, 25)), point_sources=[((30, 40), 1)], **data)
    assert lw.solve(problem, "supg").min < -1e-3
    assert lw.solve(problem).min > -1e-9


def test_what_has_no_meaning_is_refused():
    line, sphere = lw.interval(0, 1, 4), lw.interval(0, 1, 4, symmetry="spherical")
    for make, message in [
        (lambda: lw.Problem(line, capacity=0), "expected more than 0"),
        (lambda: lw.Problem(line, capacity="x - 0.5"), "expected more than 0"),
        (lambda: lw.interval(-1, 1, 4, symmetry="cylindrical"), "expected x ≥ 0"),
        (lambda: lw.rectangle((0, 0), (1, 1), 2, symmetry="spherical"), "needs one in 1D"),
        (lambda: lw.Problem(sphere, boundary={"left": lw.Value(1)}), "lies at radius 0"),
        (lambda: lw.Problem(sphere, source="z"), "x is the radius"),
    ]:
        with pytest.raises(lw.InputError, match=message):
            make()
