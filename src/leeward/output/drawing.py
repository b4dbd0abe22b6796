"""The script that draws: `drawing.py KIND DESCRIPTOR` turns a pickled job on its input into a picture.

PyVista renders, and Matplotlib, which PyVista brings, sets axes and text. It imports neither Leeward nor MPI.
"""

import math
import os
import pickle
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

type Limits = tuple[float, float]
type Pictures = Iterator[np.ndarray]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#5d3a9b"]
MARKERS = "os^Dv<>"
BELOW, ABOVE = "#ff3df2", "#e8161b"
STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.edgecolor": "#555555",
    "axes.linewidth": 0.7,
    "grid.color": "#e4e4e4",
    "axes.axisbelow": True,
    "legend.edgecolor": "#dddddd",
}


def chart(panels: list[dict[str, Any]], title: str = "", dpi: int = 150) -> Pictures:
    rows, columns = arrangement(len(panels))
    size = (7, 4.4) if len(panels) == 1 else (4.6 * columns, 3.8 * rows)
    figure = Figure(size, dpi, layout="constrained")
    labels: list[str] = []
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        for label, (x, y, style, marked) in panel["curves"].items():
            if style == "exact":
                axes.plot(x, y, label=label, color="black", linewidth=1.1, zorder=1.9)
                continue
            labels += [] if label in labels else [label]
            turn = labels.index(label)
            axes.plot(
                x,
                y,
                label=label,
                color=COLOURS[turn % len(COLOURS)],
                linestyle={"dashed": "--", "markers": ""}.get(style, "-" if turn < len(COLOURS) else "-."),
                linewidth=1.5,
                marker=MARKERS[turn % len(MARKERS)] if style in ("markers", "both") else "",
                markevery=marked,
                markersize=4.5,
                markerfacecolor="none" if style == "both" else None,
            )
        axes.set(**{f"{axis}scale": "log" for axis in "xy" if panel.get(f"log{axis}")})
        axes.set(**{key: panel.get(key) for key in ("xlabel", "ylabel", "title", "xlim", "ylim")})
        axes.grid(True)
        if any(panel["curves"]):
            axes.legend(loc="best", fontsize=9)
    if title:
        figure.suptitle(title)
    FigureCanvasAgg(figure)
    window = plotter(*figure.canvas.get_width_height())
    drawn = pv.ChartMPL(figure, redraw_on_render=False)
    window.add_chart(drawn)
    yield screenshot(window)
    window.remove_chart(drawn)


def fields(fields: list[dict[str, Any]], limits: Limits, mesh: bool) -> Pictures:
    panels = []
    for field in fields:
        grid = pv.UnstructuredGrid(
            np.pad(field["cells"], [(0, 0), (1, 0)], constant_values=field["cells"].shape[1]).ravel(),
            np.full(len(field["cells"]), field["type"], np.uint8),
            np.pad(field["x"], [(0, 0), (0, 1)]),
        )
        grid.point_data["u"] = field["u"]
        panels.append((field["title"], field["range"], grid))
    yield coloured(panels, limits, mesh, 150)


def animation(frames: list[tuple[float, str]], title: str) -> Pictures:
    ranges = np.array([pv.read(file).get_data_range("u") for _, file in frames])
    low, high = widened((ranges[:, 0].min(), ranges[:, 1].max()), 0)
    for (time, file), extremes in zip(frames, ranges, strict=True):
        grid, heading = pv.read(file), f"{title}{', ' if title else ''}t = {time:.4g}"
        if grid.bounds[2] < grid.bounds[3]:
            yield coloured([(heading, extremes, grid)], (low, high), False, 90)
            continue
        curves = {"": (grid.points[:, 0], grid["u"], "line", 1)}
        frame = {"title": heading, "xlabel": "x", "ylabel": "u", "ylim": widened((low, high), 0.05)}
        yield from chart([{"curves": curves, **frame}], dpi=90)


