"""Line plots of numbers: histories, sweeps, fits and convergence. Matplotlib alone draws them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from leeward.runtime.disk import atomic, output_path
from leeward.runtime.parallel import Comm, on_root

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#5d3a9b"]
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {},
    "both": {"marker": "o"},
    "markers": {"marker": "o", "linestyle": "", "markerfacecolor": "none"},
    "peak": {"marker": "v", "linestyle": ""},
    "dashed": {"linestyle": "--", "linewidth": 1},
}
# A user's name is text, whatever dollar signs it holds.
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.edgecolor": "#555555",
    "axes.grid": True,
    "grid.color": "#e4e4e4",
    "lines.markersize": 4.5,
    "legend.fontsize": 9,
}
_MOST_GRAPHS, _MOST_LABELS = 24, 12


@dataclass(frozen=True)
class Curve:
    """`look` is a key of `_LOOKS`, and `colour` counts through the palette. x may be a list of words."""

    x: Any
    y: Any
    label: str = ""
    look: str = "line"
    colour: int = 0
    bars: Any = None


@dataclass(frozen=True)
class Graph:
    xlabel: str
    ylabel: str
    curves: list[Curve] = field(default_factory=list)
    title: str = ""
    logx: bool = False


def draw_graphs(comm: Comm, graphs: Sequence[Graph], path: str | PathLike[str]) -> None:
    """Write rank 0's graphs, side by side, as PNG, SVG or PDF. Collective."""
    target = output_path(path, ".png", ".svg", ".pdf")
    on_root(comm, lambda: _draw(graphs[:_MOST_GRAPHS], target))


def _draw(graphs: Sequence[Graph], path: Path) -> None:
    import warnings

    import matplotlib
    from matplotlib.figure import Figure

    rows = math.ceil(len(graphs) / 3)
    columns = math.ceil(len(graphs) / rows)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), atomic(path) as file:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(
            (7, 4.4) if len(graphs) == 1 else (4.8 * columns, 3.6 * rows), 130, layout="constrained"
        )
        for index, graph in enumerate(graphs, 1):
            _fill(figure.add_subplot(rows, columns, index), graph)
        figure.savefig(file, format=path.suffix[1:].lower())


def _fill(axes: Any, graph: Graph) -> None:
    from matplotlib.ticker import LogFormatter

    named = []
    for curve in graph.curves:
        colour = _COLOURS[curve.colour % len(_COLOURS)]
        (line,) = axes.plot(curve.x, curve.y, color=colour, **_LOOKS[curve.look])
        if curve.bars is not None:
            axes.errorbar(curve.x, curve.y, curve.bars, color=colour, linestyle="", capsize=4)
        named += [(line, curve.label)] * bool(curve.label)
    if graph.logx:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    axes.set(xlabel=graph.xlabel, ylabel=graph.ylabel)
    axes.set_title(graph.title, fontsize=10)
    if 0 < len(named) <= _MOST_LABELS:
        axes.legend(*zip(*named, strict=True))
