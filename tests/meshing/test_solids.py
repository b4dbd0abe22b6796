"""Mesh files in three dimensions."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshing.samples import (
    BALL,
    SOLID_SIZES,
    SOLIDS,
    facet_ends,
    gmsh_session,
    meshed,
    sizes,
    volume,
    written,
)

import leeward as lw
from leeward.meshing.describe import describe

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


@pytest.mark.parametrize("cells", SOLIDS)
@pytest.mark.parametrize(
    ("version", "binary", "order"),
    [(4.1, True, ""), (2.2, False, "Mesh.ElementOrder = 2;"), (2.2, True, "")],
)
def test_named_surfaces_and_volumes(tmp_path, cells, version, binary, order):
    domain = lw.read_mesh(meshed(tmp_path / "a.msh", SOLIDS[cells] + order, version, binary, dim=3))
    assert sizes(domain) == SOLID_SIZES
    assert domain.shape == ("hexahedron" if cells == "hexahedra" else "tetrahedron")
    assert domain.boundary_labels("membrane") == domain.layout.interior
    assert not domain.layout.curves
    is_split = cells in ("prisms", "pyramids")
    assert len(domain.notes) == is_split + bool(order)
    assert not is_split or cells in domain.notes[0]


def bent(x):
    """A quadratic map. Its Jacobian, 1 + 0.001 x y z, gives the box of the samples the volume 6.0045."""
    return x + 0.05 * np.roll(x, 1, axis=-1) ** 2


@pytest.mark.parametrize("cells", SOLIDS)
@pytest.mark.parametrize("incomplete", [0, 1])
def test_second_order_solids_stay_curved(tmp_path, cells, incomplete):
    script = SOLIDS[cells] + f"Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = {incomplete};"
    path = meshed(tmp_path / "a.msh", script, dim=3)
    with gmsh_session() as gmsh:
        gmsh.open(str(path))
        tags, x, _ = gmsh.model.mesh.getNodes()
        for tag, point in zip(tags, bent(x.reshape(-1, 3)), strict=True):
            gmsh.model.mesh.setNode(tag, point, [])
        # Gmsh writes no second-order pyramids in these.
        others = {"tetrahedra": [".vtk", ".inp"], "hexahedra": [".vtk", ".inp"][: 1 + incomplete]}
        paths = [path.with_suffix(suffix) for suffix in [".msh", *others.get(cells, [])]]
        for each in paths:
            gmsh.write(str(each))
    for each in paths:
        assert volume(lw.read_mesh(each)) == pytest.approx(6.0045, rel=1e-11), each


@pytest.mark.parametrize("suffix", [".geo", ".vtk", ".inp", ".mesh", ".su2"])
@pytest.mark.parametrize("cells", ["tetrahedra", "prisms"])
def test_other_formats_as_gmsh_writes_them(tmp_path, suffix, cells):
    if (suffix, cells) == (".mesh", "prisms"):
        cells = "hexahedra"  # Gmsh crashes on writing prisms in this format.
    script = SOLIDS[cells].replace('Physical Volume("all of it", 5) = {1, 2}', "Physical Volume(5) = {2}")
    meshed(
        tmp_path / f"a{'.msh' if suffix == '.geo' else suffix}",
        script + "Mesh.SaveElementTagType = 2;",
        dim=3,
    )
    found = sizes(lw.read_mesh(tmp_path / f"a{suffix}"))
    named = suffix in (".geo", ".inp", ".su2")
    for name, number in (("inlet", "1"), ("floor", "2")):
        assert found["boundaries"][name if named else number] == SOLID_SIZES["boundaries"][name]
    assert found["boundaries"]["untagged"] == 17
    assert suffix == ".su2" or found["regions"]["clay" if named else "4"] == 3


@pytest.mark.parametrize("cells", ["tetrahedra", "hexahedra"])
@pytest.mark.parametrize("order", [1, 2])
def test_meshes_of_dolfinx_and_their_xdmf(tmp_path, cells, order):
    from dolfinx.io.gmsh import model_to_mesh

    script = SOLIDS[cells].replace('Physical Volume("all of it", 5) = {1, 2}', "Physical Volume(5) = {2}")
    path = meshed(tmp_path / "a.msh", script + f"Mesh.ElementOrder = {order};", dim=3)
    with gmsh_session() as gmsh:
        gmsh.open(str(path))
        data = model_to_mesh(gmsh.model, MPI.COMM_SELF, 0)
    assert sizes(lw.from_dolfinx(data)) == SOLID_SIZES | {"regions": {"clay": 3, "5": 3}}
    if order == 2:
        data.mesh.geometry.x[:] = bent(data.mesh.geometry.x)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
    domain = lw.read_mesh(tmp_path / "a.xdmf")
    assert volume(domain) == pytest.approx(6 if order == 1 else 6.0045, rel=1e-11)
    assert order == 2 or sizes(domain)["boundaries"] == {"1": 3, "2": 2, "3": 3, "untagged": 17}


def test_the_faces_of_abaqus_and_exodus(tmp_path):
    import netCDF4

    nodes = "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(CUBE, 1))
    faces = "".join(f"*Surface, type=ELEMENT, name=s{i}\n1, S{i}\n" for i in range(1, 7))
    (tmp_path / "a.inp").write_text(f"*Node\n{nodes}*Element, type=DC3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n{faces}")
    with netCDF4.Dataset(tmp_path / "a.exo", "w") as file:
        for size in (1, 3, 8):
            file.createDimension(str(size), size)
        file.createVariable("coord", "f8", ("3", "8"))[:] = np.transpose(CUBE)
        file.createVariable("connect1", "i4", ("1", "8"))[:] = np.arange(1, 9)
        file["connect1"].elem_type = "HEX8"
        for side in range(1, 7):
            file.createVariable(f"elem_ss{side}", "i4", ("1",))[:] = 1
            file.createVariable(f"side_ss{side}", "i4", ("1",))[:] = side
    for name, planes in (("a.inp", "z0 z1 y0 x1 y1 x0"), ("a.exo", "y0 x1 y1 x0 z0 z1")):
        domain = lw.read_mesh(tmp_path / name)
        for boundary, (axis, level) in zip(domain.boundaries, planes.split(), strict=True):
            assert (facet_ends(domain, boundary)[..., "xyz".index(axis)] == int(level)).all()


@given(seed=st.integers(0, 2**32))
def test_any_mixture_of_solids_is_split_without_gaps(tmp_path_factory, seed):
    rng, scale = np.random.default_rng(seed), 10.0 ** (seed % 13 - 6)
    places = [*np.ndindex(3, 3, 3), *(np.array(list(np.ndindex(2, 2, 2))) + 0.5)]
    places = [tuple(places[i]) for i in rng.permutation(len(places))]
    node = {place: i for i, place in enumerate(places, 1)}
    elements = []
    for corner in np.ndindex(2, 2, 2):
        cube = np.array([node[tuple(np.add(corner, step))] for step in CUBE])
        faces = cube[[[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]]
        apex = node[tuple(np.add(corner, 0.5))]
        elements += [
            [(5, 1, *np.roll(cube.reshape(2, 4), rng.integers(4), axis=1)[:: rng.choice([-1, 1])].ravel())],
            [(7, 1, *face, apex) for face in faces],
            [(5, 1, *face, *[apex] * 4) for face in faces],
        ][rng.integers(3)]
        elements += [(3, 2, *faces[0])] * (corner[2] == 0)
    points = np.array(places, float)
    points += rng.uniform(-0.05, 0.05, points.shape) * (points % 2 != 0)
    domain = lw.read_mesh(
        written(tmp_path_factory.mktemp("m") / "a.msh", points * scale, elements), scale=1 / scale
    )
    assert sizes(domain) == {"boundaries": {"2": 4, "untagged": 20}, "regions": {"1": 8}}


def test_volumes_that_are_not_joined_and_surfaces_alone(tmp_path):
    boxes = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.2, 0.2, 1, 0.5, 0.5};'
    boxes += "MeshSize{:} = 1;"
    assert "2 parts" in lw.read_mesh(meshed(tmp_path / "a.msh", boxes, dim=3)).notes[0]
    assert not lw.read_mesh(meshed(tmp_path / "a.msh", boxes + "Coherence;", dim=3)).notes
    with pytest.raises(lw.InputError, match="add a Physical Volume"):
        lw.read_mesh(meshed(tmp_path / "a.msh", boxes + "Physical Surface(1) = {1:6};", dim=3))


def test_description(tmp_path):
    text = describe(lw.read_mesh(meshed(tmp_path / "a.msh", SOLIDS["hexahedra"], dim=3)))
    lines = {" ".join(line.split()) for line in text.splitlines()}
    assert lines >= {"cells 16 hexahedra", "volume 6", "membrane 3 4 3 interior", "clay 4 8 3"}
    *_, area, remark = describe(
        lw.read_mesh(meshed(tmp_path / "b.msh", BALL + "Mesh.ElementOrder = 2;", dim=3))
    ).split()
    assert (float(area), remark) == (pytest.approx(4 * np.pi, rel=1e-3), "curved")
