"""The boundary of a mesh file and its tagged facets, found without DOLFINx's costly numbering of them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from leeward.meshing.domain import MeshLayout
from leeward.meshing.files.cells import ValidCells
from leeward.meshing.files.elements import (
    DIMENSION,
    VERTEX_COUNT,
    Elements,
    components,
    place,
    positions_by_value,
)
from leeward.meshing.labels import NO_LABEL, label_by_membership, name_labels
from leeward.meshing.pieces import FACET_VERTICES, set_keys
from leeward.meshing.refinement.curves import find_curve
from leeward.meshing.refinement.splitting import facet_nodes
from leeward.meshing.refinement.surfaces import find_surface, ring_edges
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, gathered, on_root
from leeward.runtime.shares.routes import Lookup, fetch, route_to, sorted_keys, starts_of

# Whether a cell of positive orientation lies to the left of each facet; in 1D, to its right; in 3D, behind.
_ON_LEFT = {
    "interval": [1, 0],
    "triangle": [1, 0, 1],
    "quadrilateral": [1, 0, 1, 0],
    "tetrahedron": [1, 0, 1, 0],
    "hexahedron": [0, 1, 0, 1, 0, 1],
}


def _look_up(ordered: Ints, keys: Ints) -> tuple[Ints, np.ndarray]:
    positions = np.searchsorted(ordered, keys)
    return positions, positions < np.searchsorted(ordered, keys, side="right")


class _Rims(NamedTuple):
    """On rank 0, the facets that lie outside, between regions or in a group.

    Attributes:
        keys: Sorted.
        nodes: Those of each, as rows of `x`.
        entities: If the file says so, the curve or surface that each row of `x` lies inside, or 0.
    """

    keys: Ints
    nodes: Ints
    x: Floats
    entities: Ints | None


def label_facets(comm: Comm, elements: Elements, cells: ValidCells) -> tuple[Ints, MeshLayout]:
    """The label of each facet of each cell, and what the labels mean. Adds to the notes. Collective."""
    dim, keys = DIMENSION[cells.shape], set_keys(cells.nodes, FACET_VERTICES[cells.shape])
    every, exterior = _all_and_exterior(comm, cells, keys)
    names = {number: name for (of_dim, number), name in elements.names.items() if of_dim == dim - 1}
    listed = _listed_facets(comm, elements, cells, every, names)
    known = elements.node_entities
    on_rims = np.empty(0, int) if known is None else np.flatnonzero(known[:, 0] < dim)
    rim_nodes = fetch(comm, cells.numbers, on_rims)
    edges = np.concatenate([exterior, _between_regions(comm, cells, keys, rim_nodes)])
    marked = on_root(comm, lambda: np.unique(np.concatenate([edges, *(found for found, _, _ in listed)])))
    cell, facet, positions = _find(keys, marked)

    columns = facet_nodes(cells.shape, cells.nodes.shape[1])
    nodes = np.empty((len(marked) * (comm.rank == 0), columns.shape[1]), np.int64)
    nodes[gathered(comm, positions)] = gathered(comm, cells.nodes[cell[:, None], columns[facet]])
    numbers, rows = np.unique(nodes, return_inverse=True)
    entities = None
    if known is not None:
        entities, (at, is_found) = np.zeros(len(numbers), int), _look_up(numbers, rim_nodes)
        entities[at[is_found]] = (known[on_rims, 1] * (known[on_rims, 0] == dim - 1))[is_found]
    rims = _Rims(marked, rows.reshape(nodes.shape), fetch(comm, cells.x, numbers), entities)
    labels, layout = on_root(comm, lambda: _named(elements, cells, rims, exterior, edges, listed, names))
    table = np.full(keys.shape, NO_LABEL, np.int32)
    table[cell, facet] = labels[positions]

    parts = _count_parts(comm, cells) if dim == 3 else 1
    width = FACET_VERTICES[cells.shape].shape[1]
    note = on_root(comm, lambda: _gaps(rims.x, rims.nodes[np.searchsorted(marked, exterior), :width], parts))
    elements.notes += [note] * bool(note)
    return table, layout


def _named(
    elements: Elements,
    cells: ValidCells,
    rims: _Rims,
    exterior: Ints,
    edges: Ints,
    listed: list[tuple[Ints, int, tuple[int, ...]]],
    names: dict[int, str],
) -> tuple[Ints, MeshLayout]:
    """The label of each of the rims. `edges` are the keys of those that lie outside or between regions."""
    dim, (marked, nodes, x, node_entities) = DIMENSION[cells.shape], rims
    vertices, outside = nodes[:, : FACET_VERTICES[cells.shape].shape[1]], np.searchsorted(marked, exterior)
    memberships = [(outside, [("exterior", 0)])]
    for found, entity, numbers in listed:
        traits = [("entity", entity), *(("group", number) for number in numbers)]
        memberships.append((np.searchsorted(marked, found), traits))
    if node_entities is not None and dim > 1:
        # Gmsh leaves out the elements of an untagged curve or surface, but still says which nodes are on it.
        tagged = np.concatenate([outside[:0], *(at for at, _ in memberships[1:])])
        bare = np.setdiff1d(np.searchsorted(marked, edges), tagged)
        for entity, chosen in positions_by_value(node_entities[vertices[bare]].max(axis=1)):
            memberships.append((bare[chosen], [("entity", entity)]))
    labels, traits_of = label_by_membership(len(marked), memberships)
    groups = [[number for kind, number in traits if kind == "group"] for traits in traits_of]
    outer = {label for label, traits in enumerate(traits_of) if ("exterior", 0) in traits}

    curves = {}
    for label, chosen in positions_by_value(labels) if dim > 1 else ():
        entity = max((number for kind, number in traits_of[label] if kind == "entity"), default=0)
        if curve := (
            find_curve(x, nodes[chosen], elements.curve_points.get(entity))
            if dim == 2
            else find_surface(x, vertices[chosen], nodes[chosen])
        ):
            curves[label] = curve

    # An interior curve with no name matters only if refinement has to follow it.
    interior = {label for label in range(len(groups)) if groups[label] or label in curves} - outer
    layout = MeshLayout(name_labels(groups, names, outer), cells.regions, frozenset(interior), curves)
    return np.where(np.isin(labels, list(outer | interior)), labels, NO_LABEL), layout


def _between_regions(comm: Comm, cells: ValidCells, keys: Ints, rim_nodes: Ints) -> Ints:
    """On rank 0 the keys of those facets, where the file says which nodes lie on the rim of an entity."""
    if not (anywhere(comm, len(rim_nodes)) and anywhere(comm, cells.labels.any())):
        return keys[:0, 0]
    used = rim_nodes[rim_nodes < comm.allreduce(len(cells.x))]
    is_on_rim = cells.near(Lookup(comm, len(cells.x), used).is_asked())
    cell, facet = np.nonzero(is_on_rim[cells.near.local][:, FACET_VERTICES[cells.shape]].all(axis=2))
    order = np.argsort(found := gathered(comm, keys[cell, facet]))
    found, regions = found[order], gathered(comm, cells.labels[cell])[order]
    return np.asarray(found[1:][(found[1:] == found[:-1]) & (regions[1:] != regions[:-1])])


def _find(keys: Ints, marked: Ints) -> tuple[Ints, Ints, Ints]:
    """The cell, local facet and position in `marked` of each side of a marked facet."""
    sieve = 2 ** (64 * len(marked)).bit_length() - 1
    may_be = np.zeros(sieve + 1, bool)
    may_be[marked & sieve] = True
    cell, facet = np.divmod(np.flatnonzero(may_be.take(keys & sieve)), keys.shape[1])
    positions, found = _look_up(marked, keys[cell, facet])
    return cell[found], facet[found], positions[found]


def _run_backwards(vertices: Ints) -> np.ndarray:
    """For each facet, one of the two ways to run along or around it, whichever vertex is listed first."""
    if vertices.shape[1] < 3:
        return vertices[:, 0] > vertices[:, -1]
    if vertices.shape[1] == 3:
        a, b, c = vertices.T
        return (a > b) ^ (b > c) ^ (a > c)
    ring, rows = vertices[:, [0, 1, 3, 2]], np.arange(len(vertices))
    lowest = ring.argmin(axis=1)
    return ring[rows, lowest - 3] > ring[rows, lowest - 1]


def _all_and_exterior(comm: Comm, cells: ValidCells, keys: Ints) -> tuple[Ints, Ints]:
    """A share of the sorted keys of all facets, and on rank 0 those with one cell. No side has two."""
    local = FACET_VERTICES[cells.shape]
    backwards = np.column_stack([_run_backwards(cells.nodes[:, side]) for side in local])
    side = backwards ^ cells.positive[:, None] ^ np.array(_ON_LEFT[cells.shape], bool)
    sided = sorted_keys(comm, (keys << 1 | side).ravel())
    if len(twice := np.concatenate(comm.allgather(sided[1:][sided[1:] == sided[:-1]][:1]))):
        cell, facet = np.nonzero(keys == twice[0] >> 1)
        near = fetch(comm, cells.x, cells.nodes[cell[:, None], local[facet]].min(axis=1))
        raise InputError(
            f"its cells overlap near {place(np.concatenate(comm.allgather(near))[0])}. "
            "Look for a part that is meshed twice or folded over."
        )
    every = np.right_shift(sided, 1, out=sided)
    differs = np.ones(len(every) + 1, bool)
    differs[1:-1] = every[1:] != every[:-1]
    return every, gathered(comm, every[differs[1:] & differs[:-1]])


def _listed_facets(
    comm: Comm, elements: Elements, cells: ValidCells, every: Ints, names: dict[int, str]
) -> list[tuple[Ints, int, tuple[int, ...]]]:
    """The keys, on rank 0, and the entity and the groups of each block of facets in the file."""
    dim, width = DIMENSION[cells.shape], FACET_VERTICES[cells.shape].shape[1]
    firsts = comm.allgather(every[:1])
    holders, cuts = np.flatnonzero(list(map(len, firsts))), np.concatenate(firsts)[1:]
    listed, stray = [], set[int]()
    for block in elements.blocks:
        if DIMENSION[block.shape] == dim - 1:
            count = VERTEX_COUNT[block.shape]
            # A quadrilateral among tetrahedra is two of the four triangles on its vertices.
            parts = np.array(list(combinations(range(count), min(count, width))))
            keys = set_keys(fetch(comm, cells.numbers, block.nodes), parts)
            route = route_to(comm, holders[np.searchsorted(cuts, keys.ravel(), side="right")])
            found = route.back(_look_up(every, route.there(keys.ravel()))[1]).reshape(keys.shape)
            listed.append((gathered(comm, keys[found]), block.entity, block.groups))
            stray.update(block.groups if anywhere(comm, (2 * found.sum(axis=1) < len(parts)).any()) else ())
    advice = "surface in its volume" if dim == 3 else "curve in its surface"
    for number in sorted(stray):
        elements.notes.append(
            f"the group {names.get(number, str(number))!r} has elements that are not sides of cells; "
            f"they are left out (embed an interior {advice})"
        )
    return listed


def _count_parts(comm: Comm, cells: ValidCells) -> int:
    """Those that share no node. Each rank finds its own, and rank 0 joins them."""
    own = components([cells.near.local], len(cells.near.numbers)) if len(cells.nodes) else np.empty(0, int)
    starts = starts_of(comm, int(own.max(initial=-1)) + 1)
    own, of_node = own + starts[comm.rank], np.empty(len(cells.x), np.int64)
    of_node[cells.near.asked] = cells.near.route.there(own)
    others = cells.near(of_node)
    links = gathered(comm, np.unique(np.column_stack([own, others])[own != others], axis=0))
    return on_root(comm, lambda: int(components([links], starts[-1]).max()) + 1)


def _gaps(x: Floats, exterior: Ints, parts: int) -> str:
    """A note on cells that were meant to be joined."""
    return _cracks(x, exterior) or (_loose_parts(x, exterior, parts) if x.shape[1] == 3 else "")


def _cracks(x: Floats, exterior: Ints) -> str:
    points = x[np.unique(exterior)]
    rounded = np.round((points - points[0]) / np.ptp(points, axis=0) * 1e11).astype(np.int64)
    _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    if (counts == 1).all():
        return ""
    return (
        f"boundary nodes coincide in {(counts > 1).sum()} places, such as "
        f"{place(points[first[counts.argmax()]])}: the cells there are not joined, and nothing flows between "
        f"them (in Gmsh, join {'volumes' if points.shape[1] == 3 else 'surfaces'} with Coherence or "
        "BooleanFragments)"
    )


def _loose_parts(x: Floats, exterior: Ints, count: int) -> str:
    """No picture shows the wall that is left between two solids."""
    if count > 1:
        return (
            f"the mesh is in {count} parts that share no node, and nothing flows between them (in Gmsh, join "
            "volumes with Coherence or BooleanFragments)"
        )
    edges = ring_edges(exterior)
    _, first, counts = np.unique(set_keys(edges), return_index=True, return_counts=True)
    if (counts > 2).any():
        return (
            f"the boundary meets itself along {(counts > 2).sum()} edges, such as at "
            f"{place(x[edges[first[counts.argmax()]]].mean(axis=0))}: if cells there touch with faces "
            "that do not match, nothing flows between them"
        )
    return ""
