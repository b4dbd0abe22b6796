"""The flow through each facet of the boundary, from one point on it. It needs no compiled form."""

from collections.abc import Iterable

import basix
import numpy as np
from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.coefficients.interpolated import inset
from leeward.meshing.cells import jacobians, reference_vertices
from leeward.meshing.domain import Domain
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats, Ints


class Crossings:
    """This rank's exterior facets at the present time. Making it is collective.

    Attributes:
        cells: The cell of each.
        labels: Its label.
        areas: Its normal, times its size: shape (facets, dim).
        velocities: b in its middle.
        inflows: The volume that the flow carries in through it, in unit time.
        values: u in its middle.
    """

    def __init__(self, problem: Problem, u: fem.Function) -> None:
        domain, V = problem.domain, u.function_space
        rows = domain.facets[
            np.isin(domain.facets[:, 2], list(domain.exterior_labels() - domain.layout.axis))
        ]
        self.cells, self._sides, self.labels = rows.T
        self._middles, self.areas = _middles(domain), facet_areas(domain, rows)
        self.velocities = self.of(problem.data.fields["velocity"])
        self.inflows: Floats = -(self.velocities * self.areas).sum(axis=1)
        basis = V.element.basix_element.tabulate(0, self._middles)[0, ..., 0]
        self.values: Floats = (u.x.array[V.dofmap.list[self.cells]] * basis[self._sides]).sum(axis=1)

    def of(self, field: Field) -> Floats:
        """A coefficient in the middle of each facet; 0 where it is not finite. Collective."""
        values = field.sample(self.cells, inset(field.mesh, self._middles))
        return np.nan_to_num(values[np.arange(len(values)), self._sides], posinf=0, neginf=0)

    def on(self, labels: Iterable[int]) -> np.ndarray:
        return np.isin(self.labels, list(labels))


def facet_areas(domain: Domain, facets: Ints) -> Floats:
    """For rows (cell, local facet), the outward normal times the facet's size."""
    cell, middles, areas = domain.mesh.basix_cell(), _middles(domain), np.empty((len(facets), domain.dim))
    normals = basix.cell.facet_outward_normals(cell)
    # The reference cell is made of equal cones from its centre to its facets.
    heights = ((middles - middles.mean(axis=0)) * normals).sum(axis=1)
    sizes = domain.dim * basix.cell.volume(cell) / len(normals) / heights
    for side, middle in enumerate(middles):
        cells = facets[facets[:, 1] == side, 0]
        J = jacobians(domain.mesh, cells, middle[None])
        scales = sizes[side] * domain.volume_scales(cells, middle)[:, None]
        areas[facets[:, 1] == side] = scales * (normals[side] @ np.linalg.inv(J))
    return areas


def _middles(domain: Domain) -> Floats:
    vertices = basix.topology(domain.mesh.basix_cell())[domain.dim - 1]
    return np.asarray(reference_vertices(domain.mesh)[vertices].mean(axis=1))
