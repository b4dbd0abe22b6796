from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import leeward as lw
from leeward import InputError
from leeward.data.formats import read_field
from support import on_ranks


def points(x, y=0.0):
    return np.array(np.broadcast_arrays(np.atleast_1d(x), y, 0.0), dtype=float)


def plane(x):
    return 1 / 3 + 2 * x[0] - x[1]


INSIDE = points(*np.random.default_rng(0).random((2, 50)))
SQUARE = np.hstack([INSIDE, points([0, 1, 1, 0, 0.3], [0, 0, 1, 1, 1])])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def table(text, name=None):
        path.write_text(text, encoding="utf-8")
        return read_field(path, name)

    return table


def as_csv(header, *columns):
    return "\n".join([header, *(",".join(map(repr, row)) for row in np.column_stack(columns).tolist())])


@pytest.mark.parametrize(
    "text",
    [
        "x,u\n0,-1.5\n0.5,1250\n1,2\n",
        "x;u\n0;-1,5\n0,5;1250\n1;2",
        "x\tu\n0\t−1,5\n0,5\t1\u00a0250\n1\t2",
        "sep=|\nx|u\n0|-1.5\n.5|1.25D3\n1|+2",
        '"X [m]","U (m/s)"\n"1","2"\n"0,5","1.250,0"\n"0","-1,5"',
        "Inlet, x, run 3\n\n,x,u,\n,m,m/s,\n,0,-1.5,\n,,,\n,0.5,1250,\n,1,2,\n",
        "Run,7\n,x,,u\n0,0,,-1.5\n1,0.5,,1250\n# checked\n,x,,u\n2,1,,2\n3,1,,2",
        "# x u\n0.0e+00   -1.5\n  0.5 1250\n1 2\n",
        "x [m]  u [m/s]\n0 -1,5\n0,5 1250\n1 2\n",
        "x, T\n0, -1.5\n0.5, 1250\n1, 2",
    ],
)
def test_one_table_saved_in_many_ways(table, text):
    field = table(text)
    assert_allclose(field(points([0, 0.25, 0.5, 1])), [-1.5, 624.25, 1250, 2])
    assert (field.variables, field.varies_in_time, field.components) == ({"x"}, False, 1)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("", None, "is empty"),
        ("0,1\n1,2", None, "expected a header"),
        ("x,u\n", None, "no rows"),
        ("x,u\n0,1", None, "two or more"),
        ("x,u\n0,1\n,2\n2,3", None, "line 3, column 'x': the value is missing"),
        ("x,u\n0,1\n1,inf", None, "line 3.*'inf'"),
        ("x,u\n0,1\n#N/A,2\n1,2", None, "line 3.*#N/A"),
        ("x,u\n0,1\n0,5,2", None, "line 3.*decimal commas"),
        ("x;u\n0;1,250\n1;2", None, "line 2.*could be 1.250 or 1250"),
        ("x;u\n0,5;1.250\n1;2", None, "line 2.*could be"),
        ('x,u,note\n0,1,\n1,2,"a\n2,3,\n', "u", "line 3.*never closed"),
        ("x,u\n0,1\n1,2\n0,3", None, "line 2 and line 4 give different values"),
        ("x,u,v\n0,1,1\n1,2,2", None, "name the one to use"),
        ("x,speed\n0,1\n1,2", "sped", "Did you mean 'speed'"),
        ("x,u,u\n0,1,1\n1,2,2", "u", "all match"),
        ("x,X,u\n0,1,1\n1,2,2", "u", "all give x"),
        ("x,t,u\n0,0,1\n1,0,2\n1,1,2", None, "no value at x = 0, t = 1"),
        ("x,y,u\n0,0,1\n1,1,2\n2,2,2", None, "one line"),
    ],
)
def test_bad_tables(table, text, name, message):
    with pytest.raises(InputError, match=f"(?s)data.csv.*{message}"):
        table(text, name)


def test_components_time_and_temperature(table):
    field = table("Time [s],T,k,note\n0,300,1,cold\n2,400,2,", ["K", "T"])
    assert_allclose(field(points([5, 6]), 0.5), [[1.25] * 2, [325] * 2])
    assert (field.varies_in_time, field.components, field(np.zeros((3, 0))).shape) == (True, 2, (2, 0))
    assert "'k', 'T'" in repr(field)
    assert "data.csv" in repr(field)
    with pytest.raises(InputError, match=r"t = 2\.1.*t from 0 to 2"):
        field(points(0), 2.1)


