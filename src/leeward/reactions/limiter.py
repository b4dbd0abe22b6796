"""The cuts that keep a reacting species within its bounds in a steady state. See docs/flux-correction.md."""

import numpy as np
from petsc4py import PETSc

from leeward.bounds.principle import Bounds
from leeward.linear.upwinding import Upwinding
from leeward.reactions.transport import Pattern, Transport
from leeward.runtime.parallel import Floats, Ints

# A flux that moves its node by less than this share of the species' range asks nothing of the other species.
_FAINT = 1e-3
# From this ratio of all transport to the flow's, in upwinded rows, rates begin to be lumped.
_LONG = 4


class Limiter:
    """The method is an upwind one with lumped rates, plus a flux on each edge. This cuts those fluxes.

    Attributes:
        kept: The share of each flux that is left before the bounds act on it.
        bounds: Those to keep.
        gain: An edge may take this multiple of its size, times a node's distance from a bound, out of it.
    """

    def __init__(self, transport: Transport, pattern: Pattern) -> None:
        self._transport, self._pattern, rows = transport, pattern, pattern.rows
        upwinding = Upwinding(rows.matrix(transport.a), transport.fixed.free)
        self._diffusion, self._free = upwinding.diffusion, upwinding.free
        self._returned = pattern.entries(transport.weights.transpose(PETSc.Mat()))
        stiffness = rows.with_ghosts(transport.stiffness)
        self._stiffness = np.minimum(stiffness[pattern.i], stiffness[rows.columns])
        self._delay = rows.with_ghosts(transport.volumes.clip(min=0)) / np.where(
            stiffness > 0, stiffness, np.inf
        )
        # An entry may vanish by the symmetry of a grid.
        self._size = np.maximum(
            np.maximum(np.abs(transport.a), np.abs(upwinding.transposed)), 0.02 * self._stiffness
        )
        self._size[pattern.on_diagonal] = 0
        self._carried = pattern.row_sums(np.abs(transport.a - upwinding.transposed)) / 2
        self.kept: Floats | float = 0.0
        self.bounds, self.gain = Bounds(-np.inf, np.inf), 0.0

    def consistent_share(self) -> Floats:
        """1, but 0 in cells so long that diffusion across the flow outweighs the flow along them.

        Upwind weights shift a rate downstream, as they do the flow. They cannot shift that diffusion, so
        where it feeds the rate, the nodes of an outlet would get up to twice their share.
        """
        transport, sums = self._transport, self._pattern.row_sums
        upwinding = sums(np.abs(transport.w - self._returned)) / np.abs(transport.volumes).clip(min=1e-300)
        lead = np.divide(
            upwinding * transport.stiffness,
            self._carried,
            out=0 * upwinding,
            where=self._carried > 1e-9 * transport.stiffness,
        )
        return np.asarray((2 - lead / _LONG).clip(0, 1))

    @property
    def is_bounding(self) -> bool:
        return bool(self.gain) or (isinstance(self.kept, float) and not self.kept)

    def cut(self, u: Floats, rates: Floats, spread: Floats) -> Floats:
        """What each node does not get of its fluxes. W spreads that part of the net rates. Collective."""
        rows, i, j = self._pattern.rows, self._pattern.i, self._pattern.rows.columns
        u, rates, spread = rows.with_ghosts(np.column_stack([u, rates, spread])).T
        whole = self._diffusion * (u[i] - u[j]) + self._transport.w * spread[j] - self._returned * spread[i]
        self._flux, self._excess, self._rates = self.kept * whole, np.zeros(len(whole)), rates
        self._sides: list[tuple[int, Ints, np.ndarray]] = []
        # What a node is about to lose by its rates, a flux may take first.
        below = np.where(self._free, u - self.bounds.low - self._delay * rates.clip(max=0), np.inf)
        above = np.where(self._free, self.bounds.high - u + self._delay * rates.clip(min=0), np.inf)
        for sign, own, other in ((-1, below, above), (1, above, below)) if self.gain else ():
            excess = sign * self._flux - self.gain * self._size * np.minimum(own[i], other[j])
            edges = np.flatnonzero(excess > 0)
            self._sides.append((sign, edges, own[i[edges]] <= other[j[edges]]))
            self._excess[edges] += sign * excess[edges]
        return self._pattern.row_sums(whole - self._flux + self._excess)

    def lost(self, scale: float) -> Floats:
        """The share of each flux that the bounds took in the last `cut`, as far as that shows."""
        faint = _FAINT * scale * self._stiffness
        return np.divide(
            np.abs(self._excess), np.abs(self._flux) + faint, out=0 * faint, where=faint > 0
        ).clip(max=1)

    def shift(self, scale: float) -> Floats:
        """About how far each of those cuts moved its nodes, as a share of the species' range."""
        return np.abs(self._excess) / np.where(self._stiffness > 0, scale * self._stiffness, np.inf)

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        """With the last `cut`, the entries that act on u, on the spread rates, and on the whole rates."""
        pattern, a, w = self._pattern, self._transport.a.copy(), self._transport.w.copy()
        share, (own, own_rate, on_rates) = np.zeros(len(a)) + 1 - self.kept, np.zeros((3, len(a)))
        for sign, edges, is_own in self._sides:
            i, j, size = pattern.i[edges], pattern.rows.columns[edges], self.gain * self._size[edges]
            share[edges] += np.broadcast_to(self.kept, len(a))[edges]
            own[edges] += size * is_own
            a[edges] -= size * ~is_own
            own_rate[edges] += size * is_own * self._delay[i] * (sign * self._rates[i] > 0)
            on_rates[edges] -= size * ~is_own * self._delay[j] * (sign * self._rates[j] < 0)
        a -= share * self._diffusion
        w -= share * w
        a[pattern.on_diagonal] += pattern.row_sums(share * self._diffusion + own)
        w[pattern.on_diagonal] += pattern.row_sums(share * self._returned)
        on_rates[pattern.on_diagonal] += pattern.row_sums(own_rate)
        return a, w, on_rates
