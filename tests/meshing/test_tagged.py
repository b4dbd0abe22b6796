"""Domains around the user's own DOLFINx meshes."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes
from dolfinx.io.gmsh import model_to_mesh
from meshing.samples import gmsh_session, sizes

import leeward as lw
from leeward.meshing.describe import describe
from support import ROOT, on_ranks


def tagged_square(ghosts="shared_facet", shape="triangle"):
    mesh = meshes.create_unit_square(
        MPI.COMM_WORLD, 4, 4, meshes.CellType[shape], ghost_mode=meshes.GhostMode[ghosts]
    )
    mesh.topology.create_connectivity(1, 2)
    # Only the owner of a facet tags it.
    facets = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
    x, y, _ = meshes.compute_midpoints(mesh, 1, facets).T
    values = np.select(
        [np.isclose(x, 0), np.isclose(y, 0), np.isclose(y, 1), np.isclose(x, 0.5)], [1, 2, 3, 4]
    )
    facet_tags = meshes.meshtags(mesh, 1, facets[values > 0], values[values > 0].astype(np.int32))
    cell_tags = meshes.meshtags(mesh, 2, meshes.locate_entities(mesh, 2, lambda x: x[1] < 0.26), 0)
    return mesh, facet_tags, cell_tags


def named_sizes():
    results = []
    for options in [("shared_facet", "triangle"), ("none", "triangle"), ("shared_facet", "quadrilateral")]:
        mesh, facet_tags, cell_tags = tagged_square(*options)
        domain = lw.from_dolfinx(
            mesh,
            facet_tags=facet_tags,
            cell_tags=cell_tags,
            boundaries={"inlet": 1, "walls": [2, 3], "corner": lambda x: x[0] + x[1] < 0.51},
            regions={"west": lambda x: x[0] < 0.5},
        )
        assert domain.mesh is mesh
        assert domain.boundary_name(1) == "inlet"
        results.append(sizes(domain))
    return results


def test_tags_and_markers_on_one_and_three_ranks():
    expected = {
        "boundaries": {"inlet": 1, "walls": 2, "corner": 1, "4": 1, "untagged": 1},
        "regions": {"west": 0.5, "0": 0.25, "untagged": 0.375},
    }
    assert named_sizes() == on_ranks(3, named_sizes, timeout=120) == [expected] * 3


def test_a_bare_mesh_in_any_dimension():
    interval = lw.from_dolfinx(meshes.create_unit_interval(MPI.COMM_WORLD, 3))
    assert sizes(interval) == {"boundaries": {"untagged": 2}, "regions": {}}
    cube = meshes.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)
    lines = describe(lw.from_dolfinx(cube, boundaries={"lid": lambda x: np.isclose(x[2], 1)})).splitlines()
    assert [line.split() for line in lines[-2:]] == [["lid", "-", "8", "1"], ["untagged", "-", "40", "5"]]


def test_mesh_data_gives_what_the_file_gives():
    path = ROOT / "meshes/hemker.msh"
    with gmsh_session() as gmsh:
        gmsh.open(str(path))
        flat, embedded = (model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=gdim) for gdim in (2, 3))
    assert sizes(lw.from_dolfinx(flat)) == sizes(lw.read_mesh(path))
    with pytest.raises(lw.InputError, match="gdim=2"):
        lw.from_dolfinx(embedded)


def test_bad_arguments():
    mesh, facet_tags, cell_tags = tagged_square()
    for options, cause in [
        ({"facet_tags": facet_tags, "boundaries": {"a": 9}}, r"\[1, 2, 3, 4\]"),
        ({"boundaries": {"a": 1}}, "there are none"),
        ({"boundaries": {"a": lambda x: x[0] > 2}}, "selects nothing"),
        ({"regions": {"a": lambda x: x}}, "one truth value"),
        ({"facet_tags": cell_tags}, "dimension 1"),
        ({"facet_tags": tagged_square()[1]}, "on this mesh"),
    ]:
        with pytest.raises(lw.InputError, match=cause):
            lw.from_dolfinx(mesh, **options)
    with pytest.raises(lw.InputError, match="expected a dolfinx"):
        lw.from_dolfinx("a.msh")
