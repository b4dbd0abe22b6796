"""Mesh files: formats, traits, and the same domain on any number of ranks."""

import pickle

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshing.samples import (
    BALL,
    DISC,
    GROUP_SIZES,
    GROUPS,
    SOLIDS,
    SQUARES,
    corners,
    facet_ends,
    gmsh_session,
    meshed,
    sizes,
    volume,
    written,
)

import leeward as lw
from leeward.meshing.describe import describe
from support import ROOT, on_ranks

FORMATS = [(2.2, False), (2.2, True), (4.1, False), (4.1, True)]
MIXED = "Recombine Surface{1}; Transfinite Curve{1, 5, 6, 7} = 4; Transfinite Surface{1};"
ROD = """
Point(1) = {0, 0, 0, 0.3}; Point(2) = {1, 0, 0, 0.3}; Point(3) = {3, 0, 0, 0.3};
Line(1) = {1, 2}; Line(2) = {3, 2};
Physical Point("in") = {1}; Physical Point("joint") = {2};
Physical Curve("copper") = {1}; Physical Curve("steel") = {2};
"""


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize(
    "cells", ["", MIXED, "Mesh.SubdivisionAlgorithm = 1;", MIXED + "Mesh.ElementOrder = 2;"]
)
def test_overlapping_unnamed_interior_and_untagged_groups(tmp_path, version, binary, cells):
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", SQUARES + GROUPS + cells, version, binary))
    assert sizes(domain) == GROUP_SIZES
    assert domain.shape == ("quadrilateral" if "Subdivision" in cells else "triangle")
    assert any("9 quadrilaterals were split" in note for note in domain.notes) == (MIXED in cells)
    assert domain.boundary_name(3) == "heater"
    assert domain.boundary_labels("membrane") == domain.layout.interior
    assert (facet_ends(domain, "inlet")[..., 0] == 0).all()
    assert corners(domain)[domain.region_mask(1)][..., 0].max() == 1
    assert not domain.layout.curves


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_no_groups(tmp_path, version, binary):
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", SQUARES, version, binary))
    assert sizes(domain) == {"boundaries": {"untagged": 6}, "regions": {}}
    assert not domain.layout.interior


def test_groups_on_curves_only(tmp_path):
    script = SQUARES + 'Physical Curve("rim") = {1:6};'
    with pytest.raises(lw.InputError, match="add a Physical Surface"):
        lw.read_mesh(meshed(tmp_path / "a.msh", script))
    expected = {"boundaries": {"rim": 6}, "regions": {}}
    assert sizes(lw.read_mesh(tmp_path / "a.geo")) == expected
    everything = script + "Mesh.SaveAll = 1; Mesh.SaveParametric = 1;"
    assert sizes(lw.read_mesh(meshed(tmp_path / "b.msh", everything))) == expected


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_one_dimension(tmp_path, version, binary):
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", ROD, version, binary))
    assert domain.mesh.geometry.dim == 1
    assert sizes(domain)["regions"] == {"copper": 1, "steel": 2}
    places = {name: facet_ends(domain, name)[:, 0, 0].tolist() for name in domain.boundaries}
    assert places == {"in": [0], "joint": [1, 1], "untagged": [3]}


@pytest.mark.parametrize(
    "cells",
    [
        "",
        "Mesh.SubdivisionAlgorithm = 1;",
        "Mesh.SubdivisionAlgorithm = 1; Mesh.SecondOrderIncomplete = 1;",
        "Mesh.RecombineAll = 1; Mesh.RecombinationAlgorithm = 0;",
    ],
)
def test_second_order_cells_stay_curved(tmp_path, cells):
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", DISC + cells + "Mesh.ElementOrder = 2;"))
    # A parabola through three points of an arc adds 2/3 of chord times sagitta to the polygon.
    count = len(domain.facets)
    half = np.pi / count
    area = count * np.sin(half) * (np.cos(half) + 4 / 3 * (1 - np.cos(half)))
    assert volume(domain) == pytest.approx(area, rel=1e-10)


def test_circles_are_recognised_and_polygons_are_not(tmp_path):
    hemker = lw.read_mesh(ROOT / "meshes/hemker.msh")
    assert set(hemker.layout.curves) == hemker.boundary_labels("cylinder")
    for project in pickle.loads(pickle.dumps(hemker.layout.curves)).values():
        np.testing.assert_allclose(project(np.array([[0.3, 0.4]])), [[0.6, 0.8]], atol=1e-12)
    assert lw.read_mesh(meshed(tmp_path / "a.msh", DISC + "Physical Surface(1) = {1};")).layout.curves
    for sides in (4, 6, 8):
        angles = 2 * np.pi * np.arange(sides) / sides
        points = [*zip(np.cos(angles), np.sin(angles), strict=True), (0, 0)]
        rim = [(i + 1, (i + 1) % sides + 1) for i in range(sides)]
        elements = [(1, 1, *ends) for ends in rim] + [(2, 2, *ends, sides + 1) for ends in rim]
        assert not lw.read_mesh(written(tmp_path / "b.msh", points, elements)).layout.curves


