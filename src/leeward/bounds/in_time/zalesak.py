"""Zalesak's limiter: as much of the antidiffusive fluxes as keeps each node within its local range."""

from pathlib import Path

import numpy as np

from leeward.bounds.in_time.low_order import LowOrder
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats

_SOURCE = Path(__file__).with_suffix(".c")


class Zalesak:
    """The compiled loops, on the pattern of a low-order scheme. `u`, `low` and `old` include the ghosts."""

    def __init__(self, scheme: LowOrder) -> None:
        self._scheme, self._loops = scheme, kernels(_SOURCE)
        self.rows = rows = scheme.upwinding.rows
        self._pattern = rows.size, rows.starts, rows.columns
        self._free = scheme.fixed.free.astype(np.uint8)
        self._shares, self._fluxes = rows.buffer(2), np.empty(len(rows.columns))

    def residuals(self, load: Floats, u: Floats) -> tuple[Floats, Floats]:
        """F − L u and Σ d_ij (u_i − u_j)."""
        scheme, (residual, antidiffusion) = self._scheme, np.empty((2, self.rows.size))
        self._loops.residuals(
            *self._pattern, scheme.entries, scheme.upwinding.diffusion, load, u, residual, antidiffusion
        )
        return residual, antidiffusion

    def raw_fluxes(self, mass: Floats, u: Floats, rate: Floats) -> Floats:
        """m_ij (u̇_i − u̇_j) + d_ij (u_i − u_j), in an array that the next call reuses. Collective."""
        diffusion = self._scheme.upwinding.diffusion
        self._loops.raw_fluxes(*self._pattern, mass, diffusion, u, self.rows.with_ghosts(rate), self._fluxes)
        return self._fluxes

    def admit(self, fluxes: Floats, low: Floats, old: Floats, capacity: Floats) -> Floats:
        """The admitted flux into each owned node. Collective."""
        admitted = np.empty(self.rows.size)
        self._loops.ratios(*self._pattern, fluxes, low, old, capacity, self._free, self._shares.array)
        self._shares.scatter_forward()
        self._loops.admit(*self._pattern, self._shares.array, fluxes, admitted)
        return admitted
