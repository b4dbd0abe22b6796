"""New meshes to a metric: their sizes, and all that they must keep."""

from itertools import combinations

import numpy as np
import pytest
from meshing.samples import DISC, GROUP_SIZES, GROUPS, SQUARES, corners, facet_ends, meshed, sizes, volume

import leeward as lw
from leeward.meshing.cells import node_coordinates, owned_size
from leeward.meshing.remeshing import mmg
from leeward.meshing.remeshing.remesh import Remesher
from leeward.meshing.spaces import space_on
from support import ROOT, on_ranks


def nodes(domain):
    V = space_on(domain.mesh, "Lagrange", 1)
    return node_coordinates(V)[: domain.dim, : owned_size(V)].T


def stretched(normals, across, along):
    """The metric with one size along the normals, and another in all other directions."""
    normals = np.broadcast_to(normals, (len(across), np.shape(normals)[-1]))
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    outer = normals[:, :, None] * normals[:, None]
    rest = np.eye(normals.shape[1]) - outer
    return outer / across[:, None, None] ** 2 + rest / np.reshape(along, (-1, 1, 1)) ** 2


def even(size):
    return lambda x: np.tile(np.eye(x.shape[1]) / size**2, (len(x), 1, 1))


def around_circle(x):
    gap = np.abs(np.linalg.norm(x, axis=1) - 1)
    return stretched(x, 1e-4 + 0.6 * gap, 0.03 + 0.6 * gap)


def passes(remesher, metric, count):
    domain = remesher.first
    for _ in range(count):
        domain = remesher(domain, metric(nodes(domain)))
    return domain


def lengths(domain, metric):
    """Of each edge of each cell, in the metric at its middle."""
    ends = corners(domain)[:, list(combinations(range(domain.dim + 1), 2)), : domain.dim]
    ends = ends.reshape(-1, 2, domain.dim)
    edges = ends[:, 1] - ends[:, 0]
    return np.sqrt(np.einsum("ei,eij,ej->e", edges, metric(ends.mean(axis=1)), edges))


def near_one(domain, metric):
    each = lengths(domain, metric)
    return np.mean((each > 0.5) & (each < 2))


def has_node(domain, point):
    return (nodes(domain) == point).all(axis=1).any()


