"""Refinement keeps names, conformity, fields, curves and balance."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meshing.samples import (
    DISC,
    ELLIPSE,
    GROUPS,
    SQUARES,
    corners,
    facet_ends,
    meshed,
    sizes,
    volume,
    written,
)

import leeward as lw
from leeward.meshing.refinement.simplices import as_simplices, refine, refined_vertex_count
from support import ROOT, observed_order, on_ranks

INCLUSION = """SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1}; BooleanFragments{Surface{:}; Delete;}{}
Mesh.MeshSizeMax = 0.5; Physical Surface("core") = {2}; Physical Surface("all") = Surface{:};
Mesh.SaveAll = 1;
"""


def plane(domain):
    return corners(domain) @ [1.0, -2.0, 0.5]


def uniformly(domain):
    return refine(domain, np.ones(domain.owned_cells, bool), plane(domain)[: domain.owned_cells])[0]


def check_step(domain, marked):
    """Refine a domain with straight sides, and check all that must hold."""
    count = refined_vertex_count(domain, marked)
    fine, values = refine(domain, marked, plane(domain)[: domain.owned_cells])
    topology, comm = fine.mesh.topology, fine.comm
    assert topology.index_map(0).size_global == count
    children = 2**domain.dim
    assert fine.global_cells >= domain.global_cells + (children - 1) * comm.allreduce(marked.sum())
    np.testing.assert_allclose(values, plane(fine), atol=1e-13)
    assert sizes(fine) == sizes(domain)
    # A hanging node would show as boundary that has no label.
    topology.create_connectivity(fine.dim - 1, fine.dim)
    exterior = comm.allreduce(len(dolfinx.mesh.exterior_facet_indices(topology)))
    assert exterior == comm.allreduce(len(fine.facets_with(fine.exterior_labels())))
    return fine


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), share=st.floats(0, 1), dim=st.integers(1, 3))
def test_any_marks(seed, share, dim):
    rng = np.random.default_rng(seed)
    nodes = [np.cumsum(rng.integers(1, 9, size=4 - dim // 3)) / 8 for _ in range(dim)]
    domain = as_simplices(lw.grid(*nodes))
    for _ in range(2):
        domain = check_step(domain, rng.random(domain.owned_cells) < share)


def test_a_marked_cell_splits_in_four_and_its_neighbour_in_two():
    domain = lw.rectangle((0, 0), (1, 1), 1, shape="triangle")
    marked = np.array([True, False])
    assert refined_vertex_count(domain, marked) == 7
    fine, values = refine(domain, marked, corners(domain)[..., :2].prod(axis=2))
    assert fine.global_cells == 6
    np.testing.assert_array_equal(values, corners(fine)[..., :2].min(axis=2))


def test_as_simplices(tmp_path):
    triangles = lw.rectangle((0, 0), (1, 1), 2, shape="triangle")
    assert as_simplices(triangles) is triangles
    script = DISC + "Mesh.SubdivisionAlgorithm = 1; Mesh.ElementOrder = 2;"
    curved = lw.read_mesh(meshed(tmp_path / "a.msh", script))
    straight = as_simplices(curved)
    count = len(curved.facets)
    assert straight.global_cells == 2 * curved.global_cells
    assert volume(straight) == pytest.approx(count / 2 * np.sin(2 * np.pi / count))
    assert "straightened" in straight.notes[0]
    assert "split into triangles" in straight.notes[1]


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_periodic_meshes_are_refused(shape):
    with pytest.raises(lw.InputError, match="periodic"):
        uniformly(as_simplices(lw.rectangle((0, 0), (1, 1), 3, shape=shape, periodic="x")))


def test_an_ellipse_is_followed(tmp_path):
    second_order = lw.read_mesh(meshed(tmp_path / "a.msh", ELLIPSE + "Mesh.ElementOrder = 2;"))
    assert volume(uniformly(as_simplices(second_order))) == pytest.approx(2 * np.pi, rel=5e-3)
    assert volume(as_simplices(second_order)) != pytest.approx(2 * np.pi, rel=1e-2)
    domain = uniformly(uniformly(as_simplices(lw.read_mesh(tmp_path / "a.geo"))))
    x, y, _ = facet_ends(domain, "untagged").T
    np.testing.assert_allclose(np.hypot(x / 2, y), 1, atol=1e-6)


def test_thin_cells_on_a_curve_are_not_inverted(tmp_path):
    # The arc bulges by 0.03 into cells that are 0.01 thick.
    angles = 0.5 * np.arange(5)
    points = [(r * np.cos(angle), r * np.sin(angle)) for r in (1, 1.01) for angle in angles]
    elements = [(1, 1, i, i + 1) for i in range(1, 5)] + [(3, 2, i, i + 1, i + 6, i + 5) for i in range(1, 5)]
    domain = as_simplices(lw.read_mesh(written(tmp_path / "a.msh", points, elements)))
    fine = uniformly(domain)
    assert "stop short" in fine.notes[-1]
    # Without an inverted cell, the areas add up to that of the outline.
    outline = 0
    for name in fine.boundaries:
        ends = facet_ends(fine, name)
        cells = corners(fine)[fine.facets_with(fine.boundary_labels(name))[:, 0]]
        along = ends[:, 1] - ends[:, 0]
        turn = np.sign(np.cross(along, cells.mean(axis=1) - ends[:, 0])[:, 2])
        outline += (turn * np.cross(ends[:, 0], ends[:, 1])[:, 2]).sum() / 2
    assert volume(fine) == pytest.approx(outline, rel=1e-10)
    assert volume(fine) < volume(domain)


def refine_all_kinds(squares, inclusion):
    comm = MPI.COMM_WORLD
    own = dolfinx.mesh.create_unit_square(comm, 3, 3, ghost_mode=dolfinx.mesh.GhostMode.none)
    for start in (
        lw.read_mesh(squares),
        lw.rectangle((0, 0), (2, 1), (6, 5)),
        lw.rectangle((0, 0), (1, 1), 1, shape="triangle"),
        lw.interval(0, 1, 2),
        lw.box((0, 0, 0), (2, 1, 1), (3, 2, 1), regions={"west": "x < 0.6"}),
        lw.from_dolfinx(own, regions={"west": lambda x: x[0] < 0.3}),
    ):
        domain = as_simplices(start)
        assert sizes(domain) == sizes(start)
        for _ in range(3):
            domain = check_step(domain, corners(domain)[: domain.owned_cells, :, 0].min(axis=1) < 0.2)
        assert domain.owned_cells <= 1.1 * domain.global_cells / comm.size + 2
        assert comm.size == 1 or domain.local_cells > domain.owned_cells

    hemker, disc, errors = lw.read_mesh(ROOT / "meshes/hemker.msh"), lw.read_mesh(inclusion), []
    for _ in range(3):
        x = corners(hemker)[: hemker.owned_cells]
        hemker = refine(hemker, np.linalg.norm(x, axis=2).min(axis=1) < 1.001, x[..., 0])[0]
        np.testing.assert_allclose(np.linalg.norm(facet_ends(hemker, "cylinder"), axis=2), 1, atol=1e-12)
        disc = uniformly(disc)
        assert volume(disc) == pytest.approx(16)
        errors.append([volume(hemker) - (72 - np.pi), np.pi - sizes(disc)["regions"]["core"]])
    return np.transpose(errors)


@pytest.mark.parametrize("ranks", [1, 3])
def test_all_kinds_of_mesh(tmp_path, ranks):
    paths = (
        meshed(tmp_path / "a.msh", SQUARES + GROUPS + "Mesh.SubdivisionAlgorithm = 1;"),
        meshed(tmp_path / "b.msh", INCLUSION),
    )
    errors = (
        refine_all_kinds(*paths) if ranks == 1 else on_ranks(ranks, refine_all_kinds, *paths, timeout=120)
    )
    for series in errors:
        assert observed_order(series) == pytest.approx(2, abs=0.01)
