"""The lines below a header as columns of cells.

Importing pandas takes longer than reading 200,000 plain rows, so it gets only the rows that need it.
"""

import io
from functools import partial
from pathlib import Path

import numpy as np

from leeward.data.tables.cells import TextCells, decimal_marks, is_decimal
from leeward.data.tables.layout import HEADER_WITHIN, TableLayout, is_datum, parted, words
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints


def split_numbers(body: list[str], layout: TableLayout) -> tuple[list[TextCells], Ints] | None:
    """The columns, and the line of each row, if every cell is a plain number with one reading."""
    separator, text = layout.separator, "\n".join(body)
    delimiter = None if separator == " " else separator
    seen = decimal_marks(cell.strip() for line in body[:HEADER_WITHIN] for cell in line.split(delimiter))
    marks = [mark for mark in ".," if mark != separator and mark in text]
    if not text.strip() or not all(is_decimal(mark, seen, separator) for mark in marks):
        return None
    try:
        pointed = text.replace(",", ".").split("\n") if "," in marks else body
        values = np.loadtxt(pointed, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape[1] != len(layout.headers) or not np.isfinite(values).all():
        return None
    rows = np.flatnonzero(np.fromiter(map(bool, map(str.strip, body)), bool))

    def text_of(column: int) -> list[str]:
        return [body[row].split(delimiter)[column] for row in rows]

    return [
        TextCells(partial(text_of, n), column) for n, column in enumerate(values.T)
    ], layout.start + 1 + rows


def split_text(path: Path, body: list[str], layout: TableLayout) -> tuple[list[TextCells], Ints]:
    """The columns, at least one for each header, and the line of each row."""
    separator, least, first = layout.separator, len(layout.headers), layout.start + 1
    if separator == " ":
        rows = (cells if len(cells) >= least else parted(cells) for cells in map(words, body))
        body, separator = ["\x1f".join(cells).replace('"', "") for cells in rows], "\x1f"
    counts, text = [line.count(separator) + 1 for line in body], separator.join(body)
    # Pandas finds no columns in a first row that is empty.
    width = max(least, max(counts, default=0), 2)
    if min(counts, default=0) == width and '"' not in text:
        even = text.split(separator)
        return [TextCells(even[n::width].copy) for n in range(width)], first + np.arange(len(body))
    if width * len(body) > 10 * len(text) + 10**6:
        line = first + (counts.index(width) if width in counts else -1)
        raise InputError(f"{path}, line {line}: it has {width:,} cells, far more than the other rows.")
    import pandas as pd

    try:
        # Below a first row as long as the longest, pandas neither shifts a row nor cuts it short.
        cells = pd.read_csv(
            io.BytesIO("\n".join([separator * (width - 1), *body, ""]).encode()), sep=separator, header=None,
            index_col=False, dtype=object, na_filter=False, skip_blank_lines=False, skipinitialspace=True,
            low_memory=False,
        ).to_numpy()[1:]  # fmt: skip
    except pd.errors.ParserError:
        line = first + max(n for n, text in enumerate(body) if text.count('"') % 2 or not n)
        raise InputError(f"{path}, line {line}: a quotation mark is astray, or never closed.") from None
    heights = np.ones(len(cells), np.int64)
    if len(cells) < len(body):
        heights += ["".join(row).count("\n") for row in cells.tolist()]
    starts = np.cumsum(heights) - heights
    # Two stray quotes, such as ditto marks, would make one cell of the rows between them.
    for row in np.setdiff1d(np.arange(len(body)), starts, assume_unique=True):
        if counts[row] >= least and sum(map(is_datum, body[row].split(separator))) > 1:
            raise InputError(
                f"{path}, line {first + row}: this row is inside a quotation that an earlier line opens; "
                "close or remove that."
            )
    return [TextCells(column.tolist) for column in cells.T], first + starts
