"""The boundary of a mesh file and its tagged facets, found without DOLFINx's costly numbering of them."""

from itertools import combinations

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
    set_keys,
)
from leeward.meshing.labels import NO_LABEL, label_by_membership, name_labels
from leeward.meshing.pieces import FACET_VERTICES
from leeward.meshing.refinement.curves import find_curve
from leeward.meshing.refinement.splitting import facet_nodes
from leeward.meshing.refinement.surfaces import find_surface, ring_edges
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints

# Whether a cell of positive orientation lies to the left of each facet; in 1D, to its right; in 3D, behind.
_ON_LEFT = {
    "interval": [1, 0],
    "triangle": [1, 0, 1],
    "quadrilateral": [1, 0, 1, 0],
    "tetrahedron": [1, 0, 1, 0],
    "hexahedron": [0, 1, 0, 1, 0, 1],
}
_SIEVE = 2**24 - 1


def _look_up(ordered: Ints, keys: Ints) -> tuple[Ints, np.ndarray]:
    positions = np.searchsorted(ordered, keys)
    return positions, ordered.take(positions, mode="clip") == keys


def label_facets(elements: Elements, cells: ValidCells) -> tuple[Ints, MeshLayout]:
    """The label of each facet of each cell, and what the labels mean. Adds to `elements.notes`."""
    dim, local = DIMENSION[cells.shape], FACET_VERTICES[cells.shape]
    keys = set_keys(cells.nodes, local)
    every, exterior = _all_and_exterior(cells, keys)
    names = {number: name for (of_dim, number), name in elements.names.items() if of_dim == dim - 1}
    listed = _listed_facets(elements, cells, every, names)
    rims = np.concatenate([exterior, _between_regions(elements, cells, keys)])
    marked = np.unique(np.concatenate([rims, *(found for found, _, _ in listed)]))
    cell, facet, positions, nodes = _find(cells, keys, marked)
    vertices, outside = nodes[:, : local.shape[1]], np.searchsorted(marked, exterior)

    memberships = [(outside, [("exterior", 0)])]
    for found, entity, numbers in listed:
        traits = [("entity", entity), *(("group", number) for number in numbers)]
        memberships.append((np.searchsorted(marked, found), traits))
    if elements.node_entities is not None and dim > 1:
        # Gmsh leaves out the elements of an untagged curve or surface, but still says which nodes are on it.
        tagged = np.concatenate([outside[:0], *(at for at, _ in memberships[1:])])
        bare = np.setdiff1d(np.searchsorted(marked, rims), tagged)
        of_dim, entities = elements.node_entities[cells.file_nodes[vertices[bare]]].T
        for entity, chosen in positions_by_value((entities * (of_dim == dim - 1)).max(axis=0)):
            memberships.append((bare[chosen], [("entity", entity)]))
    labels, traits_of = label_by_membership(len(marked), memberships)
    groups = [[number for kind, number in traits if kind == "group"] for traits in traits_of]
    outer = {label for label, traits in enumerate(traits_of) if ("exterior", 0) in traits}

    curves = {}
    for label, chosen in positions_by_value(labels) if dim > 1 else ():
        entity = max((number for kind, number in traits_of[label] if kind == "entity"), default=0)
        if curve := (
            find_curve(cells.x, nodes[chosen], elements.curve_points.get(entity))
            if dim == 2
            else find_surface(cells.x, vertices[chosen], nodes[chosen])
        ):
            curves[label] = curve

    # An interior curve with no name matters only if refinement has to follow it.
    interior = {label for label in range(len(groups)) if groups[label] or label in curves} - outer
    table = np.full(keys.shape, NO_LABEL, np.int32)
    table[cell, facet] = np.where(np.isin(labels, list(outer | interior)), labels, NO_LABEL)[positions]
    if note := _cracks(cells, vertices[outside]) or (dim == 3 and _loose_parts(cells, vertices[outside])):
        elements.notes.append(note)
    return table, MeshLayout(name_labels(groups, names, outer), cells.regions, frozenset(interior), curves)


def _between_regions(elements: Elements, cells: ValidCells, keys: Ints) -> Ints:
    """The keys of those facets, where the file says which nodes lie on the rim of an entity."""
    if elements.node_entities is None or not np.ptp(cells.labels):
        return keys[:0, 0]
    # Splitting a cell adds nodes that the file lacks.
    is_on_rim = np.isin(
        cells.file_nodes, np.flatnonzero(elements.node_entities[:, 0] < DIMENSION[cells.shape])
    )
    cell, facet = np.nonzero(is_on_rim[cells.nodes][:, FACET_VERTICES[cells.shape]].all(axis=2))
    order = np.argsort(found := keys[cell, facet])
    found, regions = found[order], cells.labels[cell[order]]
    return np.asarray(found[1:][(found[1:] == found[:-1]) & (regions[1:] != regions[:-1])])


