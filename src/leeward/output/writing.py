"""Text and tables, written whole or not at all."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from leeward.runtime.disk import atomic
from leeward.runtime.parallel import Floats

_ROWS_AT_ONCE = 50_000


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def csv_header(names: Sequence[str]) -> bytes:
    return (",".join(map(csv_text, names)) + "\n").encode()


def csv_text(text: str) -> str:
    """A cell that a spreadsheet takes for text, never for a formula, whichever separator it splits at."""
    text = re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-+=@＝＋－＠])", r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


def csv_rows(rows: Floats) -> bytes:
    """Each number has the fewest digits that read back to it exactly."""
    line = ",".join(["%r"] * rows.shape[1]) + "\n"
    return (line * len(rows) % tuple(rows.ravel().tolist())).encode()


def write_csv(path: Path, names: Sequence[str], columns: Sequence[Floats]) -> None:
    rows = np.column_stack(columns)
    with atomic(path) as file:
        file.write(csv_header(names))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            file.write(csv_rows(rows[start : start + _ROWS_AT_ONCE]))
