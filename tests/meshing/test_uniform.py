"""Uniform refinement of every kind of domain, and refinement towards curved surfaces."""

import dolfinx
import numpy as np
import pytest
from meshing.samples import (
    BALL,
    DISC,
    ELLIPSE,
    GROUPS,
    SOLIDS,
    SQUARES,
    corners,
    facet_ends,
    meshed,
    sizes,
    volume,
)

import leeward as lw
from leeward.meshing.refinement.simplices import as_simplices
from leeward.meshing.refinement.uniform import refined_uniformly
from support import observed_order, on_ranks

OCC = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMin = 0.5; Mesh.MeshSizeMax = 0.5;'
# Each with its volume. The pipe is cut at a slant, so that its rim has to stay on two surfaces.
CURVED = {
    "ball": (BALL, 4 * np.pi / 3),
    "pipe": (
        OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 3, 1}; Box(2) = {-5, -5, 1, 10, 10, 5};"
        "Rotate{{1, 0, 0}, {0, 0, 1}, 0.5}{Volume{2};}"
        "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}",
        np.pi,
    ),
    "bend": (OCC + "Torus(1) = {0, 0, 0, 3, 1, Pi/3};", np.pi**2),
    "disc": (DISC + "Mesh.SubdivisionAlgorithm = 1;", np.pi),
}
FLAT = {"squares": SQUARES + GROUPS + "Mesh.SubdivisionAlgorithm = 1;", **SOLIDS}


def flat_domains(folder):
    west = {"west": "x < 0.5"}
    yield from (lw.read_mesh(f"{folder}/{name}.msh") for name in ("squares", "hexahedra", "pyramids"))
    yield lw.interval(0, 1, 2, symmetry="spherical", regions=west)
    yield lw.rectangle((0, 0), (1, 1), 2, shape="triangle", symmetry="cylindrical", regions=west)
    yield lw.rectangle((0, 0), (1, 1), 4, periodic="y", symmetry="cylindrical", regions=west)
    yield lw.box((0, 0, 0), (1, 2, 3), 4, shape="tetrahedron", periodic="x", regions=west)


def refine_all(folder):
    for domain in flat_domains(folder):
        fine = refined_uniformly(domain)
        assert (fine.shape, fine.global_cells) == (domain.shape, 2**domain.dim * domain.global_cells)
        assert (sizes(fine), fine.layout, fine.notes) == (sizes(domain), domain.layout, domain.notes)
        fine.mesh.topology.create_connectivity(fine.dim - 1, fine.dim)
        exterior = fine.comm.allreduce(len(dolfinx.mesh.exterior_facet_indices(fine.mesh.topology)))
        assert exterior == fine.comm.allreduce(len(fine.facets_with(fine.exterior_labels())))
    errors = {}
    for name, (_, exact) in CURVED.items():
        domain = lw.read_mesh(f"{folder}/{name}.msh")
        simplices = as_simplices(domain)
        local = refined_uniformly(simplices)
        if name == "ball":
            assert np.linalg.norm(facet_ends(local, "untagged"), axis=2) == pytest.approx(1, abs=1e-12)
        fine = refined_uniformly(domain)
        errors[name] = [exact - volume(each) for each in (domain, local, fine, refined_uniformly(fine))]
    return errors


def test_names_are_kept_and_surfaces_are_followed_on_any_ranks(tmp_path):
    for name, script in (FLAT | {name: script for name, (script, _) in CURVED.items()}).items():
        meshed(tmp_path / f"{name}.msh", script, dim=3)
    parallel = on_ranks(3, refine_all, tmp_path, timeout=200)
    for name, (coarse, local, fine, finest) in refine_all(tmp_path).items():
        # Local refinement joins a new node to the opposite vertex, so not every edge is halved.
        assert 0 < local < coarse / 2, name
        assert observed_order([fine, finest]) == pytest.approx(2, abs=0.05), name
        assert parallel[name] == pytest.approx([coarse, local, fine, finest], rel=1e-8)


@pytest.mark.parametrize("name", ["ball", "disc"])
def test_second_order_cells_stay_so(tmp_path, name):
    script, exact = CURVED[name]
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", script + "Mesh.ElementOrder = 2;", dim=3))
    errors = [exact - volume(each) for each in (domain, refined_uniformly(domain))]
    assert observed_order(errors) == pytest.approx(4, abs=0.2)


def test_a_shape_that_is_not_known_has_a_note(tmp_path):
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", ELLIPSE))
    assert "true shape is not known" in refined_uniformly(domain).notes[0]
    assert not refined_uniformly(lw.read_mesh(tmp_path / "a.geo")).notes


def test_the_tetrahedra_of_a_box_become_those_of_a_finer_box():
    coarse, fine = (lw.box((0, 0, 0), (1, 2, 4), n, shape="tetrahedron") for n in (1, 4))
    centres = [corners(each).mean(axis=1) for each in (refined_uniformly(refined_uniformly(coarse)), fine)]
    assert sorted(centres[0].round(12).tolist()) == sorted(centres[1].round(12).tolist())
