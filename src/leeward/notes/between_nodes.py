"""The error that a point has by lying between the nodes. It follows no order from one mesh to the next."""

import numpy as np
from dolfinx import fem

from leeward.meshing.cells import node_coordinates, reference_centre
from leeward.meshing.domain import Domain
from leeward.meshing.locating import as_points, locate
from leeward.notes.thin_layers import at_nodes
from leeward.results.rules import Rule
from leeward.runtime.parallel import Floats, total


def interpolation_errors(domain: Domain, u: fem.Function, points: object) -> Floats:
    """How far u is from the parabola that has the mean slope of the cells at each node. Collective.

    It is 0 beyond degree 1, and along a periodic axis, where a node has no one place.
    """
    V, rows = u.function_space, as_points(points, domain.dim, "points")
    if V.ufl_element().degree > 1 or domain.layout.periodic or not len(rows):
        return np.zeros(len(rows))
    cells = np.arange(domain.owned_cells)
    slopes = Rule(domain, cells, reference_centre(domain.mesh)).gradients(u)[:, 0]
    sums = at_nodes(V, V.dofmap.list[cells], np.column_stack([slopes, np.ones(len(cells))]))
    locator = locate(domain, rows, "points")
    (nodes, basis), numbers = locator.basis(V), locator.spread(np.arange(len(rows) * (domain.comm.rank == 0)))
    ways = (rows[numbers, None] - node_coordinates(V).T[nodes])[..., : domain.dim]
    bulges = np.einsum("pn,pnd,pnd->p", basis / sums[nodes, -1], sums[nodes, :-1], ways) / 2
    return total(domain.comm, np.bincount(numbers, np.abs(bulges), len(rows)).astype(float))
