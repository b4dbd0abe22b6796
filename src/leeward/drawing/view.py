"""A body in 3D, seen from one side with no perspective."""

from typing import Any

import numpy as np

from leeward.runtime.parallel import Floats

# A side shorter than this share of the longest is stretched.
_THINNEST = 0.2
# Where the eye is, for each axis that may point up.
_TOWARDS = np.array([[0.5, 0.45, -0.78], [0.45, 0.5, 0.78], [0.45, -0.78, 0.5]])


class View:
    """Of the box `extent`, with the axis `up` upright. `from_behind` looks from the opposite corner."""

    def __init__(self, extent: Floats, up: int, from_behind: bool = False) -> None:
        sides, self._centre = extent[1] - extent[0], extent.mean(axis=0)
        self.is_stretched = bool(sides.min() < _THINNEST * sides.max() / 2)
        shown = np.maximum(sides, _THINNEST * sides.max() * self.is_stretched) / sides.max()
        towards = _TOWARDS[up] * (-1 if from_behind else 1)
        right = np.cross(np.eye(3)[up], towards)
        self._turn = np.array(
            [each / np.linalg.norm(each) for each in (right, np.cross(towards, right), towards)]
        )
        self._matrix = self._turn * shown / sides
        # Half the width and the height of what is seen.
        self.reach = 0.54 * np.abs(self._turn[:2]) @ shown

    def __call__(self, x: Floats) -> Floats:
        """Points as right, up and towards the eye."""
        return (x - self._centre) @ self._matrix.T

    def frame(self, axes: Any) -> None:
        """Fit the axes to the body, with arrows for the directions below it."""
        width, height = self.reach
        length = 0.16 * max(width, height)
        origin = np.array([-width + 0.5 * length, -height - 0.3 * length])
        for label, way in zip("xyz", self._turn[:2].T * length, strict=True):
            axes.plot(*np.column_stack([origin, origin + way]), color="#555555", linewidth=1, clip_on=False)
            axes.text(*(origin + way * (1 + 0.35 * length / np.hypot(*way))), label, ha="center", va="center")
        if self.is_stretched:
            axes.text(width, -height - length, "not to scale", ha="right", color="#555555", fontsize=8)
        axes.set(xlim=(-width - 0.5 * length, width), ylim=(-height - 1.2 * length, height), aspect="equal")
        axes.set_axis_off()
