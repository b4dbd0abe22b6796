"""Reference points moved onto facets, so that boundary data is evaluated on its boundary alone."""

import basix
import numpy as np
from dolfinx.mesh import Mesh

from leeward.coefficients.fields import Field, Pointwise
from leeward.meshing.cells import points_in, reference_vertices
from leeward.runtime.parallel import Floats, Ints


def onto_facets(mesh: Mesh, reference: Floats, inset: float) -> Floats:
    """The nearest points on each facet, drawn towards its middle: shape (facets, points, dim)."""
    corners = reference_vertices(mesh)[basix.topology(mesh.basix_cell())[mesh.topology.dim - 1]]
    middles, edges = corners.mean(axis=1, keepdims=True), corners[:, 1:] - corners[:, :1]
    return middles + (1 - inset) * (reference - middles) @ np.linalg.pinv(edges) @ edges


def points_on_facets(mesh: Mesh, facets: Ints, reference: Floats, inset: float) -> tuple[Ints, Floats]:
    """The cells of rows (cell, local facet), and each reference point moved to the nearest of those facets.

    The points have shape (3, cells, points). Those that lie on a facet stay, and so does the trace there
    of the polynomial that interpolates at them.
    """
    moved = onto_facets(mesh, reference, inset)
    cells, row = np.unique(facets[:, 0], return_inverse=True)
    distance = np.full((len(cells), *moved.shape[:2]), np.inf)
    distance[row, facets[:, 1]] = np.linalg.norm(moved - reference, axis=2)[facets[:, 1]]
    nearest, x = distance.argmin(axis=1), np.empty((3, len(cells), len(reference)))
    for local in np.unique(facets[:, 1]):
        own = row[facets[:, 1] == local]
        x[:, own] = np.where(nearest[own] == local, points_in(mesh, cells[own], moved[local]), x[:, own])
    return cells, x


def from_facets(mesh: Mesh, points: Floats) -> Floats:
    """Points in facet coordinates, on each facet of the reference cell: shape (facets, points, dim)."""
    dim = mesh.topology.dim
    corners = reference_vertices(mesh)[basix.topology(mesh.basix_cell())[dim - 1]]
    return np.asarray(corners[:, :1] + points @ (corners[:, 1:dim] - corners[:, :1]))


def facet_quadrature(mesh: Mesh, degree: int) -> tuple[Floats, Floats]:
    """A rule in facet coordinates, with weights that sum to one."""
    dim = mesh.topology.dim
    if dim == 1:
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(basix.cell.subentity_types(mesh.basix_cell())[dim - 1][0], degree)
    return np.asarray(points), np.asarray(weights) / np.sum(weights)


def at_facet_points(field: Field, facets: Ints, points: Floats) -> Floats:
    """A scalar field at points in facet coordinates, with shape (facets, points)."""
    placed = from_facets(field.mesh, points)
    if isinstance(field, Pointwise):
        # Other fields prepare for each set of points, and so are asked once, for all facets of a cell.
        x, middles = (
            np.empty((3, len(facets), len(points))),
            from_facets(field.mesh, facet_quadrature(field.mesh, 0)[0]),
        )
        for local in np.unique(facets[:, 1]):
            own, inside = (
                facets[:, 1] == local,
                placed[local] + field.facet_inset * (middles[local] - placed[local]),
            )
            x[:, own] = points_in(field.mesh, facets[own, 0], inside)
        return field.at_points(x.reshape(3, -1)).reshape(x.shape[1:])
    values = field.sample(facets[:, 0], placed.reshape(-1, placed.shape[2]))
    return values.reshape(len(facets), *placed.shape[:2])[np.arange(len(facets)), facets[:, 1]]


def on_facets(field: Field, facets: Ints, count: int, with_rim: bool) -> tuple[Floats, Floats]:
    """A scalar field on a lattice of `count` steps on each facet, and that lattice in facet coordinates."""
    cell, dim = field.mesh.basix_cell(), field.mesh.topology.dim
    shape = basix.cell.subentity_types(cell)[dim - 1][0]
    lattice = basix.create_lattice(shape, count, basix.LatticeType.equispaced, with_rim)
    return at_facet_points(field, facets, lattice), lattice
