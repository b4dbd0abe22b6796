"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats

_ROWS_AT_ONCE = 50_000


def output_path(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """The path, if it has one of these suffixes."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in suffixes:
        given = str(path) if isinstance(path, Path) else path
        raise InputError(f"the file name is {shown(given)}; expected one ending in {' or '.join(suffixes)}.")
    return Path(path)


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. Its folder is made if need be."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def csv_header(names: Sequence[str]) -> bytes:
    cells = ('"' + name.replace('"', '""') + '"' if set(name) & set(',"\n') else name for name in names)
    return (",".join(cells) + "\n").encode()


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
