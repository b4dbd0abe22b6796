"""Quadrature in NumPy over cells and facets, so that a new quantity compiles nothing."""

from collections.abc import Iterator
from functools import cached_property

import basix
import numpy as np
from dolfinx import fem

from leeward.coefficients.facet_points import facet_quadrature, from_facets
from leeward.coefficients.fields import Field, Multiplied, Pointwise, Stacked
from leeward.coefficients.interpolated import inset
from leeward.meshing.cells import (
    cell_nodes,
    determinants,
    facet_closures,
    geometry_basis,
    inverted,
    jacobians,
)
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Floats, Ints

# Of Newton's method on the map of a cell.
ITERATIONS = 6
_POINTS_AT_ONCE = 1_000_000
# Data that can be sampled only at fixed reference points is interpolated by polynomials of this degree.
_DEGREE_OF_DATA = 3


class Rule:
    """Points in some of this rank's cells. Arrays have shape (cells, points, ...).

    Attributes:
        cells: The cells, which may repeat.
        reference: The points in the reference cell: shape (points, dim) if all cells have the same.
        weights: The share of the whole body's volume or area that each point stands for.
        normals: On a boundary or a section, the unit normal.
    """

    def __init__(self, domain: Domain, cells: Ints, reference: Floats, kinds: Ints | None = None) -> None:
        """With `kinds`, each cell takes that one of a few sets of reference points."""
        self._sets, self._kinds = reference, kinds
        self.domain, self.cells, self.reference = (
            domain,
            cells,
            reference if kinds is None else reference[kinds],
        )
        self.weights: Floats = np.ones((len(cells), reference.shape[-2]))
        self.normals: Floats | None = None
        self._tables: dict[tuple[int, int], Floats] = {}

    @cached_property
    def x(self) -> Floats:
        """The coordinates, with shape (3, cells, points)."""
        return np.moveaxis(self._combined(self._geometry(0)[0], self._corners()), 2, 0)

    @cached_property
    def jacobians(self) -> Floats:
        corners = self._corners()[..., : self.domain.dim]
        return np.stack([self._combined(slopes, corners) for slopes in self._geometry(1)[1:]], axis=3)

    @cached_property
    def inverse_jacobians(self) -> Floats:
        J = self.jacobians
        return inverted(J.reshape(-1, *J.shape[2:])).reshape(J.shape)

    def values(self, u: fem.Function) -> Floats:
        return self._combined(self._table(u, 0)[0], u.x.array[u.function_space.dofmap.list[self.cells]])

    def basis(self, V: fem.FunctionSpace, derivatives: bool = False) -> Floats:
        """The functions of each cell, or first their derivatives along each reference axis."""
        table = self._tabulated(V.element.basix_element, int(derivatives))
        return table[1:] if derivatives else table[0]

    def only(self, chosen: np.ndarray) -> "Rule":
        """The points of some of its cells, which each have their own."""
        return Rule(self.domain, self.cells[chosen], self.reference[chosen])

    def gradients(self, u: fem.Function) -> Floats:
        nodal = u.x.array[u.function_space.dofmap.list[self.cells]]
        slopes = np.stack([self._combined(table, nodal) for table in self._table(u, 1)[1:]], axis=2)
        return np.asarray(np.einsum("cpij,cpi->cpj", self.inverse_jacobians, slopes))

    def of(self, field: Field) -> Floats:
        """A coefficient at the present time. Collective."""
        shape = (*self.weights.shape, *field.shape)
        if (value := field.uniform_value()) is not None:
            return np.broadcast_to(value, shape)
        if isinstance(field, Stacked):
            return np.stack([self.of(part) for part in field.parts], axis=2)
        if isinstance(field, Multiplied):
            return np.asarray((self.of(field.parts[0]).T * self.of(field.parts[1]).T).T)
        if isinstance(field, Pointwise):
            return field.at_points(self.x.reshape(3, -1)).reshape(shape)
        mesh = self.domain.mesh
        element = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), _DEGREE_OF_DATA, basix.LagrangeVariant.equispaced
        )
        inside = inset(mesh, element.points, 1e-3)
        table = self._tabulated(element, 0)[0] @ np.linalg.inv(element.tabulate(0, inside)[0, ..., 0])
        return self._combined(table, field.sample(self.cells, inside))

    def _corners(self) -> Floats:
        return self.domain.mesh.geometry.x[cell_nodes(self.domain.mesh)[self.cells]]

    def _geometry(self, derivatives: int) -> Floats:
        if self.reference.ndim == 2:
            return geometry_basis(self.domain.mesh, self.reference, derivatives)
        element = self.domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
        return self._tabulated(element, derivatives)

    def _table(self, u: fem.Function, derivatives: int) -> Floats:
        element = u.function_space.element.basix_element
        if (key := (element.degree, derivatives)) not in self._tables:
            self._tables[key] = self._tabulated(element, derivatives)
        return self._tables[key]

    def _tabulated(self, element: basix.finite_element.FiniteElement, derivatives: int) -> Floats:
        flat = np.vstack([np.zeros(self.domain.dim), self._sets.reshape(-1, self.domain.dim)])
        table = np.asarray(element.tabulate(derivatives, flat))[:, 1:, :, 0]
        table = table.reshape(len(table), *self._sets.shape[:-1], element.dim)
        return table if self._kinds is None else table.take(self._kinds, axis=1)

    def _combined(self, table: Floats, nodal: Floats) -> Floats:
        """Σ basis × nodal value."""
        if table.ndim == 2 and nodal.ndim == 2:
            return nodal @ table.T
        flat = nodal.reshape(*nodal.shape[:2], int(np.prod(nodal.shape[2:])))
        # A product of stacks calls BLAS once for each cell, which takes ten times as long.
        rows = np.ascontiguousarray(flat.swapaxes(1, 2))
        sums = np.einsum("cpk,crk->cpr", np.broadcast_to(table, (len(rows), *table.shape[-2:])), rows)
        return np.asarray(sums.reshape(*self.weights.shape, *nodal.shape[2:]))


