"""A field on triangles or quadrilaterals as an image of its values.

Matplotlib's own shading blends colours, not values, and its contours of a large mesh take many seconds.
"""

from dataclasses import dataclass

import basix
import numpy as np

from leeward.runtime.parallel import Floats, Ints

_TRIANGLES_AT_ONCE = 100_000
# Cells that are not linear are cut until there are about this many pieces.
_PIECES = 40_000


@dataclass(frozen=True)
class Sheet:
    """Values `u` at the points `x` of a plane. A cell lists equally spaced nodes, in Basix's order."""

    x: Floats
    cells: Ints
    u: Floats
    degree: int = 1

    @property
    def shape(self) -> str:
        return "quadrilateral" if self.cells.shape[1] == (self.degree + 1) ** 2 else "triangle"

    def image(self, extent: Floats, width: int, height: int) -> Floats:
        """The values at the pixels' centres, from the bottom row up, and NaN outside the mesh.

        A cell with a NaN at any node has no values.
        """
        # The odd shift keeps the pixels off the edges of a regular mesh.
        x, y = ((self.x - extent[0]) * ((width, height) / (extent[1] - extent[0])) - (0.5000123, 0.5000047)).T
        image, (table, triangles) = np.full(width * height, np.nan), self._pieces()
        step, is_known = max(1, _TRIANGLES_AT_ONCE // len(triangles)), np.isfinite(self.u)
        for start in range(0, len(self.cells), step):
            cells = self.cells[start : start + step].T
            cells = cells.compress(is_known[cells].all(axis=0), axis=1)
            corners = (
                (values[cells] if table is None else table @ values[cells])[triangles.T].reshape(3, -1)
                for values in (x, y, self.u)
            )
            _paint(image, width, *corners)
        return image.reshape(height, width)

    def edges(self) -> Floats:
        """The edges of the cells as one line with gaps, with shape (points, 2)."""
        cell = basix.CellType[self.shape]
        pairs = np.array(basix.topology(cell)[1])
        ends = np.sort(self.cells[:, pairs], axis=2).reshape(-1, 2).astype(np.int64)
        first = np.unique(ends[:, 0] * len(self.x) + ends[:, 1], return_index=True)[1]
        along = np.linspace(0, 1, 2 if self.degree == 1 else 7)[:, None]
        lines = np.full((len(first), len(along) + 1, 2), np.nan)
        for edge, (start, end) in enumerate(basix.geometry(cell)[pairs]):
            chosen = first % len(pairs) == edge
            nodes = self.x[self.cells[first[chosen] // len(pairs)]]
            lines[chosen, :-1] = self._table(start + along * (end - start)) @ nodes
        return lines.reshape(-1, 2)

    def _table(self, reference: Floats) -> Floats:
        element = basix.create_element(
            basix.ElementFamily.P, basix.CellType[self.shape], self.degree, basix.LagrangeVariant.equispaced
        )
        return np.asarray(element.tabulate(0, reference)[0, :, :, 0])

    def _pieces(self) -> tuple[Floats | None, Ints]:
        """What gives the values on a lattice in a cell, unless its nodes serve; and the triangles."""
        is_triangle = self.shape == "triangle"
        n = int(np.clip(np.sqrt(_PIECES / max(len(self.cells), 1)), self.degree, 16))
        if n == 1 or (is_triangle and self.degree == 1):
            return None, np.array([[0, 1, 2]] if is_triangle else [[0, 1, 2], [3, 2, 1]])
        row, column = np.divmod(np.arange((n + 1) ** 2), n + 1)
        first = np.flatnonzero((row < n) & (column < n))[:, None]
        triangles = np.vstack([first + np.array([0, 1, n + 1]), first + np.array([n + 2, n + 1, 1])])
        if is_triangle:
            triangles = triangles[((row + column)[triangles] <= n).all(axis=1)]
        return self._table(np.column_stack([column, row]) / n), triangles


def _paint(image: Floats, width: int, x: Floats, y: Floats, u: Floats) -> None:
    """Fill triangles, whose corners come with shape (3, triangles), row by row."""
    first, last = (np.ceil(end).clip(0, len(image) // width) for end in (y.min(axis=0), y.max(axis=0)))
    triangle, row = _spans(first, last)
    x, y, u = (np.take(each, triangle, axis=1) for each in (x, y, u))
    # Exactly two edges cross a row. The vertex that they share is alone on its side.
    is_above = y > row
    alone = np.where(is_above[0] == is_above[1], 2, is_above[0] == is_above[2])
    tip, one, other = ((alone + turn) % 3 * len(row) + np.arange(len(row)) for turn in range(3))
    x, y, u = x.ravel(), y.ravel(), u.ravel()
    shares = [(row - y[tip]) / (y[end] - y[tip]) for end in (one, other)]
    (x0, x1), (u0, u1) = (
        [each[tip] + share * (each[end] - each[tip]) for end, share in zip((one, other), shares, strict=True)]
        for each in (x, u)
    )
    span, column = _spans(*(np.ceil(end(x0, x1)).clip(0, width) for end in (np.minimum, np.maximum)))
    share = (column - x0[span]) / (x1 - x0)[span]
    image[row[span] * width + column] = u0[span] + share * (u1 - u0)[span]


def _spans(starts: Floats, stops: Floats) -> tuple[Ints, Ints]:
    """Every whole number of these ranges, with the range that it belongs to."""
    counts = (stops - starts).astype(np.int64)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (stops.astype(np.int64) - counts.cumsum())[owners]
