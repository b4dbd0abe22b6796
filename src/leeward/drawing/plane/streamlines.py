"""Evenly spread streamlines, traced through an image of the velocity.

An image has the holes, the solids and the stretch of the picture, and costs the same for any mesh.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from leeward.drawing.plane.raster import Sheet
from leeward.runtime.parallel import Floats, Ints

# In pixels. A step is too short to pass over one that is outside the flow.
_STEP, _SPACING, _NEAREST, _BARB = 1.5, 26, 7, 5
# Below this share of the mean speed, the direction is mostly error.
_STILL = 1e-3


@dataclass(frozen=True)
class Streams:
    """A velocity, as rows, at the nodes of a sheet that has only the cells where anything flows."""

    sheet: Sheet
    velocity: Floats
    _traced: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def is_like(self, other: "Streams") -> bool:
        return np.array_equal(self.velocity, other.velocity) and np.array_equal(self.sheet.x, other.sheet.x)

    def streamlines(self, extent: Floats, width: int, height: int) -> Floats:
        """For a picture of so many pixels: one line with gaps and arrowheads, with shape (points, 2)."""
        if (width, height) not in self._traced:
            pixel = (extent[1] - extent[0]) / (width, height)
            x, y = (replace(self.sheet, u=b).image(extent, width, height) for b in (self.velocity / pixel).T)
            line = np.concatenate([[], *map(_with_arrowhead, _spread(x + 1j * y))])
            self._traced[width, height] = extent[0] + (np.column_stack([line.real, line.imag]) + 0.5) * pixel
        return self._traced[width, height]


def _spread(image: np.ndarray) -> list[np.ndarray]:
    """Lines of pixels as x + iy. Long and fast ones go first, and each ends close to another."""
    from scipy import ndimage

    speeds = np.nan_to_num(np.abs(image), posinf=0)
    if not speeds.any():
        return []
    flows = speeds > _STILL * speeds[speeds > 0].mean()
    # A line in one channel does not crowd out that in the next.
    channels = ndimage.label(flows)[0]
    seeds = _seeds(np.where(ndimage.binary_erosion(flows), speeds, 0), channels)
    ahead, behind = _traced(np.where(flows, image, np.nan), seeds)
    is_covered, is_close = np.zeros((2, *image.shape), bool)
    lines = []
    lengths = np.isfinite(ahead).sum(axis=1) + np.isfinite(behind).sum(axis=1)
    for n in np.argsort(-np.round(np.log(lengths * speeds[_pixels(seeds)]), 4), kind="stable"):
        if is_covered[_pixels(seeds[n])]:
            continue
        halves = [half[np.isfinite(half)] for half in (behind[n], ahead[n])]
        back, forth = (half[~np.logical_or.accumulate(is_close[_pixels(half)])] for half in halves)
        if len(line := np.concatenate([back[:0:-1], forth])) * _STEP < 1.5 * _SPACING:
            continue
        lines.append(line)
        for mask, radius in ((is_covered, _SPACING), (is_close, _NEAREST)):
            square = np.add.outer(*np.outer([1, 1j], np.arange(-radius, radius + 1)))
            rows, columns = _pixels(line[:: radius // 3, None] + square[np.abs(square) <= radius])
            near = rows.clip(0, len(image) - 1), columns.clip(0, image.shape[1] - 1)
            mask[near] |= channels[near] == channels[_pixels(seeds[n])]
    return lines


def _pixels(points: np.ndarray) -> tuple[Ints, Ints]:
    return np.rint(points.imag).astype(int), np.rint(points.real).astype(int)


def _seeds(speeds: Floats, channels: Ints) -> np.ndarray:
    """The fastest pixel of each channel in each block, so that the thinnest channel has some."""
    rows, columns = np.nonzero(speeds)
    size = 2 * _SPACING // 3
    blocks = (channels[rows, columns] * len(speeds) + rows // size) * speeds.shape[1] + columns // size
    # Rounded, so that round-off does not choose among equals.
    order = np.argsort(-np.round(np.log(speeds[rows, columns]), 4), kind="stable")
    best = order[np.unique(blocks[order].astype(np.int64), return_index=True)[1]]
    return np.asarray(columns[best] + 1j * rows[best])


def _traced(image: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From all seeds at once, with the flow and against it, by the midpoint rule. Rows end in NaN."""
    padded = np.pad(image, 3, constant_values=np.nan)
    flat, width = padded.ravel(), padded.shape[1]

    def direction(points: np.ndarray) -> np.ndarray:
        (x, column), (y, row) = np.modf(points.real + 3), np.modf(points.imag + 3)
        first = (row * width + column).astype(int)
        low, high = (
            flat.take(n, mode="clip") * (1 - x) + flat.take(n + 1, mode="clip") * x
            for n in (first, first + width)
        )
        b = low + y * (high - low)
        return np.asarray(b / np.abs(b))

    paths = np.full((2 * len(seeds), int(2 * sum(image.shape) / _STEP)), np.nan, np.complex64)
    active, points = np.arange(len(paths)), np.tile(seeds, 2)
    steps, turned = np.repeat([_STEP, -_STEP], len(seeds)), np.zeros(len(paths))
    with np.errstate(invalid="ignore"):
        last = direction(points)
        for column in paths.T:
            column[active] = points
            now = direction(points + steps[active] / 2 * last)
            points = points + steps[active] * now
            turns = np.angle((following := direction(points)) / last)
            turned[active] += np.nan_to_num(turns)
            # It turns back at a well, and its halves have turned once round if it is closed.
            whole = turned[active % len(seeds)] - turned[active % len(seeds) + len(seeds)]
            is_smooth = np.maximum(np.abs(turns), np.abs(np.angle(now / last))) < 1
            goes_on = is_smooth & (np.abs(whole) < 2 * np.pi)
            active, points, last = active[goes_on], points[goes_on], following[goes_on]
            if not len(active):
                break
    return paths[: len(seeds)], paths[len(seeds) :]


def _with_arrowhead(line: np.ndarray) -> np.ndarray:
    tip, before = line[len(line) // 2], line[len(line) // 2 - 2]
    barbs = tip + _BARB * (before - tip) / abs(before - tip) * np.exp([0.45j, -0.45j])
    gap = complex(np.nan, np.nan)
    return np.array([*line, gap, barbs[0], tip, barbs[1], gap])
