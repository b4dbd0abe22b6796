"""A mesh that the first rank holds whole, cut into parts and handed out.

DOLFINx's own distribution partitions the graph of all cells, which takes longer than a solve. Here SCOTCH
partitions runs of nodes, so the nodes must be numbered with neighbours close together.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import graph

from leeward.meshing.build import Numbered, mesh_from_parts
from leeward.meshing.domain import Domain, MeshLayout
from leeward.meshing.pieces import FACET_VERTICES, Piece, distribute, fetch, labelled_facets
from leeward.runtime.communicators import ghosted_map
from leeward.runtime.parallel import Comm, Floats, Ints, all_or_none, of_any_size

# Runs of nodes for each rank. More give a smoother cut and a better balance, and take longer.
_RUNS = 2000


class _Share(NamedTuple):
    """One rank's cells, owned and then ghost, and its own nodes. The ids are the numbers in the piece."""

    cells: Ints
    cell_ids: Ints
    cell_labels: Ints
    ghost_cells: Ints
    facets: Ints
    x: Floats
    node_ids: Ints


def hand_out(comm: Comm, piece: Piece, layout: MeshLayout, notes: Iterable[str]) -> Domain:
    """As `distribute`, for a piece that is empty on all ranks but the first, and uses all its nodes."""
    if comm.size == 1 or piece.degree > 1:
        return distribute(comm, piece, layout, notes)
    with all_or_none(comm):
        shares = list(_shares(piece, comm.size)) if comm.rank == 0 else None
    share: _Share = of_any_size(comm).scatter(shares)
    first = comm.exscan(len(share.x)) or 0
    local = share.cells - np.int32(first)
    is_ghost = (local < 0) | (local >= len(share.x))
    ghosts, position = np.unique(share.cells[is_ghost].astype(np.int64), return_inverse=True)
    local[is_ghost] = len(share.x) + position
    x = np.concatenate([share.x, fetch(comm, share.x, ghosts)])
    node_ids = np.concatenate([share.node_ids, fetch(comm, share.node_ids, ghosts)])
    nodes = Numbered(ghosted_map(comm, len(share.x), ghosts), local)
    cell_map = ghosted_map(comm, len(local) - len(share.ghost_cells), share.ghost_cells)
    mesh = mesh_from_parts(comm, piece.shape, cell_map, share.cell_ids, nodes, nodes, node_ids, x)
    return Domain(mesh, layout, share.facets, np.ascontiguousarray(share.cell_labels, np.int32), notes)


def _shares(piece: Piece, count: int) -> Iterator[_Share]:
    part = _parts(piece.cells, len(piece.x), count)
    owner = np.empty(len(piece.x), part.dtype)
    for column in piece.cells.T:
        owner[column] = part
    (own_cells, cell_number), (own_nodes, node_number) = _grouped(part, count), _grouped(owner, count)
    guests, hosts = _neighbours(piece, part, owner)
    for rank, (cells, nodes) in enumerate(zip(own_cells, own_nodes, strict=True)):
        ghosts = np.unique(guests[hosts == rank])
        ids = np.concatenate([cells, ghosts])
        yield _Share(
            node_number[piece.cells.take(ids, axis=0)],
            ids,
            piece.cell_labels[ids],
            cell_number[ghosts],
            labelled_facets(piece.facet_labels.take(cells, axis=0)),
            piece.x.take(nodes, axis=0),
            nodes,
        )


def _parts(cells: Ints, nodes: int, count: int) -> Ints:
    """The rank of each cell, which is that of the run of its first vertex."""
    length = -(-nodes // (_RUNS * count))
    runs, (own, *others) = -(-nodes // length), (cells.T // length)
    links = np.concatenate(
        [own[own != other].astype(np.int64) * runs + other[own != other] for other in others]
    )
    links = np.unique(links)
    starts, ends = np.divmod(np.union1d(links, links % runs * runs + links // runs), runs)
    joined = graph.adjacencylist(ends, np.searchsorted(starts, np.arange(runs + 1)).astype(np.int32))
    ranks = graph.partitioner()(MPI.COMM_SELF, count, joined._cpp_object, False)
    return np.asarray(ranks.array, np.min_scalar_type(count))[own]


def _grouped(ranks: Ints, count: int) -> tuple[list[Ints], Ints]:
    """The items of each rank, and each item's number when they run through the ranks in order."""
    order = np.argsort(ranks, kind="stable")
    number = np.empty(len(order), np.int32)
    number[order] = np.arange(len(order), dtype=np.int32)
    return np.split(order, np.searchsorted(ranks[order], np.arange(1, count))), number


def _neighbours(piece: Piece, part: Ints, owner: Ints) -> tuple[Ints, Ints]:
    """Cells near the cuts, each with the rank of a cell that shares a facet with it and is not its own."""
    is_shared = np.zeros(len(owner), bool)
    for column in piece.cells.T:
        is_shared[column[owner[column] != part]] = True
    near = np.flatnonzero(np.logical_or.reduce([is_shared[column] for column in piece.cells.T]))
    sides = FACET_VERTICES[piece.shape]
    facets = np.sort(piece.cells[near][:, sides], axis=2).reshape(-1, sides.shape[1])
    order = np.lexsort(facets.T)
    twins = np.flatnonzero((np.diff(facets[order], axis=0) == 0).all(axis=1))
    pairs = near[order[[twins, twins + 1]] // len(sides)]
    pairs = pairs[:, part[pairs[0]] != part[pairs[1]]]
    return pairs.ravel(), part[pairs[::-1].ravel()]
