"""Data that depends on z, and columns named z that are no coordinate."""

from itertools import product

import numpy as np
import pytest
import pyvista as pv

import leeward as lw

CORNERS = np.array(list(product((0.0, 1.0), repeat=3)))
RANDOM = np.random.default_rng(0).random((30, 3))


def linear(points):
    return 1 + points @ [1, 2, 3]


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def on_a_box(field):
    """As a problem in 3D sees it, at the centre of its one cell and off it."""
    problem = lw.Problem(lw.box((0.4, 0.4, 0.4), (0.6, 0.6, 0.6), 1), source=field)
    return problem.data.fields["source"].sample(slice(None), np.array([[0.5, 0.5, 0.5], [0.5, 0.5, 0.75]]))[0]


@pytest.mark.parametrize("points", [CORNERS, RANDOM], ids=["grid", "scattered"])
@pytest.mark.parametrize("header", ["x,y,z,k", "Points:0,Points:1,Points:2,k", "X (m),Y (m),Z (m),k"])
@pytest.mark.parametrize("name", [None, "k"])
def test_tables(tmp_path, points, header, name):
    path = table(tmp_path / "k.csv", header, points, linear(points))
    assert on_a_box(lw.read_field(path, name)) == pytest.approx([4, 4.15])


def test_a_table_by_depth_alone_and_one_with_none(tmp_path):
    depth = lw.read_field(table(tmp_path / "a.csv", "z (mm),k", [0, 1000], [0, 2]), scale=0.001)
    assert on_a_box(depth) == pytest.approx([1, 1.1])
    plan = table(tmp_path / "b.csv", "x,y,z,k", CORNERS[::2, :2], [7] * 4, linear(CORNERS[::2]))
    assert on_a_box(lw.read_field(plan)) == pytest.approx([2.5, 2.5])
    with pytest.raises(lw.InputError, match="depends on z, and the mesh is in 1D"):
        lw.Problem(lw.interval(0, 1, 2), source=depth)


def test_in_a_plane_z_may_be_a_value_or_a_remark(tmp_path):
    x = np.array([[0.5], [0.5], [0.0]])
    assert lw.read_field(table(tmp_path / "a.csv", "x,y,z", RANDOM[:, :2], RANDOM[:, 0]))(x) == pytest.approx(
        0.5
    )
    assert lw.read_field(table(tmp_path / "b.csv", "x,y,z,k", RANDOM, RANDOM[:, 1]), "k")(x) == pytest.approx(
        0.5
    )


@pytest.mark.parametrize("layers", [1, 3])
def test_the_mesh_of_another_solver(tmp_path, layers):
    mesh = pv.ImageData(dimensions=(3, 3, layers + 1), spacing=(0.5, 0.5, 1 / layers))
    mesh["k"] = linear(mesh.points)
    mesh.cast_to_unstructured_grid().save(tmp_path / "k.vtu")
    assert on_a_box(lw.read_field(tmp_path / "k.vtu")) == pytest.approx([4, 4.15])


def test_a_point_just_outside_takes_the_nearest_value(tmp_path):
    ball = pv.SolidSphere(outer_radius=1, theta_resolution=24, phi_resolution=24, radius_resolution=3)
    ball["k"] = linear(ball.points)
    ball.save(tmp_path / "k.vtu")
    field, surface = lw.read_field(tmp_path / "k.vtu"), (RANDOM - 0.5).T
    surface /= np.linalg.norm(surface, axis=0)
    assert field(surface) == pytest.approx(linear(surface.T), abs=0.05)
    with pytest.raises(lw.InputError, match="outside the file's mesh"):
        field(1.2 * surface)


def test_polyhedra(tmp_path):
    faces = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    stream = [6, *(entry for face in faces for entry in (4, *face))]
    cell = pv.UnstructuredGrid([len(stream), *stream], [pv.CellType.POLYHEDRON], CORNERS)
    cell["k"] = linear(CORNERS)
    cell.save(tmp_path / "k.vtu")
    assert on_a_box(lw.read_field(tmp_path / "k.vtu")) == pytest.approx([4, 4.15])
