"""The true surfaces behind the faces of a mesh, as projections that can be pickled."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from leeward.meshing.refinement.curves import WIDEST_ARC_FACET
from leeward.runtime.parallel import Floats, Ints

_MOST_POINTS = 2000
_NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class Algebraic:
    """The projection onto the zeros of a polynomial: a sphere, a cylinder, a cone, an ellipsoid, a torus."""

    centre: Floats
    size: Floats
    powers: Ints
    coefficients: Floats

    def __call__(self, points: Floats) -> Floats:
        for _ in range(_NEWTON_STEPS):
            values, slopes = self.values_and_slopes(points)
            points = points - slopes * (values / np.maximum((slopes**2).sum(axis=1), 1e-300))[:, None]
        return points

    def values_and_slopes(self, points: Floats) -> tuple[Floats, Floats]:
        scaled = (points - self.centre) / self.size
        slopes = [
            _monomials(scaled, np.maximum(self.powers - step, 0)) @ (self.coefficients * (self.powers @ step))
            for step in np.eye(3, dtype=int)
        ]
        return _monomials(scaled, self.powers) @ self.coefficients, np.column_stack(slopes) / self.size


def unknown_surface(points: Floats) -> Floats:
    """Stands for a surface that is plainly curved, but known only by its faces."""
    return points


def ring_edges(faces: Ints) -> Ints:
    """The ends of each edge of each triangle or quadrilateral in turn."""
    edges = [[0, 1], [1, 2], [2, 0]] if faces.shape[1] == 3 else [[0, 1], [1, 3], [3, 2], [2, 0]]
    return faces[:, edges].reshape(-1, 2)


def find_surface(x: Floats, faces: Ints, nodes: Ints) -> Callable[[Floats], Floats] | None:
    """The surface that these faces follow, or None if they are the geometry themselves.

    Args:
        x: The coordinates of all nodes.
        faces: The vertices of each face.
        nodes: All nodes of each face, which on second-order cells are more.
    """
    corners = x[faces]
    normals = np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    edges = np.sort(ring_edges(faces))
    order = np.lexsort(edges.T)
    is_shared = (edges[order[1:]] == edges[order[:-1]]).all(axis=1)
    one, other = (side[is_shared] // faces.shape[1] for side in (order[1:], order[:-1]))
    bends = np.linalg.norm(np.cross(normals[one], normals[other]), axis=1)
    # Rounded coordinates bend a plane a little.
    is_gentle = (bends > 1e-3) & (bends < np.sin(WIDEST_ARC_FACET))
    heights = np.abs(np.einsum("fnx,fx->fn", x[nodes] - corners[:, :1], normals))
    bulges = (heights.max(axis=1) > 1e-3 * np.ptp(corners, axis=1).max(axis=1)).any()
    if not (bulges or is_gentle.any()):
        return None
    points = x[np.unique(nodes)]
    for degree in (2, 4):
        if surface := _through(points, degree):
            # Several planes are the zeros of a polynomial too, but their faces lie in it.
            middles = corners.mean(axis=1)[:: 1 + len(faces) // _MOST_POINTS]
            values, slopes = surface.values_and_slopes(middles)
            gaps = np.abs(values) / np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
            if gaps.max() < 1e-9 * surface.size.max():
                return None
            if gaps.max() < np.ptp(corners, axis=1).max() / 3:
                return surface
    return unknown_surface


def _monomials(points: Floats, powers: Ints) -> Floats:
    x, y, z = (np.vander(along, powers.max() + 1, increasing=True) for along in points.T)
    return x[:, powers[:, 0]] * y[:, powers[:, 1]] * z[:, powers[:, 2]]


def _through(points: Floats, degree: int) -> Algebraic | None:
    """The one surface of this degree on which all the points lie to round-off, if there is one."""
    powers = np.array([power for power in product(range(degree + 1), repeat=3) if sum(power) <= degree])
    if len(points) < len(powers) + 4:
        return None
    centre, size = points.mean(axis=0), np.ptp(points, axis=0) / 2
    size = np.maximum(size, 1e-6 * size.max())
    scaled = (points - centre) / size
    some = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]
    _, sizes, vectors = np.linalg.svd(_monomials(scaled[some], powers), full_matrices=False)
    tolerance = 1e-7 + 1e-14 * (np.abs(points) / size).max()
    if sizes[-2] < 1e3 * max(sizes[-1], 1e-14 * sizes[0]):
        return None
    if np.abs(_monomials(scaled, powers) @ vectors[-1]).max() > tolerance:
        return None
    return Algebraic(centre, size, powers, vectors[-1])
