"""Lagrange spaces with a node of its own for each piece of the domain that meets at a joint.

The mesh stays whole, so a flow and all data pass through a joint as if there were none.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from dolfinx import cpp, fem, graph, la

from leeward.meshing.cells import facet_nodes, local_size, owned_size
from leeward.meshing.joints.seams import Seams
from leeward.runtime.communicators import ghosted_map, require_communicators
from leeward.runtime.parallel import Ints, anywhere, comm_of


class Cut(NamedTuple):
    """A domain in pieces.

    Attributes:
        pieces: That of each label.
        labels: That of each owned and ghost cell.
        seams: The facets between different pieces.
    """

    pieces: Ints
    labels: Ints
    seams: Seams


@dataclass(frozen=True, eq=False)
class Split:
    """How a split space came from a plain one. A rank that has a node has all its twins too.

    Attributes:
        cut: The pieces.
        plain: The continuous space.
        origins: For each owned and ghost node, that of `plain` at its place.
        pieces: The piece of each.
    """

    cut: Cut
    plain: fem.FunctionSpace
    origins: Ints
    pieces: Ints
    # For each node of `plain` its row in the table, which has the node of each piece, or −1.
    _rows: Ints
    _table: Ints

    def twins(self, nodes: Ints, pieces: Ints | int) -> Ints:
        """The nodes at the same places in these pieces, or −1."""
        found = self._table[self._rows[self.origins[nodes]], pieces]
        return np.where(self.pieces[nodes] == pieces, nodes, found)


def split_of(V: fem.FunctionSpace) -> Split | None:
    return vars(V).get("split")


def split_like(V: fem.FunctionSpace, plain: fem.FunctionSpace) -> fem.FunctionSpace:
    """A continuous space, split as V is. Collective."""
    return plain if (split := split_of(V)) is None else split_space(plain, split.cut)


def split_space(plain: fem.FunctionSpace, cut: Cut) -> fem.FunctionSpace:
    """The same object for as long as anyone holds it. Collective."""
    spaces, comm = vars(plain).setdefault("split_spaces", WeakValueDictionary()), comm_of(plain.mesh)
    V = spaces.get(key := (id(cut.labels), cut.pieces.tobytes()))
    if anywhere(comm, V is None):
        require_communicators(comm)
        spaces[key] = V = _built(plain, cut)
    return V


def _built(plain: fem.FunctionSpace, cut: Cut) -> fem.FunctionSpace:
    sides = np.broadcast_to(cut.pieces[cut.labels][:, None], plain.dofmap.list.shape)
    V, *numbering = with_twins(plain, facet_nodes(plain, cut.seams.facets), sides, int(cut.pieces.max()) + 1)
    vars(V)["split"] = Split(cut, plain, *numbering)
    return V


def with_twins(
    plain: fem.FunctionSpace, shared: Ints, sides: Ints, count: int
) -> tuple[fem.FunctionSpace, Ints, Ints, Ints, Ints]:
    """A space in which the `shared` nodes have a twin on each side, and the numbering of a `Split`.

    `sides` has one of `count` numbers for each node of each cell. A twin follows its origin in the
    numbering, which so keeps its order along the flow. Collective.
    """
    comm, index_map, dofs = comm_of(plain.mesh), plain.dofmap.index_map, plain.dofmap.list
    rows = np.full(local_size(plain), -1, np.int32)
    rows[shared], numbers = np.arange(len(shared)), index_map.local_to_global(shared)
    cells, corners = np.nonzero((rows >= 0)[dofs])
    at_cells = rows[dofs[cells, corners]]

    # A twin goes to a rank with a cell around it: by choice the owner of its origin.
    is_owned = cells < plain.mesh.topology.index_map(plain.mesh.topology.dim).size_local
    keys = (count * numbers[at_cells] + sides[cells, corners])[is_owned]
    offers = np.unique(np.column_stack([keys, shared[at_cells[is_owned]] >= owned_size(plain)]), axis=0)
    offers = np.concatenate(comm.allgather(np.column_stack([offers, np.full(len(offers), comm.rank)])))
    offers = offers[np.lexsort(offers.T[::-1])]
    keys, _, owners = offers[np.unique(offers[:, 0], return_index=True)[1]].T
    wanted = count * numbers[:, None] + np.arange(count)
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    twin_rows, twin_pieces = np.nonzero(keys[found] == wanted)
    found = found[twin_rows, twin_pieces]
    is_mine = owners[found] == comm.rank

    single = np.flatnonzero(rows < 0)
    origins = np.concatenate([single, shared[twin_rows]])
    is_ghost = np.concatenate([single >= owned_size(plain), ~is_mine])
    order = np.argsort(origins + is_ghost * len(rows), kind="stable")
    local, owned = np.empty(len(order), np.int32), int((~is_ghost).sum())
    local[order] = np.arange(len(order))
    of_singles, of_twins = np.split(local, [len(single)])

    start, renumbered, twin_numbers = comm.scan(owned) - owned, la.vector(index_map), np.zeros_like(keys)
    renumbered.array[single], twin_numbers[found[is_mine]] = start + of_singles, start + of_twins[is_mine]
    renumbered.scatter_forward()
    ghosts = np.concatenate([renumbered.array[single], comm.allreduce(twin_numbers)[found]])[order[owned:]]

    # The last row serves the nodes that have no twin.
    table, moved = np.full((len(shared) + 1, count), -1, np.int32), np.zeros(len(rows), np.int32)
    table[twin_rows, twin_pieces], moved[single] = of_twins, of_singles
    split_dofs, pieces = moved[dofs], np.zeros(len(order), np.int32)
    split_dofs[cells, corners] = table[at_cells, sides[cells, corners]]
    pieces[split_dofs], pieces[of_twins] = sides, twin_pieces
    listed, nodes = graph.adjacencylist(split_dofs)._cpp_object, ghosted_map(comm, owned, ghosts)
    dofmap = cpp.fem.DofMap(plain.dofmap.dof_layout, nodes, 1, listed, 1)
    built = cpp.fem.FunctionSpace_float64(plain.mesh._cpp_object, plain.element._cpp_object, dofmap)
    return fem.FunctionSpace(plain.mesh, plain.ufl_element(), built), origins[order], pieces, rows, table
