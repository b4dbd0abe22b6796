"""Dates and clock times, as loggers and spreadsheets write them."""

import re
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

from leeward.data.tables.cells import Refusal, TextCells
from leeward.runtime.errors import shown
from leeward.runtime.parallel import Floats, Ints

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_CLOCK = (
    r"(?P<hour>\d{1,9}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+](?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?"
)
_TIME = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{4}|\d{1,2}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})(?:(?P=mark)|,) ?"
    rf"(?P<c>\d{{4}}|\d{{1,2}})(?:(?:t|,? +){_CLOCK})?",
    re.IGNORECASE | re.ASCII,
)
# Which of the fields a, b and c are the year, the month and the day.
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = _ORDERS = ("cba", "cab", "abc")
_ISO = "write dates as 2025-03-31 or 2025-03-31 14:30"
_MINUTE = np.timedelta64(1, "m")


class Dates(NamedTuple):
    """Moments as they are written, their minutes ahead of UTC if they state any, and what was guessed."""

    local: np.ndarray
    zones: Ints | None
    notes: list[str]

    def at(self, row: int) -> datetime:
        zone = None if self.zones is None else timezone(timedelta(minutes=int(self.zones[row])))
        return self.local[row].item().replace(tzinfo=zone)

    def seconds_since(self, origin: datetime) -> Floats:
        start = np.datetime64(origin.replace(tzinfo=None)) - np.timedelta64(origin.utcoffset() or 0, "us")
        apart = (self.local - (0 if self.zones is None else self.zones) * _MINUTE - start).astype(np.int64)
        # Beyond 285 years, only Python's integers divide with one rounding.
        return (apart.astype(object if np.abs(apart).max() > 2**53 else float) / 10**6).astype(float)


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell))


def clock_seconds(cells: TextCells) -> Floats:
    """The seconds in hours:minutes or hours:minutes:seconds; NaN for any other cell."""
    result = np.full(len(cells.text), np.nan)
    for shape, rows in cells.by_shape():
        if (found := _TIME.fullmatch(shape)) and not found["zone"]:
            field, (start, _) = _fields(found, cells.text[rows]), found.span("second")
            seconds = [cell[start:].rstrip(" apmAPM").replace(",", ".") for cell in cells.text[rows]]
            whole = 3600 * field["hour"] + 60 * field["minute"]
            total = whole + (np.array(seconds, float) if found["second"] else 0)
            result[rows] = np.where((field["minute"] < 60) & (field["second"] < 60), total, np.nan)
    return result


def spelt_out(cells: TextCells) -> TextCells:
    """Dates in place of 20250331, or of a spreadsheet's count of days, 45747.5. Other cells stay."""
    text = "\n".join(cells.text.tolist()) + "\n"
    if re.fullmatch(r"(?:[12][0-9]{7}\n)++", text):
        return TextCells(lambda: [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells.text])
    if re.fullmatch(r"(?:[2-5][0-9]{4}(?:[.,][0-9]+)?\n)++", text):
        seconds = np.rint(86400 * np.array(text.replace(",", ".").split(), float)).astype("m8[s]")
        unit = "M8[s]" if (seconds.astype(int) % 86400).any() else "M8[D]"
        return TextCells((np.datetime64("1899-12-30") + seconds).astype(unit).astype(str).tolist)
    return cells


