"""Ticks that can be read at any scale: each shows its full value, with no offset and no factor."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullFormatter


def readable(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(_Spaced())
        axis.set_major_formatter(_Plain())
        axis.set_minor_formatter(NullFormatter())


def written(values: Any, is_log: bool = False) -> list[str]:
    """With just the digits that tell them apart."""
    values = np.asarray(values, float)
    size = np.abs(values).max(initial=0)
    gap = np.abs(np.diff(values)).min(initial=size)
    texts = []
    for value in values:
        slack, scale = (1e-6 * abs(value), abs(value)) if is_log else (1e-2 * gap, size)
        digits = next((n for n in range(16) if abs(float(f"{value:.{n}e}") - value) <= slack), 16)
        if abs(value) <= slack:
            texts.append("0")
        elif (1e-3 if is_log else 2e-3) <= scale < 1e5 or (
            1 <= scale < 1e9 and gap < 0.02 * scale and not is_log
        ):
            texts.append(np.format_float_positional(float(f"{value:.{digits}e}"), trim="-"))
        else:
            texts.append(np.format_float_scientific(value, digits, trim="-", exp_digits=1).replace("+", ""))
    return [text.replace("-", "−") for text in texts]


class _Plain(Formatter):
    def format_ticks(self, values: Any) -> list[str]:
        return written(values, self.axis.get_scale() == "log")

    def __call__(self, value: float, position: Any = None) -> str:
        return f"{value:.6g}"


class _Spaced(Locator):
    """As many round values as their labels leave room for."""

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        is_level = self.axis.axis_name == "x"
        inches = self.axis.axes.bbox.size[0 if is_level else 1] / self.axis.figure.dpi
        is_log = self.axis.get_scale() == "log" and high > 30 * low > 0
        return _ticks(low, high, inches, is_level, is_log)

    def nonsingular(self, low: float, high: float) -> Any:
        finder = LogLocator() if self.axis.get_scale() == "log" else MaxNLocator()
        finder.set_axis(self.axis)
        return finder.nonsingular(low, high)


@lru_cache(256)
def _ticks(low: float, high: float, inches: float, is_level: bool, is_log: bool) -> Any:
    """Matplotlib asks for the same ticks many times in each picture."""
    for count in range(int(np.clip(inches / 0.4, 2, 9)), 0, -1):
        finder = LogLocator(numticks=count + 1) if is_log else MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
        ticks = np.asarray(finder.tick_values(low, high))
        slack = 0 if is_log else 1e-9 * (high - low)
        ticks = ticks[(ticks >= low - slack) & (ticks <= high + slack)]
        width = 0.1 * max(map(len, written(ticks, is_log)), default=0) + 0.15
        if not is_level or len(ticks) < 3 or width < inches / count:
            break
    return ticks
