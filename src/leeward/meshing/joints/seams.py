"""The facets between cells of different regions."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import basix
import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh

from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Comm, Floats, Ints, total

# With the labels of the cells, which the copies of a domain share.
_FOUND: WeakKeyDictionary[Mesh, list[tuple[Ints, "Seams"]]] = WeakKeyDictionary()


class Seams(NamedTuple):
    """Each such facet is listed from both sides, by the ranks that own those cells.

    Attributes:
        facets: Rows (owned cell, its local facet).
        own: The label of that cell.
        other: That of the cell beyond.
        numbers: A number for each facet, which its two sides share.
        size: How many numbers there are.
        pairs: The labels that touch anywhere, with the lower one first.
    """

    facets: Ints
    own: Ints
    other: Ints
    numbers: Ints
    size: int
    pairs: tuple[tuple[int, int], ...]

    def only(self, chosen: np.ndarray) -> "Seams":
        return Seams(*(rows[chosen] for rows in self[:4]), self.size, self.pairs)  # type: ignore[call-arg]

    def between(self, own: frozenset[int], other: frozenset[int]) -> np.ndarray:
        """A mask of the rows that look from the first labels at the second."""
        return np.isin(self.own, list(own)) & np.isin(self.other, list(other))

    def beyond(self, comm: Comm, values: Floats) -> Floats:
        """For each row, the value of the row on the other side; 0 if that is not listed. Collective."""
        sides, is_upper = np.zeros((self.size, 2, *values.shape[1:])), (self.own > self.other).astype(int)
        sides[self.numbers, is_upper] = values
        return total(comm, sides)[self.numbers, 1 - is_upper]


def seams_of(domain: Domain) -> Seams:
    """The first use for a domain is collective."""
    if not domain.regions:
        none = np.empty(0, np.int32)
        return Seams(none.reshape(0, 2), none, none, none, 0, ())
    known = _FOUND.setdefault(domain.mesh, [])
    if (found := next((seams for labels, seams in known if labels is domain.cell_labels), None)) is None:
        known.append((domain.cell_labels, found := _search(domain)))
    return found


def _search(domain: Domain) -> Seams:
    """The two sides of a facet find each other by its vertices. Only those near a seam are exchanged."""
    dofmap, labels, comm = space_on(domain.mesh, "Lagrange", 1).dofmap, domain.cell_labels, domain.comm
    one_label, is_mixed = la.vector(dofmap.index_map), la.vector(dofmap.index_map)
    one_label.array[dofmap.list] = labels[:, None]
    one_label.scatter_forward()
    vertices = dofmap.list[: domain.owned_cells]
    is_mixed.array[vertices[one_label.array[vertices] != labels[: len(vertices), None]]] = 1
    is_mixed.scatter_reverse(la.InsertMode.add)
    is_mixed.scatter_forward()
    near = np.flatnonzero((is_mixed.array > 0)[vertices].any(axis=1))
    corners = vertices[near][:, np.array(basix.topology(domain.mesh.basix_cell())[-2])]
    rows, sides = np.nonzero(is_mixed.array[corners].all(axis=2))
    keys = dofmap.index_map.local_to_global(corners[rows, sides].ravel()).reshape(-1, corners.shape[2])
    listed = comm.allgather(np.column_stack([np.sort(keys, axis=1), labels[near[rows]]]))
    first, table = sum(map(len, listed[: comm.rank])), np.concatenate(listed)
    order = np.lexsort(table.T[::-1])
    differs = np.diff(table[order], axis=0) != 0
    places = np.flatnonzero(~differs[:, :-1].any(axis=1) & differs[:, -1])
    lower, upper = order[places], order[places + 1]
    numbers, other = np.full((2, len(table)), -1)
    numbers[lower] = numbers[upper] = np.arange(len(places))
    other[lower], other[upper] = table[upper, -1], table[lower, -1]
    pairs = np.unique(np.column_stack([table[lower, -1], table[upper, -1]]), axis=0).tolist()
    own = first + np.arange(len(rows))
    facets = np.column_stack([near[rows], sides]).astype(np.int32)
    found = Seams(facets, table[own, -1], other[own], numbers[own], len(places), tuple(map(tuple, pairs)))
    return found.only(found.numbers >= 0)
