"""The sections of Medit files, and the ways in which XDMF files leave a facet unmarked."""

from pathlib import Path

import numpy as np
import pytest
from meshing.samples import BALL, DISC, meshed, sizes, volume

import leeward as lw
from support import on_ranks

MEDIT = "MeshVersionFormatted 2\nDimension 2\nVertices\n3\n0 0 0\n3D0 0 0\n0 4 0\n"
MEDIT += "%s\nTriangles 1 1 2 3 7\nEdges\n1\n1 2 5\n"
TRIANGLE = {"boundaries": {"5": 3, "untagged": 9}, "regions": {"7": 6}}
SECTIONS = [
    *(
        f"{word}\n1\n1"
        for word in ("Ridges", "Corners", "RequiredEdges", "RequiredVertices", "RequiredTriangles")
    ),
    "Tangents 1\n1 0\nTangentAtVertices 1 1 1\nNormals 1 0 1e0 NormalAtVertices 1 1 1",
    "Tetrahedra\n0\n# Quadrilaterals 1\nAngleOfCornerBound 46\nSolAtVertices 3 1 1 0 0 0",
    'Identifier\n"Edges of #3"\nGeometry\nshape.mesh\n'
    "SubDomainFromMesh 1 3 1 1 7\nVertexOnGeometricEdge 1 1 1 .5",
]
XDMF = """<Xdmf Version="3.0"><Domain><Grid Name="m">
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry></Grid>
<Grid Name="f"><Topology TopologyType="PolyLine" NodesPerElement="2">
<DataItem Dimensions="5 2">0 1 1 2 2 3 3 0 0 2</DataItem></Topology>
<Attribute Name="f" Center="Cell"><DataItem Dimensions="5 1" %s</DataItem></Attribute>
</Grid></Domain></Xdmf>"""
SQUARE = {"boundaries": {"1": 1, "2": 1, "3": 1, "untagged": 1}, "regions": {}}
MARKS = [
    *(("UInt", size, 256**size - 1) for size in (1, 2, 4, 8)),
    *(("Int", size, 256**size // 2 - 1) for size in (4, 8)),
    ("UInt", 4, 2**64 - 1),
    ("Int", 4, -1),
    ("Float", 8, np.nan),
]


def binary_medit(version, order, extra=14):
    real, offset, whole = (
        f"{order}{k}{4 + 4 * (version >= v)}" for k, v in zip("fii", (2, 3, 4), strict=True)
    )
    vertices = [np.array(x, real).tobytes() + np.array(0, whole).tobytes() for x in [(0, 0), (3, 0), (0, 4)]]
    data = np.array([1, version], order + "i4").tobytes()
    for code, body in {
        3: np.array(2, order + "i4").tobytes(),
        4: np.array(3, whole).tobytes() + b"".join(vertices),
        extra: np.array([1, 1], whole).tobytes(),
        6: np.array([1, 1, 2, 3, 7], whole).tobytes(),
        5: np.array([1, 1, 2, 5], whole).tobytes(),
        54: b"",
    }.items():
        following = len(data) + 4 + int(offset[-1]) + len(body) if body else 0
        data += np.array(code, order + "i4").tobytes() + np.array(following, offset).tobytes() + body
    return data


def all_sizes(paths):
    return [sizes(lw.read_mesh(path)) for path in paths]


def test_sections_and_marks_on_one_and_three_ranks(tmp_path):
    import h5py

    files = {f"{i}.mesh": (MEDIT % text).encode() for i, text in enumerate(SECTIONS)}
    files |= {f"{v}{order == '<'}.meshb": binary_medit(v, order) for v in (1, 2, 3, 4) for order in "<>"}
    for i, (kind, size, mark) in enumerate(MARKS):
        stated = f'NumberType="{kind}" Precision="{size}"'
        files[f"{i}.xdmf"] = (XDMF % f"{stated}>1 2 3 {mark} {mark}").encode()
        files[f"h{i}.xdmf"] = (XDMF % f'{stated} Format="HDF">{i}.h5:/f').encode()
        with h5py.File(tmp_path / f"{i}.h5", "w") as file:
            file["f"] = np.array([1, 2, 3, mark, mark], f"{kind[0].lower()}{8 if mark > 2**32 else size}")
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    paths = [tmp_path / name for name in files]
    expected = [SQUARE if Path(name).suffix == ".xdmf" else TRIANGLE for name in files]
    assert all_sizes(paths) == expected
    assert on_ranks(3, all_sizes, paths, timeout=120) == expected


def test_zero_and_255_are_tags_in_a_wider_type(tmp_path):
    (tmp_path / "a.xdmf").write_text(XDMF % 'NumberType="UInt">0 255 255 -2 -1')
    assert sizes(lw.read_mesh(tmp_path / "a.xdmf"))["boundaries"] == {"-2": 1, "0": 1, "255": 2}


@pytest.mark.parametrize(
    ("script", "dim"), [(DISC, 2), (DISC + "Mesh.SubdivisionAlgorithm = 1;", 2), (BALL, 3)]
)
def test_second_order_medit_cells_are_those_of_gmsh(tmp_path, script, dim):
    paths = [
        meshed(tmp_path / name, script + "Mesh.ElementOrder = 2;", dim=dim) for name in ("a.mesh", "a.msh")
    ]
    # Gmsh writes those with nine nodes under the keyword of those with four.
    paths[0].write_text(paths[0].read_text().replace("Quadrilaterals", "QuadrilateralsQ2"))
    medit, gmsh = (volume(lw.read_mesh(path)) for path in paths)
    assert medit == pytest.approx(gmsh, rel=1e-10)


PLAIN = XDMF % ">1 2 3 4 5"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mesh", MEDIT % "TrianglesP3 0", "section 'TrianglesP3'"),
        ("a.mesh", MEDIT % "TrianglesP2Ordering 0", "section 'TrianglesP2Ordering'"),
        ("a.mesh", MEDIT % 'IncludeFile "b.mesh"', "section 'IncludeFile'"),
        ("a.mesh", MEDIT % "Vertices 1 0 0 0", "several Vertices"),
        ("a.mesh", MEDIT % "Edges 2 1 2 5", "Edges does not hold as many rows"),
        ("a.meshb", binary_medit(2, "<", extra=46), "section 'Polyhedra'"),
        ("a.meshb", binary_medit(3, "<")[:-20], "cut short"),
        ("a.meshb", MEDIT, "not a binary Medit mesh"),
        ("a.xdmf", PLAIN.replace('Center="Cell"', 'Center="Edge"'), "'f' has Center='Edge'"),
        ("a.xdmf", PLAIN.replace("</Grid>", '<Set Name="inlet"/></Grid>'), "Set 'inlet'"),
        ("a.xdmf", PLAIN.replace('NodesPerElement="2"', 'NodesPerElement="5"'), "Polyline"),
        (
            "a.xdmf",
            PLAIN.replace('"PolyLine"', '"Mixed"').replace("0 1 1 2 2 3 3", "2 3 0 1 2 2 2"),
            "Polyline",
        ),
        ("a.xdmf", PLAIN.replace('"Triangle"', '"Triangle" Order="0 2 1"'), "has an Order"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_what_is_not_understood_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(lw.InputError, match=cause):
        lw.read_mesh(tmp_path / name)
