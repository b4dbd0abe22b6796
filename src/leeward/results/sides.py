"""Weights that pick out of any load the part that lies before a plane."""

from itertools import permutations

import basix
import numpy as np
from dolfinx import fem, la

from leeward.meshing.cells import cell_nodes, facet_closures, owned_size, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function, space_on
from leeward.results.rules import Rule, on_cells, on_facets, pulled_back
from leeward.runtime.parallel import Floats, Ints, extremes

# A vertex this near to the plane, as a share of its cell, lies on it.
_ON_PLANE = 1e-9


class Plane:
    """A plane across one axis. Its methods are collective.

    Its weight is 1 before it and 0 beyond. Along a periodic axis, which has no first side, the weight also
    rises by 1 over the period, so that the plane is its only jump.

    Attributes:
        period: The length of a periodic axis; else infinite.
        position: The share of the mesh's extent that lies before the plane.
        is_end: Whether the whole mesh lies on one side.
    """

    def __init__(self, domain: Domain, axis: int, level: float) -> None:
        self.domain, self.axis, self.level = domain, axis, level
        self._start, self._end = extremes(domain.comm, domain.mesh.geometry.x[:, axis])
        self.period = self._end - self._start if axis in domain.layout.periodic else np.inf
        self.position = (level - self._start) / (self._end - self._start)
        self.is_end = min(self.position, 1 - self.position) < 1e-12 and self.period == np.inf

    def heights(self, cells: Ints | slice) -> Floats:
        """How far each vertex of these cells lies beyond the plane."""
        mesh = self.domain.mesh
        along = mesh.geometry.x[:, self.axis][cell_nodes(mesh)[cells, : len(reference_vertices(mesh))]]
        near = _ON_PLANE * np.ptp(along, axis=1, keepdims=True) + 4 * np.spacing(abs(self.level))
        return np.where(np.abs(along - self.level) <= near, 0, along - self.level)

    def at_points(self, along: Floats) -> Floats:
        """The weight at these coordinates. What lies on the plane counts half, unless that is an end."""
        is_on = np.abs(along - self.level) <= 1e-12 * (self._end - self._start)
        weights = np.where(is_on, round(self.position) if self.is_end else 0.5, along < self.level)
        if self.period < np.inf and min(self.position, 1 - self.position) < 1e-12:
            is_seam = np.minimum(along - self._start, self._end - along) <= 1e-12 * self.period
            return np.where(is_seam, 0.5 - round(1 - self.position), weights + self._ramp(along))
        return weights + self._ramp(along)

    def in_cells(self, degree: int) -> fem.Function:
        """The weight, projected onto the polynomials of each cell."""
        domain = self.domain
        weight, cells = new_function(space_on(domain.mesh, "DG", degree)), np.arange(domain.owned_cells)
        V, heights = weight.function_space, self.heights(cells)
        is_cut = (heights.min(axis=1) < 0) & (heights.max(axis=1) > 0)
        values = np.zeros(V.dofmap.list[cells].shape) + (heights.max(axis=1, keepdims=True) <= 0)
        for rule in on_cells(domain, cells[is_cut], degree):
            corners = np.broadcast_to(np.arange(heights.shape[1]), heights[rule.cells].shape)
            values[rule.cells] = self._projected(V, rule, corners, np.arange(values.shape[1])[None])
        if self.period < np.inf:
            values += self._ramp(Rule(domain, cells, V.element.interpolation_points).x[self.axis])
        weight.x.array[V.dofmap.list[cells]] = values
        return weight

    def on_facets(self, V: fem.FunctionSpace) -> tuple[Ints, Floats]:
        """For each of `domain.facets`: whether it is before (−1), cut (0) or beyond (1); and the weight.

        That is projected onto the polynomials of the facet, and given at its nodes.
        """
        domain, degree, (cells, sides, labels) = self.domain, V.ufl_element().degree, self.domain.facets.T
        corners = np.array(basix.topology(domain.mesh.basix_cell())[domain.dim - 1])[sides]
        of_cells = self.heights(cells)
        heights = np.take_along_axis(of_cells, corners, axis=1)
        # A facet on the plane is on the other side than its cell: what enters through it crosses.
        groups = np.where(heights.any(axis=1), np.sign(heights.sum(axis=1)), -np.sign(of_cells.sum(axis=1)))
        has_area = ~np.isin(labels, list(domain.layout.axis))
        is_cut = (heights.min(axis=1) < 0) & (heights.max(axis=1) > 0) & has_area
        nodes = facet_closures(V.element.basix_element)[sides]
        values = np.zeros(nodes.shape) + (groups[:, None] < 0)
        if is_cut.any():
            rule = on_facets(domain, domain.facets[is_cut, :2], degree)
            values[is_cut] = self._projected(V, rule, corners[is_cut], nodes[is_cut])
        values += self._ramp(on_facets(domain, domain.facets[:, :2], degree, at_nodes=True).x[self.axis])
        return np.where(is_cut, 0, groups).astype(np.int32), values

    def _ramp(self, along: Floats) -> Floats:
        return (along - self._end) / self.period

    def _projected(self, V: fem.FunctionSpace, rule: Rule, corners: Ints, nodes: Ints) -> Floats:
        """The step on the cells or facets of a rule, which have these local vertices and nodes."""
        domain, count = self.domain, len(rule.cells)
        if not count:
            return np.zeros((0, nodes.shape[1]))
        nodes, is_simplex = np.broadcast_to(nodes, (count, nodes.shape[1])), domain.mesh.ufl_cell().is_simplex
        dim = domain.dim - (rule.normals is not None)
        vertices = Rule(domain, rule.cells, reference_vertices(domain.mesh)[corners])
        # Each corner carries its height, its point and its point in the reference cell.
        heights = np.take_along_axis(self.heights(rule.cells), corners, axis=1)
        table = np.dstack([heights, np.moveaxis(vertices.x[: domain.dim], 0, 2), vertices.reference])
        simplices = simplices_of(dim, is_simplex)
        owners, pieces = _before(np.arange(count).repeat(len(simplices)), np.concatenate(table[:, simplices]))
        x, reference = np.split(pieces[..., 1:], 2, axis=2)
        exactness = V.ufl_element().degree * (1 if is_simplex else dim) + domain.radial_power
        shares, weights = on_simplex(dim, exactness)
        part, edges = (
            pulled_back(domain, rule.cells[owners], shares @ reference, shares @ x),
            x[:, 1:] - x[:, :1],
        )
        if dim == domain.dim:
            sizes = np.abs(np.linalg.det(edges))
        else:
            sizes = np.linalg.norm(edges[:, 0] if dim == 1 else np.cross(edges[:, 0], edges[:, 1]), axis=1)
        moments = np.einsum("cp,cpi->ci", sizes[:, None] * weights * domain.girth(part.x[0]), part.basis(V))
        loads = np.zeros(nodes.shape)
        np.add.at(loads, owners, np.take_along_axis(moments, nodes[owners], axis=1))
        basis = np.broadcast_to(rule.basis(V), (*rule.weights.shape, moments.shape[1]))
        basis = np.take_along_axis(basis, nodes[:, None], axis=2)
        masses = (basis * rule.weights[..., None]).swapaxes(1, 2) @ basis
        return np.asarray(np.linalg.solve(masses, loads[..., None])[..., 0])