def _find(cells: ValidCells, keys: Ints, marked: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The cell, local facet and position in `marked` of each side of a marked facet; each one's nodes."""
    may_be = np.zeros(_SIEVE + 1, bool)
    may_be[marked & _SIEVE] = True
    cell, facet = np.divmod(np.flatnonzero(may_be[keys & _SIEVE]), keys.shape[1])
    positions, found = _look_up(marked, keys[cell, facet])
    cell, facet, positions = cell[found], facet[found], positions[found]
    columns = facet_nodes(cells.shape, cells.nodes.shape[1])
    nodes = np.empty((len(marked), columns.shape[1]), np.int64)
    nodes[positions] = cells.nodes[cell[:, None], columns[facet]]
    return cell, facet, positions, nodes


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


def _all_and_exterior(cells: ValidCells, keys: Ints) -> tuple[Ints, Ints]:
    """The sorted keys of all facets and of those with one cell. Each side of a facet has one cell at most."""
    local = FACET_VERTICES[cells.shape]
    backwards = np.column_stack([_run_backwards(cells.nodes[:, side]) for side in local])
    side = backwards ^ cells.positive[:, None] ^ np.array(_ON_LEFT[cells.shape], bool)
    sided = np.sort((keys << 1 | side).ravel())
    every = sided >> 1
    twice = sided[1:] == sided[:-1]
    if twice.any():
        cell, facet = np.argwhere(keys == every[twice.argmax()])[0]
        raise InputError(
            f"its cells overlap near {place(cells.x[cells.nodes[cell, local[facet]].min()])}. "
            "Look for a part that is meshed twice or folded over."
        )
    differs = np.concatenate([[True], every[1:] != every[:-1], [True]])
    return every, every[differs[1:] & differs[:-1]]


def _listed_facets(
    elements: Elements, cells: ValidCells, every: Ints, names: dict[int, str]
) -> list[tuple[Ints, int, tuple[int, ...]]]:
    """The keys, the entity and the groups of each block of facets in the file."""
    dim, width = DIMENSION[cells.shape], FACET_VERTICES[cells.shape].shape[1]
    renumbered = np.full(max(len(elements.x), cells.file_nodes.max() + 1), len(cells.file_nodes))
    renumbered[cells.file_nodes] = np.arange(len(cells.file_nodes))
    listed, stray = [], set[int]()
    for block in elements.blocks:
        if DIMENSION[block.shape] == dim - 1 and len(block.nodes):
            count = VERTEX_COUNT[block.shape]
            # A quadrilateral among tetrahedra is two of the four triangles on its vertices.
            parts = np.array(list(combinations(range(count), min(count, width))))
            keys = set_keys(renumbered[block.nodes], parts)
            found = _look_up(every, keys)[1]
            listed.append((keys[found], block.entity, block.groups))
            stray.update(() if (2 * found.sum(axis=1) >= len(parts)).all() else block.groups)
    advice = "surface in its volume" if dim == 3 else "curve in its surface"
    for number in sorted(stray):
        elements.notes.append(
            f"the group {names.get(number, str(number))!r} has elements that are not sides of cells; "
            f"they are left out (embed an interior {advice})"
        )
    return listed


def _cracks(cells: ValidCells, exterior: Ints) -> str | None:
    points = cells.x[np.unique(exterior)]
    rounded = np.round((points - points[0]) / np.ptp(points, axis=0) * 1e11).astype(np.int64)
    _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    if (counts == 1).all():
        return None
    return (
        f"boundary nodes coincide in {(counts > 1).sum()} places, such as "
        f"{place(points[first[counts.argmax()]])}: the cells there are not joined, and nothing flows between "
        f"them (in Gmsh, join {'volumes' if points.shape[1] == 3 else 'surfaces'} with Coherence or "
        "BooleanFragments)"
    )


def _loose_parts(cells: ValidCells, exterior: Ints) -> str | None:
    """Solids that were meant to be joined. No picture shows the wall that is left between them."""
    if (count := components([cells.nodes], len(cells.x)).max() + 1) > 1:
        return (
            f"the mesh is in {count} parts that share no node, and nothing flows between them (in Gmsh, join "
            "volumes with Coherence or BooleanFragments)"
        )
    edges = ring_edges(exterior)
    _, first, counts = np.unique(set_keys(edges), return_index=True, return_counts=True)
    if (counts > 2).any():
        return (
            f"the boundary meets itself along {(counts > 2).sum()} edges, such as at "
            f"{place(cells.x[edges[first[counts.argmax()]]].mean(axis=0))}: if cells there touch with faces "
            "that do not match, nothing flows between them"
        )
    return None
