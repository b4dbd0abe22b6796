"""CSV tables as people save them, read into named columns of numbers."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from leeward.data.dates import is_clock, is_date
from leeward.data.headers import bare_name, coordinate, is_unit, likely_coordinate, unit
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats
from leeward.runtime.text import read_text

MAX_BYTES = 250_000_000
_HEADER_WITHIN = 200  # lines
_SEPARATORS = ("\t", ";", ",", "|", " ")
# Between spaces, a cell keeps its unit, COMSOL's "@ t=5", and the clock time after a date.
_WORD = re.compile(
    r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ +\d+:\S+(?: [AP]M)?'
    r"|[^\s(\[]+(?:\s?[(\[][^)\]]*[)\]])?(?: @ \S+=\S*[^\s,](?:, \S+=\S*[^\s,])*)?"
)
_MISSING = re.compile(r"|[-+]?nan|na|#?n/a|null|none|missing|-+|—", re.IGNORECASE)
_LENGTH_UNIT = re.compile(r"^[%#]\s*Length unit[:,;\s]+\"?(\w+)", re.MULTILINE | re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("\u00a0\u202f\u2009", " ") | dict.fromkeys("\u200b\u2060")
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_EXPECTED = (
    "a header that names coordinate columns (x, y, z or t) and value columns, such as 'x,u', above rows of "
    "numbers. Name any other coordinate columns in columns."
)

type Row = tuple[int, list[str]]  # the number of its line, and its cells


@dataclass(frozen=True)
class Table:
    """Cells as text. Only the columns that are asked for need hold numbers.

    Attributes:
        units: The row of units below the header, or empty cells.
        length_unit: What a comment above the header gives for all coordinates.
    """

    path: Path
    separator: str
    headers: list[str]
    rows: list[Row]
    units: list[str]
    length_unit: str

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """With `gaps`, a sample that is missing is NaN."""
        return np.array(
            [
                math.nan
                if gaps and _MISSING.fullmatch(cells[column])
                else self._number(row, cells[column], column)
                for row, (_, cells) in enumerate(self.rows)
            ]
        )

    def unit(self, column: int) -> str:
        return self.units[column].strip("()[] ") or unit(self.headers[column])

    def without_blanks(self, coordinates: Sequence[int], valueless: np.ndarray) -> tuple["Table", np.ndarray]:
        """Without those of the rows `valueless` that lack a coordinate too; and which rows are kept."""
        kept = np.ones(len(self.rows), bool)
        for row in np.flatnonzero(valueless):
            kept[row] = not any(_MISSING.fullmatch(self.rows[row][1][column]) for column in coordinates)
        return (self if kept.all() else replace(self, rows=list(compress(self.rows, kept)))), kept

    def _number(self, row: int, cell: str, column: int) -> float:
        if both := _TWO_READINGS.fullmatch(cell):
            mark = both[1]
            usual = not self._decimal_marks and mark == "." and self.separator != ";"
            if not (usual or self._decimal_marks == {mark}):
                whole, decimal = cell.replace(mark, ""), cell.replace(",", ".")
                cause = f"{cell!r} could be {decimal} or {whole}; write {cell}0 or {whole}."
                raise self.error(row, column, cause)
        if _PLAIN.fullmatch(cell):
            value = float(cell.replace(",", ".").lower().replace("d", "e"))
        elif grouped := _GROUPED.fullmatch(cell):
            value = float(cell.replace(grouped[1], "").replace(",", "."))
        else:
            value = math.nan
        if not math.isfinite(value):
            found = f"found {shown(cell)}" if cell else "the value is missing"
            raise self.error(row, column, f"{found}; expected a finite number. Correct or delete the row.")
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

    def error(self, row: int, column: int, cause: str) -> InputError:
        place = f"line {self.rows[row][0]}, column {shown(self.headers[column])}"
        return InputError(f"{self.path}, {place}: {cause}")


def read_table(path: Path, coordinates: Sequence[str] = (), expected: str = _EXPECTED) -> Table:
    """Find the separator and the header, and drop titles, comments, a row of units and empty rows.

    `coordinates` are the user's own names for such columns. `expected` is for a file with no header.
    """
    own = {name.strip().casefold() for name in coordinates}

    def is_coordinate(name: str) -> bool:
        return bool(likely_coordinate(name) or own & {name.casefold(), bare_name(name).casefold()})

    lines = read_text(path, limit=MAX_BYTES).translate(_TYPOGRAPHY).split("\n")
    declared = re.fullmatch(r'"?sep=(\t|[^\w\s"])"?[\s,;]*', lines[0].lstrip(), re.IGNORECASE)
    for separator in [declared[1]] if declared else _SEPARATORS:
        if header := _find_header(path, lines[:_HEADER_WITHIN], separator, is_coordinate):
            break
    else:
        first = next((line for line in lines if line.strip()), None)
        raise InputError(
            f"{path} {f'begins with {shown(first)}' if first else 'is empty'}; expected {expected}"
        )
    start, headers = header
    named = [column for column, name in enumerate(headers) if name]
    axes = [column for column in named if is_coordinate(headers[column])]
    rows: list[Row] = []
    units = [""] * len(headers)
    for line, cells in _split(path, lines, separator, start):
        if cells == headers or _is_comment(cells):
            continue
        if separator == " " and len(cells) < len(headers):
            # The date and the clock time have a header each.
            cells = [part for cell in cells for part in (cell.split(None, 1) if is_date(cell) else [cell])]
        cells += [""] * (len(headers) - len(cells))
        if not rows and line <= start + 2 and _is_units([cells[column] for column in axes], cells):
            units = cells if line == start + 1 else units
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
    stated = _LENGTH_UNIT.search("\n".join(lines[:start]))
    headers, units = ([row[column] for column in named] for row in (headers, units))
    return Table(path, separator, headers, rows, units, stated[1] if stated else "")


def _find_header(
    path: Path, lines: list[str], separator: str, is_coordinate: Callable[[str], bool]
) -> Row | None:
    """A row that names x, y or t, unless one with another name for a coordinate is more like a header."""
    rows = list(_split(path, lines, separator, 0, strict=False))
    plain, _ = _above_data(rows, separator, lambda names: any(map(coordinate, names)))
    other, has_data = _above_data(
        rows, separator, lambda names: any(map(is_coordinate, names)) and not any(map(_is_datum, names))
    )
    if not (other and has_data):
        return plain or (other if rows and other and other[0] == rows[-1][0] == rows[0][0] else None)
    return plain if plain and plain[0] >= other[0] and not any(map(_is_datum, plain[1])) else other


def _above_data(
    rows: list[Row], separator: str, suits: Callable[[list[str]], bool]
) -> tuple[Row | None, bool]:
    """The last row that suits as a header above the first row of data, and whether there is such data."""
    header: Row | None = None
    commented = True
    for line, cells in rows:
        if header and not _is_comment(cells) and any(map(_is_datum, cells)):
            # A line such as "Run,7" below a title is not yet the data.
            if any(_is_datum(cell) for cell, name in zip(cells, header[1], strict=False) if suits([name])):
                return header, True
            continue
        names = [cell.lstrip("#% ") for cell in cells]  # numpy.savetxt writes its header as a comment
        if separator == " " and not names[0]:
            names = names[1:]
        # "days" below "t" is its unit.
        is_units = (
            header and line == header[0] + 1 and any(map(is_unit, names)) and not any(map(coordinate, names))
        )
        if (
            sum(map(bool, names)) > 1
            and suits(names)
            and not is_units
            and (commented or not _is_comment(cells))
        ):
            header, commented = (line, names), _is_comment(cells)
    return header, False


def _is_datum(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell)) or is_date(cell) or is_clock(cell)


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
    return cells[0].startswith(("#", "%", "```")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|###+", cells[0])


def _is_units(coordinates: list[str], cells: list[str]) -> bool:
    words = all(re.fullmatch(r"[^0-9#]*", cell) for cell in coordinates)
    return words and not any(map(_is_datum, cells))
