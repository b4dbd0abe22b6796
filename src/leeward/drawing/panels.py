"""Fields in colour: one panel for each in 2D, and in 3D a view with three slices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from leeward.drawing.canvas import BLANK, Limits, arrangement, emptied, with_gaps
from leeward.drawing.films import Film
from leeward.drawing.plane.raster import Sheet
from leeward.drawing.plane.streamlines import Streams
from leeward.drawing.scale import Scale
from leeward.drawing.solids import Inside
from leeward.drawing.view import View
from leeward.runtime.parallel import Floats

type Places = Sequence[tuple[str, Floats]]

_BACKING = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8, "linewidth": 0}
_DPI_OF_STREAMLINES = 130


@dataclass(frozen=True)
class Panel:
    """One field, with its least and greatest value. `film` is where it exists on facets alone."""

    title: str
    span: Limits
    scale: Scale
    content: Sheet | Inside
    film: Film
    joints: Film
    streams: Streams | None = None


@dataclass(frozen=True)
class Space:
    """What the panels share: their box, the axes' names, points to mark, and which axis is up."""

    extent: Floats
    labels: Sequence[str]
    places: Places = ()
    mesh: bool = False
    up: int = 2


def lay_out(figure: Any, panels: Sequence[Panel], space: Space) -> Callable[[Sequence[Panel]], None]:
    """Returns what draws other panels, of the same scales, in their place."""
    figure.set_dpi(figure.dpi * (1.5 if space.mesh else 1))
    fills = (_in_a_plane if len(space.labels) == 2 else _in_space)(figure, panels, space)

    def show(panels: Sequence[Panel]) -> None:
        for fill, panel in zip(fills, panels, strict=True):
            fill(panel)

    show(panels)
    return show


def _in_a_plane(figure: Any, panels: Sequence[Panel], space: Space) -> list[Callable[[Panel], None]]:
    aspect = _aspect(space.extent, 0.1, 3)
    rows, columns = arrangement(len(panels), 4 if aspect > 0.7 else 2 if aspect > 0.4 else 1)
    width = min((5.2 if len(panels) == 1 else 3.3) / math.sqrt(aspect), 10)
    is_shared = all(panel.scale is panels[0].scale for panel in panels)
    bars = 1 if is_shared else columns
    figure.set_size_inches(columns * (width + 0.45) + 1.3 * bars + 0.2, rows * (width * aspect + 0.9) + 0.25)
    figure.set_layout_engine("compressed")

    def fill(axes: Any, panel: Panel) -> None:
        assert isinstance(panel.content, Sheet)
        _paint(axes, [panel.content], panel.scale, space, width, aspect)
        if panel.streams:
            # The same number of them at any resolution.
            pixels = (round(_DPI_OF_STREAMLINES * width * side) for side in (1, aspect))
            _draw_streamlines(axes, panel.streams.streamlines(space.extent, *pixels))
        _draw_facets(axes, panel.joints, panel.film, panel.scale)
        axes.set_title(f"{panel.title}\n{_caption(*panel.span)}".lstrip())

    places = [figure.add_subplot(rows, columns, index + 1) for index in range(len(panels))]
    for index, (axes, panel) in enumerate(zip(places, panels, strict=True)):
        axes.set_xlabel(space.labels[0] if index >= len(panels) - columns else "")
        axes.set_ylabel("" if index % columns else space.labels[1])
        if not is_shared:
            panel.scale.add_bar(figure, [axes], aspect=5 * width * aspect)
    if is_shared:
        panels[0].scale.add_bar(figure, places, aspect=5 * width * aspect * rows)
    return [partial(fill, axes) for axes in places]


def _in_space(figure: Any, panels: Sequence[Panel], space: Space) -> list[Callable[[Panel], None]]:
    """Alone, a field takes two rows; among others, one."""
    view, is_alone = View(space.extent, space.up), len(panels) == 1
    planes = [sorted({0, 1, 2} - {axis}, key=lambda n: (n == space.up, n)) for axis in range(3)]
    aspects = [_aspect(space.extent[:, kept], 0.2, 2) for kept in planes]
    heights = [0.9, min(max(aspects[:2]), 0.9)]
    size = (10.5, 1.9 + 4 * sum(heights)) if is_alone else (15.5, 3.6 * len(panels))
    figure.set_size_inches(size)
    grid = (
        figure.add_gridspec(2, 2, height_ratios=heights) if is_alone else figure.add_gridspec(len(panels), 4)
    )

    def fill(row: list[Any], panel: Panel) -> None:
        inside, (whole, *others), (width, height) = panel.content, row, view.reach
        assert isinstance(inside, Inside)
        emptied(whole).imshow(inside.image, extent=(-width, width, -height, height))
        view.frame(whole)
        _mark(whole, [(name, view(point)[:2]) for name, point in space.places])
        levels = ", ".join(_number(level, 6) for level in inside.cuts.levels)
        title = ", ".join(filter(None, [panel.title, levels and f"surface at {levels}"]))
        whole.set_title(f"{title}\n{_caption(*panel.span)}".lstrip())
        for axis, axes in zip((2, 1, 0), others, strict=True):
            kept, place, sheet = planes[axis], inside.cuts.through[axis], inside.slices[axis]
            near = 0.02 * np.ptp(space.extent[:, axis])
            on = [(name, point[kept]) for name, point in space.places if abs(point[axis] - place) <= near]
            plane = Space(space.extent[:, kept], [space.labels[n] for n in kept], on)
            flat = panel.film.lying_in(axis, place, 1e-6 * near, kept)
            _paint(axes, [replace(sheet, x=sheet.x[:, kept]), flat], panel.scale, plane, 4, aspects[axis])
            joints, film = (
                each.sliced(axis, inside.planes[axis], kept) for each in (panel.joints, panel.film)
            )
            _draw_facets(axes, joints, film, panel.scale)
            if space.mesh:
                _draw_edges(axes, inside.edges[axis][:, kept])
            axes.set(
                xlabel=plane.labels[0], ylabel=plane.labels[1], title=f"{'xyz'[axis]} = {_number(place, 9)}"
            )

    rows = [[figure.add_subplot(grid[4 * row + n]) for n in range(4)] for row in range(len(panels))]
    for row, panel in zip(rows, panels, strict=True):
        panel.scale.add_bar(figure, row, aspect=30 if is_alone else 16, shrink=0.8)
    return [partial(fill, row) for row in rows]


