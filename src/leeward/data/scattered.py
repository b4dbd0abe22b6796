"""Linear interpolation between values given at points in x, y, z and t."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np

from leeward.data.digest import digest_of
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

_ROUNDING = 1e-6  # of a coordinate's range: how far outside a point may lie because digits were dropped


class NoGrid(InputError):
    """The points would have to fill a grid, and do not."""


class Samples:
    """Values on a line, on a full grid, or scattered in space.

    Two values in a row at one time, or at one point of a line, make a jump. The earlier side holds at
    the jump itself, since that moment ends the time step before it.

    Args:
        axes: The names of the coordinates, in the order x, y, z, t.
        points: Shape (n, len(axes)), in any order.
        values: Shape (n, components).
        locate: How a message names the sample with a given index.
    """

    def __init__(
        self, axes: Sequence[str], points: Floats, values: Floats, locate: Callable[[int], str]
    ) -> None:
        self.axes, self.components = tuple(axes), values.shape[1]
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        ticks, indices = zip(*map(_ticks, points.T), strict=True)
        order = np.lexsort(indices[::-1])
        is_new = np.diff(np.array(indices)[:, order], prepend=-1).any(axis=0)
        # The first and the last row at each place, and the place of each row.
        kept, last, same = order[is_new], order[np.roll(is_new, -1)], np.empty_like(order)
        same[order] = np.cumsum(is_new) - 1
        slack = 1e-12 * np.abs(values).max()

        def differs(one: Ints | slice, other: Ints) -> np.ndarray:
            return (np.abs(values[one] / 2 - values[other] / 2) > slack / 2).any(axis=1)

        clashes, jumps = differs(slice(None), kept[same]), differs(kept, last)
        direction = _direction(indices) if len(axes) == 1 or self.axes[-1] == "t" else 0
        self._varying = [axis for axis, line in enumerate(ticks) if line.size > 1]
        lines = [ticks[axis] for axis in self._varying]
        shape = [line.size for line in lines]
        is_grid = np.prod(shape, dtype=np.float64) == kept.size
        # Two records side by side differ everywhere too, but are not a staircase.
        interleaved = jumps.all() and differs(last[:-1], kept[1:]).all()
        if direction and is_grid and not interleaved:
            clashes &= differs(slice(None), last[same])
        if clashes.any():
            row = int(clashes.argmax())
            raise InputError(
                f"{locate(int(kept[same[row]]))} and {locate(row)} give different values at "
                f"{self._place(points[row])}; keep one. A jump is two rows in a table that is in order."
            )
        before, after = (last, kept) if direction < 0 and jumps.any() else (kept, last)
        self.knots = ticks[-1] if self.axes[-1] == "t" else np.empty(0)
        self.extent = {a: (x.min(), x.max()) for a, x in zip(self.axes, points.T, strict=True)}
        self.digest = digest_of(*self.axes, points[kept], values[before], values[after])
        if not self._varying:
            raise InputError(
                f"there are values only at {self._place(points[0])}; expected two or more points."
            )
        self._centre = points[:, self._varying].mean(axis=0)
        if is_grid:
            gridded = values[before].reshape(*shape, -1)
            if jumps.any():
                at = np.flatnonzero(jumps.reshape(-1, shape[-1]).any(axis=0))
                later = np.maximum(np.nextafter(lines[-1][at], np.inf), lines[-1][at] + 1e-300)
                lines[-1] = np.insert(lines[-1], at + 1, later)
                gridded = np.insert(gridded, at + 1, values[after].reshape(*shape, -1)[..., at, :], axis=-2)
                self._high[-1] = lines[-1][-1]
            self._interpolate = partial(_on_grid, lines, gridded)
        elif "t" not in [self.axes[axis] for axis in self._varying]:
            from scipy.interpolate import LinearNDInterpolator
            from scipy.spatial import QhullError

            try:
                self._interpolate = LinearNDInterpolator(points[kept][:, self._varying], values[kept])
            except QhullError:
                raise InputError(
                    "the points lie on one line; keep only one of the columns x and y."
                    if len(self._varying) == 2
                    else "the points lie in one plane; keep only two of the columns x, y and z."
                ) from None
        else:
            raise NoGrid(
                f"there is no value at {self._place(_first_gap(ticks, np.column_stack(indices)[kept]))}; "
                f"expected a row for every combination of {', '.join(self.axes)}. "
                "A column named T counts as time, unless it is the one asked for."
            )

    def __call__(self, x: Floats, t: float) -> Floats:
        """Values of shape (n, components)."""
        given = {"x": x[0], "y": x[1], "z": x[2], "t": np.full(x.shape[1], t)}
        points = np.column_stack([given[axis] for axis in self.axes])
        span = self._high - self._low
        slack = _ROUNDING * np.where(span > 0, span, np.maximum(np.abs(self._low), span.max()))
        outside = ~((points >= self._low - slack) & (points <= self._high + slack)).all(axis=1)
        if outside.any():
            ranges = zip(self.axes, self._low, self._high, strict=True)
            covered = ", ".join(f"{axis} from {low:.9g} to {high:.9g}" for axis, low, high in ranges)
            raise InputError(
                f"a value is needed at {self._place(points[outside][0])}, but the data cover only {covered}. "
                "They are not extrapolated: add rows, or give scale if the units differ."
            )
        inside = points.clip(self._low, self._high)[:, self._varying]
        values = self._interpolate(inside)
        missed = np.isnan(values[:, 0])
        if missed.any():
            values[missed] = self._interpolate(
                inside[missed] + 4 * _ROUNDING * (self._centre - inside[missed])
            )
            if (missed := np.isnan(values[:, 0])).any():
                raise InputError(
                    f"a value is needed at {self._place(points[missed][0])}, outside the outline of the "
                    "data's points. They are not extrapolated: add points."
                )
        return values

    def _place(self, point: Sequence[float] | Floats) -> str:
        return ", ".join(f"{axis} = {value:.9g}" for axis, value in zip(self.axes, point, strict=True))


def _on_grid(lines: Sequence[Floats], values: Floats, points: Floats) -> Floats:
    """Multilinear interpolation. SciPy's takes longer to import than a large table takes to read."""
    ends = []
    for line, x in zip(lines, points.T, strict=True):
        below = (np.searchsorted(line, x, side="right") - 1).clip(0, len(line) - 2)
        share = (x - line[below]) / (line[below + 1] - line[below])
        ends.append([(below, 1 - share), (below + 1, share)])
    corners = (zip(*corner, strict=True) for corner in product(*ends))
    return sum((values[at] * np.prod(shares, axis=0)[:, None] for at, shares in corners), np.zeros(1))


def _ticks(coordinates: Floats) -> tuple[Floats, Ints]:
    """The distinct coordinates, merging those that differ by round-off, and the index of each."""
    distinct, index = np.unique(coordinates, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > 2e-15 * np.abs(distinct).max()
    return distinct[new], (np.cumsum(new) - 1)[index]


def _direction(indices: Sequence[Ints]) -> int:
    """1 or −1 if the rows of each place run up or down the last axis, and otherwise 0."""
    places = np.array([np.zeros_like(indices[0]), *indices[:-1]])
    order = np.lexsort(places)
    steps = np.diff(indices[-1][order])[~np.diff(places[:, order]).any(axis=0)]
    return int((steps > 0).any()) - int((steps < 0).any())


def _first_gap(ticks: Sequence[Floats], present: Ints) -> list[float]:
    """The first grid point that the sorted index rows `present` lack."""
    shape = [line.size for line in ticks]
    expected = np.column_stack(np.unravel_index(np.arange(len(present) + 1), shape))
    gap = np.append((expected[:-1] != present).any(axis=1), True).argmax()
    return [line[index] for line, index in zip(ticks, expected[gap], strict=True)]
