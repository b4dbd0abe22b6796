"""Meshes that DOLFINx users bring: curved ones, submeshes and refined ones."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as meshes

import leeward as lw
from leeward.meshing.locating import Locator
from support import on_ranks

ANGLES = np.linspace(0.01, 2.99, 23)


def ring(shape, degree):
    """0.5 ≤ r ≤ 1 and 0 ≤ θ ≤ 3, in few and strongly curved cells."""
    kind = meshes.CellType[shape]
    is_solid = shape in ("tetrahedron", "hexahedron")
    cells = (2, 6, 1) if is_solid else (2, 6)
    flat = (meshes.create_unit_cube if is_solid else meshes.create_unit_square)(MPI.COMM_SELF, *cells, kind)
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", shape, degree, lagrange_variant=variant, shape=(len(cells),))
    V = fem.functionspace(flat, element)
    s, t, z = V.tabulate_dof_coordinates().T
    x = at((1 + s) / 2, 3 * t, z)[:, : len(cells)]
    share = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    return meshes.create_mesh(MPI.COMM_WORLD, V.dofmap.list[share].astype(np.int64), element, x[share])


def at(r, angles, z=0.0):
    return np.column_stack(np.broadcast_arrays(r * np.cos(angles), r * np.sin(angles), z))


def points_are_found_in_curved_cells():
    for shape, degree in [("triangle", 2), ("quadrilateral", 2), ("quadrilateral", 3), ("hexahedron", 2)]:
        mesh = ring(shape, degree)
        z = 0.4 * (mesh.geometry.dim == 3)
        u = fem.Function(fem.functionspace(mesh, ("Lagrange", degree)))
        u.interpolate(lambda x: x[0] + 2 * x[1])
        # The true circles too, which the cells miss by a little.
        points = np.vstack([at(r, ANGLES, z) for r in (0.5, 0.501, 0.75, 0.999, 1)])[mesh.comm.rank :: 2]
        assert Locator(mesh, points, "test")(u)[:, 0] == pytest.approx(points @ [1, 2, 0], abs=1e-9)
        for point in [*at(0.495, ANGLES[::3], z), *at(1.005, ANGLES[::3], z), [5, 5, z]]:
            with pytest.raises(lw.InputError, match="outside the mesh"):
                Locator(mesh, np.array([point]), "test")


def curved_meshes_take_point_sources_and_give_data():
    curved = ring("triangle", 2)
    sources = [(point, 1) for point in at(0.999, ANGLES)[:, :2]]
    solution = lw.solve(lw.Problem(curved, diffusion=1, reaction=1, point_sources=sources), "galerkin")
    assert solution.integral() == pytest.approx(len(sources))
    # The chords of a straight mesh cut through the hole.
    one = fem.Function(solution.u.function_space)
    one.x.array[:] = 1
    straight = lw.solve(lw.Problem(ring("triangle", 1), diffusion=1, reaction=1, source=one), "galerkin")
    assert (straight.min, straight.max) == pytest.approx((1, 1))


def run_on(kind, stop, folder):
    mesh = meshes.create_unit_square(MPI.COMM_WORLD, 6, 6)
    mesh.topology.create_entities(1)
    if kind == "submesh":
        mesh = meshes.create_submesh(mesh, 2, meshes.locate_entities(mesh, 2, lambda x: x[0] < 0.51))[0]
    else:
        mesh = meshes.refine(mesh)[0]
    domain = lw.from_dolfinx(mesh, boundaries={"in": lambda x: np.isclose(x[0], 0)})
    problem = lw.Problem(domain, velocity=(1, 0.3), diffusion=1e-3, boundary={"in": lw.Value("y > 0.3")})
    stored = {"checkpoint": f"{folder}/{kind}.npz", "resume": True} if folder else {}
    run = lw.evolve(problem, initial=0, end=0.04, step=0.01, **stored)
    state = next(each for each in run if each.time > stop - 1e-9)
    if folder:
        run.save(stored["checkpoint"])
    return state.at([(0.1, 0.4), (0.05, 0.8)])


def on_two_ranks(folder):
    points_are_found_in_curved_cells()
    curved_meshes_take_point_sources_and_give_data()
    run_on("refined", 0.02, folder)
    assert run_on("refined", 0.04, folder) == pytest.approx(run_on("refined", 0.04, None), abs=1e-10)
    run_on("submesh", 0.02, folder)


def test_curved_cells():
    points_are_found_in_curved_cells()
    curved_meshes_take_point_sources_and_give_data()


def test_a_run_on_a_submesh_resumes_on_other_ranks(tmp_path):
    on_ranks(2, on_two_ranks, tmp_path)
    assert (tmp_path / "submesh.npz").exists()
    assert run_on("submesh", 0.04, tmp_path) == pytest.approx(run_on("submesh", 0.04, None), abs=1e-10)
