"""CSV tables as people save them, read into named columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from leeward.data.headers import hints_at_time, is_unit, unit
from leeward.data.tables.cells import MISSING, TextCells, decimal_marks, is_decimal
from leeward.data.tables.dates import is_clock, is_date
from leeward.data.tables.layout import TableLayout, coordinate_test, find_layout, is_comment, is_datum, split
from leeward.data.tables.splitting import split_numbers, split_text
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints
from leeward.runtime.text import read_text

MAX_BYTES = 250_000_000
_LENGTH_UNIT = re.compile(r"^[%#]\s*Length unit[:,;\s]+\"?(\w+)", re.MULTILINE | re.IGNORECASE)
_TYPOGRAPHY = {"−–": "-", "\u00a0\u202f\u2009": " ", "\u200b\u2060": ""}
_EXPECTED = "a header that names coordinates (x, y, z or t) and values, such as 'x,u', above rows of numbers."


@dataclass(frozen=True)
class DataTable:
    """Only the columns that are asked for need hold numbers.

    Attributes:
        lines: The line of each row.
        units: The row of units below the header, or empty cells.
        length_unit: What a comment above the header gives for all coordinates.
        notes: On the lines that were passed over.
    """

    path: Path
    layout: TableLayout
    headers: list[str]
    columns: list[TextCells]
    lines: Ints
    units: list[str]
    length_unit: str
    notes: list[str]

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """With `gaps`, a sample that is missing is NaN."""
        return self.columns[column].numbers(gaps, self._is_decimal, partial(self.error, column))

    def unit(self, column: int) -> str:
        return self.units[column].strip("()[] ") or unit(self.headers[column])

    def varies(self, column: int) -> bool:
        return bool((self.columns[column].text != self.columns[column].text[0]).any())

    def holds_dates(self, column: int) -> bool:
        """Or clock times."""
        cells = self.columns[column]
        return cells.values is None and (is_date(cells.text[0]) or is_clock(cells.text[0]))

    def guess_times(self, free: Sequence[int]) -> int | None:
        """The one of these columns that holds dates, or else that seems to be a time and runs like one."""
        if dated := [column for column in free if self.holds_dates(column)]:
            return dated[0] if dated[-1] - dated[0] < 2 else None
        hinted = [c for c in free if hints_at_time(self.headers[c], self.unit(c))]
        found = hinted if self.layout.has_header else [c for c in free if c == 0]
        if len(found) != 1:
            return None
        times = self.numbers(found[0], gaps=True)
        steps = np.diff(times[~np.isnan(times)])
        least = max(len(steps) / 2, not self.layout.has_header)
        return found[0] if (steps >= 0).all() and (steps > 0).sum() > least else None

    def without_blanks(
        self, coordinates: Sequence[int], valueless: np.ndarray
    ) -> tuple["DataTable", np.ndarray]:
        """Without those of the rows `valueless` that lack a coordinate too; and which rows are kept."""
        kept = np.ones(len(self.lines), bool)
        for column in coordinates if valueless.any() else ():
            kept &= ~(valueless & self.columns[column].where(MISSING.fullmatch))
        if kept.all():
            return self, kept
        return replace(self, columns=[cells[kept] for cells in self.columns], lines=self.lines[kept]), kept

    def _is_decimal(self, mark: str) -> bool:
        return is_decimal(mark, self._decimal_marks, self.layout.separator)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(shape for cells in self.columns for shape in cells.shapes[0])

    def error(self, column: int, row: int, cause: str) -> InputError:
        place = f"line {self.lines[row]}, column {shown(self.headers[column])}"
        return InputError(f"{self.path}, {place}: {cause}")


def read_table(path: Path, coordinates: Sequence[str] = (), expected: str = _EXPECTED) -> DataTable:
    """Find the separator and the header, and drop titles, comments, remarks, a row of units and empty rows.

    `coordinates` are the user's own names for such columns. `expected` is for a file that is no table.
    """
    text = read_text(path, limit=MAX_BYTES)
    for characters, plain in _TYPOGRAPHY.items():
        for character in characters:
            text = text.replace(character, plain)
    if '"' in text:  # A quote in a comment opens no cell.
        text = re.sub(r"\n# .*", lambda comment: comment[0].replace('"', ""), "\n" + text)[1:]
    lines = text.rstrip("\n").split("\n")
    if not (layout := find_layout(lines, coordinates)):
        first = next((line for line in lines if line.strip()), None)
        raise InputError(
            f"{path} {f'begins with {shown(first)}' if first else 'is empty'}; expected {expected}"
        )
    above, body = lines[: layout.start], lines[layout.start :]
    units, notes = [""] * len(layout.headers), _notes_on_titles(above, layout)
    if plain_numbers := split_numbers(body, layout):
        columns, numbered = plain_numbers
    else:
        columns, numbered = split_text(path, body, layout)
        kept, units, remarks = _sort_rows(columns, numbered, layout, coordinate_test(coordinates))
        if not kept.all():
            columns, numbered = [cells[kept] for cells in columns], numbered[kept]
        if remarks:
            notes.append(
                f"{len(remarks)} of its rows {'is a remark' if len(remarks) == 1 else 'are remarks'}, and "
                f"skipped; the first is on line {remarks[0]}: {shown(lines[remarks[0] - 1].strip())}."
            )
    if not len(numbered):
        raise InputError(f"{path} has no rows of numbers below the header on line {layout.start}.")
    named = [column for column, name in enumerate(layout.headers) if name]
    # Unnamed columns at the left hold row numbers. Elsewhere they show that cells have shifted.
    for column in sorted(set(range(named[0], len(columns))) - set(named)):
        if (filled := np.flatnonzero(columns[column].text != "")).size:
            advice = " With decimal commas, separate the columns by semicolons." * (layout.separator == ",")
            lack = f"has no name in the header on line {layout.start}" * layout.has_header
            raise InputError(
                f"{path}, line {numbered[filled[0]]}: {shown(columns[column].text[filled[0]])} is in column "
                f"{column + 1}, which {lack or 'the first row lacks'}.{advice}"
            )
    stated = _LENGTH_UNIT.search("\n".join(above))
    headers, units = ([row[column] for column in named] for row in (layout.headers, units))
    columns = [columns[column] for column in named]
    return DataTable(path, layout, headers, columns, numbered, units, stated[1] if stated else "", notes)


def _notes_on_titles(above: list[str], layout: TableLayout) -> list[str]:
    """On a line above the rows that could have been one of them."""
    for line, cells in reversed(list(split(above[: layout.start - layout.has_header], layout.separator))):
        is_like_row = len(cells) == len(layout.headers) and all(map(is_datum, cells))
        if is_like_row or not (layout.has_header or is_comment(cells[0])):
            return [f"all up to line {line}, {shown(above[line - 1].strip())}, is skipped as a title."]
    return []


def _sort_rows(
    columns: list[TextCells], lines: Ints, layout: TableLayout, is_coordinate: Callable[[str], bool]
) -> tuple[np.ndarray, list[str], list[int]]:
    """Which rows are samples, the row of units, and the lines of remarks."""
    headers, named = layout.headers, [column for column, name in enumerate(layout.headers) if name]
    axes = [column for column in named if is_coordinate(headers[column])] or named[:1]
    kept = columns[axes[0]].where(is_datum) & ~columns[0].where(lambda shape: shape.startswith(tuple("#%`")))
    units, remarks, first = [""] * len(headers), [], int(kept.argmax()) if kept.any() else len(kept)
    for row in np.flatnonzero(~kept).tolist():
        cells = [column.text[row] for column in columns]
        is_repeated = cells == units or cells == headers + [""] * (len(cells) - len(headers))
        if not any(cells) or is_comment(cells[0]) or is_repeated:
            continue
        is_header = is_coordinate(cells[axes[0]]) and sum(map(bool, cells)) == len(named)
        in_words = not any(map(is_datum, cells)) and not any(re.search("[0-9#]", cells[a]) for a in axes)
        if in_words and row < first and lines[row] <= layout.start + 2:
            units = cells if lines[row] == layout.start + 1 else units
            if cells[axes[0]] and not any(is_unit(cell) or re.search(r"[-/(\[%°]", cell) for cell in cells):
                remarks.append(int(lines[row]))
        elif not is_header and _is_remark(cells, len(named), layout.separator):
            remarks.append(int(lines[row]))
        else:
            kept[row], first = True, min(first, row)
    return kept, units, remarks


def _is_remark(cells: list[str], width: int, separator: str) -> bool:
    """Whether a row with no coordinate is prose. Whatever could be a damaged sample is not."""
    filled = [cell for cell in cells if cell]
    text, has_data = " ".join(filled), any(map(is_datum, filled))
    if all(MISSING.fullmatch(cell) for cell in filled) or re.search(r"\n|^#|^[-+]?inf(inity)?\b", text, re.I):
        return False
    if separator == " ":
        is_like_sample = has_data and len(filled) == width
    else:
        is_like_sample = has_data or (len(filled) == width and " " not in "".join(filled))
    numbers = len(re.findall(r"\d[\d.:/-]*(?: \d+:[\d:]+)?", text))
    more_words = len(re.findall(r"[^\W\d_]{2,}", text)) - numbers
    if re.match(r"\W*\d", text):
        return not is_like_sample and numbers == 1 and more_words > 0
    return not is_like_sample and more_words >= (len(filled) > 1)
