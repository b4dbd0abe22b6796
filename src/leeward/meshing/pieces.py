"""Cells with their labels as plain arrays, and their distribution over the ranks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.common import IndexMap
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, create_mesh
from numpy.typing import NDArray

from leeward.meshing.build import serial_mesh, ufl_mesh
from leeward.meshing.domain import Domain, MeshLayout
from leeward.meshing.labels import NO_LABEL
from leeward.runtime.communicators import require_communicators
from leeward.runtime.parallel import Comm, Floats, Ints, comm_of

# The vertices of each local facet.
FACET_VERTICES = {
    shape: np.array(basix.topology(basix.CellType[shape])[-2])
    for shape in ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
}


@dataclass(frozen=True)
class Piece:
    """One rank's share of a mesh. Cells and nodes are numbered through the ranks in order.

    Attributes:
        shape: The name of the cell type.
        cells: The global numbers of each cell's nodes, in the order of DOLFINx.
        x: The coordinates of this rank's nodes, which need not be those of its cells.
        cell_labels: One for each cell.
        facet_labels: One for each facet of each cell, or `NO_LABEL`.
    """

    shape: str
    cells: Ints
    x: Floats
    cell_labels: Ints
    facet_labels: Ints

    @property
    def degree(self) -> int:
        return 1 if self.cells.shape[1] == FACET_VERTICES[self.shape].max() + 1 else 2


def signed_sizes(x: Floats, simplices: Ints) -> Floats:
    """Twice the signed area of each triangle, or six times the signed volume of each tetrahedron."""
    corners = [along[simplices.T] for along in x.T[: simplices.shape[1] - 1]]
    a, b, *rest = (along[1:] - along[0] for along in corners)
    if not rest:
        return a[0] * b[1] - a[1] * b[0]
    return np.einsum("ec,ec->c", rest[0], np.cross(a, b, axis=0))


def piece_on(
    node_map: IndexMap, shape: str, cells: Ints, x: Floats, cell_labels: Ints, facet_labels: Ints
) -> Piece:
    """From cells in the local numbers of `node_map`, whose owned and ghost nodes lie at `x`."""
    numbers = np.concatenate([np.arange(*node_map.local_range), node_map.ghosts])
    return Piece(
        shape, numbers[cells], np.ascontiguousarray(x[: node_map.size_local]), cell_labels, facet_labels
    )


def facet_table(domain: Domain) -> Ints:
    """The label of each facet of each owned cell."""
    table = np.full((domain.owned_cells, len(FACET_VERTICES[domain.shape])), NO_LABEL, np.int32)
    table[domain.facets[:, 0], domain.facets[:, 1]] = domain.facets[:, 2]
    return table


def labelled_facets(table: Ints) -> Ints:
    """The other way round: rows (cell, its local facet, label)."""
    cell, facet = np.divmod(np.flatnonzero(table != NO_LABEL), table.shape[1])
    return np.column_stack([cell, facet, table[cell, facet]])


def fetch(comm: Comm, rows: NDArray[Any], wanted: Ints) -> NDArray[Any]:
    """The wanted rows of an array that runs through the ranks in order."""
    if comm.size == 1:
        return rows[wanted]
    starts = np.cumsum([0, *comm.allgather(len(rows))])
    holders = np.searchsorted(starts, wanted, side="right") - 1
    order = np.argsort(holders, kind="stable")
    asked = np.bincount(holders, minlength=comm.size)
    owed = np.array(comm.alltoall(asked.tolist()))
    requests = np.empty(owed.sum(), np.int64)
    comm.Alltoallv([wanted[order].astype(np.int64), asked], [requests, owed])
    width = int(np.prod(rows.shape[1:]))
    answers = np.empty((len(wanted), *rows.shape[1:]), rows.dtype)
    comm.Alltoallv([rows[requests - starts[comm.rank]], owed * width], [answers, asked * width])
    fetched = np.empty_like(answers)
    fetched[order] = answers
    return fetched


def for_cells_of(mesh: Mesh, rows: NDArray[Any]) -> NDArray[Any]:
    """Rows given for the cells of the pieces, for the owned and ghost cells of the mesh made from them."""
    return fetch(comm_of(mesh), rows, np.asarray(mesh.topology.original_cell_index))


def distribute(comm: Comm, piece: Piece, layout: MeshLayout, notes: Iterable[str]) -> Domain:
    """A balanced domain with ghost cells, whose `original_cell_index` is the numbering of the pieces."""
    if comm.size == 1 and piece.degree == 1:
        used = np.zeros(len(piece.x), bool)
        used[piece.cells] = True
        cells, x = (piece.cells, piece.x) if used.all() else (np.cumsum(used)[piece.cells] - 1, piece.x[used])
        mesh = serial_mesh(comm, piece.shape, cells, x)
        cell_labels, facet_labels = piece.cell_labels, piece.facet_labels
    else:
        require_communicators(comm)
        # Even shares first, so that all ranks take part in the partitioning.
        count = comm.allreduce(len(piece.cells), MPI.SUM)
        share = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        mesh = create_mesh(
            comm,
            fetch(comm, piece.cells.astype(np.int64), share),
            ufl_mesh(piece.shape, piece.x.shape[1], piece.degree),
            piece.x,
            create_cell_partitioner(GhostMode.shared_facet, 2) if comm.size > 1 else None,
        )
        labels = for_cells_of(mesh, np.column_stack([piece.cell_labels, piece.facet_labels]).astype(np.int32))
        cell_labels = labels[:, 0]
        facet_labels = labels[: mesh.topology.index_map(mesh.topology.dim).size_local, 1:]
    facets = labelled_facets(facet_labels)
    return Domain(mesh, layout, facets, np.ascontiguousarray(cell_labels, np.int32), notes)
