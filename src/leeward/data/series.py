"""Frames at given times, read when they are needed and interpolated linearly between."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from leeward.runtime.errors import InputError, about
from leeward.runtime.parallel import Floats

# A rejected step goes back, so one frame more is kept than a moment needs.
_FRAMES_HELD = 3
_POINT_SETS_HELD = 4


class Data(Protocol):
    """Values as a function of position and time."""

    axes: tuple[str, ...]
    components: int
    knots: Floats
    extent: dict[str, tuple[float, float]]

    @property
    def digest(self) -> str: ...

    def __call__(self, x: Floats, t: float) -> Floats:
        """Values of shape (n, components) at points of shape (3, n)."""


class Reading(NamedTuple):
    """The data of a file, the names of its values, and notes.

    Attributes:
        ignores_z: Whether 3D would read it otherwise.
        doubt: Why its times could as well be places, if they could.
        blanks: 1 where the file has no values, and the data has the nearest ones.
    """

    data: Data
    names: list[str]
    notes: list[str]
    ignores_z: bool = False
    doubt: str = ""
    blanks: Data | None = None


class FrameSeries:
    """Frames, each on points of its own.

    Args:
        knots: The increasing times of the frames.
        load: Gives the frame with an index. It is sent to the other ranks, and each calls it alone.
        last: The last frame.
        digest: Of the whole series.
        is_result: Whether these are the steps of a solver. Then the last one stands for the steady
            state, and the first and the last hold outside the times.
    """

    def __init__(
        self, knots: Floats, load: Callable[[int], Data], last: Data, digest: str, *, is_result: bool
    ) -> None:
        self.knots, self.digest, self.is_result, self._load = knots, digest, is_result, load
        self.axes, self.components, self.extent = (*last.axes, "t"), last.components, last.extent
        self._held: dict[int, tuple[Data, list[tuple[Floats, Floats]]]] = {len(knots) - 1: (last, [])}

    def covers(self, t: float) -> bool:
        slack = 1e-6 * (self.knots[-1] - self.knots[0])
        return bool(self.knots[0] - slack <= t <= self.knots[-1] + slack)

    def __call__(self, x: Floats, t: float) -> Floats:
        first, last = self.knots[[0, -1]]
        if not (self.is_result or self.covers(t)):
            raise InputError(
                f"a value is needed at t = {t:.9g}, but the data cover only t from {first:.9g} to "
                f"{last:.9g}. They are not extrapolated: add rows, or give scale if the units differ."
            )
        t = min(max(t, first), last)
        later = int(np.searchsorted(self.knots, t))
        if self.knots[later] == t:
            return self._values(later, x).copy()
        start, end = self.knots[later - 1 : later + 1]
        before = self._values(later - 1, x)
        return before + (t - start) / (end - start) * (self._values(later, x) - before)

    def _values(self, index: int, x: Floats) -> Floats:
        """Finding points in a frame is costly, and every time step asks for the same ones."""
        with about(f"at t = {self.knots[index]:.9g}"):
            held = self._held.pop(index) if index in self._held else (self._frame(index), [])
            frame, known = self._held[index] = held
            if len(self._held) > _FRAMES_HELD:
                del self._held[next(iter(self._held))]
            for points, values in known:
                if np.array_equal(points, x):
                    return values
            known[:] = [(x.copy(), frame(x, 0.0)), *known[: _POINT_SETS_HELD - 1]]
        return known[0][1]

    def _frame(self, index: int) -> Data:
        try:
            frame = self._load(index)
        except InputError as error:
            advice = ' To use only the last step, give time = "last".' * self.is_result
            raise InputError(f"{error}{advice}") from None
        if frame.components != self.components:
            raise InputError(
                f"there are {frame.components} components; expected {self.components}, as at the last time."
            )
        return frame