def _aspect(extent: Floats, least: float, greatest: float) -> float:
    width, height = extent[1] - extent[0]
    return float(np.clip(height / width, least, greatest))


def _paint(axes: Any, sheets: list[Sheet], scale: Scale, space: Space, inches: float, aspect: float) -> None:
    """The first sheet has the cells. Any other fills its gaps."""
    from matplotlib.colors import to_rgba_array

    width, height = (round(axes.figure.dpi * inches * side) for side in (1, aspect))
    sheet, box = sheets[0], space.extent.T.ravel()
    values = reduce(np.fmax, (each.image(space.extent, width, height) for each in sheets))
    colours = scale.colours(values)
    if not np.isfinite(sheet.u).all():
        body = replace(sheet, u=np.zeros_like(sheet.u)).image(space.extent, width, height)
        colours[np.isfinite(body) & np.isnan(values)] = np.rint(255 * to_rgba_array(BLANK))
    emptied(axes).imshow(colours, extent=box, origin="lower", aspect="auto", interpolation="none")
    known = values[np.isfinite(values)]
    if levels := [level for level in scale.levels if known.min(initial=np.inf) < level < known.max()]:
        lines = axes.contour(values, levels, extent=box, origin="lower", colors="white", linestyles="-")
        lines.set_linewidth(0.9)
        for text in axes.clabel(lines, fmt=lambda level: _number(level, 6), fontsize=8):
            text.set(color="black", bbox=_BACKING)
    if space.mesh:
        _draw_edges(axes, sheet.edges())
    _mark(axes, space.places)
    axes.set(xlim=box[:2], ylim=box[2:], box_aspect=aspect)
    # Matplotlib leaves room for labels of three signs, and a coordinate may have seven.
    axes.locator_params("x", nbins=round(inches / max(aspect, 1) ** 0.5))


def _draw_edges(axes: Any, line: Floats) -> None:
    """Light and dark, so that one of them shows on any colour."""
    for shade, share, width in (("white", 0.45, 0.4), ("black", 0.55, 0.2)):
        axes.plot(*line.T, color=shade, alpha=share, linewidth=width)


def _draw_streamlines(axes: Any, line: Floats) -> None:
    for shade, share, width in (("black", 0.22, 1.1), ("white", 0.7, 0.5)):
        axes.plot(*line.T, color=shade, alpha=share, linewidth=width, zorder=1.5, gid=f"streamlines-{shade}")


def _draw_facets(axes: Any, joints: Film, film: Film, scale: Scale) -> None:
    from matplotlib.collections import LineCollection

    if len(joints.x):
        line = with_gaps(joints.x)
        for shade, width in (("white", 1.7), ("black", 0.7)):
            axes.plot(*line.T, color=shade, linewidth=width, solid_capstyle="round")
    if len(film.x):
        # Unclipped and above the frame, along which a wall often runs.
        look: dict[str, Any] = {"linewidths": 5, "capstyle": "round", "clip_on": False, "zorder": 3}
        colours = scale.colours(film.u.mean(axis=1)) / 255
        axes.add_collection(LineCollection(list(film.x), colors=colours, **look), autolim=False)


def _mark(axes: Any, places: Places) -> None:
    for name, point in places:
        axes.plot(
            *point, "o", color="white", markeredgecolor="black", markersize=5.5, clip_on=False, zorder=4
        )
        if name:
            axes.annotate(name, point, (6, 6), textcoords="offset points", fontsize=9, bbox=_BACKING)


def _number(value: float, digits: int) -> str:
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def _caption(least: float, greatest: float) -> str:
    """The extremes, where one that is round-off beside the other reads 0."""
    noise = 1e-15 * max(-least, greatest)
    least, greatest = (value if abs(value) > noise else 0 for value in (least, greatest))
    return f"min {_number(least, 4)}   max {_number(greatest, 4)}"
