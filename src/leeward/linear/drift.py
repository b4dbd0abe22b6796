"""What a sample of a matrix's rows shows of the flow."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.runtime.parallel import Floats, total

_SAMPLED_ROWS = 4000
# A neighbour is upstream if the cosine between the edge to it and the flow is below minus this.
# In 3D the factors hold little fill, and gain less from a strict order than they lose in the cache.
_LEAST_COSINE = {2: 0.1, 3: 0.6}
# Below this share of upstream neighbours that are numbered later, renumbering gains nothing.
_HARMLESS_LATENESS = 2e-3


class Drift(NamedTuple):
    """Measures of the whole matrix, the same on every rank.

    Attributes:
        share: The typical share of convection in a row: about the cell Péclet number while that is small.
        is_in_order: Whether the unknowns are numbered along the flow already.
        repelling: The mean size of a row's positive entries beside its diagonal, as a share of that.
    """

    share: float
    is_in_order: bool
    repelling: float


def measure_drift(matrix: PETSc.Mat, free: np.ndarray, x: Floats, dim: int) -> Drift:
    chosen = np.unique(np.random.default_rng(0).integers(0, max(len(free), 1), min(len(free), _SAMPLED_ROWS)))
    chosen = chosen[free[chosen]]
    rows = PETSc.IS().createGeneral(chosen.astype(PETSc.IntType), PETSc.COMM_SELF)
    starts, j, values = matrix.getDiagonalBlock().createSubMatrix(rows).getValuesCSR()
    row = np.repeat(np.arange(len(chosen)), np.diff(starts))
    edges = x[:, j] - x[:, chosen[row]]
    lengths = np.linalg.norm(edges, axis=0)

    def by_row(entries: Floats) -> Floats:
        return np.bincount(row, entries, len(chosen)).astype(np.float64)

    # A row applied to the coordinates gives the velocity, as diffusion leaves linear functions alone.
    flow = np.array([by_row(values * along) for along in edges])
    speed = np.linalg.norm(flow, axis=0)
    is_upstream = (flow[:, row] * edges).sum(axis=0) < -_LEAST_COSINE[max(dim, 2)] * speed[row] * lengths
    late = by_row(1.0 * (is_upstream & (j > chosen[row]))) / np.maximum(by_row(1.0 * is_upstream), 1)
    # The median, because a row on the boundary is lopsided with no flow at all.
    drift = np.median(speed / np.maximum(by_row(np.abs(values) * lengths), 1e-300)) if len(chosen) else 0.0
    own = by_row(np.abs(values) * (j == chosen[row]))
    repelling = by_row(values.clip(min=0) * (j != chosen[row])).clip(max=own) / own.clip(min=1e-300)
    sums = total(
        matrix.comm.tompi4py(), np.array([drift * len(chosen), late.sum(), repelling.sum(), len(chosen)])
    )
    share, lateness, mean = (sums[:3] / max(sums[3], 1)).tolist()
    return Drift(share, lateness < _HARMLESS_LATENESS, mean)
