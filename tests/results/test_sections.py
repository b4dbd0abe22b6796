"""Fluxes and bulk values over sections, against what conservation demands."""

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from support import observed_order, on_ranks

LEVELS = np.array([0, 0.05, 0.25, 0.33, 0.5, 0.95, 1])


def fluxes(state, axis="x", size=1):
    return np.array([state.flux({axis: size * level}) for level in LEVELS])


def duct(**data):
    return lw.solve(lw.Problem(lw.rectangle((0, 0), (1, 1), (10, 4)), velocity=(1, 0), **data))


def test_the_last_cell_before_a_fixed_outlet_carries_all():
    solution = duct(diffusion=1e-3, boundary={"left": lw.Inflow(1), "right": lw.Value(0)})
    assert fluxes(solution) == approx(1, abs=1e-9)
    assert 0.98 < solution.bulk(over={"x": 0.95}) <= 1
    assert solution.bulk(over={"x": 1}) == approx(0, abs=1e-12)


def test_on_long_cells_the_bulk_value_follows_the_flux():
    solution = duct(diffusion=1e-5, reaction=3, boundary={"left": lw.Inflow(1)})
    assert fluxes(solution) == approx(np.exp(-3 * LEVELS), rel=5e-3)
    assert [solution.bulk(over={"x": x}) for x in LEVELS[1:]] == approx(fluxes(solution)[1:], rel=1e-4)


def test_every_section_of_a_roll_carries_the_flux_of_its_wall():
    flow = ("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)")
    ends = {"left": lw.Value(1), "right": lw.Value(0)}
    roll = lw.solve(
        lw.Problem(lw.rectangle((0, 0), (1, 1), 20), velocity=flow, diffusion=1e-3, boundary=ends)
    )
    assert fluxes(roll) == approx(roll.flux("left"), rel=1e-6)


def fed_box(shape):
    """A micrometre of skew cells, fed 1 by a source, 3 through a wall and 2 at a point."""
    domain = lw.box((0, 0, 0), (1e-6, 1e-6, 1e-6), (4, 3, 2), shape=shape)
    x = domain.mesh.geometry.x
    x[:, 0] += 6e-8 * np.sin(1e6 * np.pi * x[:, 0]) * np.cos(5e6 * x[:, 1])
    sides, point = {"top": lw.Flux(3e12), "right": lw.Value(0)}, ((3e-7, 5e-7, 4e-7), 2)
    problem = lw.Problem(domain, diffusion=1e-9, source=1e18, point_sources=[point], boundary=sides)
    return fluxes(lw.solve(problem, "galerkin"), size=1e-6).tolist()


def test_a_plane_splits_cells_and_walls_exactly():
    exact = approx(4 * LEVELS + 2 * (LEVELS > 0.3), abs=1e-9)
    assert fed_box("hexahedron") == exact
    assert on_ranks(3, fed_box, "hexahedron") == exact


def test_the_advective_form_gains_where_the_flow_spreads():
    # u = exp(x), whose flux is x exp(x).
    ends, errors = dict.fromkeys(["left", "right"], lw.Value("exp(x)")), []
    for cells in (7, 28):
        data = {"velocity": "1 + x", "diffusion": 1, "source": "x*exp(x)", "boundary": ends}
        solution = lw.solve(lw.Problem(lw.interval(0, 1, cells), **data), "galerkin")
        errors.append(np.abs(fluxes(solution) - LEVELS * np.exp(LEVELS)).max())
    assert errors[1] < min(errors[0] / 12, 1e-3)


def test_a_ring_has_no_first_side():
    ring, k = lw.interval(0, 1, 32, periodic="x"), 2 * np.pi
    solution = lw.solve(lw.Problem(ring, velocity=1, diffusion=0.1, reaction=1, source="1 + cos(2*pi*x)"))
    wave = (1 - 0.1j * k) * np.exp(1j * k * LEVELS) / (1 + 1j * k + 0.1 * k**2)
    assert fluxes(solution) == approx(1 + wave.real, abs=1e-4)


def test_rates_move_the_flux_from_one_species_to_another():
    line = lw.interval(0, 1, 50)
    species = {
        name: lw.Problem(line, velocity=1, diffusion=1e-4, boundary={"left": lw.Inflow(fed)})
        for name, fed in (("A", 1), ("B", 0))
    }
    system, left = lw.System(species, reactions=[("A -> B", "2*A**2")]), "1/(1 + 2*x)"
    settled = lw.evolve(system, initial={"A": left, "B": f"1 - {left}"}, end=0.1).run()
    for result in (lw.solve(system), settled):
        assert fluxes(result["A"]) == approx(1 / (1 + 2 * LEVELS), rel=1e-3)
        assert fluxes(result["A"]) + fluxes(result["B"]) == approx(1, abs=1e-5)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2"])
def test_in_time_the_flux_is_second_order_in_the_step(scheme):
    # u = exp(−t) sin(πx)
    fixed, errors = dict.fromkeys(["left", "right"], lw.Value(0)), []
    problem = lw.Problem(lw.interval(0, 1, 256), diffusion=np.pi**-2, boundary=fixed)
    for step in (0.1, 0.05):
        last = lw.evolve(problem, initial="sin(pi*x)", end=1, scheme=scheme, step=step).run()
        errors.append(np.abs(fluxes(last) + np.cos(np.pi * LEVELS) / (np.e * np.pi)).max())
    assert observed_order(errors) > 1.8 and errors[1] < 2e-4
