"""The normals, the curvature and the kinks of the true walls."""

from collections.abc import Callable, Iterator

import numpy as np

from leeward.meshing.pieces import FACET_VERTICES, Piece
from leeward.meshing.refinement.curves import Circle, Sampled
from leeward.meshing.refinement.surfaces import Algebraic
from leeward.meshing.remeshing.outline import Curves
from leeward.runtime.parallel import Floats, Ints

# A true wall whose normals stray from their mean by this angle around a node has a corner there.
_KINK = np.radians(5)


def curved_facets(piece: Piece, curves: Curves) -> Iterator[tuple[Callable[[Floats], Floats], Ints]]:
    """Each true wall, with the nodes of its facets."""
    for label, curve in curves.items():
        cell, side = np.nonzero(piece.facet_labels == label)
        if len(cell):
            yield curve, piece.cells[cell[:, None], FACET_VERTICES[piece.shape][side]]


def bending(curve: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
    """The unit normal at each point of a wall, and the tensor of its curvatures without their signs."""
    if isinstance(curve, Algebraic):
        normals, step = curve.way_to(points)[0], 1e-4 * curve.size.min()
        slopes = np.stack([curve.way_to(points + step * axis)[0] - normals for axis in np.eye(3)], 1) / step
        flat = np.eye(3) - normals[:, :, None] * normals[:, None]
        sizes, axes = np.linalg.eigh(flat @ (slopes + slopes.mT) @ flat / 2)
        # The tip of a cone would ask for cells of no size.
        return normals, axes * np.minimum(np.abs(sizes), 100 / curve.size.min())[:, None] @ axes.mT
    if isinstance(curve, Circle):
        rays = points - curve.centre
        tangents, curvatures = rays[:, ::-1] * [1, -1], np.full(len(points), 1 / curve.radius)
    else:
        assert isinstance(curve, Sampled)
        tangents, curvatures = _of_samples(curve.lines, points)
    tangents = tangents / np.linalg.norm(tangents, axis=1, keepdims=True)
    return tangents[:, ::-1] * [1, -1], curvatures[:, None, None] * tangents[:, :, None] * tangents[:, None]


def _of_samples(lines: Floats, points: Floats) -> tuple[Floats, Floats]:
    from scipy.spatial import KDTree

    nearest = KDTree(lines[:, 1:-1].reshape(-1, 2)).query(points)[1]
    steps = np.diff(lines, axis=1) @ [1, 1j]
    before, after = steps[:, :-1].ravel()[nearest], steps[:, 1:].ravel()[nearest]
    chords = before + after
    return np.column_stack([chords.real, chords.imag]), 2 * np.abs(np.angle(after * before.conj()) / chords)


def kinks(piece: Piece, curves: Curves) -> Floats:
    """The nodes at which a true wall is not smooth, such as the tip of a cone."""
    found = [piece.x[:0]]
    for curve, facets in curved_facets(piece, curves):
        x = piece.x[facets]
        near = (0.97 * x + 0.03 * x.mean(axis=1, keepdims=True)).reshape(-1, x.shape[2])
        normals = bending(curve, near)[0]
        nodes, node, counts = np.unique(facets.ravel(), return_inverse=True, return_counts=True)
        spread = np.zeros((len(nodes), x.shape[2], x.shape[2]))
        np.add.at(spread, node, normals[:, :, None] * normals[:, None])
        found.append(piece.x[nodes[np.linalg.eigvalsh(spread)[:, -1] < counts * np.cos(_KINK) ** 2]])
    return np.concatenate(found)
