"""The initial state at nodes that lie on a jump of it."""

import numpy as np
from dolfinx import fem, la

from leeward.coefficients.fields import Field
from leeward.meshing.cells import reference_centre
from leeward.problem.data import ProblemData
from leeward.runtime.parallel import Floats, extremes

# A cell's own value at a vertex is read this far towards its centre.
_INSET = 1e-6
# Cells that disagree by this share of the whole range have a jump between them.
_JUMP = 1e-3


def with_jumps_shared(u: Floats, field: Field, data: ProblemData, V: fem.FunctionSpace) -> Floats:
    """The owned values of degree 1, where those on a jump are means that keep the content. Collective.

    Either side's value would move the jump by half a cell: a spill five cells wide would be 20 % off.
    """
    domain, cells = data.domain, slice(data.domain.owned_cells)
    centre, vertices = reference_centre(domain.mesh), V.element.interpolation_points
    sides = field.sample(cells, vertices + _INSET * (centre - vertices))
    low, high = extremes(domain.comm, sides)
    if not 1e-9 * max(-low, high) < high - low < np.inf:
        return u
    weights, sides = domain.volume_scales(cells, centre[0])[:, None], (sides - low) / (high - low)
    if capacity := data.fields.get("capacity"):
        weights = weights * capacity.sample(cells, centre)
    sums = la.vector(V.dofmap.index_map, 3)
    table = sums.array.reshape(-1, 3)
    for power in range(3):
        table[:, power] = np.bincount(
            V.dofmap.list[cells].ravel(), (weights * sides**power).ravel(), len(table)
        )
    sums.scatter_reverse(la.InsertMode.add)
    mean, square = table[: len(u), 1:].T / table[: len(u), 0]
    return np.where(square - mean**2 > _JUMP**2, low + mean * (high - low), u)
