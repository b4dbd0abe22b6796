"""Line plots: solutions in 1D, histories, sweeps, fits and convergence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from leeward.drawing.canvas import (
    BLANK,
    Limits,
    Target,
    arrangement,
    colour,
    emptied,
    plain_log_ticks,
    present,
)
from leeward.runtime.parallel import Comm

_LOOKS: dict[str, dict[str, Any]] = {
    "line": {},
    "both": {"marker": "o"},
    "markers": {"marker": "o", "linestyle": "", "markerfacecolor": "none"},
    "spots": {"marker": "o", "linestyle": "", "markersize": 9, "clip_on": False},
    "peak": {"marker": "v", "linestyle": ""},
    "cross": {"marker": "x", "linestyle": ""},
    "dashed": {"linestyle": "--", "linewidth": 1},
    "exact": {"color": "black", "linewidth": 1.1, "zorder": 1.9},
}
_MOST_GRAPHS, _MOST_LABELS = 24, 12


@dataclass(frozen=True)
class Curve:
    """`look` is a key of `_LOOKS`, and `colour` counts through the palette. x may be a list of words.

    Attributes:
        bars: The half heights of error bars.
        marked: The indices of the points that get a marker; by default all.
    """

    x: Any
    y: Any
    label: str = ""
    look: str = "line"
    colour: int = 0
    bars: Any = None
    marked: Any = None


@dataclass(frozen=True)
class Graph:
    """One pair of axes.

    Attributes:
        places: Values of x to mark, each with its name.
        joints: Values of x where regions meet.
        gaps: The start and the end of each stretch of x that is left blank.
    """

    xlabel: str
    ylabel: str
    curves: list[Curve] = field(default_factory=list)
    title: str = ""
    logx: bool = False
    logy: bool = False
    limits: Limits | None = None
    places: Sequence[tuple[str, float]] = ()
    joints: Sequence[float] = ()
    gaps: Sequence[Limits] = ()


def draw_graphs(comm: Comm, graphs: Sequence[Graph], path: Target) -> Any:
    """Present rank 0's graphs side by side. Collective."""
    return present(comm, lambda figure: lay_out(figure, graphs), path)


def lay_out(figure: Any, graphs: Sequence[Graph]) -> Callable[[Sequence[Graph]], None]:
    """Returns what draws other graphs in their place."""
    count = min(len(graphs), _MOST_GRAPHS)
    rows, columns = arrangement(count)
    figure.set_size_inches((7, 4.4) if count == 1 else (4.8 * columns, 3.6 * rows))
    places = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in places:
        axes.locator_params("x", nbins=7 if count == 1 else 4)

    def show(graphs: Sequence[Graph]) -> None:
        for axes, graph in zip(places, graphs, strict=False):
            _fill(emptied(axes), graph)

    show(graphs)
    return show


def _fill(axes: Any, graph: Graph) -> None:
    named = []
    for curve in graph.curves:
        look = {"color": colour(curve.colour), "markevery": curve.marked} | _LOOKS[curve.look]
        (line,) = axes.plot(curve.x, curve.y, **look)
        if curve.bars is not None:
            axes.errorbar(curve.x, curve.y, curve.bars, color=look["color"], linestyle="", capsize=4)
        named += [(line, curve.label)] * bool(curve.label)
    full_height = {"transform": axes.get_xaxis_transform(), "zorder": 1}
    if graph.gaps:
        stretches = [(start, end - start) for start, end in graph.gaps]
        axes.broken_barh(stretches, (0, 1), color=BLANK, linewidth=0, **full_height | {"zorder": 0})
    if graph.joints:
        axes.vlines(graph.joints, 0, 1, color="#333333", linewidth=0.7, **full_height)
    for name, x in graph.places:
        axes.axvline(x, color="#555555", linewidth=0.8, linestyle=":")
        axes.annotate(name, (x, 0), (3, 4), xycoords=axes.get_xaxis_transform(), textcoords="offset points")
    logs = [axis for axis, is_log in ((axes.xaxis, graph.logx), (axes.yaxis, graph.logy)) if is_log]
    axes.set(**{f"{axis.axis_name}scale": "log" for axis in logs})
    axes.set(xlabel=graph.xlabel, ylabel=graph.ylabel, title=graph.title)
    if graph.limits:
        axes.set_ylim(graph.limits)
    for axis in logs:
        plain_log_ticks(axis)
    axes.grid(True)
    if 0 < len(named) <= _MOST_LABELS:
        axes.legend(*zip(*named, strict=True))
