"""A whole mesh handed out to the ranks is the same mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from dolfinx.mesh import exterior_facet_indices

import leeward as lw
from leeward.meshing.cells import cell_nodes
from leeward.meshing.partition.cuts import Division, as_streaming
from leeward.meshing.partition.distribution import distribute
from leeward.meshing.pieces import Piece, facet_table
from leeward.runtime.shares import files
from support import ROOT, on_ranks

ALONE = {"comm": MPI.COMM_SELF}


def entities(domain):
    """How many there are of each dimension, and how many facets lie outside."""
    topology = domain.mesh.topology
    for dim in range(1, domain.dim):
        topology.create_entities(dim)
    topology.create_connectivity(domain.dim - 1, domain.dim)
    outside = domain.comm.allreduce(len(exterior_facet_indices(topology)))
    return [topology.index_map(dim).size_global for dim in range(domain.dim + 1)], outside


def check_shares():
    comm = MPI.COMM_WORLD
    wholes = [lw.interval(0, 1, cells, **ALONE) for cells in (1, 50)]
    for cells in (1, 12):
        wholes += [
            lw.rectangle((0, 0), (1, 1), 3 * cells, shape=s, **ALONE) for s in ("triangle", "quadrilateral")
        ]
        wholes += [
            lw.box((0, 0, 0), (1, 1, 1), cells, shape=s, **ALONE) for s in ("tetrahedron", "hexahedron")
        ]
    for whole in wholes:
        x, cells, table = (
            whole.mesh.geometry.x[:, : whole.dim],
            cell_nodes(whole.mesh),
            facet_table(whole),
        )
        piece = Piece(whole.shape, cells, x, np.arange(len(cells)), table)
        empty = Piece(whole.shape, cells[:0], x[:0], cells[:0, 0], table[:0])
        part = distribute(comm, empty if comm.rank else piece, whole.layout, ())
        ids, owned = part.mesh.topology.original_cell_index, part.owned_cells
        assert sorted(np.concatenate(comm.allgather(ids[:owned]))) == list(range(len(cells)))
        assert np.array_equal(part.mesh.geometry.x[cell_nodes(part.mesh), : whole.dim], x[cells[ids]])
        assert np.array_equal(part.cell_labels, ids) and np.array_equal(facet_table(part), table[ids[:owned]])
        assert entities(part) == entities(whole)
        # Every inner facet of an owned cell has its other cell here too.
        topology = part.mesh.topology
        sides = np.diff(topology.connectivity(whole.dim - 1, whole.dim).offsets)
        facets = topology.connectivity(whole.dim, whole.dim - 1).array.reshape(len(ids), table.shape[1])
        assert (sides[facets[:owned]] == 1).sum() == len(part.facets)
        assert len(cells) < 1000 or owned < 1.25 * len(cells) / comm.size


@pytest.mark.slow
def test_shares_of_every_shape_make_up_the_mesh():
    on_ranks(3, check_shares, timeout=120)


def as_read(path):
    """All that a file gives, with the cells in their original order."""
    files.SMALL_FILE = 0
    try:
        domain = lw.read_mesh(path)
    except lw.InputError as error:
        return str(error)
    owned = domain.owned_cells
    corners = domain.mesh.geometry.x[cell_nodes(domain.mesh)[:owned]].reshape(
        owned, 3 * cell_nodes(domain.mesh).shape[1]
    )
    ids = domain.mesh.topology.original_cell_index[:owned]
    rows = np.column_stack([ids, corners, domain.cell_labels[:owned], facet_table(domain)])
    return [
        sorted(np.concatenate(domain.comm.allgather(rows)).tolist()),
        repr(domain.layout),
        [*domain.notes],
    ]


def all_as_read(paths):
    return list(map(as_read, paths))


def test_every_rank_reads_its_share_of_an_xdmf_file(tmp_path, monkeypatch):
    import meshio

    monkeypatch.setattr(files, "SMALL_FILE", 0)
    for shape in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
        kind, is_flat = dolfinx.mesh.CellType[shape], not shape.endswith("hedron")
        make = dolfinx.mesh.create_unit_square if is_flat else dolfinx.mesh.create_unit_cube
        mesh, dim = make(MPI.COMM_SELF, 8, 5, *[3] * (not is_flat), kind), 3 - is_flat
        mesh.topology.create_connectivity(dim - 1, dim)
        with dolfinx.io.XDMFFile(mesh.comm, tmp_path / f"{shape}.xdmf", "w") as file:
            file.write_mesh(mesh)
            for of in (dim, dim - 1):
                chosen = dolfinx.mesh.locate_entities(mesh, of, lambda x: x[0] < 0.3)
                tags = dolfinx.mesh.meshtags(mesh, of, chosen, (chosen % 3).astype(np.int32))
                tags.name = f"tags{of}"
                file.write_meshtags(tags, mesh.geometry)
    x = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1], [9, 9], [1, 0.4]])
    solids = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]])
    for name, points, cells in (
        ("mixed", x, [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]])]),
        ("dented", x, [("quad", [[0, 2, 5, 7], [0, 7, 5, 3]])]),
        ("flat", x, [("triangle", [[0, 1, 4], [0, 4, 3], [0, 1, 2]])]),
        ("overlap", x, [("triangle", [[0, 1, 4], [1, 2, 5], [0, 1, 3]])]),
        ("unlisted", x, [("triangle", [[0, 1, 4], [1, 2, 5], [0, 4, 30]])]),
        ("apart", np.vstack([solids, solids + 2]), [("tetra", [[0, 1, 2, 3], [4, 5, 6, 7]])]),
    ):
        meshio.write(tmp_path / f"{name}.xdmf", meshio.Mesh(points, cells))
    paths = sorted(tmp_path.glob("*.xdmf"))
    alone = dict(zip((path.stem for path in paths), all_as_read(paths), strict=True))
    assert [name for name, each in alone.items() if isinstance(each, str)] == ["flat", "overlap", "unlisted"]
    assert "2 parts" in alone["apart"][2][0]
    assert on_ranks(3, all_as_read, paths, timeout=120) == list(alone.values())


def shares_kept(dim):
    """The streamlines are circles about the z axis. A part that holds some of one should hold it all."""
    comm, kept = MPI.COMM_WORLD, []
    x = np.random.default_rng(comm.rank).random((20_000, dim))
    start = np.column_stack([np.hypot(x[:, 0], x[:, 1]), 0 * x[:, 0], x[:, 2:]])
    for flow in (["y", "-x", 0], lambda x: 0 * x, None):
        division = Division(comm, x, 10**6, as_streaming(flow))
        assert np.ptp(np.bincount(division(x))) < 0.05 * len(x)
        kept.append((division(x) == division(start))[start[:, 0] < 1].mean())
    return kept


@pytest.mark.parametrize("dim", [2, 3])
def test_parts_follow_a_curved_flow(dim):
    along, at_rest, untold = on_ranks(3, shares_kept, dim, timeout=120)
    assert along > 0.95 and at_rest == untold < 0.85


@pytest.mark.parametrize("flow", [3, ("x +", 0), "y"])
def test_a_bad_flow_is_refused(flow):
    with pytest.raises(lw.InputError, match="flow"):
        lw.read_mesh(ROOT / "meshes" / "hemker.msh", flow=flow)
