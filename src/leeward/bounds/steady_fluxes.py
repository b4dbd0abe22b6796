"""The residual of the steady flux-corrected scheme."""

from pathlib import Path

import numpy as np

from leeward.bounds.low_order import LowOrder
from leeward.problem.conditions import Flux
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, extremes

_SOURCE = Path(__file__).with_suffix(".c")
_NODE_WIDTH = 6
# The share of the antidiffusion that comes from the upwind gradient, not from the edge's own difference.
# Galerkin's 0 leaves wiggles that cost an order on unstructured meshes; more than this widens layers.
_UPWIND_SHARE = 0.1
# A boundary node has no neighbours beyond it, so a linear function has an extremum there. Antidiffusion may
# cancel this share of its low-order couplings instead. Inside, the same freedom stalls the iteration.
_ROOM = 0.5
# How far a source lifts the limits, so that the smooth extrema that it makes are not cut.
_RELIEF = 8.0


class SteadyFluxes:
    """F − L u + Σ limited fluxes."""

    def __init__(self, scheme: LowOrder) -> None:
        upwinding = scheme.upwinding
        self._scheme, self._rows = scheme, upwinding.rows
        rows, i, j = self._rows, upwinding.i, upwinding.rows.columns
        self.load = scheme.data.load()
        self._free = scheme.fixed.free.astype(np.uint8)
        dx, dy = _edge_vectors(scheme)
        self._slope_weights = _least_squares_weights(scheme, dx, dy)
        self._relief = _relief(scheme, self.load)
        # Where the flow enters with little or no data, a node is weakly held and full limits would shake it.
        diffusion = upwinding.row_sums(upwinding.diffusion)
        self._reach = np.clip(2 * scheme.diagonal / np.where(diffusion > 0, diffusion, np.inf), 0, 1)
        self._reach[diffusion == 0] = 1

        kept = np.flatnonzero((j > i) & (upwinding.diffusion > 0))
        self._starts = np.searchsorted(kept, rows.starts).astype(np.int32)
        self._others = j[kept]
        a, back, d = rows.values[kept], upwinding.transposed[kept], upwinding.diffusion[kept]
        skew = (a - back) / (np.abs(a) + np.abs(back))
        upwind = _UPWIND_SHARE * np.abs(skew) * d
        own, other, dx, dy = -upwind * (1 + skew) / 2, -upwind * (1 - skew) / 2, dx[kept], dy[kept]
        room = rows.with_ghosts(_ROOM * scheme.on_boundary())
        rooms = [room[end] * np.maximum(d - entry, 0) for end, entry in ((i[kept], a), (j[kept], back))]
        self._edges = np.column_stack([d, *rooms, d - upwind, own * dx, own * dy, other * dx, other * dy])
        self._u, self._nodes = rows.buffer(), rows.buffer(_NODE_WIDTH)
        self._residual = np.zeros(rows.size + len(rows.ghosts))

    def residual(self, u: Floats, compression: float, dead_zone: float) -> Floats:
        """On the owned nodes, fixed ones too. The array is reused by the next call. Collective."""
        rows, scheme, loops = self._rows, self._scheme, kernels(_SOURCE)
        ghosted, nodes = self._u.array, self._nodes.array
        ghosted[: rows.size] = u
        self._u.scatter_forward()
        loops.survey(
            *(rows.size, rows.starts, rows.columns, scheme.entries, self._slope_weights, self._free),
            *(self.load, self._relief, self._reach, dead_zone, ghosted, nodes, self._residual),
        )
        self._nodes.scatter_forward()
        loops.add_fluxes(
            rows.size,
            self._starts,
            self._others,
            self._edges,
            nodes,
            compression,
            dead_zone,
            ghosted,
            self._residual,
        )
        return self._residual[: rows.size]


def _relief(scheme: LowOrder, load: Floats) -> Floats:
    """How far sources lift the limits.

    A node with boundary uptake, such as an inlet, is tied to its outside value. So antidiffusion may also
    undo its volume terms, which lumping would leave as an error of first order.
    """
    diffusion = scheme.upwinding.row_sums(scheme.upwinding.diffusion)
    limited = diffusion > 0
    share = _RELIEF / np.where(limited, diffusion + _RELIEF * np.abs(scheme.losses), np.inf)
    relief = np.zeros((len(load), 4))
    relief[:, 0], relief[:, 1] = share * load, share * scheme.losses
    if any(not isinstance(side.condition, Flux) for side in scheme.problem.data.natural_sides):
        reaction = scheme.reaction()
        is_inlet = limited & (scheme.data.uptake() > np.maximum(np.abs(reaction), 0.1 * diffusion))
        share = 1 / np.where(is_inlet, diffusion, np.inf)
        relief[:, 2], relief[:, 3] = share * scheme.source(), share * reaction
    return relief


def _edge_vectors(scheme: LowOrder) -> list[Floats]:
    """x_j − x_i and y_j − y_i along the rows; across a periodic seam, the short way."""
    rows, domain = scheme.upwinding.rows, scheme.problem.domain
    vectors = []
    for axis in (0, 1):
        x = rows.with_ghosts(scheme.fixed.x[axis, : rows.size])
        along = x[rows.columns] - x[scheme.upwinding.i]
        if axis in domain.layout.periodic:
            period = np.ptp(extremes(domain.comm, domain.mesh.geometry.x[:, axis]))
            along -= period * np.round(along / period)
        vectors.append(along)
    return vectors


def _least_squares_weights(scheme: LowOrder, dx: Floats, dy: Floats) -> Floats:
    """The gradient at a node is Σ weight·(u_j − u_i): exact for linear u, however the cells are stretched."""
    upwinding = scheme.upwinding
    xx, xy, yy = (upwinding.row_sums(product) for product in (dx * dx, dx * dy, dy * dy))
    yy += scheme.problem.domain.dim == 1
    determinant = xx * yy - xy * xy
    xx, xy, yy = [(moment / determinant)[upwinding.i] for moment in (xx, xy, yy)]
    return np.column_stack([yy * dx - xy * dy, xx * dy - xy * dx])
