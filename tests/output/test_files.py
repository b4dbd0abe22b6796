from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import pyvista as pv
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st

import leeward as lw
from leeward.output.files import Series, Snapshot, save
from leeward.output.writing import csv_rows
from leeward.runtime.disk import atomic
from leeward.solution import snapshot_of
from support import on_ranks

SHAPES = [(shape, degree) for shape in ("interval", "triangle", "quadrilateral") for degree in (1, 2, 3)]
SOLIDS = [(shape, degree) for shape in ("tetrahedron", "hexahedron") for degree in (1, 2, 3)]
DISC = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};
Mesh.MeshSizeMax = 0.6; Mesh.ElementOrder = 2;
"""


def polynomial(x, degree):
    return (0.3 + x[0] - 0.7 * x[1] + 0.4 * x[2]) ** degree


def wave(x):
    return np.sin(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1])


def solution_of(domain, degree, function, time=0.0):
    u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", degree)))
    u.interpolate(function)
    return lw.Solution(u, lw.Problem(domain), "given", 0, 1, lw.Balance({}, 0, 0, 0, 0), time)


def save_all(folder):
    solutions = {}
    for shape, degree in SHAPES:
        line = shape == "interval"
        domain = lw.interval(0, 1, 2) if line else lw.rectangle((0, 0), (1, 1), (5, 3), shape=shape)
        solutions[f"{shape}{degree}"] = solution_of(domain, degree, lambda x, p=degree: polynomial(x, p))
    for shape, degree in SOLIDS:
        domain = lw.box((0, 0, 0), (1, 1, 1), (2, 1, 3), shape=shape)
        solutions[f"{shape}{degree}"] = solution_of(domain, degree, lambda x, p=degree: polynomial(x, p))
    solutions["periodic3"] = solution_of(lw.box((0, 0, 0), (1, 1, 1), 3, periodic="xz"), 1, wave)
    solutions["periodic"] = solution_of(lw.rectangle((0, 0), (1, 1), (4, 3), periodic=["x", "y"]), 2, wave)
    solutions["curved"] = solution_of(lw.read_mesh(Path(folder).parent / "disc.geo"), 1, lambda x: x[0])
    for name, solution in solutions.items():
        solution.save(f"{folder}/{name}.csv")
        solution.save(f"{folder}/{name}.pvd")
    with pytest.raises(lw.InputError, match="cannot be written") as refusal:
        solution.save(f"{folder}/curved.csv/u.csv")
    return MPI.COMM_WORLD.allgather(str(refusal.value))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    root = tmp_path_factory.mktemp("saved")
    (root / "disc.geo").write_text(DISC)
    save_all(root / "1")
    assert len(set(on_ranks(3, save_all, root / "3"))) == 1
    return root


def rows_of(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.mark.parametrize(("shape", "degree"), SHAPES)
def test_csv_has_one_sorted_row_for_each_node(saved, shape, degree):
    path, line = saved / "3" / f"{shape}{degree}.csv", shape == "interval"
    rows = rows_of(path)
    assert path.read_text().splitlines()[0] == ("x,u" if line else "x,y,u")
    assert len(rows) == (2 * degree + 1 if line else (5 * degree + 1) * (3 * degree + 1))
    places = [tuple(row) for row in rows[:, :-1].round(12)]
    assert places == sorted(set(places))
    x = [rows[:, 0], 0 if line else rows[:, 1], 0]
    assert rows[:, -1] == pytest.approx(polynomial(x, degree), abs=1e-14)


def test_rows_do_not_depend_on_the_ranks(saved):
    files = list((saved / "1").glob("*.csv"))
    assert len(files) == len(SHAPES + SOLIDS) + 3
    for path in files:
        assert rows_of(saved / "3" / path.name) == pytest.approx(rows_of(path), abs=1e-14), path.name


@pytest.mark.parametrize(("shape", "degree"), SHAPES + SOLIDS)
def test_vtk_interpolates_the_function_between_its_nodes(saved, shape, degree):
    grid = pv.read(saved / "3" / f"{shape}{degree}.pvd")[0]
    for cell in grid.cell:
        weights = [0.0] * cell.n_points
        cell.InterpolateFunctions([0.21, 0.37, 0.13], weights)
        x = np.array(weights) @ cell.points
        assert np.array(weights) @ grid["u"][cell.point_ids] == pytest.approx(
            polynomial(x, degree), abs=1e-13
        )
    sizes = grid.compute_cell_sizes()
    assert sum(sizes[kind].sum() for kind in ("Length", "Area", "Volume")) == pytest.approx(1)


def test_several_functions_have_a_column_and_an_array_each(tmp_path):
    domain = lw.box((0, 0, 0), (1, 2, 3), 2)
    functions = {name: solution_of(domain, 1, lambda x, i=i: x[i]).u for i, name in enumerate(["A", "B<&"])}
    for name in ("a.csv", "a.vtu"):
        save(Snapshot(domain, functions, 0), tmp_path / name)
    assert (tmp_path / "a.csv").read_text().startswith("x,y,z,A,B<&\n")
    rows, grid = rows_of(tmp_path / "a.csv"), pv.read(tmp_path / "a.vtu")
    assert rows[:, 3:] == pytest.approx(rows[:, :2], abs=1e-14)
    assert np.column_stack([grid["A"], grid["B<&"]]) == pytest.approx(grid.points[:, :2], abs=1e-14)


def test_a_periodic_mesh_is_unwrapped(saved):
    grid = pv.read(saved / "3" / "periodic.vtu")
    assert grid.n_points == len(rows_of(saved / "3" / "periodic.csv")) == 9 * 7
    assert grid["u"] == pytest.approx(wave(grid.points.T), abs=1e-14)
    assert grid.compute_cell_sizes()["Area"] == pytest.approx(1 / 12)
    grid = pv.read(saved / "3" / "periodic3.vtu")
    assert grid["u"] == pytest.approx(wave(grid.points.T), abs=1e-14)
    assert (grid.n_points, grid.volume) == (64, pytest.approx(1))


def test_curved_cells_stay_curved(saved):
    grid = pv.read(saved / "3" / "curved.vtu")
    surface = grid.extract_surface(nonlinear_subdivision=5, algorithm="dataset_surface")
    assert surface.area == pytest.approx(np.pi, rel=1e-3)


def test_a_series_resumes_from_its_times(tmp_path):
    domain, path = lw.interval(0, 1, 3), tmp_path / "a&b.pvd"
    series = Series(path)
    for time in (0, 0.1, 0.7):
        series.add(snapshot_of(solution_of(domain, 1, lambda x, t=time: t + 0 * x[0], time)))
    resumed = Series(path, series.times[:2])
    resumed.add(snapshot_of(solution_of(domain, 1, lambda x: 0.2 + 0 * x[0], 0.2)))
    resumed.write_index()
    reader = pv.get_reader(path)
    assert reader.time_values == [0, 0.1, 0.2]
    for time in reader.time_values:
        reader.set_active_time_value(time)
        assert reader.read()[0]["u"] == pytest.approx(time)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "u.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "u.csv") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"u.csv": "old"}


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(lw.InputError, match=r"\.pvd or \.vtu or \.csv"):
        solution_of(lw.interval(0, 1, 3), 1, lambda x: x[0]).save(tmp_path / "u.xdmf")


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_csv_numbers_read_back_exactly(numbers):
    assert [float(cell) for cell in csv_rows(np.array([numbers])).split(b",")] == numbers
