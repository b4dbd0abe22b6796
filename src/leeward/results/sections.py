"""Quadrature on the cut of a mesh by a plane such as y = 0.3."""

from itertools import permutations

import basix
import numpy as np

from leeward.meshing.cells import cell_nodes, reference_vertices
from leeward.meshing.domain import Domain
from leeward.results.rules import Rule
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, extremes, total

# A vertex this near to the plane, as a share of its cell, lies on it.
_ON_PLANE = 1e-9
_ITERATIONS = 6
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


def on_section(domain: Domain, axis: int, level: float, degree: int) -> tuple[Rule, Rule]:
    """The rule, with normals along the axis, and the corners of the cut. Collective.

    Where the plane runs between cells, both sides count half, which gives their mean gradient.
    """
    sides = [_cut(domain, axis, level, sign) for sign in (1, -1)]
    sizes = total(domain.comm, np.array([size.sum() for _, _, size in sides]))
    if not sizes.any():
        name, (low, high) = "xyz"[axis], extremes(domain.comm, domain.mesh.geometry.x[:, axis])
        raise InputError(
            f"the section {name} = {level:g} misses the mesh, which lies in {low:g} ≤ {name} ≤ {high:g}."
        )
    sides = [side for side, size in zip(sides, sizes, strict=True) if size >= (1 - 1e-6) * sizes.max()]
    cells, reference, size = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    corners = Rule(domain, cells, reference)
    shares, weights = np.ones((1, 1)), np.ones(1)
    if domain.dim > 1:
        shape = basix.CellType.interval if domain.dim == 2 else basix.CellType.triangle
        points, weights = map(np.asarray, basix.make_quadrature(shape, 2 * domain.dim * degree + 2))
        shares = np.column_stack([1 - points.sum(axis=1), points])
    rule, wanted = Rule(domain, cells, shares @ reference), shares @ np.moveaxis(corners.x, 0, 2)
    for _ in range(_ITERATIONS):
        miss = (wanted - np.moveaxis(rule.x, 0, 2))[..., : domain.dim, None]
        rule = Rule(domain, cells, rule.reference + np.linalg.solve(rule.jacobians(), miss)[..., 0])
    rule.weights = size[:, None] * weights / weights.sum() / len(sides) * domain.girth(rule.x[0])
    rule.normals = np.broadcast_to(np.eye(domain.dim)[axis], (*rule.weights.shape, domain.dim))
    return rule, corners


def _cut(domain: Domain, axis: int, level: float, sign: int) -> tuple[Ints, Floats, Floats]:
    """For each simplex of the cut: its cell, its corners in the reference cell, and its size."""
    dim, vertices = domain.dim, reference_vertices(domain.mesh)
    along = domain.mesh.geometry.x[:, axis][cell_nodes(domain.mesh)[: domain.owned_cells, : len(vertices)]]
    heights = sign * (along - level)
    heights[
        np.abs(heights) <= _ON_PLANE * np.ptp(along, axis=1, keepdims=True) + 4 * np.spacing(abs(level))
    ] = 0
    crossed = np.flatnonzero((heights > 0).any(axis=1) & (heights <= 0).any(axis=1))
    found = []
    for simplex in _simplices(domain):
        ordered = simplex[np.argsort(heights[crossed][:, simplex] > 0, axis=1, kind="stable")]
        beyond = (heights[crossed][:, simplex] > 0).sum(axis=1)
        for count in range(1, dim + 1):
            found += [(crossed[beyond == count], ordered[beyond == count][:, e]) for e in _CUTS[dim, count]]
    cells, edges = (np.concatenate(parts) for parts in zip(*found, strict=True))
    near, far = np.moveaxis(heights[cells[:, None, None], edges], 2, 0)
    start, along = vertices[edges[..., 0]], vertices[edges[..., 1]] - vertices[edges[..., 0]]
    share = near / (near - far)
    for _ in range(_ITERATIONS):
        # The height is not linear along a curved edge, or along the diagonal of a skew cell.
        corners = Rule(domain, cells, start + share[..., None] * along)
        slope = sign * (corners.jacobians()[..., axis, :] * along).sum(axis=2)
        step = sign * (corners.x[axis] - level) / np.where(slope > 0, slope, far - near)
        share = np.where(near < 0, (share - step).clip(0, 1), 0)
    corners = Rule(domain, cells, start + share[..., None] * along)
    x = np.moveaxis(np.delete(corners.x[:dim], axis, axis=0), 0, 2)
    size = np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / max(dim - 1, 1)
    return cells[size > 0], corners.reference[size > 0], size[size > 0]


def _simplices(domain: Domain) -> Ints:
    """The vertices of simplices that fill the reference cell: in a cube, each path along its edges."""
    if domain.mesh.ufl_cell().is_simplex:
        return np.arange(domain.dim + 1)[None]
    return np.array([np.cumsum([0, *path]) for path in permutations([1, 2, 4][: domain.dim])])