def test_a_line_is_divided_evenly_between_its_joints_and_pins():
    def metric(x):
        return (1e-8 + 0.1 * x[:, :, None]) ** -2

    rod = lw.interval(0, 1, 10, regions={"far": "x > 0.5"}, symmetry="spherical")
    new = passes(Remesher(rod, pinned=[[0.123]]), metric, 1)
    assert abs(new.global_cells - 10 * np.log(1e7)) < 2
    assert lengths(new, metric) == pytest.approx(1, abs=0.1)
    assert has_node(new, 0.123) and new.layout == rod.layout and sizes(new) == sizes(rod)
    assert [facet_ends(new, name)[..., 0].item() for name in ("left", "right")] == [0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_names_survive_random_metrics(tmp_path, seed):
    rng = np.random.default_rng(seed)
    normal, through = rng.normal(size=2), rng.uniform(0.2, 0.8, 2)
    thickness, pins = 10 ** rng.uniform(-5, -2), [through, (0.37, 0), (1, 0.41)]

    def metric(x):
        gap = np.abs((x - through) @ normal) / np.linalg.norm(normal)
        return stretched(normal, np.minimum(thickness + 0.3 * gap, 0.1), 0.1)

    remesher = Remesher(lw.read_mesh(meshed(tmp_path / "squares.msh", SQUARES + GROUPS)), pinned=pins)
    new = passes(remesher, metric, 7)
    assert sizes(new) == sizes(remesher.halved(new)) == GROUP_SIZES
    assert near_one(new, metric) > 0.9
    assert all(has_node(new, pin) for pin in pins)
    assert (facet_ends(new, "floor")[..., 1] == 0).all() and (facet_ends(new, "membrane")[..., 0] == 1).all()


@pytest.mark.parametrize(
    ("origin", "length", "width"), [(0, 1, 1), (0, 1e-2, 1e-6), (5e6, 4e5, 1e3)], ids=["unit", "small", "far"]
)
def test_a_wall_gets_its_thin_layer_in_any_units(origin, length, width):
    def metric(x):
        return stretched((0, 1), np.minimum(1e-7 * width + 0.4 * (x[:, 1] - origin), width / 8), length / 10)

    parts = {"patch": f"y == {origin} and x < {origin + length / 4}"}
    duct = lw.rectangle((origin, origin), (origin + length, origin + width), 8, boundaries=parts)
    new = passes(Remesher(duct), metric, 4)
    heights = (nodes(new)[:, 1] - origin) / width
    assert 1e-8 < heights[heights > 0].min() < 2e-7
    assert near_one(new, metric) > 0.95 and new.global_cells < 1500
    patch = facet_ends(new, "patch")
    assert (patch[..., 1] == origin).all()
    assert [patch[..., 0].min(), patch[..., 0].max()] == [origin, origin + length / 4]


def test_a_layer_on_a_circle_stays_on_it():
    remesher = Remesher(lw.read_mesh(ROOT / "meshes" / "hemker.msh"), pinned=[(0.6, 0.8)])
    new = passes(remesher, around_circle, 3)
    fine = remesher.halved(new)
    assert has_node(new, (0.6, 0.8)) and fine.global_cells == 4 * new.global_cells and fine.notes == new.notes
    for domain in (new, fine):
        wall = facet_ends(domain, "cylinder")
        assert np.linalg.norm(wall, axis=2) == pytest.approx(1, abs=1e-14)
        # An inverted cell would count some area twice.
        hole = np.abs(np.cross(wall[:, 0], wall[:, 1])[:, 2]).sum() / 2
        assert volume(domain) == pytest.approx(72 - hole, abs=1e-11)
        assert hole == pytest.approx(np.pi, abs=2e-4)
    assert np.sum(np.linalg.norm(nodes(new), axis=1) < 1.0003) > 1.5 * len(facet_ends(new, "cylinder"))


def test_a_coarse_metric_wears_no_circle_down(tmp_path):
    new = passes(Remesher(lw.read_mesh(meshed(tmp_path / "disc.msh", DISC))), even(5), 15)
    wall = facet_ends(new, "untagged")
    assert 40 <= len(wall) < 70
    assert np.linalg.norm(wall, axis=2) == pytest.approx(1, abs=1e-14)


def test_a_curve_that_ends_inside_a_region_stays(tmp_path):
    fin = """Point(8) = {0.2, 0.2, 0}; Point(9) = {0.5, 0.6, 0}; Line(9) = {8, 9}; Curve{9} In Surface{1};
    Physical Curve("fin") = {9}; Physical Surface("all") = {1, 2};"""
    new = passes(Remesher(lw.read_mesh(meshed(tmp_path / "fin.msh", SQUARES + fin))), even(0.05), 2)
    assert sizes(new)["boundaries"] == {"fin": 0.5, "untagged": 6} and near_one(new, even(0.05)) > 0.95
    assert (facet_ends(new, "fin") - [0.2, 0.2, 0]) @ [4, -3, 0] == pytest.approx(0, abs=1e-15)


def test_a_solid_keeps_its_regions_and_parts():
    block = lw.box(
        (0, 0, 0),
        (2, 1, 1),
        (4, 2, 2),
        regions={"clay": "x > 1 and y > 0.5"},
        boundaries={"patch": "y == 0 and 0.5 < x < 1 and z < 0.5"},
    )
    new = passes(Remesher(block, pinned=[(0.3, 0.3, 0.3)]), even(0.3), 1)
    assert sizes(new) == sizes(block) and has_node(new, 0.3)
    assert near_one(new, even(0.3)) > 0.9 and (facet_ends(new, "patch")[..., 1] == 0).all()


def sorted_cells():
    """Of a mesh whose metric has round-off that depends on the partition."""
    remesher = Remesher(lw.read_mesh(ROOT / "meshes" / "hemker.msh"))

    def metric(x):
        noise = np.random.default_rng(len(x)).normal(1, 1e-13, (len(x), 1, 1))
        return noise * stretched(x, 0.01 + 0.5 * np.abs(np.linalg.norm(x, axis=1) - 1), 0.7)

    new = remesher.halved(passes(remesher, metric, 3))
    rows = np.column_stack([np.sort(corners(new), axis=1).reshape(-1, 9), new.cell_labels])[: new.owned_cells]
    return np.unique(np.concatenate(new.comm.allgather(rows)), axis=0).tolist(), sizes(new)


def test_three_ranks_make_the_same_mesh():
    assert on_ranks(3, sorted_cells, timeout=60) == list(sorted_cells())


def test_the_death_of_mmg_is_survived(capfd, monkeypatch):
    remesher = Remesher(lw.rectangle((0, 0), (1, 1), 4))
    before = passes(remesher, even(0.1), 1)
    mmg._worker()[0].kill()
    assert near_one(passes(remesher, even(0.1), 1), even(0.1)) > 0.95
    with monkeypatch.context() as patched, pytest.raises(lw.SolveError, match="did not finish"):
        patched.setattr(mmg, "_SECONDS", 1e-3)
        patched.setattr(mmg, "_SECONDS_EACH", 0)
        passes(remesher, even(0.003), 1)
    assert np.array_equal(nodes(passes(remesher, even(0.1), 1)), nodes(before))
    assert capfd.readouterr() == ("", "")


def test_what_cannot_be_remeshed_is_refused():
    square = lw.rectangle((0, 0), (1, 1), 2, shape="triangle")
    with pytest.raises(lw.InputError, match="periodic"):
        Remesher(lw.rectangle((0, 0), (1, 1), 4, shape="triangle", periodic="x"))
    with pytest.raises(lw.InputError, match="outside"):
        Remesher(square, pinned=[(2, 0)])
    unit = even(1)(nodes(square))
    for metric, words in [
        (unit[1:], "shape"),
        (-unit, "definite"),
        (unit * np.nan, "finite"),
        (unit * 1e16, "memory"),
    ]:
        with pytest.raises(lw.InputError, match=words):
            Remesher(square)(square, metric)


def test_a_solid_whose_edges_have_no_inner_nodes_gets_no_flat_cells():
    remesher = Remesher(lw.box((0, 0, 0), (1, 1, 1), (4, 4, 1), shape="tetrahedron"))
    first = remesher.first
    tensors = np.tile(np.diag([3.0, 6, 16]) ** 2, (first.mesh.topology.index_map(0).size_local, 1, 1))
    mesh = remesher(first, tensors).mesh
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert volumes.min() > 0.01 * volumes.mean()
