"""How the values of one field become colours, contours and a colour bar."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from leeward.drawing.canvas import Limits, plain_log_ticks, widened

BELOW, ABOVE = "#ff3df2", "#e8161b"
# How far a log scale reaches below its top, unless the user says.
_DECADES = 6


@dataclass(frozen=True)
class Scale:
    """The colours of all panels that show one species.

    Attributes:
        limits: The values at the two ends of the colours.
        span: The least and the greatest value in those panels.
        contours: The values to draw lines at, or whether to choose some.
    """

    label: str
    limits: Limits
    span: Limits
    is_log: bool = False
    contours: bool | tuple[float, ...] = False

    @property
    def ends(self) -> Limits:
        """A thousandth of the range is allowed before a value counts as outside it."""
        if not self.is_log:
            return widened(self.limits, 1e-3)
        low, high = np.exp(widened((np.log(self.limits[0]), np.log(self.limits[1])), 1e-3))
        return low, high

    @property
    def levels(self) -> list[float]:
        from matplotlib.ticker import LogLocator, MaxNLocator

        if not isinstance(self.contours, bool):
            return sorted(set(self.contours))
        low, high = self.ends
        finder = LogLocator(numticks=9) if self.is_log and high > 100 * low else MaxNLocator(6)
        chosen = finder.tick_values(low, high) if self.contours else ()
        return [float(level) for level in chosen if 0.02 < self.shares(level) < 0.98]

    def shares(self, values: Any) -> Any:
        """From 0 to 1 along the colours. On a log scale all that is less has the lowest colour."""
        low, high = self.ends
        if self.is_log:
            return np.log(np.maximum(values, low) / low) / np.log(high / low)
        return (np.asarray(values) - low) / (high - low)

    def colours(self, values: Any) -> Any:
        """As bytes of RGBA. NaN is transparent."""
        return _palette()(self.shares(values), bytes=True)

    def add_bar(self, figure: Any, beside: list[Any], **place: Any) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LogNorm, Normalize

        low, high = self.ends
        below, above = bool(self.span[0] < low), bool(self.span[1] > high)
        palette = _palette().with_extremes(under=_palette()(0)) if self.is_log else _palette()
        shown = ScalarMappable((LogNorm if self.is_log else Normalize)(low, high), palette)
        ends = [["neither", "max"], ["min", "both"]][below][above]
        bar = figure.colorbar(shown, ax=beside, extend=ends, pad=0.02, **place)
        if self.is_log:
            plain_log_ticks(bar.ax.yaxis)
        bar.ax.yaxis.set_offset_position("left")
        bar.set_label(self.label, rotation=90 if len(self.label) > 3 else 0, labelpad=8)


def log_limits(limits: Limits) -> Limits:
    """Of a field whose greatest value is positive."""
    return max(limits[0], limits[1] / 10**_DECADES), limits[1]


def _palette() -> Any:
    import matplotlib

    return matplotlib.colormaps["viridis"].with_extremes(under=BELOW, over=ABOVE)
