"""The true surfaces behind the faces of a mesh, as projections that can be pickled."""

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
            normals, lengths = self.way_to(points)
            points = points + lengths[:, None] * normals
        return points

    def way_to(self, points: Floats) -> tuple[Floats, Floats]:
        """Newton's step from each point towards the surface, as a unit normal and a signed length."""
        scaled = (points - self.centre) / self.size
        slopes = [
            _monomials(scaled, np.maximum(self.powers - step, 0)) @ (self.coefficients * (self.powers @ step))
            for step in np.eye(3, dtype=int)
        ]
        gradients = np.column_stack(slopes) / self.size
        steepness = np.maximum(np.linalg.norm(gradients, axis=1), 1e-150)
        return gradients / steepness[:, None], -_monomials(
            scaled, self.powers
        ) @ self.coefficients / steepness


def wanted_moves(normals: Floats, lengths: Floats) -> Floats:
    """The normal equations, 3 × 4, of a move by each length along its normal. Those of a node add up."""
    return normals[:, :, None] * np.column_stack([normals, lengths])[:, None]


def least_moves(sums: Floats) -> Floats:
    """From sums of `wanted_moves`. Surfaces that meet at less than a few degrees count as one."""
    return np.asarray((np.linalg.pinv(sums[..., :3], 1e-3, hermitian=True) @ sums[..., 3:])[..., 0])


def unit_normals(corners: Floats) -> Floats:
    """Of lines in a plane, or of triangles or quadrilaterals in space."""
    along = corners[:, -1] - corners[:, 0]
    normals = (
        along[:, ::-1] * [1, -1] if along.shape[1] == 2 else np.cross(along, corners[:, 2] - corners[:, 1])
    )
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def ring_edges(faces: Ints) -> Ints:
    """The ends of each edge of each triangle or quadrilateral in turn."""
    edges = [[0, 1], [1, 2], [2, 0]] if faces.shape[1] == 3 else [[0, 1], [1, 3], [3, 2], [2, 0]]
    return faces[:, edges].reshape(-1, 2)


def bends_gently(x: Floats, facets: Ints) -> bool:
    """Whether several neighbours among these facets meet at an angle that suggests a curve, not a corner."""
    normals = unit_normals(x[facets])
    joints = facets.reshape(-1, 1) if x.shape[1] == 2 else np.sort(ring_edges(facets))
    order = np.lexsort(joints.T)
    is_shared = (joints[order[1:]] == joints[order[:-1]]).all(axis=1)
    one, other = (side[is_shared] // facets.shape[1] for side in (order[1:], order[:-1]))
    cosines = np.abs((normals[one] * normals[other]).sum(axis=1))
    # Rounded coordinates bend a plane a little.
    return bool(((cosines < np.cos(1e-3)) & (cosines > np.cos(WIDEST_ARC_FACET))).sum() > 1)


def find_surface(x: Floats, faces: Ints, nodes: Ints) -> Algebraic | None:
    """The surface that these faces follow, or None if they are flat or it is not found.

    Args:
        x: The coordinates of all nodes.
        faces: The vertices of each face.
        nodes: All nodes of each face, which on second-order cells are more.
    """
    corners = x[faces]
    heights = np.abs(np.einsum("fnx,fx->fn", x[nodes] - corners[:, :1], unit_normals(corners)))
    bulges = (heights.max(axis=1) > 1e-3 * np.ptp(corners, axis=1).max(axis=1)).any()
    if not (bulges or bends_gently(x, faces)):
        return None
    points = x[np.unique(nodes)]
    for degree in (2, 4):
        if surface := _through(points, degree):
            # Several planes are the zeros of a polynomial too, but their faces lie in it.
            middles = corners.mean(axis=1)[:: 1 + len(faces) // _MOST_POINTS]
            gaps = np.abs(surface.way_to(middles)[1])
            if gaps.max() < 1e-9 * surface.size.max():
                return None
            if gaps.max() < np.ptp(corners, axis=1).max() / 3:
                return surface
    return None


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
