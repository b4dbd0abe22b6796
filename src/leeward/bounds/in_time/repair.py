"""Bringing the result of a step within its bounds, with its content kept."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx import la

from leeward.bounds import patches
from leeward.bounds.sums import with_sums
from leeward.linear.sparse import Rows
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, anywhere, largest, total

_SOURCE = Path(__file__).with_suffix(".c")
_PASSES = 12
# Holding one quantity may push another out again, but by less each time.
_JOINT_ROUNDS = 8
# Shares of a range: an excess that is left to the last, global move, and one that ends the passes.
_NOISE, _SETTLED = 1e-13, 1e-9
# That move changes no node by more than this multiple of the largest excess, or this share of the range.
_OF_CLIPPED, _UNSEEN = 4, 1e-3
# A quantity that such a move changes this much less than another does not stand in its way.
_ASIDE = 1e-7
# Up to this share of a species' range, a change of its mean is no reason for a shorter step.
_TRACE = 1e-6

# A mask of the nodes, or True for all.
type Where = np.ndarray | bool


class Limits(NamedTuple):
    """For each quantity: its global bounds, its local ones if there are any, and the size of its range.

    Bounds have the shape (quantities, 2, nodes), with one node for the global ones.
    `offsets` are taken off the sums.
    """

    bounds: Floats
    local: Floats | None
    scales: Floats
    offsets: Floats | float = 0.0


class Repaired(NamedTuple):
    """The new values, what came in at the fixed nodes, and the content of each species that found no room.

    `extents` say how much further each reaction has run, if any has.
    """

    u: Floats
    through_fixed: Floats
    left_over: Floats
    extents: Floats | None = None


class Repair:
    """The passes are the same on any partition, and so is the result. Its methods are collective.

    Args:
        rows: The neighbours of each node.
        weights: The quantities to hold, with the species first.
        free: For each species, its nodes that are not fixed.
        volumes: For each quantity, what each node holds for a unit of it.
        pieces: A mask of the nodes of each piece. Content leaves its own last, since a joint may be shut.
    """

    def __init__(
        self, rows: Rows, weights: Floats, free: np.ndarray, volumes: Floats, pieces: np.ndarray
    ) -> None:
        self._pieces = pieces
        self._rows, self._weights, self._free, count = rows, weights, free, len(free)
        self._is_free = ~((weights != 0) @ ~free)
        self._volumes, self._sizes = volumes * self._is_free, volumes
        # The vertices of a quadratic triangle have only round-off for a volume.
        is_solid = volumes > 1e-9 * patches.greatest(rows, volumes.T).T
        self._solid = [rows.with_ghosts(each) for each in volumes * is_solid]
        self._takes = is_solid[:count] & free
        self._per_volume = self._takes / np.where(is_solid, volumes, 1)[:count]
        self.volumes = total(rows.comm, volumes[:count].sum(axis=1))

    def __call__(self, u: Floats, limits: Limits, paths: Floats | None, gain: la.Vector) -> Repaired:
        """Local bounds give way where the neighbours have no room. The global ones never do.

        `paths` say how the species change with each quantity. `gain` has room for all species.
        """
        rows, count, (bounds, local, scales, _) = self._rows, len(u), limits
        ends = bounds + np.zeros(rows.size) if local is None else local.clip(bounds[:, :1], bounds[:, 1:])
        ends.swapaxes(1, 2)[~self._is_free] = -np.inf, np.inf
        carried = [self._carried(k, paths) for k in range(len(bounds) if paths is not None else count)]
        gains, fixed = gain.array.reshape(-1, count)[: rows.size].T, np.nonzero(~self._free)
        u, through_fixed = u.copy(), np.zeros(len(fixed[0]))
        # Each sum is held before its species.
        order = [*range(count, len(carried)), *range(count)]
        for _ in range(_PASSES):
            excesses = np.zeros(len(carried))
            for k in order:
                gain.array[:] = 0
                state = (
                    self._solid[k],
                    rows.with_ghosts(self._values(k, u, limits)),
                    *ends[k],
                    _NOISE * scales[k],
                )
                load = count, count * (len(carried[k]) > 1), carried[k], gain.array
                excesses[k] = kernels(_SOURCE).shed(rows.size, rows.starts, rows.columns, *state, *load)
                if rows.comm.size > 1:
                    gain.scatter_reverse(la.InsertMode.add)
                through_fixed -= gains[fixed]
                u += np.multiply(gains, self._per_volume, out=gains)
            if not anywhere(rows.comm, (excesses >= _SETTLED * scales[: len(carried)]).any()):
                break
        left_over = np.zeros(count)
        for _ in range(_JOINT_ROUNDS * (paths is not None)):
            before = u
            for k in order:
                u, left_over = self._clipped(u, k, carried[k], limits, left_over, _NOISE * 100)
            if u is before:
                break
        apart = limits._replace(bounds=bounds[:count])
        for s in range(count):
            u, left_over = self._clipped(u, s, self._carried(s, None), apart, left_over, 0.0)
        return Repaired(u, through_fixed, left_over)

    def filled(self, repaired: Repaired, limits: Limits) -> Repaired:
        """With the left-over content put wherever there is room."""
        u, left_over = self._filled(repaired.u, repaired.left_over, limits, True)
        return Repaired(u, repaired.through_fixed, left_over)

    def _filled(self, u: Floats, amounts: Floats, limits: Limits, where: Where) -> tuple[Floats, Floats]:
        """All species together, or else each by itself."""
        u, left_over = self._spread(u, amounts, limits, None, where)
        apart, left_over = limits._replace(bounds=limits.bounds[: len(u)]), left_over.copy()
        for s, unit in enumerate(np.eye(len(u))):
            u, rest = self._spread(u, left_over * unit, apart, None, where)
            left_over[s] = rest[s]
        return u, left_over

    def reacted(
        self, repaired: Repaired, limits: Limits, yields: Floats, within_reach: Callable[[Floats], Floats]
    ) -> Repaired:
        """With a trace of left-over content passed on to other species by the reactions, if they have room.

        A ripple below 0 runs a reaction backwards, and takes a product of which there is none yet.
        """
        is_left = (left_over := repaired.left_over) != 0
        extents = np.linalg.lstsq(yields[is_left], -left_over[is_left])[0]
        scales, rest = limits.scales[: len(left_over)], left_over + yields @ extents
        rest[np.abs(rest) < 1e-9 * np.abs(left_over)] = 0
        sizes = np.maximum(scales, within_reach(scales))
        if rest[is_left].any() or (np.abs(yields @ extents) > _TRACE * sizes * self.volumes).any():
            return repaired
        passed = self.filled(repaired._replace(left_over=rest), limits)
        return repaired if passed.left_over.any() else passed._replace(extents=extents)

    def _values(self, k: int, u: Floats, limits: Limits) -> Floats:
        return u[k] if k < len(u) else with_sums(self._weights, u, limits.offsets)[k]

    def _carried(self, k: int, paths: Floats | None) -> Floats:
        """At each node, or at all alike: the content of each species in a unit of the quantity's content."""
        if paths is None:
            return self._weights[k : k + 1]
        sizes = self._sizes[: len(self._free)].T / np.where(self._sizes[k] != 0, self._sizes[k], 1)[:, None]
        return np.ascontiguousarray(paths[k] * sizes)

    def _clipped(
        self, u: Floats, k: int, carried: Floats, limits: Limits, left_over: Floats, noise: float
    ) -> tuple[Floats, Floats]:
        """With what a quantity has beyond its global bounds spread over the nodes that are between them."""
        comm, values = self._rows.comm, self._values(k, u, limits)
        within = np.where(self._is_free[k], values.clip(*limits.bounds[k]), values)
        if (excess := largest(comm, values - within)) <= noise * limits.scales[k]:
            return u, left_over
        contents = (values - within) * self._volumes[k] * carried.T * self._free
        u = u - contents * self._per_volume
        if k < len(u):
            u[k] = within
        # Without a cap, a thin layer would have to take all that a wide plateau gives up.
        cap = max(_OF_CLIPPED * excess / limits.scales[k], _UNSEEN)
        rests = total(comm, np.array([contents[:, piece].sum(axis=1) for piece in self._pieces]))
        for rest, piece in zip(rests, self._pieces, strict=True) if len(rests) > 1 else ():
            u, rest[:] = self._filled(*self._spread(u, rest, limits, cap, piece), limits, piece)
        u, rest = self._spread(u, rests.sum(axis=0), limits, cap, True)
        return u, left_over + rest

    def _spread(
        self, u: Floats, amounts: Floats, limits: Limits, cap: float | None, where: Where
    ) -> tuple[Floats, Floats]:
        """With a cap, a node at either bound takes nothing. So clean water stays clean."""
        if not amounts.any():
            return u, amounts
        weights, scales = self._weights[: len(limits.bounds)], limits.scales[: len(limits.bounds), None]
        changes = amounts[:, None] * self._per_volume
        values = with_sums(self._weights, u, limits.offsets)[: len(weights)]
        rates, (low, high) = np.dot(weights, changes), limits.bounds.swapaxes(0, 1)
        if cap is None:
            room = np.where(rates > 0, high - values, values - low).clip(0, 1e30 * scales)
        else:
            room = np.minimum(high - values, values - low).clip(0, cap * scales)
        # Round-off must not carry a node that gives all its room past the bound.
        rates = np.abs(rates) * (1 + 1e-14)
        counts = rates / scales > _ASIDE * (rates / scales).max(axis=0)
        shares = np.divide(room, rates, out=np.full(room.shape, np.inf), where=counts).min(axis=0)
        shares[~self._takes[amounts != 0].all(axis=0) | np.isinf(shares) | np.logical_not(where)] = 0
        found = float(total(self._rows.comm, np.array(shares.sum())))
        return u + changes * shares / max(found, 1), amounts * max(1 - found, 0)
