"""The numbers in a block of text, read at once."""

import re

import numpy as np

from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints

_FORTRAN = str.maketrans("dD", "ee")
_NO_NUMBER = re.compile(r"(?<!\S)(?![-+]?(?:\d+\.?\d*|\.\d+)(?:[de][-+]?\d+)?(?!\S))\S+", re.I | re.ASCII)


def numbers_by_line(text: str) -> tuple[Floats, Ints]:
    """All numbers, and the position of each among those of its line. An empty entry before a comma is 0."""
    text = re.sub(r"([,\n])(?=[ \t]*,)", r"\1 0", "\n" + text).replace(",", " ")
    try:
        values = np.fromstring(text.translate(_FORTRAN).replace("\n", " nan ") + " nan", sep=" ")
    except ValueError:
        values = np.empty(0)
    is_number = np.isfinite(values)
    breaks = np.flatnonzero(~is_number)
    if len(breaks) != text.count("\n") + 1:
        found = _NO_NUMBER.search(text)
        raise InputError(f"it has {shown(found[0] if found else 'inf')} where a finite number is expected.")
    return values[is_number], np.flatnonzero(is_number) - np.repeat(breaks[:-1] + 1, np.diff(breaks) - 1)


def padded_lines(text: str, width: int, missing: float = 0) -> Floats:
    """The first `width` numbers of each line that has any."""
    values, columns = numbers_by_line(text)
    rows, kept = np.cumsum(columns == 0) - 1, columns < width
    table = np.full((np.count_nonzero(columns == 0), width), missing, np.float64)
    table[rows[kept], columns[kept]] = values[kept]
    return table


def whole(values: Floats) -> Ints:
    if (wrong := values[(values % 1 != 0) | (np.abs(values) >= 2**31)]).size:
        raise InputError(f"it has {wrong[0]:.12g} where a whole number below 2^31 is expected.")
    return values.astype(np.int64)
