"""The facets that a picture shows apart from the cells. All of it works on rank 0's `Nodes`."""

import basix
import numpy as np

from leeward.drawing.films import Film
from leeward.meshing.cells import facet_closures
from leeward.output.nodes import Nodes
from leeward.runtime.parallel import Floats, Ints

# Facets are cut until there are about this many pieces, so that colours and curves show along them.
_PIECES, _MOST_CUTS = 2000, 16


def joints(nodes: Nodes, labels: Ints) -> Film:
    """The facets between cells of different labels."""
    if labels.min() == labels.max():
        return Film.empty(nodes.x.shape[1])
    vertices = _vertices(nodes)
    low, high = np.full(len(nodes.x), labels.max()), np.full(len(nodes.x), labels.min())
    np.minimum.at(low, vertices, labels[:, None])
    np.maximum.at(high, vertices, labels[:, None])
    cell, side, facet = _facets_among(nodes, vertices, (low < high)[vertices])
    least = np.full(len(cell), labels.max())
    np.minimum.at(least, facet, labels[cell])
    chosen = labels[cell] > least[facet]
    return _film(nodes, np.zeros(len(nodes.x)), cell[chosen], side[chosen], nodes.degree)


def film_of(nodes: Nodes, u: Floats) -> Film:
    """The facets that have values at all their nodes, while no cell around them has."""
    if (is_known := np.isfinite(u)).all():
        return Film.empty(nodes.x.shape[1])
    vertices, known = _vertices(nodes), is_known[nodes.cells[:, nodes.from_vtk]]
    is_whole, beside_a_gap = known.all(axis=1), np.zeros(len(u), bool)
    beside_a_gap[vertices[~is_whole]] = True
    cell, side, facet = _facets_among(nodes, vertices, known[:, : vertices.shape[1]] & beside_a_gap[vertices])
    closure = facet_closures(_element(nodes))
    chosen = np.flatnonzero(
        known[cell[:, None], closure[side]].all(axis=1) & ~np.isin(facet, facet[is_whole[cell]])
    )
    chosen = chosen[np.unique(facet[chosen], return_index=True)[1]]
    cuts = (_PIECES / max(len(chosen), 1)) ** (1 / max(nodes.x.shape[1] - 1, 1))
    return _film(nodes, u, cell[chosen], side[chosen], int(np.clip(cuts, nodes.degree, _MOST_CUTS)))


def _element(nodes: Nodes) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P, nodes.cell_type, nodes.degree, basix.LagrangeVariant.equispaced
    )


def _vertices(nodes: Nodes) -> Ints:
    """Those of each cell, with one number for each place, however many nodes are there."""
    corners = nodes.cells[:, nodes.from_vtk[: len(basix.geometry(nodes.cell_type))]]
    used = np.flatnonzero(np.bincount(corners.ravel()))
    order, numbers = used[np.lexsort(nodes.x[used].T)], np.zeros(len(nodes.x), corners.dtype)
    numbers[order[1:]] = np.cumsum(np.diff(nodes.x[order], axis=0).any(axis=1))
    return numbers[corners]


def _facets_among(nodes: Nodes, vertices: Ints, is_wanted: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """Cell and local facet where all vertices are wanted, and a number that a facet's two sides share."""
    sides = np.array(basix.topology(nodes.cell_type)[-2])
    cell, side = np.nonzero(is_wanted[:, sides].all(axis=2))
    keys = np.sort(vertices[cell[:, None], sides[side]], axis=1)
    return cell, side, np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _film(nodes: Nodes, u: Floats, cell: Ints, side: Ints, cuts: int) -> Film:
    """These facets in flat pieces, `cuts` along each edge."""
    element, dim, pieces = _element(nodes), nodes.x.shape[1], []
    for local, vertices in enumerate(basix.topology(nodes.cell_type)[-2]):
        corners, closure = basix.geometry(nodes.cell_type)[vertices], facet_closures(element)[local]
        reference = corners[0] + _lattice(len(vertices), cuts) @ (corners[1:dim] - corners[0])
        table = element.tabulate(0, reference.reshape(-1, dim))[0, ..., 0][:, closure]
        own = nodes.cells[cell[side == local][:, None], nodes.from_vtk[closure]]
        pieces.append((table @ np.dstack([nodes.x[own], u[own]])).reshape(-1, dim, dim + 1))
    joined = np.concatenate(pieces)
    return Film(joined[..., :dim], joined[..., dim])


def _lattice(vertices: int, cuts: int) -> Floats:
    """The simplices that fill a reference facet of so many vertices: shape (pieces, corners, its dim)."""
    if vertices == 1:
        return np.empty((1, 1, 0))
    if vertices == 2:
        return (np.arange(cuts)[:, None, None] + np.array([[0], [1]])) / cuts
    halves = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])
    triangles = (np.indices((cuts, cuts)).reshape(2, -1).T[:, None, None] + halves).reshape(-1, 3, 2)
    return np.asarray(triangles[(vertices == 4) | (triangles.sum(axis=2).max(axis=1) <= cuts)] / cuts)
