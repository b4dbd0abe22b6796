"""A whole mesh handed out to the ranks is the same mesh."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import exterior_facet_indices

import leeward as lw
from leeward.meshing import partition
from leeward.meshing.cells import cell_nodes
from leeward.meshing.pieces import Piece, facet_table
from support import on_ranks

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
    for partition._RUNS in (40, 2000):
        for whole in wholes:
            x, cells, table = (
                whole.mesh.geometry.x[:, : whole.dim],
                cell_nodes(whole.mesh),
                facet_table(whole),
            )
            piece = Piece(whole.shape, cells, x, np.arange(len(cells)), table)
            empty = replace(piece, cells=cells[:0], x=x[:0])
            part = partition.hand_out(comm, empty if comm.rank else piece, whole.layout, ())
            ids, owned = part.mesh.topology.original_cell_index, part.owned_cells
            assert sorted(np.concatenate(comm.allgather(ids[:owned]))) == list(range(len(cells)))
            assert np.array_equal(part.mesh.geometry.x[cell_nodes(part.mesh), : whole.dim], x[cells[ids]])
            assert np.array_equal(part.cell_labels, ids) and np.array_equal(
                facet_table(part), table[ids[:owned]]
            )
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
