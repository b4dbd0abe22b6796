"""Cells with their labels as plain arrays."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx.common import IndexMap

from leeward.meshing.domain import Domain
from leeward.meshing.labels import NO_LABEL
from leeward.runtime.parallel import Floats, Ints

# Cells that are worked on at once. Their arrays stay in the cache.
BATCH = 8192
# Those of the generator SplitMix64.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)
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


def set_keys(nodes: Ints, columns: Ints | None = None) -> Ints:
    """A number for the set of nodes in each row, or in each of some lists of its columns.

    It is a sum of hashes, so the order of the nodes does not matter. It leaves one bit free.
    """
    keys = np.empty((len(nodes), *(() if columns is None else columns.shape[:1])), np.int64)
    for start in range(0, len(nodes), BATCH):
        mixed = (nodes[start : start + BATCH].T.astype(np.uint64, order="C") + 1) * _MIXERS[0]
        for factor in _MIXERS[1:]:
            mixed = (mixed ^ mixed >> 30) * factor
        mixed ^= mixed >> 31
        keys[start : start + BATCH] = (mixed if columns is None else mixed[columns.T]).sum(axis=0).view(
            np.int64
        ).T >> 1
    return keys
