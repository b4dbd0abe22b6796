"""Given points made nodes of a mesh."""

from dataclasses import replace

import numpy as np

from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import Piece, set_keys
from leeward.meshing.remeshing.bending import curved_facets
from leeward.meshing.remeshing.outline import Curves
from leeward.meshing.remeshing.sizes import between
from leeward.runtime.errors import InputError, shown_point
from leeward.runtime.parallel import Floats, Ints

# A point is on a side of a cell if it is nearer than this share of the cell's height.
_ON = 1e-9
_EDGES = np.transpose(np.triu_indices(4, 1))


def with_pins(piece: Piece, metric: Floats, points: Floats, curves: Curves) -> tuple[Piece, Floats, Ints]:
    """The mesh split at the points, the metric at all its nodes, and the node of each point."""
    nodes = []
    for point in points:
        if len(same := np.flatnonzero((piece.x == point).all(axis=1))):
            nodes += same.tolist()
            continue
        cells, weights = _holders(piece, _on_facet(piece, point, curves))
        if not len(cells):
            raise InputError(f"the point {shown_point(point)} is outside the mesh.", "pinned")
        around = piece.cells[cells[0]]
        if np.count_nonzero(weights[0]) == 1:
            nodes.append(node := int(around[weights[0].argmax()]))
            # Two points within round-off of each other share the node of the first.
            if nodes.count(node) == 1:
                x = piece.x.copy()
                x[node] = point
                piece = replace(piece, x=x)
            continue
        nodes.append(len(piece.x))
        metric = np.concatenate([metric, [between(metric[around], weights[0])]])
        piece = _split(piece, point[None], cells, weights, 0 * cells)
    return piece, metric, np.array(nodes, int)


def with_middles(piece: Piece, metric: Floats, edges: Ints) -> tuple[Piece, Floats]:
    """Tetrahedra with these edges split in two, and the metric at all their nodes."""
    while len(edges):
        edges, own = edges[np.argsort(set_keys(edges))], set_keys(piece.cells, _EDGES)
        found = np.where(np.isin(own, keys := set_keys(edges)), np.searchsorted(keys, own), len(edges))
        # In one round, a cell is split at one edge.
        first = found.min(axis=1)
        waits = np.isin(np.arange(len(edges)), found[found > first[:, None]])
        cells = np.flatnonzero(np.isin(first, np.flatnonzero(~waits)))
        weights = (piece.cells[cells, :, None] == edges[first[cells], None]).any(axis=2) / 2
        now, edges = edges[~waits], edges[waits]
        piece = _split(piece, piece.x[now].mean(axis=1), cells, weights, np.cumsum(~waits)[first[cells]] - 1)
        metric = np.concatenate([metric, metric[now].mean(axis=1)])
    return piece, metric


def _on_facet(piece: Piece, point: Floats, curves: Curves) -> Floats:
    """For a point of a curved wall, its foot on the facet that stands for the wall there; else itself."""
    for curve, facets in curved_facets(piece, curves):
        # The centre of a circle has no projection.
        with np.errstate(invalid="ignore"):
            gap = np.linalg.norm(curve(point[None]) - point)
        if gap < 1e-7 * np.ptp(piece.x[facets.ravel()], axis=0).max():
            x = piece.x[facets] - point
            edges = x[:, 1:] - x[:, :1]
            along = -(x[:, :1] @ np.linalg.pinv(edges))[:, 0]
            weights = np.column_stack([1 - along.sum(axis=1), along]).clip(0)
            feet = np.einsum("fv,fvx->fx", weights / weights.sum(axis=1, keepdims=True), x)
            gaps = np.linalg.norm(feet, axis=1)
            if gaps.min() < np.abs(edges[gaps.argmin()]).max() / 4:
                return np.asarray(point + feet[gaps.argmin()])
    return point


def _holders(piece: Piece, point: Floats) -> tuple[Ints, Floats]:
    """The cells that hold a point, and its barycentric coordinates in each."""
    x = piece.x[piece.cells] - point
    inverses = np.linalg.inv(x[:, 1:] - x[:, :1])
    along = -(x[:, :1] @ inverses)[:, 0]
    weights = np.column_stack([1 - along.sum(axis=1), along])
    noise = 8 * np.finfo(float).eps * (np.abs(point) @ np.abs(inverses)).sum(axis=1, keepdims=True)
    weights[np.abs(weights) < _ON + noise] = 0
    cells = np.flatnonzero((weights >= 0).all(axis=1))
    return cells, weights[cells]


def _split(piece: Piece, points: Floats, cells: Ints, weights: Floats, which: Ints) -> Piece:
    """In each of the cells, one of the points takes the place of each vertex that has a weight in it."""
    parent, vertex = np.nonzero(weights)
    is_new = np.eye(weights.shape[1], dtype=bool)[vertex]
    # A facet has the number of the vertex opposite; in 1D, that of its own.
    is_outer = ~is_new if piece.shape == "interval" else is_new | (weights[parent] == 0)
    parents, rest = cells[parent], np.delete(np.arange(len(piece.cells)), cells)
    children = np.where(is_new, len(piece.x) + which[parent, None], piece.cells[parents])
    nodes = np.concatenate([piece.cells[rest], children])
    table = np.where(is_outer, piece.facet_labels[parents], NO_LABEL)
    table, labels = np.concatenate([piece.facet_labels[rest], table]), piece.cell_labels[np.r_[rest, parents]]
    return Piece(piece.shape, nodes, np.vstack([piece.x, points]), labels, table)
