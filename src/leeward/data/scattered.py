"""Linear interpolation between values given at points in x, y and t."""

from collections.abc import Callable, Sequence

import numpy as np

from leeward.data.digest import digest_of
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

_ROUNDING = 1e-6  # of a coordinate's range: how far outside a point may lie because digits were dropped


class Samples:
    """Values on a line, on a full grid, or scattered in the plane.

    Args:
        axes: The names of the coordinates, in the order x, y, t.
        points: Shape (n, len(axes)), in any order.
        values: Shape (n, components).
        locate: How a message names the sample with a given index.
    """

    def __init__(
        self, axes: Sequence[str], points: Floats, values: Floats, locate: Callable[[int], str]
    ) -> None:
        from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
        from scipy.spatial import QhullError

        self.axes, self.components = tuple(axes), values.shape[1]
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        ticks, indices = zip(*map(_ticks, points.T), strict=True)
        _, kept, same = np.unique(np.column_stack(indices), axis=0, return_index=True, return_inverse=True)
        first = kept[same.ravel()]
        clashes = np.flatnonzero((np.abs(values - values[first]) > 1e-12 * np.abs(values).max()).any(axis=1))
        if clashes.size:
            row = int(clashes[0])
            raise InputError(
                f"{locate(int(first[row]))} and {locate(row)} give different values at "
                f"{self._place(points[row])}; keep one, or set them a little apart to make a step."
            )
        self.knots = ticks[self.axes.index("t")] if "t" in self.axes else np.empty(0)
        self.digest = digest_of(*self.axes, points[kept], values[kept])
        self._varying = [axis for axis, line in enumerate(ticks) if line.size > 1]
        if not self._varying:
            raise InputError(
                f"there are values only at {self._place(points[0])}; expected two or more points."
            )
        lines = [ticks[axis] for axis in self._varying]
        shape = [line.size for line in lines]
        self._centre = points[:, self._varying].mean(axis=0)
        if np.prod(shape, dtype=np.float64) == kept.size:
            gridded = values[kept].reshape(*shape, -1)
            self._interpolate = RegularGridInterpolator(lines, gridded, bounds_error=False, fill_value=None)
        elif [self.axes[axis] for axis in self._varying] == ["x", "y"]:
            try:
                self._interpolate = LinearNDInterpolator(points[kept][:, self._varying], values[kept])
            except QhullError:
                raise InputError(
                    "the points lie on one line; keep only one of the columns x and y."
                ) from None
        else:
            raise InputError(
                f"there is no value at {self._place(_first_gap(ticks, np.column_stack(indices)[kept]))}; "
                f"expected a row for every combination of {', '.join(self.axes)}. "
                "A column named T counts as time, unless it is the one asked for."
            )

    def __call__(self, x: Floats, t: float) -> Floats:
        """Values of shape (n, components)."""
        given = {"x": x[0], "y": x[1], "t": np.full(x.shape[1], t)}
        points = np.column_stack([given[axis] for axis in self.axes])
        span = self._high - self._low
        slack = _ROUNDING * np.where(span > 0, span, np.maximum(np.abs(self._low), span.max()))
        outside = ~((points >= self._low - slack) & (points <= self._high + slack)).all(axis=1)
        if outside.any():
            ranges = zip(self.axes, self._low, self._high, strict=True)
            covered = ", ".join(f"{axis} from {low:.9g} to {high:.9g}" for axis, low, high in ranges)
            raise InputError(
                f"a value is needed at {self._place(points[outside][0])}, but the data cover only {covered}. "
                "They are not extrapolated: add rows, or check the units."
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


def _ticks(coordinates: Floats) -> tuple[Floats, Ints]:
    """The distinct coordinates, merging those that differ by round-off, and the index of each."""
    distinct, index = np.unique(coordinates, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > 2e-15 * np.abs(distinct).max()
    return distinct[new], (np.cumsum(new) - 1)[index]


def _first_gap(ticks: Sequence[Floats], present: Ints) -> list[float]:
    """The first grid point that the sorted index rows `present` lack."""
    shape = [line.size for line in ticks]
    expected = np.column_stack(np.unravel_index(np.arange(len(present) + 1), shape))
    gap = np.append((expected[:-1] != present).any(axis=1), True).argmax()
    return [line[index] for line, index in zip(ticks, expected[gap], strict=True)]
