"""The meshes of other programs. Each is the rectangle (0, 2) x (0, 1), so its parts have known sizes."""

from contextlib import suppress

import numpy as np
import pytest
from meshing.samples import GROUP_SIZES, GROUPS, SQUARES, meshed, sizes, volume

import leeward as lw
from leeward.case.case import read_case

POINTS = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]
NAMED = {"boundaries": {"inlet": 1, "floor": 2, "untagged": 3}, "regions": {"clay": 1, "sand": 1}}

ABAQUS = """\
*Heading
** A quadrilateral and two triangles, with numbers that have gaps.
*Part, name=Part-1
*Node
 10, 0., 0.
 20, 1., 0.
** a comment among the data
 30, 2., 0.
*Node, nset=upper
 40, 0., 1.
 50, 1., 1.
 60, 2., 1.
*Element, type=DC2D4
 7, 10, 20, 50, 40
*element, type=cpe3, elset=sand
 8, 20, 30, 60
 9, 20, 60, 50
*Elset, elset=first
 7,
*Elset, elset=clay
 first
*Nset, nset=floor, generate
 10, 20, 10
*Nset, nset=Floor
 30
*End Part
*Assembly, name=Assembly
*Instance, name=Part-1-1, part=Part-1
 5., 0., 0.
*End Instance
*Elset, elset=_inlet_S4, internal, instance=Part-1-1
 7,
*Surface, type=ELEMENT, name=inlet
_inlet_S4, S4
*End Assembly
*Node Output
NT
"""
SU2 = """\
% A comment
NDIME= 2
NELEM= 3
9 0 1 4 3 0
5 1 2 5 1
5 1 5 4 2
NPOIN= 6
0 0 0
1 0 1
2 0 2
0 1 3
1 1 4
2 1 5
NMARK= 2
MARKER_TAG= inlet
MARKER_ELEMS= 1
3 0 3
MARKER_TAG = floor % the river bed
MARKER_ELEMS= 2
3 0 1
3 1 2
"""
MEDIT = """\
MeshVersionFormatted 1
Dimension
2
Vertices 6
0 0 1
1 0 1
2 0 1
0 1 0
1 1 0
2 1 0

Edges

3
1 4 5
1 2 6
2 3 6
Quadrilaterals 1
1 2 5 4 1
Triangles 2
2 3 6 2
2 6 5 2
End
"""
TEXTS = {"a.inp": ABAQUS, "a.su2": SU2, "a.mesh": MEDIT}


def saved(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(("line_end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "a.inp",
            {
                "boundaries": {"inlet": 1, "floor": 2, "upper": 2, "untagged": 1},
                "regions": {"clay": 1, "first": 1, "sand": 1},
            },
        ),
        ("a.su2", NAMED | {"regions": {}}),
        ("a.mesh", {"boundaries": {"5": 1, "6": 2, "untagged": 3}, "regions": {"1": 1, "2": 1}}),
    ],
)
def test_text_formats_keep_their_sets(tmp_path, name, expected, line_end, encoding, capfd):
    domain = lw.read_mesh(saved(tmp_path / name, TEXTS[name].replace("\n", line_end), encoding))
    assert sizes(domain) == expected
    assert domain.mesh.geometry.x[:, 0].min() == (5 if name == "a.inp" else 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shells", [False, True])
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, shells):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.exo", "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values, kind="i4"):
            values = np.asarray(values)
            axes = [file.createDimension(f"{name}_{i}", size) for i, size in enumerate(values.shape)]
            variable = file.createVariable(name, kind, axes)
            variable[:] = values
            return variable

        put("coord", np.pad(POINTS, ((0, 0), (0, int(shells)))).T, "f8")
        put("connect1", [[1, 2, 5, 4]]).elem_type = "SHELL4" if shells else "QUAD4"
        put("connect2", [[2, 3, 6], [2, 6, 5]]).elem_type = "TRI3"
        for name, values in {
            "eb_prop1": [10, 20],
            "ss_prop1": [1],
            "ns_prop1": [1],
            "elem_ss1": [1, 2],
        }.items():
            put(name, values)
        put("side_ss1", np.array([1, 1]) + 2 * shells)
        put("node_ns1", [1, 4])
        for kind, names in {"eb": ["clay", "sand"], "ss": ["floor"], "ns": ["inlet"]}.items():
            put(f"{kind}_names", np.array(names, "S33").view("S1").reshape(-1, 33), "S1")
    domain = lw.read_mesh(tmp_path / "a.exo")
    assert sizes(domain) == NAMED
    assert domain.boundary_name(1) == "floor"


