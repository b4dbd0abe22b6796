"""The cells of a large mesh that are worth a closer look. It costs one value for each node."""

import numpy as np

from leeward.coefficients.fields import Field, Pointwise
from leeward.coefficients.interpolated import inset
from leeward.coefficients.rough.boxes import CellParts
from leeward.coefficients.rough.cubature import beyond, finite
from leeward.coefficients.rough.readers import Places, Reader, is_blind
from leeward.meshing.cells import cell_nodes, reference_vertices
from leeward.runtime.parallel import Floats, extremes

_CELLS_AT_ONCE = 30_000


def screened(cells: CellParts, field: Field, reader: Reader) -> tuple[Floats, float, float]:
    """What each cell may hide, the background level, and the usual distance from it. Collective."""
    comm, mesh, count = cells.domain.comm, cells.domain.mesh, cells.domain.global_cells
    corners, x, ends = (
        inset(mesh, reference_vertices(mesh)),
        mesh.geometry.x.T,
        np.empty((2, len(cells.cells))),
    )
    chunks = np.array_split(cells.cells, max(comm.allgather(len(cells.cells))) // _CELLS_AT_ONCE + 1)
    anywhere = Places(np.zeros(1, np.int32), x[..., None], corners)
    nodal = finite(reader.values(anywhere))[:, 0] if isinstance(field, Pointwise) else None
    for rows in chunks:
        if nodal is None:
            values = finite(reader.values(cells.placed(rows, corners)))
        else:
            values = nodal[np.ascontiguousarray(cell_nodes(mesh)[rows, : len(corners)].T)]
        ends[:, rows] = values.min(axis=0), values.max(axis=0)
    level = float(np.clip(0, *extremes(comm, ends)))
    sizes, spreads, typical = np.abs(ends.mean(axis=0) - level), ends[1] - ends[0], np.inf
    # Clipped again and again, so that a peak at one node does not hide the others.
    for _ in range(3):
        typical = comm.allreduce(np.minimum(sizes, typical).sum()) / count
    usual, noise = comm.allreduce(np.minimum(spreads, typical).sum()) / count, 1e-12 * abs(level)
    needs = spreads * ((spreads > 2.5 * usual) & (spreads > 0.02 * np.maximum(sizes, typical) + noise))
    if nodal is not None:
        # A peak that fills one cell is not looked for if it could not matter.
        whole = anywhere._replace(x=np.array([extremes(comm, each) for each in x])[..., None])
        if is_blind(field) or np.ptp(reader.enclosure(whole)) < 1e-4 * typical * count:
            return needs, level, typical
    for rows in chunks:
        excess = beyond(reader, cells.placed(rows, corners), *ends[:, rows])
        needs[rows] += excess * (excess > np.maximum(spreads[rows], 0.3 * typical + noise))
    return needs, level, typical