def _lagrange(domain: Domain, degree: int) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, domain.mesh.basix_cell(), degree, variant)


def on_cells(domain: Domain, cells: Ints, degree: int, at_nodes: bool = False) -> Iterator[Rule]:
    """Equally many rules on all ranks. `at_nodes` gives the nodes of that degree, with no weights."""
    reference, weights = basix.make_quadrature(domain.mesh.basix_cell(), _exactness(domain, degree))
    points = np.asarray(_lagrange(domain, degree).points if at_nodes else reference)
    count = _POINTS_AT_ONCE // len(points)
    is_affine = domain.mesh.ufl_cell().is_simplex and domain.mesh.geometry.cmaps[0].degree == 1
    for start in range(0, max(1, *domain.comm.allgather(len(cells))), count):
        rule = Rule(domain, cells[start : start + count], points)
        if not at_nodes:
            J = jacobians(domain.mesh, rule.cells) if is_affine else rule.jacobians
            sizes = np.abs(determinants(J.reshape(-1, domain.dim, domain.dim)))
            rule.weights = sizes.reshape(len(rule.cells), 1 if is_affine else len(points)) * weights
            if domain.symmetry:
                rule.weights = rule.weights * domain.girth(rule.x[0])
        yield rule


def nodes_of(domain: Domain, cells: Ints, degree: int) -> Rule:
    return Rule(domain, cells, np.asarray(_lagrange(domain, degree).points))


def on_facets(domain: Domain, facets: Ints, degree: int, at_nodes: bool = False) -> Rule:
    """For rows (cell, local facet). The normals point out of the cells."""
    if not at_nodes:
        return facet_rule(domain, facets, _exactness(domain, degree))
    element = _lagrange(domain, degree)
    closure = facet_closures(element)
    return Rule(domain, facets[:, 0], element.points[closure], facets[:, 1])


def facet_rule(domain: Domain, facets: Ints, exactness: int = 0) -> Rule:
    """By default with one point, in the middle of each facet."""
    mesh, (cells, sides) = domain.mesh, facets.T
    points, weights = facet_quadrature(mesh, exactness)
    rule, cell = Rule(domain, cells, from_facets(mesh, points), sides), mesh.basix_cell()
    normals = np.asarray(basix.cell.facet_outward_normals(cell))
    middles = facet_middles(domain)
    # The reference cell is made of equal cones from its centre to its facets.
    heights = ((middles - middles.mean(axis=0)) * normals).sum(axis=1)
    areas = normals * (domain.dim * basix.cell.volume(cell) / len(normals) / heights)[:, None]
    scales = np.abs(determinants(rule.jacobians.reshape(-1, domain.dim, domain.dim))).reshape(
        rule.weights.shape
    )
    mapped = scales[..., None] * np.einsum("ci,cpij->cpj", areas[sides], rule.inverse_jacobians)
    sizes = np.linalg.norm(mapped, axis=2)
    rule.weights, rule.normals = sizes * weights * domain.girth(rule.x[0]), mapped / sizes[..., None]
    return rule


def pulled_back(domain: Domain, cells: Ints, guess: Floats, wanted: Floats) -> Rule:
    """At the points `wanted`, of shape (cells, points, dim), from a guess of those in the reference cell."""
    rule = Rule(domain, cells, guess)
    for _ in range(ITERATIONS):
        miss = wanted - np.moveaxis(rule.x[: domain.dim], 0, 2)
        if (np.abs(miss) <= 16 * np.spacing(np.abs(wanted).max(axis=(0, 1), initial=0))).all():
            break
        rule = Rule(domain, cells, rule.reference + np.einsum("cpij,cpj->cpi", rule.inverse_jacobians, miss))
    return rule


def facet_middles(domain: Domain) -> Floats:
    """Those of the reference cell."""
    return from_facets(domain.mesh, facet_quadrature(domain.mesh, 0)[0])[:, 0]


def _exactness(domain: Domain, degree: int) -> int:
    return 2 * degree + 2 + domain.radial_power
