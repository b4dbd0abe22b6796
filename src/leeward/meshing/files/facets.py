"""The boundary of a mesh file and its tagged curves, found without DOLFINx's costly edge numbering."""

import numpy as np

from leeward.meshing.curves import find_curve
from leeward.meshing.domain import Layout
from leeward.meshing.files.cells import Cells, place
from leeward.meshing.files.elements import DIMENSION, Elements, positions_by_value
from leeward.meshing.labels import NO_LABEL, label_by_membership, name_labels
from leeward.meshing.pieces import FACET_VERTICES
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints

# Whether a cell of positive orientation lies to the left of each facet; in 1D, to its right.
_ON_LEFT = {"interval": [1, 0], "triangle": [1, 0, 1], "quadrilateral": [1, 0, 1, 0]}


def _keys(start: Ints, end: Ints) -> Ints:
    """A number for each facet, whichever way it runs."""
    return np.minimum(start, end).astype(np.int64) << 31 | np.maximum(start, end)


def _look_up(ordered: Ints, keys: Ints) -> tuple[Ints, np.ndarray]:
    positions = np.searchsorted(ordered, keys)
    return positions, ordered.take(positions, mode="clip") == keys


def label_facets(elements: Elements, cells: Cells) -> tuple[Ints, Layout]:
    """The label of each facet of each cell, and what the labels mean. Adds to `elements.notes`."""
    dim, local = DIMENSION[cells.shape], FACET_VERTICES[cells.shape]
    start, end = cells.nodes[:, local[:, 0]], cells.nodes[:, local[:, -1]]
    keys = _keys(start, end)
    every, exterior = _all_and_exterior(cells, keys, start > end)
    names = {number: name for (of_dim, number), name in elements.names.items() if of_dim == dim - 1}

    listed = _listed_facets(elements, cells, every, names)
    marked = np.unique(np.concatenate([exterior, *(found for found, _, _ in listed)]))
    memberships = [(np.searchsorted(marked, exterior), [("exterior", 0)])]
    for found, entity, numbers in listed:
        traits = [("curve", entity), *(("group", number) for number in numbers)]
        memberships.append((np.searchsorted(marked, found), traits))
    if elements.node_curves is not None and dim == 2:
        # Gmsh leaves out the lines of an untagged curve, but still says which nodes are on it.
        bare = np.setdiff1d(exterior, np.concatenate([exterior[:0], *(found for found, _, _ in listed)]))
        ends = cells.file_nodes[np.array([bare >> 31, bare & 2**31 - 1])]
        for entity, chosen in positions_by_value(elements.node_curves[ends].max(axis=0)):
            memberships.append((np.searchsorted(marked, bare[chosen]), [("curve", entity)]))
    labels, traits_of = label_by_membership(len(marked), memberships)
    groups = [[number for kind, number in traits if kind == "group"] for traits in traits_of]
    outer = {label for label, traits in enumerate(traits_of) if ("exterior", 0) in traits}

    touched = np.zeros(len(cells.x), bool)
    touched[marked >> 31] = touched[marked & 2**31 - 1] = True
    cell, facet = np.nonzero(touched[start] & touched[end])
    positions, found = _look_up(marked, keys[cell, facet])
    cell, facet, positions = cell[found], facet[found], positions[found]

    curves = {}
    if dim == 2:
        nodes = np.empty((len(marked), 2 if cells.nodes.shape[1] == len(local) else 3), np.int64)
        columns = np.column_stack([local, len(local) + np.arange(len(local))])[:, : nodes.shape[1]]
        nodes[positions] = cells.nodes[cell[:, None], columns[facet]]
        for label, chosen in positions_by_value(labels):
            entity = max((number for kind, number in traits_of[label] if kind == "curve"), default=0)
            if curve := find_curve(cells.x, nodes[chosen], elements.curve_points.get(entity)):
                curves[label] = curve

    # An interior curve with no name matters only if refinement has to follow it.
    interior = {label for label in range(len(groups)) if groups[label] or label in curves} - outer
    table = np.full(keys.shape, NO_LABEL, np.int32)
    table[cell, facet] = np.where(np.isin(labels, list(outer | interior)), labels, NO_LABEL)[positions]
    _note_cracks(cells, exterior, elements.notes)
    return table, Layout(name_labels(groups, names, outer), cells.regions, frozenset(interior), curves)


def _all_and_exterior(cells: Cells, keys: Ints, reversed_: np.ndarray) -> tuple[Ints, Ints]:
    """The sorted keys of all facets and of those with one cell. Each side of a facet has one cell at most."""
    side = reversed_ ^ cells.positive[:, None] ^ np.array(_ON_LEFT[cells.shape], bool)
    sided = np.sort((keys << 1 | side).ravel())
    every = sided >> 1
    twice = sided[1:] == sided[:-1]
    if twice.any():
        raise InputError(
            f"its cells overlap near {place(cells.x[every[twice.argmax()] >> 31])}. "
            "Look for a surface that is meshed twice or folded over."
        )
    differs = np.concatenate([[True], every[1:] != every[:-1], [True]])
    return every, every[differs[1:] & differs[:-1]]


def _listed_facets(
    elements: Elements, cells: Cells, every: Ints, names: dict[int, str]
) -> list[tuple[Ints, int, tuple[int, ...]]]:
    """The keys, the entity and the groups of each block of facets in the file."""
    dim = DIMENSION[cells.shape]
    renumbered = np.full(max(len(elements.x), cells.file_nodes.max() + 1), -1)
    renumbered[cells.file_nodes] = np.arange(len(cells.file_nodes))
    listed, stray = [], set[int]()
    for block in elements.blocks:
        if DIMENSION[block.shape] == dim - 1:
            keys = _keys(renumbered[block.nodes[:, 0]], renumbered[block.nodes[:, dim - 1]])
            found = _look_up(every, keys)[1]
            listed.append((keys[found], block.entity, block.groups))
            stray.update(() if found.all() else block.groups)
    for number in sorted(stray):
        elements.notes.append(
            f"the group {names.get(number, str(number))!r} has elements that are not sides of cells; "
            "they are left out (embed an interior curve in its surface)"
        )
    return listed


def _note_cracks(cells: Cells, exterior: Ints, notes: list[str]) -> None:
    points = cells.x[np.union1d(exterior >> 31, exterior & 2**31 - 1)]
    rounded = np.round((points - points[0]) / np.ptp(points, axis=0) * 1e11).astype(np.int64)
    _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    if (counts > 1).any():
        notes.append(
            f"boundary nodes coincide in {(counts > 1).sum()} places, such as "
            f"{place(points[first[counts.argmax()]])}: the cells there are not joined, and nothing flows "
            "between them (in Gmsh, join surfaces with Coherence or BooleanFragments)"
        )
