"""The partition of a grid into parallel slabs, and the numbering that follows from it.

A rank holds one range of each grid row, so ownership and global numbers have closed forms, and no rank
ever sees the whole grid.
"""

from typing import Self

import numpy as np
from dolfinx.common import IndexMap

from leeward.runtime.communicators import ghosted_map
from leeward.runtime.parallel import Comm, Floats, Ints


class Slabs:
    """Items (i, j, k) of a grid, where rank r owns `starts[r, k, j] <= i < starts[r + 1, k, j]`.

    Its methods name a row by one number, as `row_of` gives it.
    """

    def __init__(self, comm: Comm, starts: Ints, per_item: int = 1) -> None:
        self.comm, self.starts, self.per_item = comm, starts, per_item
        self._starts = starts = starts.reshape(comm.size + 1, -1)
        counts = np.diff(starts, axis=0)
        self._before = np.cumsum(counts).reshape(counts.shape) - counts
        self._counts = counts[comm.rank]
        self.count = int(self._counts.sum())
        self._first = starts[comm.rank].astype(np.int32)
        self._last = starts[comm.rank + 1].astype(np.int32)
        self._shift = (self._before[comm.rank] - self._before[comm.rank, 0] - self._first).astype(np.int32)

    @classmethod
    def along(cls, comm: Comm, centres: list[Floats], flow: list[float]) -> Self:
        """Equal shares of the cells with these centres along two or three axes, cut parallel to `flow`."""
        x, y = centres[0], centres[-1]
        across = np.array([flow[-1], -flow[0]]) if any(flow) and len(y) > 1 else np.array([0.0, 1.0])
        across = across / np.abs(across).max() * (-1 if across[0] < 0 else 1)
        # A slight tilt lets a cut along the rows end inside one.
        rise = 1e-3 * np.diff(y).min(initial=1.0)
        of_column = (x - x[0]) * max(across[0], rise / max(np.ptp(x), 1e-300))
        of_row = (y - y[0])[None] * across[1]
        if len(centres) == 3:
            of_row = of_row.T + 100 * rise * np.linspace(0, 1, len(centres[1]))
        shape, of_row = of_row.shape, of_row.ravel()
        shares = np.arange(1, comm.size) * (len(x) * len(of_row)) // comm.size
        low = np.full(comm.size - 1, of_row.min())
        high = np.full(comm.size - 1, of_row.max() + 2 * of_column[-1])
        for _ in range(60):
            middle = (low + high) / 2
            short = np.searchsorted(of_column, middle[:, None] - of_row).sum(axis=1) < shares
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        cuts = np.searchsorted(of_column, high[:, None] - of_row)
        starts = np.vstack([np.zeros(len(of_row), int), cuts, np.full(len(of_row), len(x))])
        return cls(comm, starts.reshape(-1, *shape))

    def extended(self, longer: list[bool]) -> "Slabs":
        """The slabs of a grid with one more item along these axes. The new items go with their neighbours."""
        column, row, layer = [*longer, False, False][:3]
        starts = self.starts + column * (self.starts == self.starts[-1, 0, 0])
        return Slabs(self.comm, np.pad(starts, [(0, 0), (0, int(layer)), (0, int(row))], mode="edge"))

    def row_of(self, *across: Ints) -> Ints:
        """The number of the row (j) or (j, k)."""
        return across[0] if len(across) == 1 else across[0] + across[1] * np.int32(self.starts.shape[2])

    def indices(self, i: Ints, row: Ints, dim: int) -> list[Ints]:
        return [i, row] if dim < 3 else [i, *np.divmod(row, np.int32(self.starts.shape[2]))[::-1]]

    def owned(self) -> tuple[Ints, Ints]:
        """The (i, row) of this rank's items, in their order."""
        j = np.repeat(np.arange(len(self._counts), dtype=np.int32), self._counts)
        return np.arange(self.count, dtype=np.int32) - self._shift[j], j

    def is_foreign(self, i: Ints, j: Ints) -> np.ndarray:
        return (i < self._first[j]) | (i >= self._last[j])

    def at_edge(self, i: Ints, j: Ints, dim: int) -> np.ndarray:
        """Whether an owned item may have a neighbour that is foreign or outside the grid."""
        inner = []
        for ends in (self._first, -self._last):
            padded = np.pad(ends.reshape(self.starts.shape[1:]), 1, constant_values=2**30)
            around = [padded[1:-1, 1:-1] + 1, padded[1:-1, :-2], padded[1:-1, 2:]]
            inner.append(
                np.maximum.reduce(around + [padded[:-2, 1:-1], padded[2:, 1:-1]] * (dim == 3)).ravel()
            )
        return (i < inner[0][j]) | (i >= -inner[1][j])

    def index_map(self, i: Ints, j: Ints, part: Ints | int = 0) -> IndexMap:
        """The distribution with these items (or these parts of them) as this rank's ghosts."""
        owners = (self._starts[1:, j] <= i).sum(axis=0)
        ghosts = (self._before[owners, j] + i - self._starts[owners, j]) * self.per_item + part
        return ghosted_map(self.comm, self.count * self.per_item, ghosts)

    def number(self, i: Ints, j: Ints) -> tuple[IndexMap, Ints, Ints, Ints]:
        """Number the items that this rank needs: the index map, their local numbers, all local (i, row)."""
        local = i + self._shift[j]
        foreign = self.is_foreign(i, j) if self.comm.size > 1 else slice(0)
        ghosts, position = np.unique(
            np.column_stack([i[foreign].ravel(), j[foreign].ravel()]), axis=0, return_inverse=True
        )
        if len(ghosts):
            local[foreign] = self.count + position.ravel()
        all_i, all_j = (np.concatenate(pair) for pair in zip(self.owned(), ghosts.T, strict=True))
        return self.index_map(*ghosts.T), local, all_i, all_j