@given(seed=st.integers(0, 2**32), columns=st.integers(1, 4), rows=st.integers(1, 4))
def test_numbering_orientation_repeats_and_unused_nodes_do_not_matter(tmp_path_factory, seed, columns, rows):
    rng = np.random.default_rng(seed)
    points = [(i, j) for i in range(columns + 1) for j in range(rows + 1)] + [(50, 50, 50)]
    points = [points[i] for i in rng.permutation(len(points))]
    node = {point: i for i, point in enumerate(points, 1)}
    elements = [(1, 7, node[0, j], node[0, j + 1]) for j in range(rows)]
    for i, j in np.ndindex(columns, rows):
        ring = np.roll([node[i, j], node[i + 1, j], node[i + 1, j + 1], node[i, j + 1]], rng.integers(4))
        cells = [(3, ring)] if rng.random() < 0.5 else [(2, ring[:3]), (2, ring[[0, 2, 3]])]
        for group in (1, 2) if i == 0 else (1,):
            elements += [(kind, group, *nodes[:: rng.choice([-1, 1])]) for kind, nodes in cells]
    elements = [elements[i] for i in rng.permutation(len(elements))]
    domain = lw.read_mesh(written(tmp_path_factory.mktemp("mesh") / "a.msh", points, elements))
    assert len(domain.mesh.geometry.x) == len(points) - 1
    assert sizes(domain) == {
        "boundaries": {"7": rows, "untagged": rows + 2 * columns},
        "regions": {"1": rows * columns, "2": rows},
    }


def test_notes_on_concave_cells_cracks_stray_lines_and_height(tmp_path):
    points = [(0, 0, 1), (2, 0, 1), (0.5, 0.5, 1), (0, 2, 1), (2, 0, 1), (3, 0, 1), (3, 1, 1), (2, 1, 1)]
    domain = lw.read_mesh(
        written(tmp_path / "a.msh", points, [(3, 1, 1, 2, 3, 4), (3, 1, 5, 6, 7, 8), (1, 9, 1, 7)])
    )
    assert volume(domain) == pytest.approx(2)
    for phrase in ("z = 1", "not convex", "'9' has elements that are not sides", "such as (2, 0)"):
        assert phrase in " ".join(domain.notes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_an_editor(tmp_path, encoding):
    text = meshed(tmp_path / "a.msh", SQUARES + GROUPS).read_text().replace("heater", "Wärme")
    (tmp_path / "B.MSH").write_text(text, encoding=encoding, newline="\r\n")
    assert sizes(lw.read_mesh(tmp_path / "B.MSH"))["boundaries"]["Wärme"] == 1


def test_script_with_includes_leaves_an_open_session_and_the_folder_alone(tmp_path):
    (tmp_path / "shape.geo").write_text(SQUARES)
    (tmp_path / "a.geo.opt").write_text("Mesh.SubdivisionAlgorithm = 1;\n")
    script = f'Include "shape.geo"; // no SystemCall here\n{GROUPS} Mesh 2; Save "{tmp_path}/out.msh"; Exit;'
    (tmp_path / "a.geo").write_text(script.replace("heater", "System"), encoding="utf-16")
    with gmsh_session() as gmsh:
        gmsh.model.add("mine")
        domain = lw.read_mesh(tmp_path / "a.geo")
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [])
    assert domain.shape == "triangle"
    assert sizes(domain)["boundaries"]["System"] == 1
    assert not (tmp_path / "out.msh").exists()


def write_xdmf(path, encoding="HDF5", facet_file=None):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 2)
    mesh.topology.create_connectivity(1, 2)
    left = dolfinx.mesh.locate_entities(mesh, 1, lambda x: x[0] == 0)
    quarter = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.26)
    tags = [dolfinx.mesh.meshtags(mesh, 2, quarter, 8), dolfinx.mesh.meshtags(mesh, 1, left, 3)]
    tags[0].name, tags[1].name = "cells", "facets"
    for name, part in {path: tags[:1], facet_file: tags[1:]}.items() if facet_file else [(path, tags)]:
        with dolfinx.io.XDMFFile(mesh.comm, name, "w", dolfinx.io.XDMFFile.Encoding[encoding]) as file:
            file.write_mesh(mesh)
            for tag in part:
                file.write_meshtags(tag, mesh.geometry)
    return path


@pytest.mark.parametrize(
    ("encoding", "sibling"), [("HDF5", None), ("ASCII", None), ("HDF5", "a_facets.xdmf")]
)
def test_xdmf_of_dolfinx(tmp_path, encoding, sibling):
    domain = lw.read_mesh(write_xdmf(tmp_path / "a.xdmf", encoding, sibling and tmp_path / sibling))
    assert sizes(domain) == {"boundaries": {"3": 1, "untagged": 3}, "regions": {"8": 0.25, "untagged": 0.75}}
    assert (facet_ends(domain, 3)[..., 0] == 0).all()