def at_nodes(V: fem.FunctionSpace, domain: Domain, chosen: np.ndarray, values: Floats) -> Floats:
    """The weights of the chosen facets, averaged at the owned nodes so that an even load is split exactly."""
    facets, element = domain.facets[chosen, :2], V.element.basix_element
    closure = facet_closures(element)[facets[:, 1]]
    rule = on_facets(domain, facets, element.degree)
    areas = np.abs(np.take_along_axis(np.einsum("cp,cpi->ci", rule.weights, rule.basis(V)), closure, axis=1))
    # The function of a node may have no integral, and a facet on the axis has no area.
    areas += 1e-9 * rule.weights.sum(axis=1, keepdims=True) + 1e-300
    sums = la.vector(V.dofmap.index_map, 2)
    pairs = sums.array.reshape(-1, 2)
    np.add.at(pairs, V.dofmap.list[facets[:, :1], closure], np.dstack([areas * values[chosen], areas]))
    sums.scatter_reverse(la.InsertMode.add)
    weighted, area = pairs[: owned_size(V)].T
    return np.asarray(weighted / np.where(area > 0, area, 1))


def simplices_of(dim: int, is_simplex: bool) -> Ints:
    """The vertices of simplices that fill a reference cell: in a cube, each path along its edges."""
    if is_simplex:
        return np.arange(dim + 1)[None]
    return np.array([np.cumsum([0, *path]) for path in permutations([1, 2, 4][:dim])])


def on_simplex(dim: int, exactness: int) -> tuple[Floats, Floats]:
    """Quadrature: each point's shares of the corners, and its weight in the reference simplex."""
    if not dim:
        return np.ones((1, 1)), np.ones(1)
    shape = [basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron][dim - 1]
    points, weights = map(np.asarray, basix.make_quadrature(shape, exactness))
    return np.column_stack([1 - points.sum(axis=1), points]), weights


def _before(owners: Ints, pieces: Floats) -> tuple[Ints, Floats]:
    """The parts of simplices at negative heights, found by splitting one crossing edge after another."""
    found = []
    while len(pieces):
        low, high = pieces[..., 0].min(axis=1), pieces[..., 0].max(axis=1)
        found.append((owners[(low < 0) & (high <= 0)], pieces[(low < 0) & (high <= 0)]))
        owners, pieces = owners[(low < 0) & (high > 0)], pieces[(low < 0) & (high > 0)]
        rows, ends = np.arange(len(pieces)), (pieces[..., 0].argmin(axis=1), pieces[..., 0].argmax(axis=1))
        near, far = (pieces[rows, end] for end in ends)
        crossing = near + near[:, :1] / (near[:, :1] - far[:, :1]) * (far - near)
        crossing[:, 0] = 0
        owners, pieces = np.tile(owners, 2), np.tile(pieces, (2, 1, 1))
        pieces[np.arange(len(pieces)), np.concatenate(ends)] = np.tile(crossing, (2, 1))
    return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])