def test_knots_and_digest_follow_the_content(table):
    field = table("t,u,remark\n2,5,a\n0,1,b\n0.5,3,c", "u")
    assert field.knots.tolist() == [0, 0.5, 2]
    assert field.digest == table("time;v\n0;1\n0,5;3\n2;5").digest
    others = [table(text) for text in ("t,u\n0,1\n0.5,4\n2,5", "t,u\n0,1\n1,3\n2,5", "x,u\n0,1\n0.5,3\n2,5")]
    assert len({field.digest, *(other.digest for other in others)}) == 4
    assert others[-1].knots.size == 0


@given(st.permutations(range(12)))
def test_grids_in_any_order_reproduce_multilinear_functions(table, order):
    x, y, t = (axis.ravel()[list(order)] for axis in np.meshgrid([0, 0.3, 1], [0, 1], [0, 2]))
    assert_allclose(
        table(as_csv("t,y,u,x", t, y, x * y * t + x, x))(SQUARE, 0.5), SQUARE[0] * (SQUARE[1] / 2 + 1)
    )


def test_scattered_points_are_interpolated_but_not_extrapolated(table):
    assert_allclose(
        table(as_csv("x,y,u", *SQUARE[:2], plane(SQUARE)))(INSIDE[[1, 0, 2]]), plane(INSIDE[[1, 0]])
    )
    triangle = table("x,y,u\n0,0,0\n1,0,1\n0,1,1")
    assert_allclose(triangle(points(0.5, 0.5 + 1e-8)), 1, atol=1e-5)
    with pytest.raises(InputError, match="outside the outline"):
        triangle(points(0.5, 0.51))


@given(st.text(alphabet='xtu01.,;" \n#-', max_size=30))
def test_any_rows_give_a_field_or_an_input_error(table, text):
    try:
        assert table("x,u\n" + text).components == 1
    except InputError as error:
        assert "data.csv" in str(error)


@pytest.fixture
def pv():
    import pyvista

    return pyvista


@pytest.mark.parametrize("kind", ["image.vti", "triangles.vtk", "skewed.vtu", "layer.vtu", "cloud.vtp"])
def test_point_data_in_double_precision(pv, tmp_path, kind):
    mesh = pv.ImageData(dimensions=(5, 5, 1 + (kind == "layer.vtu")), spacing=(0.25,) * 3, origin=(0, 0, 3))
    if kind == "cloud.vtp":
        mesh = pv.PolyData(SQUARE.T)
    elif kind != "image.vti":
        mesh = mesh.cast_to_structured_grid().cast_to_unstructured_grid()
        mesh = mesh.triangulate() if kind == "triangles.vtk" else mesh
        mesh.points[12, :2] += 0.07 * (kind == "skewed.vtu")
    mesh["Head"], mesh["velocity"] = plane(mesh.points.T), np.array(mesh.points) * [1, -1, 0]
    mesh.save(tmp_path / kind)
    assert_allclose(read_field(tmp_path / kind, "head")(SQUARE), plane(SQUARE), atol=1e-12)
    assert_allclose(read_field(tmp_path / kind, "velocity")(SQUARE), SQUARE * [[1], [-1], [0]], atol=1e-12)
    with pytest.raises(InputError, match=r"x = 1\.1"):
        read_field(tmp_path / kind, "head")(points(1.1, 0.5))


def test_cell_data_and_lines(pv, tmp_path):
    for rows in (1, 2):
        mesh = pv.ImageData(dimensions=(3, rows, 1), spacing=(0.5, 1, 1))
        mesh.cell_data["k"] = [3, 7]
        mesh.save(tmp_path / "k.vti")
        beyond = 1.01 if rows == 2 else 1 + 1e-9
        assert read_field(tmp_path / "k.vti")(points([0, 0.49, 0.51, beyond], 0.3)).tolist() == [3, 3, 7, 7]


def test_a_curved_boundary_takes_the_nearest_value(pv, tmp_path):
    ring = pv.Disc(inner=1, outer=2, c_res=24, r_res=3)
    ring["u"] = plane(ring.points.T)
    ring.save(tmp_path / "ring.vtp")
    field, angle = read_field(tmp_path / "ring.vtp"), np.linspace(0, 6, 100)
    circle = points(2 * np.cos(angle), 2 * np.sin(angle))
    assert_allclose(field(circle), plane(circle), atol=np.sqrt(5) * 2 * (1 - np.cos(np.pi / 24)))
    with pytest.raises(InputError, match="outside the file's mesh"):
        field(points(0.5, 0))