@pytest.mark.parametrize("suffix", [".vtu", ".meshb"])
def test_what_meshio_writes(tmp_path, suffix):
    import meshio

    cells = [
        ("quad", [[0, 1, 4, 3]]),
        ("triangle", [[1, 2, 5], [1, 5, 4]]),
        ("line", [[0, 3], [0, 1], [1, 2]]),
    ]
    tags, names = [[0], [1, 1], [2, 3, 3]], ["clay", "sand", "inlet", "floor"]
    data = {"-".join(names): tags} if suffix == ".vtu" else {"medit:ref": [np.add(t, 1) for t in tags]}
    meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))) * 1.0, cells, cell_data=data).write(tmp_path / f"a{suffix}")
    numbered = {"boundaries": {"3": 1, "4": 2, "untagged": 3}, "regions": {"1": 1, "2": 1}}
    assert sizes(lw.read_mesh(tmp_path / f"a{suffix}")) == (NAMED if suffix == ".vtu" else numbered)


@pytest.mark.parametrize(("suffix", "order"), [(".inp", 2), (".su2", 1), (".mesh", 1), (".vtk", 2)])
def test_what_gmsh_exports(tmp_path, suffix, order):
    options = f"Mesh.ElementOrder = {order}; Mesh.SaveGroupsOfNodes = 1; Mesh.SaveElementTagType = 2;"
    groups = (
        'Physical Curve("inlet", 1) = {6}; Physical Curve("floor", 2) = {1, 2}; Physical Surface(3) = {1, 2};'
    )
    domain = lw.read_mesh(meshed(tmp_path / f"a{suffix}", SQUARES + groups + options))
    inlet, floor = ("inlet", "floor") if suffix in (".inp", ".su2") else ("1", "2")
    lengths = sizes(domain)["boundaries"]
    assert (lengths[inlet], lengths[floor], lengths["untagged"], round(volume(domain), 9)) == (1, 2, 3, 2)


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_cut_anywhere_gives_a_mesh_or_an_input_error(tmp_path, name, capfd):
    for end in range(0, len(TEXTS[name]), 7):
        with suppress(lw.InputError):
            assert lw.read_mesh(saved(tmp_path / name, TEXTS[name][:end])).global_cells <= 4
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_2_with_parametric_nodes(tmp_path, binary):
    path = meshed(tmp_path / "a.msh", SQUARES + GROUPS + "Mesh.SaveParametric = 1;", 2.2, binary)
    assert b"$ParametricNodes" in path.read_bytes()
    assert sizes(lw.read_mesh(path)) == GROUP_SIZES


def test_a_script_in_millimetres_with_any_kind_of_save(tmp_path):
    saves = 'Save Sprintf("a;%g.msh", 1); name = "b"; Save StrCat(name, ".msh");\nSave(name);'
    saved(tmp_path / "a.geo", f'SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 500}}; {saves}')
    domain = read_case(saved(tmp_path / "a.toml", '[mesh]\nfile = "a.geo"\nscale = 1e-3')).system.domain
    (onto_curve,) = domain.layout.curves.values()
    assert np.hypot(*onto_curve(np.array([[0.3, 0.39]]))[0]) == pytest.approx(0.5)
    assert np.hypot(*domain.mesh.geometry.x.T[:2]).max() == pytest.approx(0.5)
    with pytest.raises(lw.InputError, match="scale is 0"):
        lw.read_mesh(tmp_path / "a.geo", scale=0)


@pytest.mark.parametrize("axes", ["xy", "YX", "x, y", ["xy"], ["x", "y"]])
def test_both_axes_are_periodic_however_they_are_written(tmp_path, axes):
    case = saved(tmp_path / "a.toml", f"[mesh]\nrectangle = [[0, 0], [1, 1]]\ncells = 3\nperiodic = {axes!r}")
    for domain in (lw.rectangle((0, 0), (1, 1), 3, periodic=axes), read_case(case).system.domain):
        assert domain.layout.periodic == (0, 1)
    with pytest.raises(lw.InputError, match="periodic axis 'y'"):
        lw.interval(0, 1, 3, periodic=axes)
