"""Dates and clock times, as loggers and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from leeward.runtime.errors import InputError, shown

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{4}|\d{1,2}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})(?:(?P=mark)|,) ?"
    rf"(?P<c>\d{{4}}|\d{{1,2}})(?:(?:t|,? +){_CLOCK})?",
    re.IGNORECASE | re.ASCII,
)
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII)
_ISO = "write dates as 2025-03-31 or 2025-03-31 14:30"


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell) or re.fullmatch(_CLOCK, cell, re.IGNORECASE))


def clock_seconds(cell: str) -> float | None:
    """The seconds in hours:minutes or hours:minutes:seconds."""
    if not (found := _DURATION.fullmatch(cell)):
        return None
    return 3600 * int(found[1]) + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def spelt_out(cells: list[str]) -> list[str]:
    """Dates in place of 20250331, or of a spreadsheet's count of days, 45747.5. Other cells stay."""
    if all(re.fullmatch(r"[12][0-9]{7}", cell) for cell in cells):
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    if all(re.fullmatch(r"[2-5][0-9]{4}(?:[.,][0-9]+)?", cell) for cell in cells):
        seconds = (round(86400 * float(cell.replace(",", "."))) for cell in cells)
        return [str(datetime(1899, 12, 30) + timedelta(seconds=count)) for count in seconds]
    return cells


def read_dates(cells: Sequence[str], refusal: Callable[[int, str], InputError]) -> list[datetime]:
    """The dates of a column, which as a whole tells whether the day or the month comes first."""
    matches = []
    for row, cell in enumerate(cells):
        if not (found := _DATE.fullmatch(cell)):
            raise refusal(row, f"found {shown(cell)} among dates; {_ISO}.")
        matches.append(found)
    readings = [[_moment(found, day_first) for found in matches] for day_first in (True, False)]
    best = min(readings, key=lambda moments: moments.count(None))
    if None in best:
        row = best.index(None)
        raise refusal(row, f"{shown(cells[row])} is not a date with a year of four digits; {_ISO}.")
    if None not in readings[1] and best != readings[1]:
        row = next(row for row, moment in enumerate(best) if moment != readings[1][row])
        raise refusal(row, f"{shown(cells[row])} could have the day or the month first; {_ISO}.")
    moments = [moment for moment in best if moment]
    zoned = [moment.tzinfo is not None for moment in moments]
    if any(zoned) and not all(zoned):
        raise refusal(zoned.index(not zoned[0]), "only some dates have a time zone; expected all or none.")
    return moments


def _moment(found: re.Match[str], day_first: bool) -> datetime | None:
    a, b, c = found["a"].lower(), found["b"].lower(), found["c"]
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b in _MONTHS or (a not in _MONTHS and (day_first or found["mark"] == ".")):
        year, month, day = c, b, a
    else:
        year, month, day = c, a, b
    if len(year) == 2 and month in _MONTHS:
        year = ("19" if year > "68" else "20") + year
    hour, zone = int(found["hour"] or 0), (found["zone"] or "").upper()
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    whole, _, fraction = (found["second"] or "00").replace(",", ".").partition(".")
    with suppress(ValueError):
        return datetime.fromisoformat(
            f"{year}-{_MONTHS.get(month) or int(month):02}-{int(day):02}T{hour:02}:{found['minute'] or '00'}:"
            f"{whole}.{fraction or 0}{'Z' if zone.isalpha() else zone}"
        )
    return None
