"""Values on facets: a species on a wall or an interface, and the joints between regions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from leeward.drawing.plane.raster import Sheet
from leeward.runtime.parallel import Floats


@dataclass(frozen=True)
class Film:
    """Points, segments or triangles: `x` has shape (pieces, corners, dim), and `u` (pieces, corners)."""

    x: Floats
    u: Floats

    @classmethod
    def empty(cls, dim: int) -> Self:
        return cls(np.empty((0, dim, dim)), np.empty((0, dim)))

    def lying_in(self, axis: int, place: float, slack: float, kept: list[int]) -> Sheet:
        """The triangles that lie in a plane across `axis`, in the two coordinates `kept`."""
        is_flat = (np.abs(self.x[..., axis] - place) <= slack).all(axis=1)
        u = self.u[is_flat].ravel()
        return Sheet(self.x[is_flat][..., kept].reshape(-1, 2), np.arange(len(u)).reshape(-1, 3), u)

    def sliced(self, axis: int, place: float, kept: list[int]) -> "Film":
        """The segments in which triangles meet a plane across `axis`, in the two coordinates `kept`."""
        is_above = self.x[..., axis] > place
        is_cut = is_above.any(axis=1) & ~is_above.all(axis=1)
        starts, is_above = np.dstack([self.x, self.u])[is_cut], is_above[is_cut]
        crosses = is_above != np.roll(is_above, 1, axis=1)
        start, end = starts[crosses], np.roll(starts, 1, axis=1)[crosses]
        shares = (place - start[:, axis]) / (end - start)[:, axis]
        ends = (start + shares[:, None] * (end - start)).reshape(-1, 2, 4)
        return Film(ends[..., kept], ends[..., 3])
