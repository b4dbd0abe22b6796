"""The named boundaries and regions of a domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from leeward.drawing.canvas import colour, with_gaps
from leeward.drawing.view import View
from leeward.runtime.parallel import Floats

# By name, the corners of some facets or cells in order round each, with shape (pieces, corners, dim).
type Parts = Mapping[str, Floats]

_TINTS = ["#dbe9f6", "#fde6c8", "#d9f0d3", "#eadcf0", "#f7d9d9", "#e8e8e8"]
_MOST_NAMES = 30


def lay_out(figure: Any, extent: Floats, boundaries: Parts, regions: Parts, up: int) -> None:
    from matplotlib.patches import Patch

    if extent.shape[1] == 3:
        _in_space(figure, extent, boundaries, up)
    else:
        _flat(figure, extent, boundaries, regions)
    keys = [(Patch(color=colour(n)), name) for n, name in enumerate(boundaries)]
    keys += [(Patch(color=_TINTS[n % len(_TINTS)]), f"region {name}") for n, name in enumerate(regions)]
    if keys:
        figure.legend(
            *zip(*keys[:_MOST_NAMES], strict=True), loc="outside right center", ncols=1 + len(keys) // 16
        )


def _flat(figure: Any, extent: Floats, boundaries: Parts, regions: Parts) -> None:
    from matplotlib.collections import PolyCollection

    axes, is_line, sides = figure.add_subplot(), extent.shape[1] == 1, extent[1] - extent[0]
    aspect = 0.08 if is_line else float(np.clip(sides[1] / sides[0], 0.15, 2))
    figure.set_size_inches(8, 1.3 + min(5.5 * aspect, 4.5))
    for n, cells in enumerate(regions.values()):
        if is_line:
            cells = np.dstack([cells[:, [0, 1, 1, 0], 0], np.tile([0, 0, 1, 1], (len(cells), 1))])
        axes.add_collection(
            PolyCollection(cells, color=_TINTS[n % len(_TINTS)], linewidth=0.5, rasterized=True)
        )
    for n, (name, facets) in enumerate(boundaries.items()):
        if is_line:
            facets = np.dstack([facets[:, [0, 0], 0], np.tile([0, 1], (len(facets), 1))])
        axes.plot(*with_gaps(facets).T, color=colour(n), linewidth=2.5, solid_capstyle="round")
        _name(axes, name, facets.mean(axis=1), n)
    axes.set(xlabel="x", ylabel="" if is_line else "y", box_aspect=aspect)
    axes.margins(0.06)
    axes.locator_params("x", nbins=5)
    axes.yaxis.set_visible(not is_line)


def _in_space(figure: Any, extent: Floats, boundaries: Parts, up: int) -> None:
    """From two opposite corners, and clear enough to see a surface inside."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgb

    figure.set_size_inches(11, 4.4)
    for side, title in enumerate(["from above", "from below"]):
        axes, view = figure.add_subplot(1, 2, side + 1, title=title), View(extent, up, bool(side))
        seen = [view(facets) for facets in boundaries.values()]
        if seen:
            faces, turns = np.concatenate(seen), np.repeat(np.arange(len(seen)), list(map(len, seen)))
            normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
            light = 0.55 + 0.45 * np.abs(normals @ [0.2, 0.6, 0.77]) / np.linalg.norm(normals, axis=1)
            colours = np.array([to_rgb(colour(n)) for n in range(len(seen))])[turns] * light[:, None]
            order = np.argsort(faces[..., 2].mean(axis=1))
            look = {"alpha": 0.7, "linewidth": 0, "antialiased": False, "rasterized": True}
            axes.add_collection(PolyCollection(faces[order, :, :2], facecolors=colours[order], **look))
        for n, (name, faces) in enumerate(zip(boundaries, seen, strict=True)):
            # Each name goes into the view that is nearer to it.
            if len(faces) and (faces[..., 2].mean() > (1e-9 if side else -1e-9)):
                _name(axes, name, faces.mean(axis=1)[:, :2], n)
        view.frame(axes)


def _name(axes: Any, name: str, centres: Floats, turn: int) -> None:
    """On the facet that is nearest to the middle of them all."""
    if len(centres):
        place = centres[np.argmin(((centres - centres.mean(axis=0)) ** 2).sum(axis=1))]
        backing = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour(turn), "alpha": 0.9}
        axes.text(*place, name, ha="center", va="center", fontsize=9, bbox=backing)
