"""Data from a file as a coefficient, and what its user should be told."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from leeward.data.digest import digest_of
from leeward.data.options import LAST, SPACE, Options
from leeward.data.series import FrameSeries, Reading
from leeward.runtime.errors import InputError, about, shown_point
from leeward.runtime.parallel import Floats

# Data that is this many times as wide as the mesh is more likely in another unit than regional.
_TOO_WIDE = 30
# A steady solver saves its state at whole numbers of iterations, seldom closer than this.
_ITERATIONS_APART = 10


class DataField:
    """Data from a file, as a function of position and time. `read_field` makes one.

    Attributes:
        variables: Those of "x", "y", "z" and "t" that the data depend on.
        varies_in_time: Whether "t" is among them.
        components: The number of values at a point.
        knots: The increasing times at which there are rows or frames; empty if nothing varies in time.
        digest: A short hex string that changes with the content in use.
        notes: What was assumed or left out while the file was read.
    """

    def __init__(self, path: Path, reading: Reading, options: Options) -> None:
        data, names, notes, self._ignores_z, self._doubt, self._blanks = reading
        self._options = options
        self._path, self._data, self._names = path, data, ", ".join(map(repr, names))
        self._time: float | None = None
        self.variables = frozenset(data.axes)
        self.varies_in_time = "t" in self.variables
        self.components, self.knots, self.digest = data.components, data.knots, data.digest
        self.notes = tuple(f"{path.name}: {note}" for note in notes)
        if options.time is not None and self.varies_in_time:
            self._stop_at(options.time)

    def __repr__(self) -> str:
        return f"DataField({self._names} in {str(self._path)!r})"

    def __call__(self, x: Floats, t: float | None = None) -> Floats:
        """The values at points `x` of shape (3, n): shape (n,) for a scalar, else (components, n).

        Without `t`, a table is read at t = 0, and the series of a solver at its last step.

        Raises:
            InputError: A point lies outside the data. The call is local, and so is the error.
        """
        x = np.asarray(x, dtype=np.float64)
        if x.ndim != 2 or not 1 <= len(x) <= 3:
            raise InputError(f"the points have shape {x.shape}; expected (3, n).")
        count = x.shape[1]
        x = np.pad(x, ((0, 3 - len(x)), (0, 0))) if len(x) < 3 else x
        # A table in t alone is read in every stage of every step.
        x = x[:, :1] if self.variables == {"t"} else x
        if self._time is not None:
            t = self._time
        elif t is None:
            t = self.knots[-1] if self._results else 0.0
        values = np.broadcast_to(self._rows(x, float(t)), (count, self.components))
        return np.array(values[:, 0] if self.components == 1 else values.T, order="C")

    def _rows(self, x: Floats, t: Any) -> Floats:
        """One for each point. A table takes a time for each too."""
        try:
            return self._data(x, t) if x.size else np.empty((0, self.components))
        except InputError as error:
            # A gap or a unit is the usual cause, and there will be no solution to carry the notes.
            known = "".join(f" Note on {note}" for note in self.notes)
            raise InputError(f"{self._names} in {self._path}: {error}{known}") from None

    def _require_values(self, x: Callable[[], Floats]) -> None:
        """At these points, which are asked for only if the file has gaps. The error is local."""
        if self._blanks is None or not (points := x()).size:
            return
        with about(f"{self._names} in {self._path}"):
            if (is_blank := self._blanks(points, 0.0)[:, 0] > 0).any():
                place = shown_point(points[: len(self._blanks.axes), is_blank.argmax()])
                raise InputError(f"it is NaN at {place}; expected values wherever they are used.")

    @property
    def _results(self) -> FrameSeries | None:
        """The steps of a solver, unless one of them has been chosen."""
        data = self._data
        return data if isinstance(data, FrameSeries) and data.is_result and self.varies_in_time else None

    def _stop_at(self, time: float | str) -> None:
        first, last = self.knots[[0, -1]]
        self._time = float(last if time == LAST else time)
        if abs(self._time - np.clip(self._time, first, last)) > 1e-6 * (last - first):
            raise InputError(
                f"{self._path}: time is {self._time:.9g}; expected one from {first:.9g} to {last:.9g}."
            )
        self.variables, self.varies_in_time, self.knots = self.variables - {"t"}, False, np.empty(0)
        self.digest = digest_of(self.digest, self._time)

    def _last_step(self) -> Self:
        if self._doubt and self.varies_in_time:
            raise InputError(f"{self._path} is used where nothing varies in time. But {self._doubt}")
        if not self._results:
            return self
        stopped = copy(self)
        stopped._stop_at(LAST)
        stopped.notes += (
            f"{self._path.name}: the last of its {len(self.knots)} steps is used, at t = {self.knots[-1]:g}. "
            f'Give time = "{LAST}" to confirm that, or another time.',
        )
        return stopped


def files_in(given: Any) -> list[DataField]:
    """The data files anywhere in what a user gave."""
    found: list[DataField] = []

    def collect(field: DataField) -> DataField:
        found.append(field)
        return field

    mapped(given, collect)
    return found


def last_steps(given: Any) -> Any:
    """With each series of a solver stopped at its last step; the same object if there is none."""
    return mapped(given, DataField._last_step)


def mapped(given: Any, change: Callable[[DataField], DataField]) -> Any:
    """What a user gave, with each file in it changed; the same object if none is."""
    if isinstance(given, DataField):
        return change(given)
    if isinstance(given, list | tuple):
        parts = [mapped(part, change) for part in given]
        return given if all(new is old for new, old in zip(parts, given, strict=True)) else parts
    if isinstance(given, Mapping):
        values = list(given.values())
        return given if (new := mapped(values, change)) is values else dict(zip(given, new, strict=True))
    # Conditions and dispersion.
    if is_dataclass(given) and not isinstance(given, type) and not callable(given):
        fields = getattr(given, "__dict__", {})
        return given if (new := mapped(fields, change)) is fields else replace(given, **new)
    return given


def notes_on_extent(field: DataField, mesh: Sequence[tuple[float, float]]) -> list[str]:
    """Whether the data suits a mesh with these ends on each axis. Too little data is refused in use."""
    extent = field._data.extent
    shared = [(a, extent[a], ends) for a, ends in zip(SPACE, mesh, strict=False) if np.ptp(extent.get(a, 0))]
    if not shared or any(field._options.scale.get(axis) == 1 for axis, _, _ in shared):
        return []
    if min(np.ptp(own) / np.ptp(ends) for _, own, ends in shared) < _TOO_WIDE:
        return []
    axis, (low, high), (start, end) = shared[0]
    return [
        f"{field._path.name}: its {axis} runs from {low:g} to {high:g}, and that of the mesh only from "
        f"{start:g} to {end:g}. If their units differ, give scale (0.001 turns mm into m); if not, scale = 1."
    ]


def notes_on_times(field: DataField, start: float, now: float) -> list[str]:
    """Whether a run has left the times of a solver's series, or those seem to count iterations."""
    if (series := field._results) is None:
        return []
    if series.covers(start) and series.covers(now):
        first, second = series.knots[:2]
        if start < now < second and second - first >= _ITERATIONS_APART and not (series.knots % 1).any():
            return [
                f"{field._path.name}: the run has not reached its second step, at t = {second:g}. If its "
                f'steps are the iterations of a steady solver, give time = "{LAST}".'
            ]
        return []
    return [
        f"{field._path.name}: its steps cover only t from {series.knots[0]:g} to {series.knots[-1]:g}, and "
        f'the nearest one is used outside. Check the unit of time, or give time = "{LAST}" to freeze it.'
    ]
