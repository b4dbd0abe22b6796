"""The steps of other solvers, and XDMF as data."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose

import leeward as lw
from support import on_ranks

X = np.array([[0.2, 0.7], [0.1, 0.2], [0, 0]])


def pvd(folder, values, times=None):
    import pyvista as pv

    rows = ""
    for step, value in enumerate(values):
        mesh = pv.ImageData(dimensions=(2, 2, 1)).cast_to_unstructured_grid()
        mesh["f"] = np.full(4, float(value))
        mesh.save(folder / f"{step}.vtu")
        rows += f'<DataSet timestep="{times[step] if times else step}" file="{step}.vtu"/>'
    (folder / "f.pvd").write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    return folder / "f.pvd"


@pytest.mark.slow
def test_a_series_follows_a_run_and_gives_its_last_step_elsewhere(tmp_path):
    series, rod = lw.read_field(pvd(tmp_path, [0, 2])), lw.interval(0, 1, 4)

    def evolved(end, initial=0, **data):
        problem = lw.Problem(rod, **data)
        return lw.evolve(
            problem, "galerkin", initial=initial, end=end, step=0.5, scheme="crank-nicolson"
        ).run()

    solution = evolved(1, source=series)
    assert (solution.max, solution.notes) == (pytest.approx(1), ())
    solution = evolved(2, source=series)
    assert solution.max == pytest.approx(3)
    assert "cover only t from 0 to 1" in solution.notes[0]
    steady = lw.solve(lw.Problem(rod, reaction=1, source=series), "galerkin")
    for solution in (steady, evolved(1, initial=series)):
        assert solution.max == pytest.approx(2)
        assert "the last of its 2 steps" in solution.notes[0]
    assert steady.error(series).max_nodal < 1e-12
    solution = evolved(1, source=lw.read_field(tmp_path / "f.pvd", time="last"))
    assert (solution.max, solution.notes) == (pytest.approx(2), ())


def test_notes_come_from_boundaries_and_point_sources(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("t,c\n0,1\n0.5,\n1,1\n")
    a, b = (lw.read_field(tmp_path / f"{name}.csv") for name in "ab")
    problem = lw.Problem(
        lw.interval(0, 1, 4), boundary={"left": lw.Value(a), "right": lw.Value(a)}, point_sources=[(0.5, b)]
    )
    assert [note[:11] for note in problem.data.notes] == ["a.csv: 1 of", "b.csv: 1 of"]


def test_steps_are_read_when_needed_and_let_go(tmp_path):
    path = pvd(tmp_path, [25, 16, 9, 4, 1, 0], times=[5, 4, 3, 2, 1, 0])
    series = lw.read_field(path, scale={"t": 2, "value": 10})
    assert series.knots.tolist() == [0, 2, 4, 6, 8, 10]
    assert (
        series.digest == lw.read_field(path, scale={"t": 2, "value": 10}).digest != lw.read_field(path).digest
    )
    assert [series(X, t)[0] for t in (1, 3, 5, 7)] == pytest.approx([5, 25, 65, 125])
    for file in tmp_path.glob("[1-5].vtu"):
        file.unlink()
    assert_allclose(series(X, 6.5), 107.5)
    with pytest.raises(lw.InputError, match=r"at t = 0: .*missing"):
        series(X, 1)


def test_a_series_gives_the_same_in_any_order_of_times(tmp_path):
    series = lw.read_field(pvd(tmp_path, np.arange(6) ** 2))
    times = np.random.default_rng(0).uniform(0, 5, 20)
    assert_allclose([series(X, t)[0] for t in times], np.interp(times, np.arange(6), np.arange(6) ** 2))


def test_the_digest_sees_every_step_and_not_the_folder(tmp_path):
    digests = []
    for name, middle in [("a", 1), ("b", 1), ("c", 1 + 1e-15)]:
        (tmp_path / name).mkdir()
        digests.append(lw.read_field(pvd(tmp_path / name, [0, middle, 2])).digest)
    assert digests[0] == digests[1] != digests[2]


def test_steps_that_seem_to_count_iterations(tmp_path):
    series = lw.read_field(pvd(tmp_path, [0, 2, 2], times=[0, 100, 200]))
    problem = lw.Problem(lw.interval(0, 1, 4), source=series)
    notes = [lw.evolve(problem, "galerkin", initial=0, end=end, step=end / 2).run().notes for end in (1, 150)]
    assert "iterations of a steady solver" in notes[0][0]
    assert notes[1] == ()


@pytest.mark.parametrize(("old", "new"), [("0 1 3 2", "0 1 3 9"), ("\n9\n", "\n250\n"), ("\n9\n", "\n12\n")])
def test_cells_that_would_crash_vtk_are_refused(tmp_path, old, new):
    text = (
        "# vtk DataFile Version 2.0\nsquare\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n"
        "0 0 0 1 0 0 0 1 0 1 1 0\nCELLS 1 5\n4 0 1 3 2\nCELL_TYPES 1\n9\n"
        "POINT_DATA 4\nSCALARS u double\nLOOKUP_TABLE default\n0 1 0 1\n"
    )
    (tmp_path / "u.vtk").write_text(text)
    assert_allclose(lw.read_field(tmp_path / "u.vtk")(X), X[0])
    (tmp_path / "u.vtk").write_text(text.replace(old, new))
    with pytest.raises(lw.InputError, match="damaged"):
        lw.read_field(tmp_path / "u.vtk")


def test_an_openfoam_case(tmp_path):
    def write(name, kind, body):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        head = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {Path(name).name}; }}"
        (tmp_path / name).write_text(f"{head}\n{body}\n")

    corners = " ".join(f"({x} {y} {z})" for z in (0, 0.1) for y in (0, 1) for x in (0, 1))
    faces = "4(0 4 6 2) 4(1 3 7 5) 4(0 1 5 4) 4(2 6 7 3) 4(0 2 3 1) 4(4 5 7 6)"
    write("constant/polyMesh/points", "vectorField", f"8({corners})")
    write("constant/polyMesh/faces", "faceList", f"6({faces})")
    write("constant/polyMesh/owner", "labelList", "6(0 0 0 0 0 0)")
    write("constant/polyMesh/neighbour", "labelList", "0()")
    write("constant/polyMesh/boundary", "polyBoundaryMesh", "1(all { type patch; nFaces 6; startFace 0; })")
    for time, speed in [("0", 0), ("0.5", 1), ("2", 4)]:
        field = f"internalField uniform ({speed} 0 0); boundaryField {{ all {{ type zeroGradient; }} }}"
        write(f"{time}/U", "volVectorField", f"dimensions [0 1 -1 0 0 0 0]; {field}")
    (tmp_path / "case.foam").touch()
    flow = lw.read_field(tmp_path / "case.foam", "U")
    assert flow.knots.tolist() == [0, 0.5, 2]
    assert_allclose([flow(X, 0.25)[0], flow(X, 1)[0], flow(X)[0]], [[0.5] * 2, [2] * 2, [4] * 2])
    (tmp_path / "0.5/U").write_text((tmp_path / "2/U").read_text())
    assert lw.read_field(tmp_path / "case.foam", "U").digest != flow.digest
    for time in ("0.5", "2"):
        (tmp_path / time / "V").write_text(
            (tmp_path / time / "U").read_text().replace("object U", "object V")
        )
    assert lw.read_field(tmp_path / "case.foam", "V").knots.tolist() == [0.5, 2]
    write("system/fvSchemes", "dictionary", "ddtSchemes\n{\n  // default Euler;\n  default steadyState;\n}")
    steady = lw.read_field(tmp_path / "case.foam", "U")
    assert (steady.varies_in_time, steady(X, 0)[0, 0]) == (False, 4)


@pytest.mark.parametrize("style", ["appended", "nested", "referred"])
def test_xdmf_with_hyperslabs(tmp_path, style):
    import h5py

    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["p"] = np.array([np.zeros((3, 3)), [[0, 0, 0], [1, 0, 0], [0, 1, 0]]])
        file["c"] = np.array([[[0, 0, 0]], [[0, 1, 2]]])
        file["u"] = np.array([[[9], [9], [9]], [[0.0], [1], [2]]])
    shared = []

    def item(name, rows, columns):
        size, slab = f"{rows} {columns}", f"1 0 0:1 1 1:1 {rows} {columns}"
        if style == "nested":
            return (
                f'<DataItem ItemType="HyperSlab" Dimensions="{size}"><DataItem Dimensions="3 3">'
                f'{slab.replace(":", " ")}</DataItem><DataItem Dimensions="2 {size}" Format="HDF">'
                f"m.h5:/{name}</DataItem></DataItem>"
            )
        place = f"m.h5:/{name}|{slab}:2 {size}"
        shared.append(f'<DataItem Name="{name}" Dimensions="{size}" Format="HDF">{place}</DataItem>')
        reference = f'<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="{name}"]</DataItem>'
        return reference if style == "referred" else shared.pop()

    grid = (
        f'<Grid><Geometry Type="XYZ">{item("p", 3, 3)}</Geometry><Topology Type="Triangle">{item("c", 1, 3)}'
        f'</Topology><Attribute Name="u" Center="Node">{item("u", 3, 1)}</Attribute></Grid>'
    )
    (tmp_path / "m.xdmf").write_text(f"<Xdmf><Domain>{''.join(shared)}{grid}</Domain></Xdmf>")
    assert lw.read_mesh(tmp_path / "m.xdmf").global_cells == 1
    assert_allclose(lw.read_field(tmp_path / "m.xdmf")(X), X[0] + 2 * X[1])


def read_back_xdmf(folder):
    from dolfinx import fem, io, mesh

    comm, path = MPI.COMM_WORLD, Path(folder) / "flow.xdmf"
    square = mesh.create_unit_square(comm, 2, 2, mesh.CellType.quadrilateral)
    b = fem.Function(fem.functionspace(square, ("P", 1, (2,))), name="b")
    k = fem.Function(fem.functionspace(square, ("DG", 0)), name="k")
    k.interpolate(lambda x: x[0])
    with io.XDMFFile(comm, path, "w") as file:
        file.write_mesh(square)
        file.write_function(k)
        for t in (0.0, 1.0, 3.0):
            b.interpolate(lambda x, t=t: t * x[:2])
            file.write_function(b, t)
    flow, by_cell = lw.read_field(path, "b"), lw.read_field(path, "k")
    errors = [np.abs(flow(X, 0.5)[:2] - X[:2] / 2).max(), np.abs(by_cell(X) - [0.25, 0.75]).max()]
    problem = lw.Problem(lw.rectangle((0, 0), (0.01, 0.01), 4), velocity=flow)
    return comm.gather([max(errors), flow.knots, by_cell.knots, flow.digest, problem.data.notes])


@pytest.mark.slow
def test_xdmf_of_dolfinx_on_two_ranks(tmp_path):
    first, second = on_ranks(2, read_back_xdmf, tmp_path, timeout=120)
    assert first == second
    assert first[0] < 1e-12
    assert first[1:3] == [[0, 1, 3], []]
    assert "only from 0 to 0.01" in first[4][0]
