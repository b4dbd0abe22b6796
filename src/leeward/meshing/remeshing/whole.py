"""A domain of simplices on the first rank, in an order that no partition changes, and the way back."""

import numpy as np

from leeward.meshing.cells import cell_nodes, node_coordinates, owned_size
from leeward.meshing.domain import Domain
from leeward.meshing.partition.distribution import distribute
from leeward.meshing.partition.order import in_local_order
from leeward.meshing.pieces import Piece, facet_table, piece_on
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, Ints, gathered, of_any_size


def collected(domain: Domain) -> tuple[Piece, Ints]:
    """The mesh, and each node's global number in the space of degree 1. Empty off rank 0. Collective."""
    V, owned = space_on(domain.mesh, "Lagrange", 1), slice(domain.owned_cells)
    x = node_coordinates(V)[: domain.dim, : owned_size(V)].T + 0.0
    own = piece_on(
        V.dofmap.index_map,
        domain.shape,
        V.dofmap.list[owned],
        x,
        domain.cell_labels[owned],
        facet_table(domain),
    )
    cells, x, labels, table = (
        gathered(domain.comm, rows) for rows in (own.cells, own.x, own.cell_labels, own.facet_labels)
    )
    # The two sides of a slit have nodes at one place, which only their cells tell apart.
    middles = np.sort(x[cells], axis=1).sum(axis=1)
    beside = np.full(len(x), len(cells))
    np.minimum.at(beside, cells.ravel(), np.argsort(np.lexsort(middles.T)).repeat(cells.shape[1]))
    numbers = np.lexsort([beside, *x.T[::-1]])
    cells = np.argsort(numbers)[cells]
    # Facets are numbered after vertices, so they turn with them.
    turns = np.argsort(cells, axis=1)
    cells, table = (np.take_along_axis(rows, turns, axis=1) for rows in (cells, table))
    order = np.lexsort(cells.T[::-1])
    return Piece(domain.shape, cells[order], x[numbers], labels[order], table[order]), numbers


def handed_out(piece: Piece, like: Domain) -> Domain:
    """The domain of a piece that is empty off rank 0, with the names of another. Collective."""
    x, _, cells, order = in_local_order(like.comm, piece.x, piece.cells)
    piece = Piece(piece.shape, cells, x, order.there(piece.cell_labels), order.there(piece.facet_labels))
    return distribute(like.comm, piece, like.layout, like.notes)


def move_nodes(domain: Domain, x: Floats, numbers: Ints) -> None:
    """Give the mesh new coordinates, listed on rank 0 as by `collected`. Collective."""
    V = space_on(domain.mesh, "Lagrange", 1)
    x, node_map = of_any_size(domain.comm).bcast(x[np.argsort(numbers)]), V.dofmap.index_map
    local = np.concatenate([np.arange(*node_map.local_range), node_map.ghosts])
    domain.mesh.geometry.x[cell_nodes(domain.mesh), : domain.dim] = x[local[V.dofmap.list]]
