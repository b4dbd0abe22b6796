"""Bringing the result of a linear step within its bounds, with its content kept."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import la

from leeward.bounds import patches
from leeward.bounds.principle import Bounds
from leeward.linear.assembly import Matrix
from leeward.linear.sparse import Rows
from leeward.problem.equation import Equation
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, largest, total

_SOURCE = Path(__file__).with_suffix(".c")
_PASSES = 12
# Shares of the range of u: an excess that is left to the last, global move, and one that ends the passes.
_NOISE, _SETTLED = 1e-13, 1e-9
# That move changes no node by more than this multiple of the largest excess, or this share of the range.
_OF_CLIPPED, _UNSEEN = 4, 1e-3


class Repaired(NamedTuple):
    """The new values, what came in at each fixed node, and the content that is left over."""

    u: Floats
    through_fixed: Floats
    left_over: float


class Repair:
    """The passes are the same on any partition, and so is the result. Its methods are collective."""

    def __init__(self, equation: Equation, volumes: Floats) -> None:
        V, self._free, self._fixed = equation.V, equation.fixed.free, equation.fixed.nodes
        self.rows = rows = Rows(Matrix(ufl.TrialFunction(V) * ufl.TestFunction(V) * equation.dx, V).current())
        self._pattern, self._loops = (rows.size, rows.starts, rows.columns), kernels(_SOURCE)
        self._gain = rows.buffer()
        self.weigh(volumes)

    def weigh(self, volumes: Floats) -> None:
        """Say what each node holds for a unit of u."""
        rows, self._volumes = self.rows, volumes * self._free
        self.volume = float(rows.comm.allreduce(volumes.sum()))
        # The vertices of a quadratic triangle have only round-off for a volume.
        is_solid = volumes > 1e-9 * patches.greatest(rows, volumes)
        self._solid = rows.with_ghosts(volumes * is_solid)
        self._per_volume = (is_solid & self._free) / np.where(is_solid, volumes, 1)

    def __call__(self, u: Floats, bounds: Bounds, local: Floats | None, scale: float) -> Repaired:
        """Local bounds give way where the neighbours have no room. The global ones never do."""
        rows, gain = self.rows, self._gain
        low, high = np.full((2, len(u)), np.array(bounds)[:, None]) if local is None else local.clip(*bounds)
        nodes = self._fixed
        low[nodes], high[nodes], through_fixed = -np.inf, np.inf, np.zeros(len(nodes))
        for _ in range(_PASSES):
            gain.array[:] = 0
            state = self._solid, rows.with_ghosts(u), low, high
            excess = self._loops.shed(*self._pattern, *state, _NOISE * scale, gain.array)
            if rows.comm.size > 1:
                gain.scatter_reverse(la.InsertMode.add)
                excess = largest(rows.comm, np.array([excess]))
            u = u + gain.array[: len(u)] * self._per_volume
            through_fixed -= gain.array[nodes]
            if excess < _SETTLED * scale:
                break
        held = np.where(self._free, u.clip(*bounds), u)
        amount = float(total(rows.comm, np.array(self._volumes @ (u - held))))
        # Without a cap, a thin layer would have to take all that a wide plateau gives up.
        cap = max(_OF_CLIPPED * largest(rows.comm, u - held), _UNSEEN * scale)
        held, left_over = self._spread(
            held, amount, np.minimum(held - bounds.low, bounds.high - held).clip(max=cap)
        )
        return Repaired(held, through_fixed, left_over)

    def placed(
        self, repaired: Repaired, bounds: Bounds, response: Callable[[], Floats], dt: float
    ) -> tuple[Floats, Floats | float, float]:
        """Left-over content is an error in what the step let out or react, and is booked there.

        `response` is how the ledger's rates change if u is higher by 1. Returns the new values, the amounts
        to book, and what has found no place at all.
        """
        u, _, content = repaired
        if not content:
            return u, 0.0, 0.0
        terms = total(self.rows.comm, own := response())
        loss = terms[-1] - terms[:-1].sum()
        # Between closed walls these terms are round-off, or cancel.
        if abs(loss) > max(1e-3 * np.abs(terms).sum(), 1e-9 * self.volume / dt):
            return u, content / loss * own, 0.0
        filled = self.filled(repaired, bounds)
        return filled.u, 0.0, filled.left_over

    def filled(self, repaired: Repaired, bounds: Bounds) -> Repaired:
        """With the left-over content put wherever there is room."""
        u, through_fixed, content = repaired
        room = bounds.high - u if content > 0 else u - bounds.low
        u, left_over = self._spread(u, content, room.clip(max=np.finfo(np.float32).max))
        return Repaired(u, through_fixed, left_over)

    def raised(self, u: Floats, amount: float) -> Floats:
        """With this much more, evenly at all free nodes."""
        return np.asarray(u + self._free * amount / self.rows.comm.allreduce(self._volumes.sum()))

    def _spread(self, u: Floats, amount: float, room: Floats) -> tuple[Floats, float]:
        if not amount:
            return u, 0.0
        room = room * (self._per_volume > 0)
        capacity = float(total(self.rows.comm, np.array(self._volumes @ room)))
        if capacity >= abs(amount):
            return u + amount / capacity * room, 0.0
        return u + np.sign(amount) * room, amount - np.sign(amount) * capacity