def read_dates(cells: TextCells, refusal: Refusal) -> Dates:
    """The dates of a column, which as a whole tells the order of day, month and year."""
    text = cells.text
    readings = np.empty((len(_ORDERS), len(text)), "M8[us]")
    zones, (zoned, short) = np.zeros(len(text), np.int64), np.zeros((2, len(text)), bool)
    for shape, rows in cells.by_shape():
        if not (found := _DATE.fullmatch(shape)):
            raise refusal(rows[0], f"found {shown(text[rows[0]])} among dates; {_ISO}.")
        field, orders = _fields(found, text[rows]), _orders(found)
        moments = {order: _moments(found, field, order) for order in set(orders)}
        readings[:, rows] = [moments[order] for order in orders]
        zones[rows] = (60 * field["hours"] + field["minutes"]) * (-1 if "-" in (found["zone"] or "") else 1)
        zoned[rows] = bool(found["zone"])
        short[rows] = len(found[orders[0][0]]) == 2 and (found["a"] + found["b"]).isdigit()
    if zoned.any() and not zoned.all():
        row = int((zoned != zoned[0]).argmax())
        raise refusal(row, "only some dates have a time zone; expected all or none.")
    best, row = _only_reading(readings, text, refusal), int(short.argmax())
    if short.any() and np.ptp(best[short].astype("M8[Y]").astype(int)) > 75:
        raise refusal(row, f"years of two digits so far apart could be in either century; {_ISO}.")
    note = f"its years have two digits: {shown(text[row])} is read as {best[row].astype('M8[D]')}."
    return Dates(best, zones if zoned[0] else None, [note] if short.any() else [])


def _only_reading(readings: np.ndarray, text: np.ndarray, refusal: Refusal) -> np.ndarray:
    day_first, month_first, year_first = readings
    best = min(day_first, month_first, key=lambda moments: np.isnat(moments).sum())
    # One damaged day must not turn a whole column round.
    best = year_first if np.isnat(best).all() else best
    if np.isnat(best).any():
        row = int(np.isnat(best).argmax())
        raise refusal(row, f"{shown(text[row])} is not a date like those of the other rows; {_ISO}.")
    for other, part in ((month_first, "month"), (year_first, "year")):
        # 21/03/24, 22/03/24 are days and not years. But 24/03/21, 24/03/22 may be either.
        is_rival = not np.isnat(other).any() and (part == "month" or 2 * np.ptp(other) < np.ptp(best))
        if is_rival and (other != best).any():
            row = int((other != best).argmax())
            raise refusal(row, f"{shown(text[row])} could have the day or the {part} first; {_ISO}.")
    return best


def _orders(found: re.Match[str]) -> tuple[str, ...]:
    """What each of the three orders comes to for this shape, which may leave no choice."""
    if len(found["a"]) == 4 and found["a"].isdigit():
        return (_YEAR_FIRST,) * 3
    if not (found["a"] + found["b"]).isdigit():
        return (_DAY_FIRST if found["a"].isdigit() else _MONTH_FIRST,) * 3
    month_first = _DAY_FIRST if found["mark"] == "." else _MONTH_FIRST
    return _DAY_FIRST, month_first, _YEAR_FIRST if len(found["c"]) < 4 else month_first


def _fields(found: re.Match[str], cells: np.ndarray) -> dict[str, Ints]:
    """The number in each group of a shape's match, for cells of that shape. A group that is absent is 0."""
    digits = np.frombuffer("".join(cells.tolist()).encode(), np.uint8).reshape(len(cells), -1) - ord("0")
    field = {}
    for name, part in found.groupdict("").items():
        field[name] = np.full(len(cells), _MONTHS.get(part.lower(), 0))
        for place in range(*found.span(name)) if part.isdigit() else ():
            field[name] = 10 * field[name] + digits[:, place]
    if found["half"]:
        field["hour"] = field["hour"] % 12 + 12 * (found["half"].lower() == "pm")
    return field


def _moments(found: re.Match[str], field: dict[str, Ints], order: str) -> np.ndarray:
    """NaT where the fields in this order make no date."""
    year, month, day = (field[name] for name in order)
    if (digits := len(found[order[0]])) == 2:
        year = year + np.where(year > 68, 1900, 2000)
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    seconds = 3600 * field["hour"] + 60 * field["minute"] + field["second"]
    valid = (days.astype("M8[M]") == months) & (month >= 1) & (month <= 12) & (year >= 1) & (year < 9999)
    valid &= (seconds <= 86400) & (field["minute"] < 60) & (field["second"] < 60) & (field["hours"] < 24)
    valid &= (field["minutes"] < 60) & (digits > 1) & found[order[2]].isdigit()
    clock = 10**6 * seconds + field["fraction"] * 10 ** (6 - len(found["fraction"] or ""))
    return np.where(valid, days + clock.astype("m8[us]"), np.datetime64("NaT", "us"))
