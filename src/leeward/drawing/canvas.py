"""What all pictures share: the style, the formats, and the way to a file or into a notebook."""

import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from leeward.runtime.disk import atomic, output_path
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Comm, Floats, all_or_none

type Limits = tuple[float, float]
type Target = str | PathLike[str] | None

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#5d3a9b"]
# Where a species does not exist.
BLANK = "#e6e6e6"
_STYLE = {
    # A user's name is text, whatever dollar signs it holds.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "leeward",
    "agg.path.chunksize": 20_000,
    # A tick shows its own value, and not its distance from one in the corner.
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "axes.titlesize": 11,
    "axes.edgecolor": "#555555",
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "legend.edgecolor": "#dddddd",
    "legend.fontsize": 9,
    "lines.markersize": 4.5,
}
_DPI, _DPI_IN_A_NOTEBOOK, _DPI_OF_A_FRAME = 150, 100, 90


def checked_target(path: Target) -> Path | None:
    return None if path is None else output_path(path, *(f".{name}" for name in FORMATS))


def present(comm: Comm, draw: Callable[[Any], object], path: Target) -> Any:
    """Let rank 0 `draw` on a new figure, and write it. Collective.

    With no path a notebook shows it at once; anywhere else rank 0 gets it as a Pillow image.
    """
    target = checked_target(path)
    with all_or_none(comm):
        return _present(draw, target) if comm.rank == 0 else None


def write_frames[T](
    lay_out: Callable[[Any, T], Callable[[T], None]], frames: Iterable[T], path: Path
) -> None:
    """A GIF of about five seconds.

    `lay_out` draws the first frame, and returns what puts another in its place. Arranging the axes costs
    several times as much as filling them, so that is done once.
    """
    with _styled(path.name):
        figure = _figure(_DPI_OF_A_FRAME)
        show = lay_out(figure, next(frames := iter(frames)))
        first, rest = _image(figure), []
        figure.set_layout_engine("none")
        for frame in frames:
            show(frame)
            rest.append(_image(figure))
    with atomic(path) as file:
        duration = max(60, min(500, 5000 // (len(rest) + 1)))
        first.save(file, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)


def emptied(axes: Any) -> Any:
    """With all that was drawn taken away. The ticks and labels stay."""
    # These go first, since contours take their labels with them.
    for artist in [*axes.collections]:
        artist.remove()
    for artist in [*axes.images, *axes.lines, *axes.texts]:
        artist.remove()
    return axes


def plain_log_ticks(axis: Any) -> None:
    """Matplotlib's usual labels on a log scale are TeX, which this style does not read."""
    from matplotlib.ticker import LogLocator

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,), numticks=6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def with_gaps(segments: Floats) -> Floats:
    """Segments in a plane as one line, which Matplotlib draws far faster than many."""
    return np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)


def colour(turn: int) -> str:
    return _COLOURS[turn % len(_COLOURS)]


def arrangement(count: int, most_columns: int = 3) -> tuple[int, int]:
    rows = math.ceil(count / most_columns)
    return rows, math.ceil(count / rows)


def widened(limits: Limits, share: float) -> Limits:
    """The range with a margin. A field that is constant to round-off gets a range around its value."""
    low, high = limits
    size = max(abs(low), abs(high))
    margin = share * (high - low) if high - low > 1e-11 * size else 0.1 * size or 1
    return low - margin, high + margin


def _present(draw: Callable[[Any], object], path: Path | None) -> Any:
    with _styled(path.name if path else "the picture"):
        draw(figure := _figure(_DPI if path else _DPI_IN_A_NOTEBOOK))
        if path is not None:
            _save(figure, path)
            return None
        image = _image(figure)
    if (ipython := sys.modules.get("IPython")) and hasattr(ipython.get_ipython(), "kernel"):
        from IPython.display import display

        return display(image, include=["image/png", "text/plain"])
    return image


@contextmanager
def _styled(name: str) -> Iterator[None]:
    """Matplotlib with this style in place of the user's own."""
    try:
        import matplotlib

        with matplotlib.rc_context(), warnings.catch_warnings():
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_STYLE)
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    except (ImportError, SolveError) as error:
        raise SolveError(f"{name} could not be drawn: {str(error).rstrip('.')}.") from None


def _figure(dpi: int) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(dpi=dpi, layout="constrained")).figure


def _save(figure: Any, path: Path) -> None:
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        # XML has no way to hold a control character.
        if not (words := text.get_text()).isprintable():
            text.set_text("".join(sign if sign.isprintable() or sign == "\n" else " " for sign in words))
    kind = path.suffix[1:].lower()
    quick = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    with atomic(path) as file:
        figure.savefig(file, format=kind, **quick)


def _image(figure: Any) -> Any:
    from PIL import Image

    figure.canvas.draw()
    return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
