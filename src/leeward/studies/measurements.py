"""Measured values of a case's points and quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from leeward.data.headers import SECONDS, bare_name, likely_coordinate
from leeward.data.tables.columns import no_data_notes
from leeward.data.tables.table import DataTable, read_table
from leeward.runtime.errors import InputError, about, choose, shown
from leeward.runtime.parallel import Floats


@dataclass(frozen=True)
class Measurements:
    """One entry in each array for each value that was measured.

    Attributes:
        names: The points and quantities that have data.
        columns: Which of the names each value belongs to.
        times: When it was measured; 0 in a steady case.
    """

    names: list[str]
    columns: np.ndarray
    times: Floats
    values: Floats
    notes: list[str]


def read_measurements(
    data: Any, names: Sequence[str], span: tuple[float, float] | None, time_unit: float
) -> Measurements:
    """From a table or a dict of arrays. `span` is that of a case in time. Not collective."""
    if not isinstance(data, str | PathLike | Mapping):
        raise InputError(f"data is {shown(data)}; expected the path of a table, or a dict of columns.")
    guesses: list[str] = []
    if isinstance(data, Mapping):
        source, headers = "data", list(map(str, data))
    else:
        expected = f"a header with {'t and ' * bool(span)}some of {', '.join(names)}, above rows of numbers."
        table = read_table(Path(data), [*names, *(f"'{name}" for name in names)], expected)
        guesses += table.notes
        source, headers = str(data), _headers(table, names, bool(span), guesses)

    def numbers(column: int) -> Floats:
        return _array(data, column) if isinstance(data, Mapping) else table.numbers(column, gaps=True)

    with about(source):
        meanings = [_meaning(header, names) for header in headers]
        if twice := [name for name in meanings if name and meanings.count(name) > 1]:
            raise InputError(f"several columns give {twice[0]!r}; expected one. Put repeats in further rows.")
        measured = [name for name in meanings if name and name != "t"]
        if not measured:
            raise InputError(
                f"none of its columns ({', '.join(headers)}) is named after a point or a quantity of the "
                f"case. Expected {', '.join(names)}."
            )
        if ("t" in meanings) != (span is not None):
            raise InputError(
                "it has no column t; expected the time of each row, since the case has [time]."
                if span
                else "it has a column of times, but the case has no [time]; remove one or add the other."
            )
    unused = [shown(header) for header, name in zip(headers, meanings, strict=True) if not name]
    notes = [f"{source}: the case has no point or quantity {', '.join(unused)}, so that data is not used."]
    notes *= bool(unused)
    columns = [numbers(meanings.index(name)) for name in [*measured, *["t"] * bool(span)]]
    if len(set(map(len, columns))) > 1:
        raise InputError("the columns of data differ in length; expected NaN where a value is missing.")
    times = columns.pop() if span else np.zeros(len(columns[0]))
    which, rows = np.nonzero(~np.isnan(values := np.array(columns)))
    with about(source):
        if empty := [name for n, name in enumerate(measured) if n not in which]:
            raise InputError(f"the column {empty[0]!r} has no numbers; fill it or remove it.")
        times, found = times[rows], no_data_notes(values)
        if span:
            unit = "" if isinstance(data, Mapping) else table.unit(meanings.index("t"))
            times = _in_span(times, unit, span, time_unit, found)
    notes += [f"{source}: {note}" for note in guesses + found]
    return Measurements(measured, which, times, values[which, rows], notes)


def _headers(table: DataTable, names: Sequence[str], in_time: bool, notes: list[str]) -> list[str]:
    """Those of the table, with a guess for what a logger leaves unnamed."""
    headers = list(table.headers)
    meanings = [_meaning(header, names) for header in headers]
    if in_time and "t" not in meanings:
        column = table.guess_times([column for column, name in enumerate(meanings) if not name])
        if column is not None:
            notes.append(f"{shown(headers[column])} is taken as the time. To confirm that, name it t.")
            headers[column] = meanings[column] = "t"
    if in_time and "t" in meanings and table.holds_dates(meanings.index("t")):
        cause = "it holds dates or clock times, and the case has no date; give each time as a number."
        raise table.error(meanings.index("t"), 0, cause)
    if table.layout.has_header:
        return headers
    if len(names) > 1 or len(headers) != 1 + in_time or ("t" in headers) != in_time:
        raise InputError(
            f"{table.path} has no header, so its columns cannot be told apart; expected a header with "
            f"{'t and ' * in_time}some of {', '.join(names)}."
        )
    notes.append(f"it has no header, so its values are taken as those of {names[0]}.")
    return [header if header == "t" else names[0] for header in headers]


def _meaning(header: str, names: Sequence[str]) -> str | None:
    """The name that a header spells, perhaps with a unit; "t" for the time."""
    for spelt in (header, header.removeprefix("'"), bare_name(header)):
        if spelt in names:
            return spelt
    if likely_coordinate(header) == "t":
        return "t"
    try:
        return choose("name", bare_name(header), names)
    except InputError:
        return None


def _array(data: Mapping[Any, Any], column: int) -> Floats:
    name, given = list(data.items())[column]
    try:
        values = np.atleast_1d(np.array(given, float))
        if values.ndim == 1 and not np.isinf(values).any():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(f"data[{name!r}] is {shown(given)}; expected a list of finite numbers.")


def _in_span(
    times: Floats, unit: str, span: tuple[float, float], time_unit: float, notes: list[str]
) -> Floats:
    """A unit is converted only if the case confirms that it counts in seconds."""
    (start, end), seconds = span, SECONDS.get(unit.lower(), 1.0)
    advice = f" If the case is in seconds, set output.time_unit = {seconds:.10g}, and they are converted."
    if seconds == time_unit:
        times, advice = times * seconds, ""
    elif seconds == 1:
        advice = ""
    if np.isnan(times).any():
        raise InputError("a row has a value and no time; fill it in or delete the row.")
    if times.min() < start or times.max() > end + 1e-9 * (end - start) or times.max() == start:
        raise InputError(
            f"its times run from {times.min():g} to {times.max():g}; expected them within the case's, "
            f"from {start:g} to {end:g}, and some after the start.{advice}"
        )
    notes += [f"its times are in {unit}, and are taken as they stand.{advice}"] * bool(advice)
    return times
