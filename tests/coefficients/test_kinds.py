"""Every kind of data gives the answer of the formula that it stands for, on 1 and 3 ranks."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem

import leeward as lw
from support import on_ranks

CONDITIONS = {
    "value": lw.Value,
    "flux": lw.Flux,
    "total_flux": lw.TotalFlux,
    "inflow": lw.Inflow,
    "transfer": lambda data: lw.Transfer(data, data),
}


def linear(x):
    return 1 + x[0] + 2 * x[1]


def function_on(mesh):
    function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(linear)
    return function


def differences(folder):
    """The inlet is cut in five, so that one problem has every condition."""
    mesh, points = lw.rectangle((0, 0), (1, 1), 5).mesh, [(0, 0.1), (0, 0.5), (0, 0.9), (0.5, 0.5)]
    fifths = {
        name: lambda x, n=n: (x[0] < 1e-9) & (np.abs(5 * x[1] - n - 0.5) < 0.51)
        for n, name in enumerate(CONDITIONS)
    }
    domain = lw.from_dolfinx(mesh, boundaries=fifths)

    def answer(inside, on_inlet):
        boundary = {name: condition(on_inlet) for name, condition in CONDITIONS.items()}
        data = dict.fromkeys(["diffusion", "reaction", "source"], inside)
        problem = lw.Problem(domain, velocity=(inside, 1), boundary=boundary, **data)
        return lw.solve(problem, "galerkin").at(points)

    other, adjoining = lw.rectangle((0, 0), (1, 1), 7, shape="triangle"), lw.rectangle((-1, 0), (0, 1), 3)
    kinds = {
        "callables, one negative off its boundary": (linear, lambda x: linear(x) - 100 * x[0]),
        "a function and UFL": (function_on(mesh), linear(ufl.SpatialCoordinate(mesh))),
        "functions on other meshes": (function_on(other.mesh), function_on(adjoining.mesh)),
        "tables": (lw.read_field(Path(folder, "square.csv")), lw.read_field(Path(folder, "inlet.csv"))),
    }
    expected = answer("1 + x + 2*y", "1 + 2*y")
    return {name: np.abs(answer(*data) - expected).max() for name, data in kinds.items()}


@pytest.mark.parametrize("ranks", [1, 3])
def test_kinds_of_data_agree(ranks, tmp_path):
    (tmp_path / "square.csv").write_text("x,y,g\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n")
    (tmp_path / "inlet.csv").write_text("x,y,g\n0,0,1\n0,1,3\n")
    found = differences(tmp_path) if ranks == 1 else on_ranks(ranks, differences, tmp_path)
    assert found
    assert {name: size for name, size in found.items() if not size < 1e-9} == {}


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_boundary_data_is_asked_for_on_the_boundary_alone(shape):
    def flux(x):
        assert np.minimum(x[:2], 1 - x[:2]).min(axis=0) == pytest.approx(0, abs=1e-14)
        return x[0] * x[1] ** 2

    # One name all round, so that corner cells have two of its facets.
    mesh = lw.rectangle((0, 0), (1, 1), 3, shape=shape).mesh
    problem = lw.Problem(mesh, diffusion=1, reaction=1, boundary={"untagged": lw.Flux(flux)})
    assert lw.solve(problem, "galerkin").balance.inflow["untagged"] == pytest.approx(1 / 3 + 1 / 2, abs=1e-10)


def test_a_changed_constant_or_function_is_seen_by_the_next_solve():
    domain = lw.rectangle((0, 0), (1, 1), 3)
    rate, source = fem.Constant(domain.mesh, 0.0), function_on(lw.rectangle((0, 0), (1, 1), 2).mesh)
    problem = lw.Problem(domain, diffusion=1, reaction=rate, source=source)
    for c, f in [(2, 6), (4, 2)]:
        rate.value, source.x.array[:] = c, f
        assert lw.solve(problem, "galerkin").error(f / c).max_nodal < 1e-10


def test_ufl_without_a_mesh_with_a_normal_or_as_a_comparison():
    domain = lw.rectangle((0, 0), (1, 1), 4)
    x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
    problem = lw.Problem(
        domain,
        velocity=ufl.as_vector([1, 0]),
        diffusion=2 * ufl.Identity(2),
        source=x[0] > -1,
        boundary={"left": lw.Value(0), "right": lw.Transfer(n[0], 3)},
    )
    assert lw.solve(problem, "galerkin").error("x").max_nodal < 1e-12
    with pytest.raises(lw.InputError, match="only the data of flux conditions"):
        lw.Problem(domain, boundary={"left": lw.Value(n[0])})
    with pytest.raises(lw.InputError, match="test or trial function"):
        lw.Problem(domain, source=ufl.TestFunction(lw.SUPG().space(domain)))


def test_an_inlet_table_in_time(tmp_path):
    (tmp_path / "feed.csv").write_text("x,y,t,g\n0,0,0,0\n0,1,0,0\n0,0,1,2\n0,1,1,6\n")
    boundary = {"left": lw.Flux(lw.read_field(tmp_path / "feed.csv"))}
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 3), diffusion=1, boundary=boundary)
    last = lw.evolve(problem, "galerkin", initial=0, end=1, step=0.5, scheme="crank-nicolson").run()
    assert last.integral() == pytest.approx(2, abs=1e-9)
