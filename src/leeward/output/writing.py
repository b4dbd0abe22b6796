"""Text and tables, written whole or not at all."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from leeward.runtime.disk import atomic
from leeward.runtime.parallel import Comm, Floats
from leeward.runtime.shares.files import write_in_shares

_ROWS_AT_ONCE = 50_000

type Cell = str | float | None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def write_rows(path: Path, rows: Iterable[Iterable[Cell]]) -> None:
    """A small table that mixes words and numbers."""
    with atomic(path) as file:
        file.writelines(map(csv_line, rows))


def csv_line(cells: Iterable[Cell]) -> bytes:
    return (",".join(map(_csv_cell, cells)) + "\n").encode()


def _csv_cell(cell: Cell) -> str:
    """A spreadsheet takes a string for text, never for a formula, whichever separator it splits at."""
    if not isinstance(cell, str):
        return "" if cell is None else repr(cell)
    text = re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-+=@＝＋－＠])", r"\1'", cell)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


def csv_rows(rows: Floats) -> bytes:
    """Each number has the fewest digits that read back to it exactly."""
    line = ",".join(["%r"] * rows.shape[1]) + "\n"
    return (line * len(rows) % tuple(rows.ravel().tolist())).encode()


def write_csv(comm: Comm, path: Path, names: Sequence[str], columns: Sequence[Floats]) -> None:
    """With the rows of each rank in turn. Collective."""
    rows = np.column_stack(columns)
    lines = b"".join(
        csv_rows(rows[start : start + _ROWS_AT_ONCE]) for start in range(0, len(rows), _ROWS_AT_ONCE)
    )
    write_in_shares(comm, path, [csv_line(names) * (comm.rank == 0), lines])
