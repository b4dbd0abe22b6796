"""One rank's rows and those of its overlap, with their unknowns in an order that follows the flow."""

from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from leeward.linear.sparse import Rows
from leeward.runtime.communicators import ghosted_map
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, Ints, total

LOOPS = Path(__file__).with_name("factors.c")
# Beyond this mean share of late inflow, streamlines close and ILU converges slowly.
MOST_LATE = 0.02
# Room for the heads of the lists in `flow_order`.
_HEADS = 64


class Subdomain:
    """Making one is collective.

    Args:
        matrix: The whole matrix.
        rows: This rank's rows of it.
        free: Whether each owned node is free.
        x: The nodes' coordinates, shape (3, nodes); None keeps the order that they have.
        layers: The layers of other ranks' nodes that it takes in, beyond the first.
        ordered: The order and lateness of another matrix with this pattern, to take over.

    Attributes:
        size: The number of its nodes: those that the rank owns, then the overlap.
        blocks: Its rows, as the loops in C take them.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        rows: Rows,
        free: np.ndarray,
        x: Floats | None,
        layers: int,
        ordered: tuple[Ints, float] | None = None,
    ) -> None:
        self.owned, self._x, self._buffer, self._comm = rows.size, x, None, rows.comm
        own = more = rows.starts, rows.columns, rows.values
        if rows.comm.size > 1:
            overlap, more = _overlap(matrix, rows, layers)
            self._buffer = la.vector(ghosted_map(rows.comm, rows.size, overlap))
        self.free = self.extended(free) > 0
        self.size = len(self.free)
        self.blocks: tuple[Any, ...] = (self.owned, *own, self.size, *more)
        self.order, self.late = ordered or self._ordered()

    def extended(self, owned: np.ndarray) -> np.ndarray:
        """Values on the owned nodes, followed by those on the overlap. The next call may overwrite them."""
        if self._buffer is None:
            return owned
        self._buffer.array[: self.owned] = owned
        self._buffer.scatter_forward()
        return self._buffer.array

    def in_groups(self, first: int, width: int) -> Ints:
        """Its order, with each run of so many unknowns together where the last of them was. Collective."""
        numbers = self.extended(first + np.arange(self.owned, dtype=np.float64)).astype(np.int64)
        group = np.unique(numbers // width, return_inverse=True)[1]
        last = np.zeros(self.size, np.int64)
        np.maximum.at(last, group[self.order], np.arange(self.size))
        return np.lexsort((numbers, last[group])).astype(np.int32)

    def _ordered(self) -> tuple[Ints, float]:
        """The nodes from upstream to downstream, and the summed shares of inflow that come later."""
        order = np.arange(self.size, dtype=np.int32)
        if self._x is None:
            return order, 0.0
        x = np.empty((self.size, 3))
        for axis, along in enumerate(self._x):
            x[:, axis] = self.extended(along[: self.owned])
        # The loops square lengths in single precision.
        x /= np.abs(x).max(initial=0) or 1
        scratch = np.zeros((self.size + _HEADS, 4))
        late = kernels(LOOPS).flow_order(*self.blocks, x, self.free.view(np.uint8), scratch, order)
        late_share = np.divide(*total(self._comm, np.array([late, self.size])))
        if late_share <= MOST_LATE:
            return order, late
        # The edges around a swirl form circles, though the fluid may move on along its axis.
        directions = scratch.view(np.float32)[: self.size, :3] * self.free[:, None]
        heading = total(self._comm, directions[: self.owned].sum(axis=0, dtype=np.float64))
        backward = float((directions @ heading < 0).sum())
        if not heading.any() or np.divide(*total(self._comm, np.array([backward, self.size]))) > MOST_LATE:
            return order, late
        return np.argsort(x @ heading, kind="stable").astype(np.int32), backward


def _overlap(matrix: PETSc.Mat, rows: Rows, layers: int) -> tuple[Ints, tuple[Ints, Ints, Floats]]:
    """The global numbers of its nodes, which begin with the ghosts of `rows`, and their rows."""

    def listed(numbers: Ints) -> PETSc.IS:
        return PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), PETSc.COMM_SELF)

    strip = listed(rows.ghosts)
    matrix.increaseOverlap(strip, layers)
    strip.sort()
    near = strip.getIndices().astype(np.int64)
    is_foreign = (near < rows.first) | (near >= rows.first + rows.size)
    foreign = near[is_foreign]
    turn = np.argsort(~np.isin(foreign, rows.ghosts), kind="stable")
    local = near - rows.first
    local[np.flatnonzero(is_foreign)[turn]] = rows.size + np.arange(len(foreign))
    block = matrix.createSubMatrices(listed(foreign[turn]), strip)[0]
    starts, columns, values = block.getValuesCSR()
    return foreign[turn], (starts.astype(np.int32), local[columns].astype(np.int32), values)
