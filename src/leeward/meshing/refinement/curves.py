"""The true curves behind the facets of a mesh, as projections that can be pickled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from leeward.runtime.parallel import Floats, Ints

# Facets that turn by more than this are taken for the sides of a polygon, even if it is regular.
WIDEST_ARC_FACET = np.radians(35)
_PIECES_PER_FACET = 64


@dataclass(frozen=True)
class Circle:
    """The projection onto a circle."""

    centre: tuple[float, float]
    radius: float

    def __call__(self, points: Floats) -> Floats:
        rays = points - self.centre
        return self.centre + self.radius * rays / np.linalg.norm(rays, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Sampled:
    """The projection onto dense polygonal lines, given by points of shape (lines, points, 2)."""

    lines: Floats

    def __call__(self, points: Floats) -> Floats:
        from scipy.spatial import KDTree

        starts, steps = self.lines[:, :-1].reshape(-1, 2), np.diff(self.lines, axis=1).reshape(-1, 2)
        near = KDTree(starts + steps / 2).query(points, k=8)[1]
        starts, steps = starts[near], steps[near]
        along = ((points[:, None] - starts) * steps).sum(axis=2) / np.maximum((steps**2).sum(axis=2), 1e-300)
        feet = starts + along.clip(0, 1)[..., None] * steps
        nearest = ((feet - points[:, None]) ** 2).sum(axis=2).argmin(axis=1)
        return feet[np.arange(len(points)), nearest]


def circle_through(points: Floats) -> Circle | None:
    """The circle on which all the points lie to round-off, if there is one and they are four or more."""
    if len(points) < 4:
        return None
    mean, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    scaled = (points - mean) / size
    tolerance = 1e-10 + 1e-14 * np.abs(points).max() / size
    if np.linalg.svd(scaled, compute_uv=False)[1] < 1e4 * tolerance * np.sqrt(len(points)):
        return None
    matrix = np.column_stack([2 * scaled, np.ones(len(points))])
    centre = np.linalg.lstsq(matrix, (scaled**2).sum(axis=1))[0][:2]
    radii = np.linalg.norm(scaled - centre, axis=1)
    if np.ptp(radii) > tolerance:
        return None
    x, y = (mean + size * centre).tolist()
    return Circle((x, y), float(size * radii.mean()))


def find_curve(x: Floats, facets: Ints, samples: Floats | None) -> Callable[[Floats], Floats] | None:
    """The curve that these facets follow, or None if they are the geometry themselves.

    Args:
        x: The coordinates of all nodes.
        facets: Rows of two end nodes, followed on second-order cells by the middle one.
        samples: Points along the curve, if its geometry is known.
    """
    if samples is not None:
        return circle_through(samples) or Sampled(samples[None])
    start, end = x[facets[:, 0]], x[facets[:, 1]]
    chords = np.linalg.norm(end - start, axis=1)
    circle = circle_through(x[np.unique(facets)])
    if facets.shape[1] == 2:
        connected = len(np.unique(facets)) <= len(facets) + 1
        smooth = circle and chords.max() <= 2 * circle.radius * np.sin(WIDEST_ARC_FACET / 2)
        return circle if connected and smooth else None
    bulge = x[facets[:, 2]] - (start + end) / 2
    (along_x, along_y), (bulge_x, bulge_y) = (end - start).T, bulge.T
    if (np.abs(along_x * bulge_y - along_y * bulge_x) <= 1e-9 * chords**2).all():
        return None
    s = np.linspace(0, 1, _PIECES_PER_FACET + 1)[:, None]
    return circle or Sampled(start[:, None] * (1 - s) + end[:, None] * s + bulge[:, None] * 4 * s * (1 - s))
