"""Sweeps that hold the nodes of A u = F within their bounds, by fluxes from their neighbours."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from leeward.bounds.principle import Bounds
from leeward.linear.sparse import Rows, times
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, Ints, largest

_SOURCE = Path(__file__).with_suffix(".c")
_LOCAL = 2


class Sweeps:
    """The state of the iteration on this rank's rows. Methods that move it are collective.

    Attributes:
        u: The values on the owned nodes.
        drawn: What each owned node draws from its neighbours; negative where it sheds.
        diagonal: The size of each row.
        bounds: The global bounds.
        most_rest: How much each owned and ghost node may draw beyond what diffusion gives.
        pieces: If the space is split, that of each owned and ghost node.
        lift: For each entry, what a source adds to the neighbour's value on its way to the row's node.
    """

    def __init__(
        self, matrix: PETSc.Mat, rows: Rows, free: np.ndarray, order: Callable[[], Ints | None]
    ) -> None:
        """`order` gives the nodes from upstream to downstream. It is asked once a node is woken, if ever."""
        self.matrix, self._find_order = matrix, order
        size, known = rows.size, rows.size + len(rows.ghosts)
        self.rows, self.free, self._loops = rows, free, kernels(_SOURCE)
        self._pattern = rows.starts, rows.columns, rows.values
        self._values = rows.buffer()
        self.u, self.drawn, self.diagonal = self._values.array[:size], np.zeros(size), np.empty(size)
        self._boldness = np.empty(size)
        self._loops.stiffness(size, *self._pattern, self.diagonal, self._boldness)
        self._flux, self._taken = np.zeros(len(rows.values)), np.zeros(known)
        self._kind, self._awake = free.astype(np.uint8), np.zeros(known, np.uint8)
        self._local, self._visits = np.zeros((size, 4)), np.zeros(1)
        self.most_rest = np.zeros(known)
        self._paces: Floats | None = None
        self.bounds = Bounds(-np.inf, np.inf)
        self.lift: Floats | None = None
        self.pieces: Floats | None = None
        if rows.comm.size > 1:
            self._post = rows.buffer(2)
            to_ghosts = np.flatnonzero(rows.columns >= size)
            self._border = np.unique(np.searchsorted(rows.starts, to_ghosts, side="right") - 1)

    @cached_property
    def _order(self) -> Ints:
        order = self._find_order()
        return np.arange(self.rows.size, dtype=np.int32) if order is None else order

    @cached_property
    def _place(self) -> Ints:
        place = np.arange(len(self._awake), dtype=np.int32)
        place[self._order] = np.arange(self.rows.size, dtype=np.int32)
        return place

    @property
    def visits(self) -> float:
        return float(self._visits[0])

    def move_to(self, u: Floats, drawn: Floats | None = None) -> None:
        """Take these values, and if given, these amounts."""
        self.u[:] = u
        self._values.scatter_forward()
        if drawn is not None:
            self.drawn[:] = drawn
            state = self._values.array, self.drawn, self._flux, self._taken
            self._loops.redraw(
                self.rows.size,
                *self._pattern,
                self.lift,
                self.diagonal,
                self.most_rest,
                self.pieces,
                *self.bounds,
                *state,
            )
            self._exchange()

    def wake(self, nodes: np.ndarray) -> None:
        """`nodes` is a mask or a list of owned nodes."""
        self._awake[self._place[: self.rows.size][nodes]] = 1

    def wake_only(self, nodes: np.ndarray) -> None:
        self._awake[:] = 0
        self.wake(nodes)

    def be_cautious(self) -> None:
        """From now on, slow down the nodes that swing. That costs visits, but ends local cycles."""
        if self._paces is None:
            self._paces = np.zeros((self.rows.size, 2))

    def gain(self) -> Floats:
        """The net flux into each owned node. It sums to zero over the ranks."""
        return self.drawn - self._taken[: self.rows.size]

    def gains(self, carried: Floats) -> Floats:
        """The same for each species, if a node's fluxes carry so much of it: shape (nodes, species)."""
        rows, taken = self.rows, self.rows.buffer(carried.shape[1])
        row, table = rows.row_of_entries(), taken.array.reshape(-1, carried.shape[1])
        for s, shares in enumerate(carried.T):
            table[:, s] = np.bincount(rows.columns, self._flux * shares[row], len(table))
        taken.scatter_reverse(la.InsertMode.add)
        drawn = np.bincount(row, self._flux, rows.size)
        return np.asarray((drawn[:, None] * carried - table[: rows.size]).T)

    def moved(self, shares: Floats, carried: Floats) -> Floats:
        """For each species that they carry, this rank's sum of the fluxes times their entries' shares."""
        return np.asarray(
            np.bincount(self.rows.row_of_entries(), self._flux * shares, self.rows.size) @ carried
        )

    def residual(self, load: Floats) -> Floats:
        """F − A u plus the fluxes, at the fixed nodes too."""
        return load - times(self.matrix, self.u) + self.gain()

    def held_system(self) -> tuple[PETSc.Mat, np.ndarray]:
        """A, in which the column of each held node says what it draws from whom; and those nodes.

        The unknown of such a column is what the node gives up, over its `diagonal`.
        """
        rows, row = self.rows, self.rows.row_of_entries()
        drawn = np.bincount(row, self._flux, rows.size)
        is_held = np.abs(drawn) > 1e-15 * self.diagonal * largest(rows.comm, self.u)
        shares = np.divide(self._flux, drawn[row], out=np.zeros(len(row)), where=is_held[row])
        giving = rows.matrix((is_held[row] * (rows.columns == row) - shares) * self.diagonal[row])
        matrix = rows.matrix(rows.values * (1 - rows.with_ghosts(is_held)[rows.columns]))
        matrix.axpy(1, giving.transpose(PETSc.Mat()))
        return matrix, is_held

    def local_bounds(self, u: Floats) -> Floats:
        """Rows of the lower bound, the upper bound and the upwind mean around each node, with no slack."""
        result = np.empty((3, self.rows.size))
        self._loops.local_bounds(self.rows.size, *self._pattern, self.lift, self.rows.with_ghosts(u), *result)
        return result

    def bound_locally(self, nodes: Ints, slack: Floats, allowed: Floats) -> None:
        """Give these free nodes local bounds. Each array has a row for the low side and one for the high.

        A bound is widened by the `slack`, and never cuts into the range that is `allowed`.
        """
        self._kind[nodes] = _LOCAL
        self._local[nodes] = np.concatenate([slack, allowed]).T

    def run(self, load: Floats, tolerance: float, window: int, sweeps: int) -> int:
        """Sweep, and tell the other ranks. Returns the first place in the order that is still awake."""
        size = self.rows.size
        system = (
            *self._pattern,
            self.lift,
            self.diagonal,
            self._boldness,
            self.most_rest,
            self.pieces,
            load,
            self._kind,
            self._local,
        )
        state = (
            self._awake,
            self._values.array,
            self.drawn,
            self._flux,
            self._taken,
            self._paces,
            self._visits,
        )
        front: int = self._loops.relax(
            size, *system, self._order, self._place, *self.bounds, tolerance, window, sweeps, *state
        )
        return min(front, self._exchange())

    def _exchange(self) -> int:
        """Hand on what was taken from ghosts and which of them woke. Returns the first place woken here."""
        size = self.rows.size
        if self.rows.comm.size == 1:
            return size
        post = self._post.array.reshape(-1, 2)
        post[size:, 0], post[size:, 1] = self._taken[size:], self._awake[size:]
        self._taken[size:] = self._awake[size:] = 0
        self._post.scatter_reverse(la.InsertMode.add)
        taken, is_woken = post[self._border].T
        post[self._border] = 0
        self._taken[self._border] += taken
        woken = self._place[self._border[is_woken > 0]]
        self._awake[woken] = 1
        self._values.scatter_forward()
        return int(woken.min(initial=size))