def test_bad_mesh_files(pv, tmp_path):
    mesh = pv.ImageData(dimensions=(3, 3, 3)).cast_to_unstructured_grid()
    mesh["a"], mesh["b"] = np.ones(27), np.full(27, np.nan)
    mesh.save(tmp_path / "cube.vtu")
    mesh.extract_surface(algorithm=None).save(tmp_path / "skin.vtp")
    for name in ("cut.vtu", "u.xdmf", "u.pkl", "u.odd"):
        (tmp_path / name).write_bytes((tmp_path / "cube.vtu").read_bytes()[:-200])
    for file, name, message in [
        ("cube.vtu", None, "Found: a, b"),
        ("cube.vtu", "c", "unknown array"),
        ("cube.vtu", "b", "NaN"),
        ("skin.vtp", "a", "constant z"),
        ("cut.vtu", "a", "damaged|cannot read"),
        ("u.xdmf", "a", "not XDMF"),
        ("u.pkl", "a", "save it as .vtu"),
        ("u.odd", "a", "cannot read"),
        ("absent.vtu", "a", "no such file"),
    ]:
        with pytest.raises(InputError, match=f"{file}.*({message})"):
            read_field(tmp_path / file, name)


@pytest.mark.parametrize("binary", [True, False])
def test_a_legacy_file_cut_short_is_refused_quietly(pv, tmp_path, binary, capfd):
    mesh, path = pv.ImageData(dimensions=(9, 9, 1)).cast_to_unstructured_grid(), tmp_path / "u.vtk"
    mesh["u"] = np.linspace(0.1, 0.7, 81)
    mesh.save(path, binary=binary)
    assert_allclose(read_field(path)(points(8, 8)), 0.7)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read_field(path)
    assert capfd.readouterr().err == ""


def read_back_what_dolfinx_wrote(folder):
    from dolfinx import fem, io, mesh

    comm, errors, messages = MPI.COMM_WORLD, [], []
    square = mesh.create_unit_square(comm, 4, 4)
    quadrilaterals = mesh.create_unit_square(comm, 4, 4, mesh.CellType.quadrilateral)
    for index, domain in enumerate([square, quadrilaterals, mesh.create_unit_interval(comm, 4)]):
        u, path = (
            fem.Function(fem.functionspace(domain, ("P", 3 - index % 2))),
            Path(folder) / f"u{index}.pvd",
        )
        with io.VTKFile(comm, path, "w") as file:
            for t in (1.0, 2.0):
                u.interpolate(lambda x, t=t, p=1 + index % 2: t * plane(x) ** p)
                file.write_function(u, t)
        comm.barrier()
        x = SQUARE * [[1], [index < 2], [0]]
        errors.append(np.abs(read_field(path)(x) - 2 * plane(x) ** (1 + index % 2)).max())
    if comm.rank == 0:
        sorted(Path(folder).glob("u0*1.vtu"))[-1].unlink()
        (Path(folder) / "u.csv").write_text("x,u\n0,0\n1,2\n")
    errors.append(np.abs(read_field(Path(folder) / "u.csv")(SQUARE) - 2 * SQUARE[0]).max())
    for name in ("u0.pvd", "absent.csv"):
        with pytest.raises(InputError) as caught:
            read_field(Path(folder) / name)
        messages.append(str(caught.value))
    return comm.gather([errors, messages])


def test_parallel_output_of_dolfinx_on_two_ranks(tmp_path):
    first, second = on_ranks(2, read_back_what_dolfinx_wrote, tmp_path, timeout=120)
    assert first == second
    assert max(first[0]) < 1e-11
    assert "no such file" in first[1][1]


def test_a_file_with_absent_species_serves_where_they_exist(pv, tmp_path):
    domain = lw.rectangle((0, 0), (1, 1), 4, regions={"a": "x < 0.5", "b": "x > 0.5"})
    species = {
        "B": lw.Problem(domain, regions=["b"], reaction=1, source="1 + x"),
        "S": lw.Problem(domain, on="right", reaction=1, source="y"),
    }
    lw.solve(lw.System(species)).save(tmp_path / "u.vtu")
    B, S = (lw.read_field(tmp_path / "u.vtu", name) for name in species)
    assert B(points(0.8, 0.3)) == pytest.approx(1.8) and S(points(1, 0.3)) == pytest.approx(0.3)
    assert lw.solve(lw.Problem(domain, regions=["b"], reaction=1, source=B)).mean() == pytest.approx(1.75)
    with pytest.raises(InputError, match=r"it is NaN at \(0.125, "):
        lw.Problem(domain, source=B)
