"""Species in a region or on a surface, and a diffusion or a wall that names the species."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes
from pytest import approx
from scipy.optimize import brentq

import leeward as lw
from support import observed_order

HALVES = {"a": "x < 0.5", "b": "x > 0.5"}
LINE = lw.interval(0, 1, 40, regions=HALVES)


def test_a_species_in_a_region_has_its_own_bounds_and_quantities():
    problem = lw.Problem(LINE, regions=["b"], diffusion={"b": 1}, source=8, boundary={"right": lw.Value(300)})
    state = lw.solve(problem)
    assert (state.min, state.max, state.minimum(), state.mean()) == approx(
        (300, 301, 300, 300 + 2 / 3), abs=1e-3
    )
    assert state.balance.source == approx(4) == approx(-state.flux("right")) and state.at([0.5]) == approx(
        301
    )
    assert state.flux({"x": 0.75}) == approx(2) and state.error("301 - 4*(x - 0.5)**2").max_nodal < 1e-9
    assert np.isnan(state.profile(0, 1, 5)[1]).tolist() == [True, True, False, False, False]
    for ask in (lambda: state.at([0.2]), lambda: state.mean(over="a"), lambda: state.mean(over="left")):
        with pytest.raises(lw.InputError, match="u exists only in 'b'"):
            ask()


def test_a_run_in_a_region_keeps_its_amount_and_its_range():
    run = lw.evolve(lw.Problem(LINE, regions=["b"], diffusion=1e-3), initial="300 + 10*(x > 0.76)", end=2000)
    last = run.run()
    assert last.integral() == approx(152.4) and (run.min, run.max) == approx((300, 310))
    assert (last.min, last.max) == approx((304.8, 304.8), abs=1e-3)


def test_a_species_is_refused_where_it_does_not_exist():
    B = lw.Problem(LINE, regions=["b"])
    for data in ({"source": "-A*B"}, {"diffusion": "1 + B"}, {"boundary": {"left": lw.Flux("-B")}}):
        with pytest.raises(lw.InputError, match="B exists only in 'b'"):
            lw.System({"A": lw.Problem(LINE, species=["A", "B"], **data), "B": B})
    with pytest.raises(lw.InputError, match="exists only in 'b'; remove it"):
        lw.Problem(LINE, regions=["b"], boundary={"left": lw.Value(1)})
    with pytest.raises(lw.InputError, match="velocity came with on"):
        lw.Problem(LINE, on="left", velocity=1)


@pytest.mark.parametrize(("shape", "degree"), [("triangle", 1), ("quadrilateral", 2), ("tetrahedron", 1)])
def test_a_species_diffuses_and_decays_along_its_surface(shape, degree):
    errors = []
    for n in (4, 8, 16):
        is_solid = shape == "tetrahedron"
        domain = (
            lw.box((0, 0, 0), (1, 1, 1), (n, 1, n), shape=shape)
            if is_solid
            else lw.rectangle((0, 0), (1, 1), (n, 2), shape=shape)
        )
        species = {
            "S": lw.Problem(domain, on="bottom", diffusion=0.1, reaction=1),
            "A": lw.Problem(domain, diffusion=1),
        }
        run = lw.evolve(
            lw.System(species), lw.AFC(degree), initial={"S": "1 + cos(pi*x)"}, end=0.5, tolerance=1e-6
        )
        last = run.run()["S"]
        errors.append(last.error("exp(-t)*(1 + cos(pi*x)*exp(-0.1*pi**2*t))").l2)
        assert last.integral() == approx(np.exp(-0.5), rel=1e-5) and abs(last.balance.remainder) < 1e-9
    assert observed_order(errors) > 1.85
    assert last.at([(0.5, 0, 0.5)[: domain.dim]]) == approx(np.exp(-0.5), rel=1e-2)


def test_a_reaction_on_an_interface_joins_species_of_its_two_sides():
    joint = {"joint": lw.Interface(["a", "b"])}
    A = lw.Problem(LINE, regions=["a"], diffusion=1, interfaces=joint, boundary={"left": lw.Value(1)})
    B = lw.Problem(LINE, regions=["b"], diffusion=0.5, interfaces=joint, boundary={"right": lw.Value(0)})
    result = lw.solve(lw.System({"A": A, "B": B}, [("A -> 2 B", "5*A**2 - B", "joint")]))
    rate = brentq(lambda r: 5 * (1 - r / 2) ** 2 - 2 * r - r, 0, 2)
    assert result.reactions["A -> 2 B"] == approx(rate) == approx(result["A"].flux("left"))
    assert result["B"].mean(over="joint") == approx(2 * rate) == approx(result["B"].balance.source)


def test_a_wall_that_reacts_has_its_flux_in_profiles_and_sections():
    domain = lw.rectangle((0, 0), (1, 1), 4, symmetry="cylindrical")
    state = lw.solve(
        lw.Problem(domain, diffusion=1, boundary={"bottom": lw.Value(1), "top": lw.Flux("-2*u**2")})
    )
    assert state.flux_profile("top")[1] == approx(-0.5)
    assert [-state.flux("top"), state.flux({"y": 0.4}), state.flux({"y": 1})] == approx([np.pi / 2] * 3)


def test_a_front_with_no_diffusion_ahead_of_it_follows_barenblatt():
    exact = "max(0, (t + 0.01)**(-1/3)*(0.1 - x**2/(6*(t + 0.01)**(2/3))))"
    run = lw.evolve(lw.Problem(lw.interval(0, 1, 100), diffusion="u"), initial=exact, end=1)
    last = run.run()
    assert last.error(exact).l1 < 5e-5 and run.min >= 0 and abs(last.balance.storage) < 1e-12


def test_a_diffusion_may_name_another_species_in_a_tensor():
    square, ends = lw.rectangle((0, 0), (1, 1), (32, 2)), {"left": lw.Value(0), "right": lw.Value(1)}
    T = lw.Problem(square, diffusion=1, boundary=ends)
    C = lw.Problem(square, diffusion=[["1 + T", 0], [0, 1]], boundary=ends, species=["T"])
    assert lw.solve(lw.System({"T": T, "C": C}))["C"].flux("right") == approx(1 / np.log(2), rel=1e-4)


def test_a_diffusion_that_turns_negative_is_named_with_its_place():
    problem = lw.Problem(LINE, diffusion="1 - u/2", source=1, boundary={"left": lw.Flux(0)})
    with pytest.raises(lw.InputError, match=r"diffusion is -[\d.e-]+ at .*, where u = 2\."):
        lw.evolve(problem, initial=0, end=3).run()


def test_a_trace_of_product_far_from_the_inlet_costs_no_steps():
    A = lw.Problem(lw.interval(0, 1, 8, regions=HALVES), diffusion=1, boundary={"left": lw.Value(1)})
    system = lw.System({"A": A, "B": lw.Problem(A.domain, regions=["b"])}, [("A -> B", "A*(2 - B)")])
    run = lw.evolve(system, initial=0, end=0.1)
    last = run.run()
    assert run.steps < 100 and run.min >= 0
    assert max(abs(each.balance.remainder) for each in last.values()) < 1e-10


def test_a_point_source_must_lie_where_its_species_is():
    def solved(x):
        data = {"diffusion": 1, "boundary": {"right": lw.Value(0)}, "point_sources": [(x, 2)]}
        return lw.solve(lw.Problem(LINE, regions=["b"], **data))

    assert solved(0.5).max == approx(1)
    with pytest.raises(lw.InputError, match="expected one in 'b'"):
        solved(0.3)


@pytest.mark.parametrize(
    "where", [{"regions": ["b"]}, {"interfaces": {"j": lw.Interface(["a", "b"], partition=4)}}]
)
def test_a_species_that_sorbs_comes_to_rest_with_its_amount(where):
    problem = lw.Problem(LINE, diffusion=1, stored="u + 3*u/(1 + u)", **where)
    last = lw.evolve(problem, initial="x > 0.76", end=30).run()
    assert last.integral("u + 3*u/(1 + u)") == approx(0.6, rel=1e-6) and last.deviation(over="b") < 1e-6
    assert "regions" in where or last.mean(over="b") == approx(4 * last.mean(over="a"), rel=1e-5)


def test_a_piece_that_nothing_reaches_is_refused():
    shut = {"joint": lw.Interface(["a", "b"], conductance=0)}
    with pytest.raises(lw.InputError, match="singular"):
        lw.solve(lw.Problem(LINE, diffusion=1, source=1, interfaces=shut, boundary={"left": lw.Value(1)}))


@pytest.mark.parametrize("way", [1, -1])
def test_an_inner_line_counts_once_between_skew_cells(way):
    """The two cells are wedges, so their normals at their centres are not opposite."""
    mesh = meshes.create_rectangle(MPI.COMM_SELF, [(0, -1), (1, 1)], (1, 2), meshes.CellType.quadrilateral)
    x = mesh.geometry.x
    x[:, 1] = 0.75 * x[:, 0] + x[:, 1] * (1 + way * 0.4 * x[:, 0])
    line = meshes.locate_entities(mesh, 1, lambda x: np.isclose(x[1], 0.75 * x[0]))
    domain = lw.from_dolfinx(mesh, facet_tags=meshes.meshtags(mesh, 1, line, 1), boundaries={"wire": 1})
    # All that the line feeds decays: 2 for each unit of its length, which is 1.25.
    problem = lw.Problem(domain, diffusion=1, reaction=1, boundary={"wire": lw.Flux("2 + 0*sin(u)")})
    assert lw.solve(problem).integral() == approx(2.5)
    bound = lw.Problem(domain, on="wire", reaction=1, source=2)
    assert lw.solve(lw.System({"free": problem, "bound": bound}))["bound"].integral() == approx(2.5)
