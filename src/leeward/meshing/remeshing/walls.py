"""The nodes of a new mesh put exactly on their walls, flat or curved, with no cell crushed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leeward.meshing.files.elements import positions_by_value
from leeward.meshing.pieces import Piece, signed_sizes
from leeward.meshing.refinement.following import LEAST_AREA_KEPT
from leeward.meshing.refinement.surfaces import Algebraic, least_moves, wanted_moves
from leeward.meshing.remeshing.outline import Curves, Frame, Outline
from leeward.runtime.parallel import Floats, Ints

_NEWTON_STEPS = 5
# In each round, crushed cells grow stiffer by a factor, and so many more rings of cells around them give way.
_ROUNDS, _STIFFENING, _RINGS = 12, 4, 2


class _Flat(NamedTuple):
    """A line or a plane: a point of it, the projection along it in the frame, and its constant axes."""

    point: Floats
    along: Floats
    is_level: np.ndarray


class Walls:
    """The shapes of the patches and lines of an outline, for any mesh with the same patches and lines."""

    def __init__(self, x: Floats, outline: Outline, curves: Curves, frame: Frame) -> None:
        self.frame, self.corners = frame, x[outline.corners]
        self.curves = {patch: curves[label] for patch, label in enumerate(outline.labels) if label in curves}
        self.planes = {
            patch: self._fitted(x[nodes], x.shape[1] - 1)
            for patch, nodes in _nodes_by(outline.facets, outline.patches)
            if patch not in self.curves
        }
        is_curved = self._is_curved(outline, len(x))
        self.lines = {
            line: self._fitted(x[nodes], 1)
            for line, nodes in _nodes_by(outline.ridges, outline.lines)
            if not is_curved[nodes].all()
        }

    def settled(self, piece: Piece, outline: Outline) -> Floats | None:
        """The coordinates with all nodes on their walls, or None if the cells leave no room for that."""
        start, cells = piece.x, piece.cells
        x, before = self._on_flats(self._on_curves(start, outline), outline), signed_sizes(start, cells)
        is_held = self._is_curved(outline, len(x))
        is_held[outline.corners] = True
        is_near, stiffness = np.zeros(len(x), bool), np.ones(len(cells))
        for _ in range(_ROUNDS):
            is_crushed = ~(signed_sizes(x, cells) / before > LEAST_AREA_KEPT)
            if not is_crushed.any():
                return x
            stiffness[is_crushed] *= _STIFFENING
            is_near[cells[is_crushed]] = True
            for _ in range(_RINGS):
                is_near[cells[is_near[cells].any(axis=1)]] = True
            x = self._on_flats(_given_way(start, x, cells, stiffness, is_near & ~is_held), outline)
        return x if (signed_sizes(x, cells) / before > LEAST_AREA_KEPT**2).all() else None

    def _is_curved(self, outline: Outline, count: int) -> np.ndarray:
        return (
            np.bincount(outline.facets[np.isin(outline.patches, list(self.curves))].ravel(), None, count) > 0
        )

    def _fitted(self, points: Floats, dim: int) -> _Flat:
        axes = np.linalg.svd((points - points[0]) / self.frame.scale, full_matrices=False)[2][:dim]
        return _Flat(points[0], axes.T @ axes, np.ptp(points, axis=0) == 0)

    def _on_flats(self, x: Floats, outline: Outline) -> Floats:
        x, scale = x.copy(), self.frame.scale
        flats = [
            (known[key], nodes)
            for known, simplices, keys in (
                (self.planes, outline.facets, outline.patches),
                (self.lines, outline.ridges, outline.lines),
            )
            for key, nodes in _nodes_by(simplices, keys)
            if key in known
        ]
        for flat, nodes in flats:
            x[nodes] = flat.point + (x[nodes] - flat.point) / scale @ flat.along * scale
        for flat, nodes in flats:
            x[nodes] = np.where(flat.is_level, flat.point, x[nodes])
        x[outline.corners] = self.corners
        return x

    def _on_curves(self, x: Floats, outline: Outline) -> Floats:
        x, is_curved = x.copy(), self._is_curved(outline, len(x))
        patches = {key: on[is_curved[on]] for key, on in _nodes_by(outline.facets, outline.patches)}
        if x.shape[1] == 2:
            for patch, curve in self.curves.items():
                x[patches[patch]] = curve(x[patches[patch]])
            return x
        # A node on a rim takes the least move that puts it on all its patches.
        for _ in range(_NEWTON_STEPS if self.curves else 0):
            sums = np.zeros((len(x), 3, 4))
            for patch, nodes in patches.items():
                if len(nodes):
                    sums[nodes] += wanted_moves(*self._way_to(patch, x[nodes]))
            x[is_curved] += least_moves(sums[is_curved])
        return x

    def _way_to(self, patch: int, points: Floats) -> tuple[Floats, Floats]:
        if isinstance(surface := self.curves.get(patch), Algebraic):
            return surface.way_to(points)
        plane = self.planes[patch]
        normal = np.linalg.eigh(plane.along)[1][:, 0] / self.frame.scale
        normal /= np.linalg.norm(normal)
        return np.broadcast_to(normal, points.shape), (plane.point - points) @ normal


def _nodes_by(simplices: Ints, keys: Ints) -> Iterator[tuple[int, Ints]]:
    return ((key, np.unique(simplices[chosen])) for key, chosen in positions_by_value(keys))


def _given_way(start: Floats, x: Floats, cells: Ints, stiffness: Floats, is_free: np.ndarray) -> Floats:
    """The free nodes follow the others' moves from `start`. Thin cells are stiff, so layers move whole."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    if not is_free.any():
        return x
    is_moved, width = is_free[cells].any(axis=1), cells.shape[1]
    cells, stiffness = cells[is_moved], stiffness[is_moved, None, None]
    slopes = np.linalg.inv(start[cells[:, 1:]] - start[cells[:, :1]])
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    places = cells.repeat(width, axis=1).ravel(), np.tile(cells, width).ravel()
    rows = coo_array(((stiffness * slopes.mT @ slopes).ravel(), places), shape=(len(x), len(x))).tocsr()[
        is_free
    ]
    x, loads = x.copy(), rows[:, ~is_free] @ (x - start)[~is_free]
    x[is_free] = start[is_free] - splu(rows[:, is_free].tocsc()).solve(loads)
    return x
