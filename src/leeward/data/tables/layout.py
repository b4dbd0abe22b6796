"""The separator and the header of a table, found from its first lines."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from statistics import multimode
from typing import NamedTuple

from leeward.data.headers import bare_name, coordinate, is_unit, likely_coordinate
from leeward.data.tables.cells import is_number
from leeward.data.tables.dates import is_clock, is_date

HEADER_WITHIN = 200  # lines
_SEPARATORS = ("\t", ";", ",", "|", " ")
# Between spaces, a cell keeps its unit, COMSOL's "@ t=5", and the clock time after a date.
_WORD = re.compile(
    r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ +)?\d+:\S+(?: [AaPp][Mm]\b)?'
    r"|[^\s(\[]+(?:\s?[(\[][^)\]]*[)\]])?(?: @ \S+=\S*[^\s,](?:, \S+=\S*[^\s,])*)?"
)

type Row = tuple[int, list[str]]  # the number of its line, and its cells


class TableLayout(NamedTuple):
    """The rows begin after line `start`. A file with no header has the headers "column 1" and so on."""

    separator: str
    start: int
    headers: list[str]
    has_header: bool = True


def find_layout(lines: list[str], coordinates: Sequence[str]) -> TableLayout | None:
    """By a header that names a coordinate, perhaps one of the user's own; else by where the numbers begin."""
    declared = re.fullmatch(r'"?sep=(\t|[^\w\s"])"?[\s,;]*', lines[0].lstrip(), re.IGNORECASE)
    separators = [declared[1]] if declared else _SEPARATORS
    splits = {separator: list(split(lines[:HEADER_WITHIN], separator)) for separator in separators}
    likeliest = max(splits, key=lambda separator: _amount_of_data(splits[separator]))
    by_numbers = _above_numbers(splits[likeliest], likeliest)
    for own in (coordinates, [*coordinates, "z"]):
        for separator, rows in splits.items():
            header = _find_header(rows, separator, coordinate_test(own))
            if header and not (separator == " " and by_numbers and _is_prose(header, rows, likeliest)):
                return TableLayout(separator, *header)
    return by_numbers or _lone_column(splits, coordinates)


def _lone_column(splits: dict[str, list[Row]], names: Sequence[str]) -> TableLayout | None:
    """One of these names alone on its line. A semicolon leaves a decimal comma below it whole."""
    rows = [(line, cells) for line, cells in splits.get(";", ()) if len(cells) == 1]
    return next((TableLayout(";", *row) for row in rows if names and coordinate_test(names)(row[1][0])), None)


def _is_prose(header: Row, rows: list[Row], likeliest: str) -> bool:
    """Split at spaces, a remark or a name such as "Share of the day" seems to hold a coordinate."""
    line, names = header
    above = [cells for n, cells in rows if n < line and len(cells) > 1 and all(map(is_datum, cells))]
    below = next((cells for n, cells in rows if n > line and any(map(is_datum, cells))), [])
    if len(above) > 1 and min(len(bare_name(name)) for name in names) > 1:
        return True
    return likeliest != " " and len(names) not in (len(below), len(parted(below)))


def coordinate_test(own: Sequence[str]) -> Callable[[str], bool]:
    folded = {name.strip().casefold() for name in own}
    return lambda name: bool(
        likely_coordinate(name) or folded & {name.casefold(), bare_name(name).casefold()}
    )


def _find_header(rows: list[Row], separator: str, is_coordinate: Callable[[str], bool]) -> Row | None:
    """A row that names x, y or t, unless one with another name for a coordinate is more like a header."""
    plain, _ = _above_data(rows, separator, lambda names: any(map(coordinate, names)))
    other, has_data = _above_data(
        rows, separator, lambda names: any(map(is_coordinate, names)) and not any(map(is_datum, names))
    )
    if not (other and has_data):
        return plain or (other if rows and other and other[0] == rows[-1][0] == rows[0][0] else None)
    return plain if plain and plain[0] >= other[0] and not any(map(is_datum, plain[1])) else other


def _above_data(
    rows: list[Row], separator: str, suits: Callable[[list[str]], bool]
) -> tuple[Row | None, bool]:
    """The last row that suits as a header above the first row of data, and whether there is such data."""
    header: Row | None = None
    commented = True
    for line, cells in rows:
        if header and not is_comment(cells[0]) and any(map(is_datum, cells)):
            # A line such as "Run,7" below a title is not yet the data.
            if any(is_datum(cell) for cell, name in zip(cells, header[1], strict=False) if suits([name])):
                return header, True
            continue
        names = _names(cells, separator)
        # "days" below "t" is its unit.
        is_units = (
            header and line == header[0] + 1 and any(map(is_unit, names)) and not any(map(coordinate, names))
        )
        may_follow = not is_units and (commented or not is_comment(cells[0]))
        if may_follow and sum(map(bool, names)) > 1 and suits(names):
            header, commented = (line, names), is_comment(cells[0])
    return header, False


def _above_numbers(rows: list[Row], separator: str) -> TableLayout | None:
    """The header is a row of as many words above the first numbers, or above a row of units there."""
    data = [(line, cells) for line, cells in rows if _share_of_data(cells)]
    if not data:
        return None
    width = _usual_width(rows)
    above = [(line, _names(cells, separator)) for line, cells in rows if line < data[0][0]][-2:]
    words = [row for row in above if len(row[1]) == width and sum(map(bool, row[1])) > 1]
    if words := [row for row in words if not any(map(is_datum, row[1]))]:
        return TableLayout(separator, *words[0 if any(map(is_unit, words[-1][1])) else -1])
    filled = [any(any(cells[n : n + 1]) for _, cells in data) for n in range(width)]
    return TableLayout(
        separator, data[0][0] - 1, [f"column {n + 1}" * filled[n] for n in range(width)], False
    )


def _usual_width(rows: list[Row]) -> int:
    return max(multimode(len(cells) for _, cells in rows if _share_of_data(cells)), default=0)


def _amount_of_data(rows: list[Row]) -> float:
    """A number inside a remark does not count."""
    width = _usual_width(rows)
    return sum(_share_of_data(c) for _, c in rows if len(c) == width or sum(map(is_datum, c)) > 1)


def _share_of_data(cells: list[str]) -> float:
    """0 for a comment, or for a line such as "Serial number,7"."""
    filled, count = [cell for cell in cells if cell], sum(map(is_datum, cells))
    is_label = count < 2 and not is_datum(filled[0]) and re.search(r"[^\W\d]{3}", filled[0])
    return 0 if len(cells) < 2 or is_label or is_comment(cells[0]) else count / len(filled)


def _names(cells: list[str], separator: str) -> list[str]:
    names = [cell.lstrip("#% ") for cell in cells]  # numpy.savetxt writes its header as a comment
    return names[1:] if separator == " " and not names[0] else names


def split(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that are not empty, for a few lines whose widths differ."""
    if separator == " ":
        yield from ((line, cells) for line, cells in enumerate(map(words, lines), 1) if any(cells))
        return
    reader = csv.reader((text + "\n" for text in lines), delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            if any(cells := [cell.strip().strip("'") for cell in cells]):
                yield reader.line_num, cells


def words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)]


def parted(cells: list[str]) -> list[str]:
    """With the date and the clock time in a cell each."""
    return [part for cell in cells for part in (cell.split(None, 1) if is_date(cell) else [cell])]


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


def is_comment(first: str) -> bool:
    # Spreadsheets write failed formulas as #N/A, #DIV/0! and the like.
    return first.startswith(("#", "%", "```")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|###+", first)
