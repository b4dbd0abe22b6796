"""A domain from pieces of any size, with no rank holding more than its share.

DOLFINx's own distribution partitions the graph of all cells, which takes longer than a solve.
"""

from collections.abc import Iterable

import numpy as np
from dolfinx import graph
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, create_mesh

from leeward.meshing.build import Numbered, mesh_from_parts, serial_mesh, ufl_mesh
from leeward.meshing.domain import Domain, MeshLayout
from leeward.meshing.partition.cuts import Division, Streaming
from leeward.meshing.pieces import FACET_VERTICES, Piece, labelled_facets, set_keys
from leeward.runtime.communicators import ghosted_map, require_communicators
from leeward.runtime.parallel import Comm, Ints, comm_of
from leeward.runtime.shares.routes import Array, Lookup, fetch, index_type, levelling, route_to, starts_of

# Cells that follow each other lie close together, so only the first of a run of so many is placed. That is
# once there are so many runs for each rank.
_LONGEST_RUN, _RUNS = 16, 4000


def distribute(
    comm: Comm, piece: Piece, layout: MeshLayout, notes: Iterable[str], flow: Streaming | None = None
) -> Domain:
    """A balanced domain with ghost cells, whose `original_cell_index` is the numbering of the pieces."""
    if piece.degree > 1:
        mesh = _curved(comm, piece)
    elif comm.size > 1:
        mesh = _in_parts(comm, piece, flow)
    else:
        used = np.zeros(len(piece.x), bool)
        used[piece.cells] = True
        cells, x = (piece.cells, piece.x) if used.all() else (np.cumsum(used)[piece.cells] - 1, piece.x[used])
        mesh = serial_mesh(comm, piece.shape, cells, x)
    ids = Lookup(comm, len(piece.cells), np.asarray(mesh.topology.original_cell_index))
    labels, table = (
        ids(each.astype(np.int32, copy=False)) for each in (piece.cell_labels, piece.facet_labels)
    )
    owned = ids.local[: mesh.topology.index_map(mesh.topology.dim).size_local]
    return Domain(mesh, layout, labelled_facets(table.take(owned, axis=0)), labels[ids.local], notes)


def for_cells_of(mesh: Mesh, rows: Array) -> Array:
    """Rows given for the cells of the pieces, for the owned and ghost cells of the mesh made from them."""
    return fetch(comm_of(mesh), rows, np.asarray(mesh.topology.original_cell_index))


def _curved(comm: Comm, piece: Piece) -> Mesh:
    require_communicators(comm)
    # ParMETIS ends the job if no two cells touch.
    cutter = getattr(graph, "partitioner_scotch", graph.partitioner)()
    return create_mesh(
        comm,
        levelling(comm, len(piece.cells)).there(piece.cells.astype(np.int64)),
        ufl_mesh(piece.shape, piece.x.shape[1], piece.degree),
        piece.x,
        create_cell_partitioner(cutter, GhostMode.shared_facet, 2) if comm.size > 1 else None,
    )


def _ranks(comm: Comm, piece: Piece, node_count: int, flow: Streaming | None) -> Ints:
    run = int(np.clip(comm.allreduce(len(piece.cells)) // (_RUNS * comm.size), 1, _LONGEST_RUN))
    firsts = fetch(comm, piece.x, piece.cells[::run]).mean(axis=1)
    division = Division(comm, firsts, node_count, flow)
    ranks = division(firsts)
    # Near a cut each cell is placed by itself. A stray one would bring a whole overlap with it.
    changes = np.flatnonzero(np.diff(ranks, prepend=-1, append=-1))
    near = (run * np.unique(changes[:, None] + np.arange(-4, 4))[:, None] + np.arange(run)).ravel()
    ranks, near = ranks.repeat(run)[: len(piece.cells)], near[(near >= 0) & (near < len(piece.cells))]
    ranks[near] = division(fetch(comm, piece.x, piece.cells[near]).mean(axis=1))
    return ranks


def _in_parts(comm: Comm, piece: Piece, flow: Streaming | None) -> Mesh:
    starts, node_count = starts_of(comm, len(piece.cells)), comm.allreduce(len(piece.x))
    route = route_to(comm, _ranks(comm, piece, node_count, flow))
    cell_ids = route.there(np.arange(*starts[comm.rank : comm.rank + 2]))
    nodes = Lookup(comm, len(piece.x), route.there(piece.cells.astype(index_type(node_count), copy=False)))

    # The rank that holds a node gives it to one of those that ask for it.
    owners = np.empty(len(piece.x), np.int32)
    owners[nodes.asked] = nodes.route.senders
    is_owned = nodes(owners) == comm.rank
    first, owned = comm.exscan(int(is_owned.sum())) or 0, int(is_owned.sum())
    numbers = np.zeros(len(piece.x), index_type(node_count))
    proposed = nodes.route.there((first + np.cumsum(is_owned) - 1).astype(numbers.dtype))
    is_taken = owners[nodes.asked] == nodes.route.senders
    numbers[nodes.asked[is_taken]] = proposed[is_taken]
    numbers = nodes(numbers)

    is_shared = nodes(np.bincount(nodes.asked, minlength=len(piece.x)) > 1)
    guests, hosts = _neighbours(comm, piece.shape, nodes.local, numbers, is_shared)
    visit = route_to(comm, hosts)
    cell_map = ghosted_map(comm, len(cell_ids), visit.there((comm.exscan(len(cell_ids)) or 0) + guests))
    visiting = visit.there(numbers[nodes.local[guests]])
    ghosts = np.union1d(numbers[~is_owned], visiting[(visiting < first) | (visiting >= first + owned)])

    def local(wanted: Ints) -> Ints:
        found = (wanted - first).astype(np.int32)
        is_ghost = (wanted < first) | (wanted >= first + owned)
        found[is_ghost] = owned + np.searchsorted(ghosts, wanted[is_ghost])
        return found

    def with_ghosts(rows: Array) -> Array:
        own = rows.compress(is_owned, axis=0)
        return np.concatenate([own, fetch(comm, own, ghosts)])

    cells = np.concatenate([local(numbers).take(nodes.local), local(visiting)])
    numbered = Numbered(ghosted_map(comm, owned, ghosts), cells)
    cell_ids = np.concatenate([cell_ids, visit.there(cell_ids[guests])])
    places = with_ghosts(nodes.numbers), with_ghosts(nodes(piece.x))
    return mesh_from_parts(comm, piece.shape, cell_map, cell_ids, numbered, numbered, *places)


def _neighbours(
    comm: Comm, shape: str, cells: Ints, numbers: Ints, is_shared: np.ndarray
) -> tuple[Ints, Ints]:
    """Cells at the cuts, each with another rank that has a cell beside it."""
    sides = FACET_VERTICES[shape]
    near = np.flatnonzero(np.logical_or.reduce([is_shared.take(column) for column in cells.T]))
    cell, facet = np.nonzero(is_shared[cells[near]][:, sides].all(axis=2))
    keys = set_keys(numbers[cells[near[cell, None], sides[facet]]])
    meeting = route_to(comm, keys % comm.size)
    order = np.argsort(keys := meeting.there(keys))
    twins, others = np.flatnonzero(np.diff(keys[order]) == 0), meeting.senders
    one, other = order[twins], order[twins + 1]
    others[one], others[other] = others[other], others[one]
    hosts = meeting.back(others)
    pairs = np.unique(np.column_stack([near[cell], hosts])[hosts != comm.rank], axis=0)
    return pairs[:, 0], pairs[:, 1]