def test_xdmf_with_a_mixed_topology(tmp_path):
    (tmp_path / "a.xdmf").write_text("""<Xdmf Version="3.0"><Domain><Grid Name="Grid">
        <Geometry GeometryType="XY"><DataItem Dimensions="5 2">0 0 1 0 1 1 0 1 2 0</DataItem></Geometry>
        <Topology TopologyType="Mixed" NumberOfElements="4">
          <DataItem Dimensions="16">1 1 0  2 2 0 3  5 0 1 2 3  4 1 4 2</DataItem></Topology>
        <Attribute Name="gmsh:geometrical" Center="Cell">
          <DataItem Dimensions="4">1 1 1 2</DataItem></Attribute>
        <Attribute Name="gmsh:physical" Center="Cell"><DataItem Dimensions="4">0 5 6 7</DataItem></Attribute>
        </Grid></Domain></Xdmf>""")
    found = sizes(lw.read_mesh(tmp_path / "a.xdmf"))
    assert found["regions"] == {"6": 1, "7": 0.5}
    assert found["boundaries"] == pytest.approx({"5": 1, "untagged": 3 + 2**0.5})


@pytest.mark.parametrize(
    ("name", "lengths"),
    [
        ("hemker", {"inlet": 6, "cylinder": 2 * np.pi, "outlet": 6, "walls": 24}),
        ("smith_hutton", {"inlet": 1, "outlet": 1, "walls": 4}),
    ],
)
def test_the_meshes_of_the_project_match_their_sources(name, lengths):
    for suffix in ("msh", "geo"):
        domain = lw.read_mesh(ROOT / f"meshes/{name}.{suffix}")
        assert sizes(domain)["boundaries"] == pytest.approx(lengths, rel=1e-3)


def test_description(tmp_path):
    text = describe(lw.read_mesh(meshed(tmp_path / "a.msh", SQUARES + GROUPS + MIXED)))
    lines = [" ".join(line.split()) for line in text.splitlines()]
    for line in (
        "extent [0, 2] x [0, 1]",
        "area 2",
        "floor 2 6 2",
        "membrane 5 3 1 interior",
        "inlet 1 18 1",
    ):
        assert line in lines
    assert lines[-1].startswith("note: the mesh mixes")
    curved = describe(lw.read_mesh(meshed(tmp_path / "b.msh", DISC + "Mesh.ElementOrder = 2;")))
    assert float(curved.splitlines()[-1].split()[3]) == pytest.approx(2 * np.pi, rel=1e-4)


def contents(paths):
    """For each file, its error, or its description and every cell by id with its vertices and label."""
    results = []
    for path in paths:
        try:
            domain = lw.read_mesh(path)
        except lw.InputError as error:
            results.append(sorted(set(MPI.COMM_WORLD.allgather(str(error)))))
            continue
        ids = np.asarray(domain.mesh.topology.original_cell_index)
        cells = np.column_stack(
            [ids, domain.cell_labels, corners(domain).reshape(len(ids), 3 * corners(domain).shape[1])]
        )
        facets = np.column_stack([ids[domain.facets[:, 0]], domain.facets[:, 1:]])
        tables = [
            np.unique(np.vstack(domain.comm.allgather(rows)), axis=0).tolist() for rows in (cells, facets)
        ]
        assert domain.comm.size == 1 or domain.global_cells < 9 or domain.local_cells > domain.owned_cells
        results.append([describe(domain), sizes(domain), *tables])
    return results


def test_three_ranks_get_the_same_cells_and_the_same_errors(tmp_path):
    (tmp_path / "cut.msh").write_bytes((ROOT / "meshes/hemker.msh").read_bytes()[:3000])
    paths = [
        meshed(tmp_path / "mixed.msh", SQUARES + GROUPS + MIXED, 2.2),
        meshed(tmp_path / "quads.msh", SQUARES + GROUPS + "Mesh.SubdivisionAlgorithm = 1;", binary=True),
        meshed(tmp_path / "curved.msh", DISC + "Mesh.ElementOrder = 2;"),
        meshed(tmp_path / "rod.msh", ROD),
        written(tmp_path / "single.msh", [(0, 0), (1, 0), (0, 1)], [(2, 1, 1, 2, 3)]),
        write_xdmf(tmp_path / "a.xdmf"),
        meshed(tmp_path / "mixed_solids.msh", SOLIDS["pyramids"], dim=3),
        meshed(tmp_path / "hexahedra.msh", SOLIDS["hexahedra"], dim=3),
        meshed(tmp_path / "ball.msh", BALL + "Mesh.ElementOrder = 2;", dim=3),
        tmp_path / "rod.geo",
        tmp_path / "cut.msh",
        tmp_path / "missing.msh",
    ]
    serial = contents(paths)
    assert [len(result) for result in serial] == [4] * 10 + [1] * 2
    assert on_ranks(3, contents, paths, timeout=120) == serial
