"""The inside of a field in 3D: where to slice it, which isosurface tells most, and the renderer's answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leeward.drawing.child_process import rendered
from leeward.drawing.films import Film
from leeward.drawing.plane.raster import Sheet
from leeward.drawing.scale import Scale
from leeward.drawing.view import View
from leeward.runtime.parallel import Floats, Ints


@dataclass(frozen=True)
class Cuts:
    """The point that the three slices share, and the values of the isosurfaces."""

    through: Floats
    levels: list[float]


@dataclass(frozen=True)
class Inside:
    """The slices across x, y and z, and the image of the isosurfaces as `View` sees them.

    The slices keep all three coordinates. `edges` has the cells on each, as one line with gaps.
    `planes` is where they lie: just off the point of the cuts, and so off the facets of a regular mesh.
    """

    cuts: Cuts
    slices: list[Sheet]
    edges: list[Floats]
    image: np.ndarray
    planes: Floats


@dataclass(frozen=True)
class Solid:
    """A mesh in VTK's order with its fields. A field's values may be the names of a file and of its array.

    `body` has the first three again, with the cells joined where the fields' nodes are doubled.
    """

    x: Floats
    cells: Ints
    vtk_type: int
    body: tuple[Floats, Ints, int] | None
    fields: Sequence[tuple[Floats | tuple[str, str], Scale, Cuts, Film]]


def telling_point(fields: Sequence[tuple[Floats, Floats, Scale]]) -> Floats:
    """For fields (x, u, scale), the middle of what stands out in the most local one. All are sliced there."""
    x = fields[0][0]
    low, high = x.min(axis=0), x.max(axis=0)
    # A field that fills more of the body than this has no such place.
    middle, least = (low + high) / 2, 0.25
    for points, u, scale in fields:
        exists, weights = np.isfinite(u), np.zeros(len(u))
        if exists.any():
            shares = scale.shares(u[exists]).clip(0, 1)
            weights[exists] = (shares - np.median(shares)) ** 4
        # A species stands out by being there at all.
        weights = weights if weights.any() else exists.astype(float)
        if 0 < weights.mean() < least * weights.max():
            middle, least = weights @ points / weights.sum(), weights.mean() / weights.max()
    # Nor should a slice graze the body, if one through its middle does not.
    ample = _nodes_beside(x, middle) >= _nodes_beside(x, (low + high) / 2) / 3
    middle = np.where(ample, middle, (low + high) / 2)
    step, margin = 10 ** np.floor(np.log10((high - low) / 10)), 0.02 * (high - low)
    return np.asarray(np.clip(np.round(middle / step) * step, low + margin, high - margin))


def chosen_cuts(u: Floats, scale: Scale, through: Floats) -> Cuts:
    """By default the isosurface is at the value half way along the colours. `u` has those of whole cells."""
    if not len(u):
        return Cuts(through, [])
    shares = scale.shares(u).clip(0, 1)
    if scale.contours or np.ptp(shares) < 1e-6:
        return Cuts(through, scale.levels)
    # Around a point source, half way would enclose next to nothing.
    share = float(np.clip((shares.min() + shares.max()) / 2, *np.quantile(shares, [0.02, 0.98])))
    share = share if shares.min() + 1e-3 < share < shares.max() - 1e-3 else (shares.min() + shares.max()) / 2
    first, last = scale.ends
    level = first * (last / first) ** share if scale.is_log else first + share * (last - first)
    step = 10 ** np.floor(np.log10(min(level - u.min(), u.max() - level) / 4))
    return Cuts(through, [float(np.round(level / step) * step)])


def _nodes_beside(x: Floats, point: Floats) -> Ints:
    """For each axis, the nodes close to the point's plane on its emptier side."""
    offsets = (x - point) / np.ptp(x, axis=0)
    return np.minimum(*(((offset > 0.01) & (offset < 0.26)).sum(axis=0) for offset in (offsets, -offsets)))


def insides(solids: Sequence[Solid], extent: Floats, up: int, mesh: bool, pixels: int) -> list[Inside]:
    """Of each field of each solid, in turn. The longer side of an image has so many `pixels`."""
    low, sides, view = extent[0], extent[1] - extent[0], View(extent, up)
    turn = np.eye(4)
    turn[:3, 3] = view(low)
    turn[:3, :3] = (view(low + np.diag(sides)) - view(low)).T

    def planes(cuts: Cuts) -> Floats:
        """In the unit cube. A plane that only touches the mesh would cut nothing."""
        return np.asarray(((cuts.through - low) / sides).clip(1e-5, 1 - 1e-5) + 1e-6)

    job = [
        {"x": (solid.x - low) / sides, "cells": solid.cells, "vtk_type": solid.vtk_type, "mesh": mesh}
        | {"body": solid.body and ((solid.body[0] - low) / sides, *solid.body[1:])}
        | {"turn": turn, "reach": view.reach, "pixels": pixels}
        | {
            "fields": [
                {
                    "u": u,
                    "through": planes(cuts),
                    "film": ((film.x - low) / sides, scale.colours(film.u)[..., :3]),
                    "surfaces": [(level, list(map(int, scale.colours(level)[:3]))) for level in cuts.levels],
                }
                for u, scale, cuts, film in solid.fields
            ]
        }
        for solid in solids
    ]
    return [
        Inside(
            cuts,
            [Sheet(low + x * sides, cells, u) for x, cells, u, _ in slices],
            [low + edges * sides for *_, edges in slices],
            image,
            low + planes(cuts) * sides,
        )
        for solid, scenes in zip(solids, rendered(job), strict=True)
        for (_, _, cuts, _), (slices, image) in zip(solid.fields, scenes, strict=True)
    ]
