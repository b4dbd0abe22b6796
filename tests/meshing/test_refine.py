"""Simplices that are split follow the curves of their mesh."""

import numpy as np
import pytest
from meshing.samples import (
    DISC,
    ELLIPSE,
    corners,
    facet_ends,
    meshed,
    sizes,
    volume,
    written,
)

import leeward as lw
from leeward.meshing.refinement.simplices import as_simplices
from leeward.meshing.refinement.uniform import refined_uniformly
from support import ROOT, observed_order

INCLUSION = """SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1}; BooleanFragments{Surface{:}; Delete;}{}
Mesh.MeshSizeMax = 0.5; Physical Surface("core") = {2}; Physical Surface("all") = Surface{:};
Mesh.SaveAll = 1;
"""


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


def test_an_ellipse_is_followed(tmp_path):
    second_order = lw.read_mesh(meshed(tmp_path / "a.msh", ELLIPSE + "Mesh.ElementOrder = 2;"))
    assert volume(refined_uniformly(as_simplices(second_order))) == pytest.approx(2 * np.pi, rel=5e-3)
    assert volume(as_simplices(second_order)) != pytest.approx(2 * np.pi, rel=1e-2)
    domain = refined_uniformly(refined_uniformly(as_simplices(lw.read_mesh(tmp_path / "a.geo"))))
    x, y, _ = facet_ends(domain, "untagged").T
    np.testing.assert_allclose(np.hypot(x / 2, y), 1, atol=1e-6)


def test_thin_cells_on_a_curve_are_not_inverted(tmp_path):
    # The arc bulges by 0.03 into cells that are 0.01 thick.
    angles = 0.5 * np.arange(5)
    points = [(r * np.cos(angle), r * np.sin(angle)) for r in (1, 1.01) for angle in angles]
    elements = [(1, 1, i, i + 1) for i in range(1, 5)] + [(3, 2, i, i + 1, i + 6, i + 5) for i in range(1, 5)]
    domain = as_simplices(lw.read_mesh(written(tmp_path / "a.msh", points, elements)))
    fine = refined_uniformly(domain)
    assert any("stop short" in note for note in fine.notes)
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


def test_curves_inside_and_outside_are_followed_at_second_order(tmp_path):
    hemker, disc = (
        lw.read_mesh(ROOT / "meshes/hemker.msh"),
        lw.read_mesh(meshed(tmp_path / "b.msh", INCLUSION)),
    )
    errors = []
    for _ in range(3):
        hemker, disc = refined_uniformly(hemker), refined_uniformly(disc)
        np.testing.assert_allclose(np.linalg.norm(facet_ends(hemker, "cylinder"), axis=2), 1, atol=1e-12)
        assert volume(disc) == pytest.approx(16)
        errors.append([volume(hemker) - (72 - np.pi), np.pi - sizes(disc)["regions"]["core"]])
    for series in np.transpose(errors):
        assert observed_order(series) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("suffix", ["geo", "msh"])
def test_a_curve_between_two_regions_is_followed_though_it_has_no_name(tmp_path, suffix):
    meshed(tmp_path / "a.msh", INCLUSION.replace("Mesh.SaveAll = 1;", ""))
    domain = lw.read_mesh(tmp_path / f"a.{suffix}")
    fine = refined_uniformly(refined_uniformly(domain))
    count = 4 * len(domain.facets_with(domain.layout.interior)) // 2
    assert sizes(fine)["regions"]["core"] == pytest.approx(count / 2 * np.sin(2 * np.pi / count))
    assert list(domain.boundaries) == ["untagged"]
