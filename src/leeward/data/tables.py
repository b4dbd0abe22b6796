"""CSV tables as people save them, read into named columns of numbers."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats
from leeward.runtime.text import read_text

MAX_BYTES = 250_000_000
_HEADER_WITHIN = 200  # lines
_SEPARATORS = ("\t", ";", ",", "|", " ")
_COORDINATES = {"x": "x", "y": "y", "t": "t", "time": "t", "points:0": "x", "points:1": "y"}
_UNIT = re.compile(r"[(\[/]|, | in ")
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s?[(\[][^)\]]*[)\]])?')
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("\u00a0\u202f\u2009", " ") | dict.fromkeys("\u200b\u2060")
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")

type Row = tuple[int, list[str]]  # the number of its line, and its cells


def bare_name(header: str) -> str:
    """A header without its unit: "x [m]", "x (m)", "x / m" and "x in m" all give "x"."""
    return _UNIT.split(header, maxsplit=1)[0].strip() or header


def coordinate(header: str) -> str | None:
    """Which of x, y and t a header names, if any."""
    return _COORDINATES.get(bare_name(header).casefold())


@dataclass(frozen=True)
class Table:
    """Cells as text. Only the columns that are asked for need hold numbers."""

    path: Path
    separator: str
    headers: list[str]
    rows: list[Row]

    def numbers(self, column: int) -> Floats:
        return np.array([self._number(line, cells[column], column) for line, cells in self.rows])

    def _number(self, line: int, cell: str, column: int) -> float:
        if both := _TWO_READINGS.fullmatch(cell):
            mark = both[1]
            usual = not self._decimal_marks and mark == "." and self.separator != ";"
            if not (usual or self._decimal_marks == {mark}):
                whole, decimal = cell.replace(mark, ""), cell.replace(",", ".")
                cause = f"{cell!r} could be {decimal} or {whole}; write {cell}0 or {whole}."
                raise self._error(line, column, cause)
        if _PLAIN.fullmatch(cell):
            value = float(cell.replace(",", ".").lower().replace("d", "e"))
        elif grouped := _GROUPED.fullmatch(cell):
            value = float(cell.replace(grouped[1], "").replace(",", "."))
        else:
            value = math.nan
        if not math.isfinite(value):
            found = f"found {shown(cell)}" if cell else "the value is missing"
            raise self._error(line, column, f"{found}; expected a finite number. Correct or delete the row.")
        return value

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks of those numbers that have only one reading."""
        marks = set()
        for _, cells in self.rows:
            for cell in cells:
                if (found := _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell)) is None:
                    continue
                if not _TWO_READINGS.fullmatch(cell):
                    marks.add(found[2] if found.re is _GROUPED else found[1] or found[2])
        return marks & {".", ","}

    def _error(self, line: int, column: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}, column {shown(self.headers[column])}: {cause}")


def read_table(path: Path) -> Table:
    """Find the separator and the header, and drop titles, comments, a row of units and empty rows."""
    lines = read_text(path, limit=MAX_BYTES).translate(_TYPOGRAPHY).split("\n")
    declared = re.fullmatch(r'"?sep=(\t|[^\w\s"])"?[\s,;]*', lines[0].lstrip(), re.IGNORECASE)
    for separator in [declared[1]] if declared else _SEPARATORS:
        if header := _find_header(path, lines[:_HEADER_WITHIN], separator):
            break
    else:
        first = next((line for line in lines if line.strip()), None)
        raise InputError(
            f"{path} {f'begins with {shown(first)}' if first else 'is empty'}; expected a header that names "
            "coordinate columns (x, y or t) and value columns, such as 'x,u', above rows of numbers."
        )
    start, headers = header
    named = [column for column, name in enumerate(headers) if name]
    axes = [column for column in named if coordinate(headers[column])]
    rows: list[Row] = []
    for line, cells in _split(path, lines, separator, start):
        if cells == headers or _is_comment(cells):
            continue
        cells += [""] * (len(headers) - len(cells))
        if line == start + 1 and _is_units([cells[column] for column in axes], cells):
            continue
        # Unnamed columns at the left hold row numbers. Elsewhere they show that cells have shifted.
        for column in range(named[0], len(cells)):
            if cells[column] and (column >= len(headers) or not headers[column]):
                advice = " With decimal commas, separate the columns by semicolons." * (separator == ",")
                raise InputError(
                    f"{path}, line {line}: {shown(cells[column])} is in column {column + 1}, "
                    f"which has no name in the header on line {start}.{advice}"
                )
        rows.append((line, [cells[column] for column in named]))
    if not rows:
        raise InputError(f"{path} has no rows of numbers below the header on line {start}.")
    return Table(path, separator, [headers[column] for column in named], rows)


def _find_header(path: Path, lines: list[str], separator: str) -> Row | None:
    """The last row that names a coordinate above the first row of numbers."""
    header: Row | None = None
    commented = True
    for line, cells in _split(path, lines, separator, 0, strict=False):
        if header and not _is_comment(cells) and any(map(_PLAIN.fullmatch, cells)):
            break
        names = [cell.lstrip("#% ") for cell in cells]  # numpy.savetxt writes its header as a comment
        if separator == " " and not names[0]:
            names = names[1:]
        if (
            sum(map(bool, names)) > 1
            and any(map(coordinate, names))
            and (commented or not _is_comment(cells))
        ):
            header, commented = (line, names), _is_comment(cells)
    return header


def _split(path: Path, lines: list[str], separator: str, start: int, strict: bool = True) -> Iterator[Row]:
    """The rows after line `start` that are not empty."""
    if separator == " ":
        for line, text in enumerate(lines[start:], start + 1):
            if words := _WORD.findall(text):
                yield line, [word.strip('"') for word in words]
        return
    # A quote in a comment opens no cell.
    tidy = (text.replace('"', "") if text.startswith("# ") else text for text in lines[start:])
    reader = csv.reader((text + "\n" for text in tidy), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if strict and reader.line_num > last + 1 and start + reader.line_num == len(lines):
                raise csv.Error("a quotation mark is never closed")
            last = reader.line_num
            if any(cells := [cell.strip().strip("'") for cell in cells]):
                yield start + last, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {start + last + 1}: {error}.") from None


def _is_comment(cells: list[str]) -> bool:
    # Spreadsheets write failed formulas as #N/A, #DIV/0! and the like.
    return cells[0].startswith(("#", "%")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|###+", cells[0])


def _is_units(coordinates: list[str], cells: list[str]) -> bool:
    words = all(re.fullmatch(r"[^0-9#]+", cell) for cell in coordinates)
    return words and not any(map(_PLAIN.fullmatch, cells))