def coloured(panels: list[tuple[str, Limits, Any]], limits: Limits, mesh: bool, dpi: int) -> np.ndarray:
    """Fields side by side. A thousandth of the range is allowed before a value counts as outside it."""
    low, high = limits = widened(limits, 1e-3)
    left, right, bottom, top = panels[0][2].bounds[:4]
    aspect = float(np.clip((top - bottom) / (right - left), 0.1, 3))
    rows, columns = arrangement(len(panels), 4 if aspect > 0.7 else 2 if aspect > 0.4 else 1)
    width = min((5.2 if len(panels) == 1 else 3.3) / math.sqrt(aspect), 10)
    size = (columns * (width + 0.45) + 1.3, rows * (width * aspect + 0.9) + 0.25)
    figure = Figure(size, dpi * (1.5 if mesh else 1), layout="compressed")
    for index, (title, (least, greatest), grid) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        pixels = [round(1.5 * figure.dpi * width * side) for side in (1, aspect)]
        axes.imshow(rendered(grid, limits, mesh, *pixels), extent=grid.bounds[:4], aspect="auto")
        axes.set_box_aspect(aspect)
        axes.set_title(f"{title}\n{caption(least, greatest)}")
        axes.set(xlabel="x" if index >= len(panels) - columns else "", ylabel="" if index % columns else "y")
    below, above = min(p[1][0] for p in panels) < low, max(p[1][1] for p in panels) > high
    colours = matplotlib.colormaps["viridis"].with_extremes(under=BELOW, over=ABOVE)
    ends = [["neither", "max"], ["min", "both"]][bool(below)][bool(above)]
    scale = ScalarMappable(Normalize(low, high), colours)
    bar = figure.colorbar(scale, ax=figure.axes, extend=ends, pad=0.02, aspect=5 * width * aspect * rows)
    bar.ax.set_title("u", pad=14 if above else 6)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def rendered(grid: Any, limits: Limits, mesh: bool, width: int, height: int) -> np.ndarray:
    """The field alone, filling the image. It is scaled first, since OpenGL works in single precision."""
    left, right, bottom, top = grid.bounds[:4]
    grid = grid.copy()
    grid.points = (grid.points - (left, bottom, 0)) * (width / (right - left), height / (top - bottom), 0)
    grid.point_data["u"] = (grid["u"] - limits[0]) / (limits[1] - limits[0])
    curved = grid.get_cell(0).type not in (pv.CellType.TRIANGLE, pv.CellType.QUAD)
    splits = 1 if not curved or grid.n_cells > 20_000 else 2 if grid.n_cells > 1000 else 3
    options = {"nonlinear_subdivision": splits, "algorithm": "dataset_surface"}
    window = plotter(width, height)
    window.clear_actors()
    flat = {"scalars": "u", "clim": (0, 1), "lighting": False, "show_scalar_bar": False}
    surface = grid.extract_surface(**options)
    window.add_mesh(surface, cmap="viridis", below_color=BELOW, above_color=ABOVE, **flat)
    if mesh:
        edges = (
            grid.separate_cells().extract_surface(**options).extract_feature_edges(non_manifold_edges=False)
            if curved
            else grid.extract_all_edges()
        )
        # Light lines on the dark end of the colours, and dark ones on the rest.
        shades = ["white", "black", "black"]
        window.add_mesh(edges.translate((0, 0, 1)), cmap=shades, opacity=0.55, line_width=1, **flat)
    window.enable_parallel_projection()
    window.camera_position = [(width / 2, height / 2, width), (width / 2, height / 2, 0), (0, 1, 0)]
    window.camera.parallel_scale = height / 2
    window.camera.clipping_range = (width / 2, 2 * width)
    return screenshot(window)


@cache
def plotter(width: int, height: int) -> Any:
    """Kept for the next frame or panel, since opening a window takes longer than drawing in it."""
    window = pv.Plotter(off_screen=True, window_size=[width, height], lighting="none")
    window.disable_anti_aliasing()
    window.set_background("white")
    return window


def screenshot(window: Any) -> np.ndarray:
    window.render()
    return np.array(window.screenshot(return_img=True))


def caption(least: float, greatest: float) -> str:
    """The extremes, where one that is round-off beside the other reads 0."""
    noise = 1e-15 * max(-least, greatest)
    least, greatest = (value if abs(value) > noise else 0 for value in (least, greatest))
    return f"min {least:.4g}   max {greatest:.4g}".replace("-", "−")


def arrangement(count: int, most_columns: int = 3) -> tuple[int, int]:
    rows = math.ceil(count / most_columns)
    return rows, math.ceil(count / rows)


def widened(limits: Limits, share: float) -> Limits:
    """The range with a margin. A field that is constant to round-off gets a range around its value."""
    low, high = limits
    size = max(abs(low), abs(high))
    margin = share * (high - low) if high - low > 1e-11 * size else 0.1 * size or 1
    return low - margin, high + margin


def main(kind: str, descriptor: str) -> None:
    pv.vtk_verbosity("off")
    matplotlib.rcParams.update(STYLE)
    draw: Any = {"chart": chart, "fields": fields, "animation": animation}[kind]
    first, *rest = map(Image.fromarray, draw(**pickle.load(sys.stdin.buffer)))
    with os.fdopen(int(descriptor), "wb") as file:
        if kind == "animation":
            duration = max(60, min(500, 5000 // (len(rest) + 1)))
            first.save(file, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)
        else:
            first.save(file, "PNG")


if __name__ == "__main__":
    main(*sys.argv[1:])
