"""Quadrature on the cut of a mesh by a plane such as y = 0.3."""

import numpy as np

from leeward.meshing.cells import reference_vertices
from leeward.results.rules import ITERATIONS, Rule, pulled_back
from leeward.results.sides import Plane, on_simplex, simplices_of
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, extremes, total

# By dimension and the number of a simplex's vertices beyond the plane, which come last: the simplices of
# its cut, as the edges on which their corners lie.
_CUTS = {
    (1, 1): [[(0, 1)]],
    (2, 1): [[(0, 2), (1, 2)]],
    (2, 2): [[(0, 1), (0, 2)]],
    (3, 1): [[(0, 3), (1, 3), (2, 3)]],
    (3, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 2), (1, 3)]],
    (3, 3): [[(0, 1), (0, 2), (0, 3)]],
}


def on_section(plane: Plane, degree: int, inside: np.ndarray) -> tuple[Rule, Rule]:
    """In some cells: the rule, with normals along the axis, and the corners of the cut. Collective.

    Where the plane runs between cells, both sides count half, which gives their mean gradient.
    """
    domain, axis, level = plane.domain, plane.axis, plane.level
    sides = [_cut(plane, sign, inside) for sign in (1, -1)]
    sizes = total(domain.comm, np.array([size.sum() for _, _, size in sides]))
    if not sizes.any():
        name, (low, high) = "xyz"[axis], extremes(domain.comm, domain.mesh.geometry.x[:, axis])
        what = (
            "its regions" if low <= level <= high else f"the mesh, which lies in {low:g} ≤ {name} ≤ {high:g}"
        )
        raise InputError(f"the section {name} = {level:g} misses {what}.")
    sides = [side for side, size in zip(sides, sizes, strict=True) if size >= (1 - 1e-6) * sizes.max()]
    cells, reference, size = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    corners = Rule(domain, cells, reference)
    shares, weights = on_simplex(domain.dim - 1, 2 * domain.dim * degree + 2)
    rule = pulled_back(domain, cells, shares @ reference, shares @ np.moveaxis(corners.x[: domain.dim], 0, 2))
    rule.weights = size[:, None] * weights / weights.sum() / len(sides) * domain.girth(rule.x[0])
    rule.normals = np.broadcast_to(np.eye(domain.dim)[axis], (*rule.weights.shape, domain.dim))
    return rule, corners


def _cut(plane: Plane, sign: int, inside: np.ndarray) -> tuple[Ints, Floats, Floats]:
    """For each simplex of the cut: its cell, its corners in the reference cell, and its size."""
    domain, axis, level = plane.domain, plane.axis, plane.level
    dim, vertices = domain.dim, reference_vertices(domain.mesh)
    heights = sign * plane.heights(slice(domain.owned_cells))
    crossed = np.flatnonzero((heights > 0).any(axis=1) & (heights <= 0).any(axis=1) & inside[: len(heights)])
    found = []
    for simplex in simplices_of(dim, domain.mesh.ufl_cell().is_simplex):
        ordered = simplex[np.argsort(heights[crossed][:, simplex] > 0, axis=1, kind="stable")]
        beyond = (heights[crossed][:, simplex] > 0).sum(axis=1)
        for count in range(1, dim + 1):
            found += [(crossed[beyond == count], ordered[beyond == count][:, e]) for e in _CUTS[dim, count]]
    cells, edges = (np.concatenate(parts) for parts in zip(*found, strict=True))
    near, far = np.moveaxis(heights[cells[:, None, None], edges], 2, 0)
    start, along = vertices[edges[..., 0]], vertices[edges[..., 1]] - vertices[edges[..., 0]]
    share = near / (near - far)
    for _ in range(ITERATIONS):
        # The height is not linear along a curved edge, or along the diagonal of a skew cell.
        corners = Rule(domain, cells, start + share[..., None] * along)
        slope = sign * (corners.jacobians[..., axis, :] * along).sum(axis=2)
        step = sign * (corners.x[axis] - level) / np.where(slope > 0, slope, far - near)
        share = np.where(near < 0, (share - step).clip(0, 1), 0)
    corners = Rule(domain, cells, start + share[..., None] * along)
    x = np.moveaxis(np.delete(corners.x[:dim], axis, axis=0), 0, 2)
    size = np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / max(dim - 1, 1)
    return cells[size > 0], corners.reference[size > 0], size[size > 0]
