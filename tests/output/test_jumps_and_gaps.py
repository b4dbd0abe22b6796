"""Fields that jump between regions, or exist only in places, in files and pictures."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from PIL import Image, ImageSequence

import leeward as lw
from leeward.drawing import graphs, panels
from leeward.output.facets import film_of, joints
from leeward.output.files import Series, Snapshot, save
from leeward.output.nodes import Nodes, drawn_nodes
from leeward.output.pictures import animate, draw
from leeward.output.style import Style
from support import on_ranks

SHAPES = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
GREY, DARKEST, BRIGHTEST = (230, 230, 230), (68, 1, 84), (253, 231, 37)


def halves(shape, cells=4):
    return lw.grid(*[np.linspace(0, 1, cells + 1)] * SHAPES[shape], shape=shape, regions={"clay": "x > 0.5"})


def field(domain, degree, formula, family="Lagrange"):
    V = fem.functionspace(domain.mesh, (family, degree))
    u = fem.Function(V)
    u.x.array[:] = formula(V.tabulate_dof_coordinates().T.round(12))
    return u


def falling(domain, degree):
    """x, and 2 less in the clay."""
    u = field(domain, degree, lambda x: x[0], "DG")
    u.x.array[u.function_space.dofmap.list[domain.region_mask("clay")]] -= 2
    return u


def only(domain, degree, exists):
    return field(domain, degree, lambda x: np.where(exists(x), 1 + x.sum(axis=0), np.nan))


def picture(domain, u, path=None, **options):
    style = Style.checked(domain.dim, ["u"], **options)
    return draw([("", Snapshot(domain, {"u": u}, 0))], path, None, style)


def size(film):
    edges = film.x[:, 1:] - film.x[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / max(edges.shape[1], 1)


def share(image, colour):
    return (np.abs(np.asarray(image.convert("RGB"), int) - colour).max(axis=2) < 3).mean()


@pytest.fixture
def drawn(monkeypatch):
    """The figure and the content of each picture."""
    seen = []
    for module in (graphs, panels):

        def lay_out(figure, content, *others, original=module.lay_out, **options):
            seen.append((figure, content[0]))
            return original(figure, content, *others, **options)

        monkeypatch.setattr(module, "lay_out", lay_out)
    return seen


def write_tables(folder):
    for shape in ("interval", "triangle", "hexahedron"):
        domain = halves(shape)
        # No two cells agree.
        u = field(domain, 2, lambda x: x[0], "DG")
        x, cells = u.function_space.tabulate_dof_coordinates(), u.function_space.dofmap.list
        u.x.array[cells] = (x[cells].mean(axis=1) @ [1e4, 1e2, 1]).round(6)[:, None]
        save(Snapshot(domain, {"u": u}, 0), Path(folder) / f"{shape}{MPI.COMM_WORLD.size}.csv")
    domain = halves("triangle")
    picture(
        domain, only(domain, 3, lambda x: (x[0] <= 0.25) | (x[1] == 0)), f"{folder}/{domain.comm.size}.png"
    )


def test_rows_at_one_place_follow_their_cells_on_any_ranks(tmp_path):
    write_tables(tmp_path)
    on_ranks(3, write_tables, tmp_path)
    for shape in ("interval", "triangle", "hexahedron"):
        one, three = (np.loadtxt(tmp_path / f"{shape}{n}.csv", delimiter=",", skiprows=1) for n in (1, 3))
        assert three == pytest.approx(one, abs=1e-12)
        is_twin = np.abs(np.diff(one[:, :-1], axis=0)).max(axis=1) < 1e-12
        assert is_twin.sum() == len(one) - 9 ** SHAPES[shape]
        assert (np.diff(one[:, -1])[is_twin] > 0).all()
    one, three = (np.asarray(Image.open(tmp_path / f"{n}.png"), int) for n in (1, 3))
    assert (np.abs(one - three) > 8).mean() < 1e-4


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_jump_on_a_line_is_upright(degree, drawn):
    domain = halves("interval")
    picture(domain, falling(domain, degree))
    ((_, graph),) = drawn
    x, u = graph.curves[0].x, graph.curves[0].y
    (fall,) = np.flatnonzero(np.diff(u) < -1e-9)
    assert [*x[fall : fall + 2], *u[fall : fall + 2]] == pytest.approx([0.5, 0.5, 0.5, -1.5])
    assert set(x[graph.curves[0].marked]) == {0, 0.25, 0.5, 0.75, 1}
    assert graph.joints == pytest.approx([0.5])


@pytest.mark.parametrize("shape", SHAPES)
def test_joints_and_films_are_the_right_facets(shape):
    domain = halves(shape)
    for u in (falling(domain, 1), falling(domain, 3), field(domain, 2, lambda x: x[0])):
        between = joints(drawn_nodes(domain, u.function_space), domain.cell_labels)
        assert between.x[..., 0] == pytest.approx(0.5) and size(between) == pytest.approx(1)
    # The rim of the cells where it exists is no film.
    u = only(domain, 3, lambda x: (x[0] <= 0.25) | (x[0] == 0.75))
    nodes = drawn_nodes(domain, u.function_space)
    film = film_of(nodes, nodes.values(u))
    assert film.x[..., 0] == pytest.approx(0.75) and size(film) == pytest.approx(1)
    assert film.u == pytest.approx(1 + film.x.sum(axis=2))


@pytest.mark.parametrize("shape", ["interval", "triangle", "hexahedron"])
def test_resampling_keeps_the_values_at_the_edge_of_a_gap(shape):
    domain = halves(shape)
    u = only(domain, 2, lambda x: x[0] <= 0.5)
    nodes = Nodes(domain, u.function_space, 4)
    expected = np.where(nodes.x[:, 0] < 0.501, 1 + nodes.x.sum(axis=1), np.nan)
    assert nodes.values(u) == pytest.approx(expected, nan_ok=True)


def test_a_table_with_gaps_reads_back(tmp_path):
    domain = halves("interval")
    save(Snapshot(domain, {"u": only(domain, 1, lambda x: x[0] <= 0.5)}, 0), tmp_path / "u.csv")
    assert (tmp_path / "u.csv").read_text().split()[3:] == ["0.5,1.5", "0.75,nan", "1.0,nan"]
    assert lw.read_field(tmp_path / "u.csv", "u")(np.array([[0.4], [0], [0]])) == pytest.approx(1.4)


def test_a_line_has_blank_stretches_and_markers(drawn):
    domain = halves("interval", 8)
    picture(domain, only(domain, 1, lambda x: (x[0] == 0.5) | (x[0] >= 0.75)))
    ((figure, graph),) = drawn
    line, spots = graph.curves
    assert graph.gaps == [(0, 0.75)] and line.x[np.isfinite(line.y)].min() == 0.75
    assert (spots.x.tolist(), spots.y.tolist()) == ([0.5], [1.5])
    assert figure.axes[0].get_xlim() == pytest.approx((0, 1), abs=0.06)
    assert figure.axes[0].get_ylim() == pytest.approx((1.5, 2), abs=0.03)


def test_a_plane_has_blank_cells_a_wall_and_an_outline(drawn):
    domain = halves("quadrilateral")
    picture(domain, only(domain, 1, lambda x: (x[0] <= 0.25) | (x[1] == 0)))
    ((figure, panel),) = drawn
    axes = figure.axes[0]
    assert panel.scale.limits == (1, 2.25)
    assert (axes.images[0].get_array()[..., :3] == GREY).all(axis=2).mean() == pytest.approx(0.75, abs=0.005)
    wall = np.array(axes.collections[0].get_segments())
    assert (wall[..., 1] == 0).all() and (wall[..., 0].min(), wall[..., 0].max()) == pytest.approx((0.25, 1))
    assert np.nanmax(np.abs(axes.lines[0].get_xdata() - 0.5)) < 1e-12


def test_an_animation_shows_the_same(tmp_path, drawn):
    domain, series = halves("triangle"), Series(tmp_path / "u.pvd")
    u = only(domain, 1, lambda x: x[0] <= 0.5)
    for time in (1, 2):
        u.x.array[:] *= time
        series.add(state := Snapshot(domain, {"u": u}, time))
    animate(series, state, tmp_path / "u.gif", "", Style.checked(2, ["u"]))
    ((figure, panel),) = drawn
    assert panel.scale.limits == (1, 5) and len(figure.axes[0].lines) == 2
    with Image.open(tmp_path / "u.gif") as film:
        assert [share(frame, GREY) > 0.2 for frame in ImageSequence.Iterator(film)] == [True, True]


def test_slices_show_jumps_gaps_and_walls(tmp_path, drawn, monkeypatch):
    domain, seen = halves("hexahedron"), []
    step, wall = falling(domain, 1), field(domain, 1, lambda x: np.where(x[1] == 1, x[0], np.nan), "DG")
    monkeypatch.setattr(
        panels, "lay_out", lambda *given, old=panels.lay_out: (seen.extend(given[1]), old(*given))
    )
    style = Style.checked(3, ["step", "wall"], slices=(0.3, 1, 0.3))
    draw([("", Snapshot(domain, {"step": step, "wall": wall}, 0))], tmp_path / "u.png", None, style)
    sheet = seen[0].content.slices[2]
    x = sheet.x[sheet.cells, 0]
    assert sheet.u[sheet.cells] == pytest.approx(x - 2 * (x.mean(axis=1, keepdims=True) > 0.5), abs=1e-6)
    assert np.isnan(seen[1].content.slices[2].u).all() and seen[1].content.cuts.levels == []
    view = np.asarray(seen[1].content.image, int)
    assert all((np.abs(view - colour).max(axis=2) < 30).sum() > 1000 for colour in (DARKEST, BRIGHTEST))
    across_z, in_the_wall = drawn[0][0].axes[5:7]
    assert tuple(in_the_wall.images[0].get_array()[9, 0, :3]) == DARKEST
    assert np.array(across_z.collections[0].get_segments())[..., 1] == pytest.approx(1)
    assert np.nanmax(np.abs(across_z.lines[0].get_xdata() - 0.5)) < 1e-12
