"""New nodes moved onto the true boundary, as far as their cells allow."""

import basix
import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap

from leeward.meshing.cells import cell_nodes, determinants
from leeward.meshing.domain import Domain
from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import FACET_VERTICES
from leeward.meshing.refinement.splitting import facet_nodes
from leeward.meshing.refinement.surfaces import (
    Algebraic,
    bends_gently,
    least_moves,
    unit_normals,
    wanted_moves,
)
from leeward.runtime.parallel import Floats, Ints, anywhere

# Moving nodes onto a curve leaves every cell at least this share of its area.
LEAST_AREA_KEPT = 0.2
# How often a move onto a curve is halved before it is given up.
_HALVINGS = 6
_NEWTON_STEPS = 5
_HELD_BACK = "some new nodes stop short of a curved boundary, where the cells are too thin to follow it"
_FACETED = (
    "a boundary looks curved, but its true shape is not known, so refinement keeps its facets and the error "
    "that they make. Mesh it finer, or with cells of second order, to check that error"
)


def follow_boundary(
    domain: Domain, node_map: IndexMap, cells: Ints, x: Floats, is_new: np.ndarray, facet_labels: Ints
) -> list[str]:
    """Move the new nodes of a refinement of `domain` in `x`, and give the notes on it. Collective.

    Args:
        domain: The coarse domain.
        node_map: The distribution of the fine nodes.
        cells: The nodes of this rank's fine cells.
        x: The coordinates of the owned and ghost nodes.
        is_new: For each node of each cell, whether refinement added it.
        facet_labels: For each facet of each cell.
    """
    notes = list(domain.notes)
    if not domain.layout.curves:
        return notes
    cell, facet = np.nonzero(facet_labels != NO_LABEL)
    on_facets = cell[:, None], facet_nodes(domain.shape, cells.shape[1])[facet]
    nodes, labels = cells[on_facets], facet_labels[cell, facet]
    if domain.dim == 3:
        moves = _onto_surfaces(domain, node_map, x, nodes, is_new[on_facets], labels)
    else:
        moves = np.zeros_like(x)
        for label, project in domain.layout.curves.items():
            if len(chosen := np.unique(nodes[is_new[on_facets] & (labels == label)[:, None]])):
                moves[chosen] = project(x[chosen]) - x[chosen]
    is_held = _hold_back(domain, node_map, cells[moves.any(axis=1)[cells].any(axis=1)], x, moves)
    x += moves
    return notes + [_HELD_BACK] * (is_held and _HELD_BACK not in notes)


def notes_on_facets(domain: Domain) -> list[str]:
    """A note if straight facets stand for a curved boundary that refinement cannot follow. Collective."""
    if domain.dim == 1 or domain.mesh.geometry.cmaps[0].degree > 1 or _FACETED in domain.notes:
        return []
    cell, facet, labels = domain.facets[~np.isin(domain.facets[:, 2], list(domain.layout.curves))].T
    vertices = cell_nodes(domain.mesh)[cell[:, None], FACET_VERTICES[domain.shape][facet]]
    x = domain.mesh.geometry.x[:, : domain.dim]
    is_faceted = any(bends_gently(x, vertices[labels == label]) for label in np.unique(labels))
    return [_FACETED] * anywhere(domain.comm, is_faceted)


def _onto_surfaces(
    domain: Domain, node_map: IndexMap, x: Floats, nodes: Ints, is_new: np.ndarray, labels: Ints
) -> Floats:
    """The least moves that put each node on all its surfaces, so that one on a rim stays on the rim."""
    face, place = np.nonzero(is_new)
    planes = unit_normals(x[nodes[:, : FACET_VERTICES[domain.shape].shape[1]]])[face]
    nodes, labels, moves = nodes[face, place], labels[face], np.zeros_like(x)
    sums = la.vector(node_map, 12)
    table = sums.array.reshape(-1, 3, 4)
    for _ in range(_NEWTON_STEPS):
        # Each face asks for a move of a given length along its normal.
        normals, lengths = planes.copy(), -(planes * moves[nodes]).sum(axis=1)
        for label, surface in domain.layout.curves.items():
            assert isinstance(surface, Algebraic)
            on = labels == label
            normals[on], lengths[on] = surface.way_to(x[nodes[on]] + moves[nodes[on]])
        table[:] = 0
        np.add.at(table, nodes, wanted_moves(normals, lengths))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        moved = np.flatnonzero(table[..., 3].any(axis=1))
        moves[moved] += least_moves(table[moved])
    return moves


def _hold_back(domain: Domain, node_map: IndexMap, cells: Ints, x: Floats, moves: Floats) -> bool:
    """Shorten the moves that would crush one of these cells, and tell whether there were any."""
    cell_type = domain.mesh.basix_cell()
    corners = np.asarray(basix.geometry(cell_type))
    degree = 1 if cells.shape[1] == len(corners) else 2
    is_affine = degree == 1 and len(corners) == domain.dim + 1
    samples = corners[:1] if is_affine else 0.9 * corners + 0.1 * corners.mean(axis=0)
    slopes = basix.create_element(basix.ElementFamily.P, cell_type, degree).tabulate(1, samples)[1:, :, :, 0]

    def sizes(points: Floats) -> Floats:
        nodes = points[cells] - points[cells[:, :1]]
        return np.array([determinants(at @ nodes) for at in slopes.swapaxes(0, 1)])

    # A node may have cells on several ranks, which must hold it back together.
    cramped, before, attempts = la.vector(node_map), sizes(x), 0
    while True:
        cramped.array[:] = 0
        cramped.array[cells[~(sizes(x + moves) / before >= LEAST_AREA_KEPT).all(axis=0)]] = 1
        if not anywhere(domain.comm, cramped.array.any()):
            return attempts > 0
        cramped.scatter_reverse(la.InsertMode.add)
        cramped.scatter_forward()
        attempts += 1
        held = cramped.array > 0
        moves[held] = moves[held] / 2 if attempts <= _HALVINGS else 0
