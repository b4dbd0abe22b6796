"""The partition of a grid into parallel slabs, and the numbering that follows from it.

A rank holds one range of each grid row, so ownership and global numbers have closed forms, and no rank
ever sees the whole grid.
"""

from typing import Self

import numpy as np
from dolfinx.common import IndexMap

from leeward.runtime.parallel import Comm, Floats, Ints

_INDEX_MAP_TAG = 1200


class Slabs:
    """Items (i, j) of a grid, where rank r owns `starts[r, j] <= i < starts[r + 1, j]`."""

    def __init__(self, comm: Comm, starts: Ints, per_item: int = 1) -> None:
        self.comm, self.starts, self.per_item = comm, starts, per_item
        counts = np.diff(starts, axis=0)
        self._before = np.cumsum(counts).reshape(counts.shape) - counts
        self._counts = counts[comm.rank]
        self.count = int(self._counts.sum())
        self._first = starts[comm.rank].astype(np.int32)
        self._last = starts[comm.rank + 1].astype(np.int32)
        self._shift = (self._before[comm.rank] - self._before[comm.rank, 0] - self._first).astype(np.int32)

    @classmethod
    def along(cls, comm: Comm, x: Floats, y: Floats, *, flow: tuple[float, float]) -> Self:
        """Equal shares of the cells with centres `x` by `y`, cut parallel to `flow`."""
        across = np.array([flow[1], -flow[0]]) if any(flow) and len(y) > 1 else np.array([0.0, 1.0])
        across = across / np.abs(across).max() * (-1 if across[0] < 0 else 1)
        # A slight tilt lets a cut along the rows end inside one.
        tilt = 1e-3 * np.diff(y).min(initial=1.0) / max(np.ptp(x), 1e-300)
        of_column, of_row = (x - x[0]) * max(across[0], tilt), (y - y[0]) * across[1]
        shares = np.arange(1, comm.size) * (len(x) * len(y)) // comm.size
        low = np.full(comm.size - 1, of_row.min())
        high = np.full(comm.size - 1, of_row.max() + 2 * of_column[-1])
        for _ in range(60):
            middle = (low + high) / 2
            short = np.searchsorted(of_column, middle[:, None] - of_row).sum(axis=1) < shares
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        cuts = np.searchsorted(of_column, high[:, None] - of_row)
        return cls(comm, np.vstack([np.zeros(len(y), int), cuts, np.full(len(y), len(x))]))

    def extended(self, column: bool, row: bool) -> "Slabs":
        """The slabs of a grid with one more column or row, which go with their neighbours."""
        starts = self.starts + column * (self.starts == self.starts[-1, 0])
        return Slabs(self.comm, np.hstack([starts, starts[:, -1:]]) if row else starts)

    def owned(self) -> tuple[Ints, Ints]:
        """The (i, j) of this rank's items, in their order."""
        j = np.repeat(np.arange(len(self._counts), dtype=np.int32), self._counts)
        return np.arange(self.count, dtype=np.int32) - self._shift[j], j

    def is_foreign(self, i: Ints, j: Ints) -> np.ndarray:
        return (i < self._first[j]) | (i >= self._last[j])

    def at_edge(self, i: Ints, j: Ints) -> np.ndarray:
        """Whether an owned item may have a neighbour that is foreign or outside the grid."""
        first, last = np.pad(self._first, 1, constant_values=2**30), np.pad(self._last, 1)
        inner_first = np.maximum.reduce([first[:-2], first[1:-1] + 1, first[2:]])
        inner_last = np.minimum.reduce([last[:-2], last[1:-1] - 1, last[2:]])
        return (i < inner_first[j]) | (i >= inner_last[j])

    def index_map(self, i: Ints, j: Ints, part: Ints | int = 0) -> IndexMap:
        """The distribution with these items (or these parts of them) as this rank's ghosts."""
        owners = (self.starts[1:, j] <= i).sum(axis=0)
        ghosts = (self._before[owners, j] + i - self.starts[owners, j]) * self.per_item + part
        size = self.count * self.per_item
        return IndexMap(self.comm, size, ghosts.astype(np.int64), owners.astype(np.int32), _INDEX_MAP_TAG)

    def number(self, i: Ints, j: Ints) -> tuple[IndexMap, Ints, Ints, Ints]:
        """Number the items that this rank needs: the index map, their local numbers, all local (i, j)."""
        local = i + self._shift[j]
        foreign = self.is_foreign(i, j) if self.comm.size > 1 else slice(0)
        ghosts, position = np.unique(
            np.column_stack([i[foreign].ravel(), j[foreign].ravel()]), axis=0, return_inverse=True
        )
        if len(ghosts):
            local[foreign] = self.count + position.ravel()
        all_i, all_j = (np.concatenate(pair) for pair in zip(self.owned(), ghosts.T, strict=True))
        return self.index_map(*ghosts.T), local, all_i, all_j
