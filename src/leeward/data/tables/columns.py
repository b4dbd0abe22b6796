"""The columns of a table as coordinates and values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from leeward.data import headers as header
from leeward.data.digest import digest_of
from leeward.data.headers import bare_name, coordinate, likely_coordinate
from leeward.data.options import AXES, Options
from leeward.data.scattered import NoGrid, Samples
from leeward.data.series import Data, FrameSeries, Reading
from leeward.data.tables.cells import TextCells
from leeward.data.tables.dates import clock_seconds, is_clock, is_date, read_dates, spelt_out
from leeward.data.tables.table import DataTable, read_table
from leeward.runtime.errors import InputError, about, shown, unknown
from leeward.runtime.parallel import Floats, Ints

_NO_DATA_CODES = (-999.0, -999.9, -999.25, -9999.0, -9999.9, -99999.0, -999999.0)


def read_columns(path: Path, options: Options) -> Reading:
    """z is a coordinate if the mesh is in 3D, or if the table makes no sense without it."""
    table = read_table(path, list(options.columns.values()))
    asked = {name.strip().casefold() for name in (*(options.names or ()), *options.columns.values())}
    free = [text for text in table.headers if not asked & {text.casefold(), bare_name(text).casefold()}]
    z = None if "z" in options.columns else next(filter(header.names_z, free), None)
    if z is None:
        known = [table.headers.index(text) for text in free if likely_coordinate(text)]
        is_bare = all(bare_name(table.headers[c]) == "T" and not _counts_up(table, c) for c in known)
        if options.columns or not is_bare:
            return _read(table, options)
        return _with_guessed_times(table, options, [table.headers.index(text) for text in free], bool(known))
    with_z = replace(options, columns=options.columns | {"z": z})
    try:
        plane = _read(table, options)
    except InputError:
        return _read(table, with_z)
    has_height = z not in plane.names and table.varies(table.headers.index(z))
    return _read(table, with_z) if has_height and options.is_solid else plane._replace(ignores_z=has_height)


def _with_guessed_times(table: DataTable, options: Options, free: list[int], has_other: bool) -> Reading:
    """For a table whose headers name no coordinate, or only a T that may be a temperature."""
    has_header, column = table.layout.has_header, table.guess_times(free)
    if column is None and has_other:
        return _read(table, options)
    name = table.headers[column or 0]
    advice = f'columns = {{ t = "{name}" }}, or the same with x'
    if column is None:
        lack = f"no coordinate (x, y, z or t) is among its columns {shown(', '.join(table.headers), 200)}"
        if not has_header:
            lack = (
                "expected a header, since its first column does not rise like a time over three rows or more"
            )
        raise InputError(f"{table.path}: {lack}. Name the coordinates in columns, as in {advice}.")
    # The clock time beside a date is no value.
    halves = [c for c in (column + 1,) if c in free and table.holds_dates(c)]
    table = replace(table, headers=["time" if c in halves else text for c, text in enumerate(table.headers)])
    reading = _read(table, replace(options, columns={"t": name}))
    guess = f"{'no header is known as a coordinate' if has_header else 'it has no header'}, so {shown(name)}"
    guess += f" is taken as the time. To confirm or change that, give {advice}."
    return reading._replace(notes=[guess, *reading.notes], doubt="" if table.holds_dates(column) else guess)


def _read(table: DataTable, options: Options) -> Reading:
    path, headers = table.path, table.headers
    with about(str(path)):
        named = {axis: _column(name, headers) for axis, name in options.columns.items()}
        if len(set(named.values())) < len(named):
            raise InputError(f"columns is {shown(options.columns)}; expected another column for each axis.")
        groups = [_over_time(name, headers) for name in options.names or [_only_name(headers, named)]]
        values = [column for group in groups for column in group]
        plain, likely = (_axes(table, values, named, loosely) for loosely in (False, True))
        if not likely:
            raise InputError(
                f"no coordinate column (x, y, z or t) is left among {', '.join(headers)}; "
                "name one in columns."
            )
    names = [headers[group[-1]] for group in groups]
    # A column such as "date" may be a mere remark, so it counts only if the data makes no sense without it.
    if plain and plain != likely:
        try:
            data, notes = _data(table, plain, groups, options)
        except InputError:
            pass
        else:
            for axis, column in likely.items():
                if plain.get(axis) != column and table.varies(column):
                    unused = shown(headers[column])
                    notes.append(f"the column {unused} is not used. If it is {axis}, name it in columns.")
            return Reading(data, names, notes)
    with about(str(path)):
        _refuse_repeated(headers, likely, values, named)
    data, notes = _data(table, likely, groups, options)
    return Reading(data, names, notes)


def _matching(name: str, headers: list[str]) -> list[int]:
    """The columns with this name: as it is written, else without its unit, else in any letter case."""

    def timeless(text: str) -> str:
        return text.partition("@")[0].strip()

    for fold in (str, str.casefold):
        for spell in (str, timeless, bare_name):
            if found := [i for i, text in enumerate(headers) if fold(spell(text)) == fold(name.strip())]:
                return found
    raise unknown("column", name, headers)


def _column(name: str, headers: list[str]) -> int:
    found = _matching(name, headers)
    if len(found) > 1:
        listed = " and ".join(shown(headers[column]) for column in found[:5])
        raise InputError(f"the columns {listed} all match {shown(name)}; rename one, or give its full name.")
    return found[0]


def _over_time(name: str, headers: list[str]) -> list[int]:
    """One column, or those of one quantity at several times, "u @ t=0" and "u @ t=5", in order."""
    found = _matching(name, headers)
    stamps = {stamp: column for column in found if (stamp := header.stamp(headers[column]))}
    if len(stamps) == len(found) and len({(rest, unit) for rest, _, unit in stamps}) == 1:
        return [stamps[stamp] for stamp in sorted(stamps)]
    return [_column(name, headers)]


def _only_name(headers: list[str], named: dict[str, int]) -> str:
    free = [text for column, text in enumerate(headers) if column not in named.values()]
    found = [text for text in free if coordinate(text) in (None, *named)]
    if len(found) > 1:
        found = [text for text in found if not (likely_coordinate(text) or header.is_counter(text))] or found
    if all(likely_coordinate(text) == "t" for text in found):
        found = [text for text in free if bare_name(text) == "T"] or found
    stamps = [header.stamp(text) for text in found]
    if len(found) > 1 and all(stamps):
        found = list({stamp[0] for stamp in stamps if stamp})
    if len(found) != 1:
        raise InputError(
            f"it has {len(found)} value columns; name the one to use. Found: {', '.join(headers)}."
        )
    return found[0]


def _candidates(headers: list[str], axis: str, taken: Sequence[int], loosely: bool) -> list[int]:
    """Beside another column of times, T is a temperature."""
    meaning = likely_coordinate if loosely else coordinate
    found = [i for i, text in enumerate(headers) if meaning(text) == axis and i not in taken]
    found = [column for column in found if bare_name(headers[column]) != "T"] or found
    return [column for column in found if coordinate(headers[column])] or found


def _axes(table: DataTable, values: list[int], named: dict[str, int], loosely: bool) -> dict[str, int]:
    """The column of each coordinate."""
    headers, axes = table.headers, {}
    for axis in AXES:
        found = [named[axis]] if axis in named else []
        if found := found or _candidates(headers, axis, [*values, *named.values()], loosely):
            axes[axis] = found[0]
    if not loosely:
        _refuse_repeated(headers, axes, values, named)
        # In a logger's file, T is a temperature, unless it runs like a clock.
        if "t" in axes and "t" not in named and bare_name(headers[axes["t"]]) == "T":
            others = _candidates(headers, "t", [*values, *named.values()], True)
            axes["t"] = axes["t"] if _counts_up(table, axes["t"]) else others[0]
    return axes


def _counts_up(table: DataTable, column: int) -> bool:
    with suppress(InputError):
        numbers = table.numbers(column)
        return bool(numbers[0] == 0 < numbers[-1] and (numbers[1:] >= numbers[:-1]).all())
    return False


def _refuse_repeated(
    headers: list[str], axes: dict[str, int], values: list[int], named: dict[str, int]
) -> None:
    for axis in axes.keys() - named.keys():
        loosely = not coordinate(headers[axes[axis]])
        found = _candidates(headers, axis, [*values, *named.values()], loosely)
        if len(found) > 1:
            listed = " and ".join(shown(headers[column]) for column in found)
            raise InputError(f"the columns {listed} all give {axis}; keep one, or name it in columns.")


def _data(
    table: DataTable, axes: dict[str, int], groups: list[list[int]], options: Options
) -> tuple[Data, list[str]]:
    # A plane of constant z serves at any height.
    if "z" in axes and len(axes) > 1 and not table.varies(axes["z"]):
        axes = {axis: column for axis, column in axes.items() if axis != "z"}
    notes = table.notes + _unit_notes(table, axes, groups, options)
    if max(map(len, groups)) > 1 and len({tuple(_stamped_times(table, group)) for group in groups}) > 1:
        raise InputError(f"{table.path}: the components are given at different times; expected the same.")
    # By row, time of the header, and component.
    values = np.array([[table.numbers(column, gaps=True) for column in group] for group in groups]).T
    notes += no_data_notes(values)
    missing = np.isnan(values).any(axis=2)
    if missing.all(axis=0).any():
        cause = "no row has a number for each value; expected two or more."
        raise table.error(groups[0][0], 0, cause)
    if missing.any():
        first = table.lines[missing.any(axis=1).argmax()]
        notes.append(
            f"{missing.sum()} of its {missing.size} samples {'is' if missing.sum() == 1 else 'are'} blank or "
            f"not a number, and skipped; the first is on line {first}. The data is interpolated across gaps."
        )
    table, kept = table.without_blanks(list(axes.values()), missing.all(axis=1))
    lines, values = table.lines, values[kept]
    coordinates = [
        _times(table, c, options, notes) if a == "t" else table.numbers(c) for a, c in axes.items()
    ]
    with about(str(table.path)):
        if options.origin and "t" not in axes:
            raise InputError("origin is given, but there is no column of dates; remove it.")
        points = np.column_stack([options.scaled(a, c) for a, c in zip(axes, coordinates, strict=True)])
        values = options.scaled("value", values)
        if values.shape[1] == 1:
            return _interpolated(_Listing(tuple(axes), points, values[:, 0], lines)), notes
        if "t" in axes:
            raise InputError("both a column and the headers give times; expected one of them.")
        times = options.scaled("t", np.array(_stamped_times(table, groups[0])))
        frames = [_Listing(tuple(axes), points, frame, lines) for frame in values.swapaxes(0, 1)]
        return _series(times, frames, is_result=True), notes


def no_data_notes(values: Floats) -> list[str]:
    codes = [code for code in _NO_DATA_CODES if (values == code).any()][:1]
    return [f"the value {c:g} is taken as it stands. If it marks a missing sample, blank it." for c in codes]


def _stamped_times(table: DataTable, group: list[int]) -> list[float]:
    return [stamp[1] for column in group if (stamp := header.stamp(table.headers[column]))]


@dataclass(frozen=True)
class _Listing:
    """Samples with the lines that they came from. A value that is missing is NaN."""

    axes: tuple[str, ...]
    points: Floats
    values: Floats
    lines: Ints

    def samples(self) -> Samples:
        whole = ~np.isnan(self.values).any(axis=1)
        lines = self.lines[whole]
        return Samples(self.axes, self.points[whole], self.values[whole], lambda row: f"line {lines[row]}")


def _frame(frames: list[_Listing], index: int) -> Samples:
    return frames[index].samples()


def _series(times: Floats, frames: list[_Listing], is_result: bool) -> FrameSeries:
    digest = digest_of(*frames[0].axes, times, *(part for f in frames for part in (f.points, f.values)))
    return FrameSeries(times, partial(_frame, frames), frames[-1].samples(), digest, is_result=is_result)


def _interpolated(rows: _Listing) -> Data:
    """On a grid if the rows fill one; otherwise each time has its own points."""
    if rows.axes[-1] != "t" or len(rows.axes) == 1:
        return rows.samples()
    rows = _Listing(rows.axes, rows.points, _bridged(rows.points, rows.values), rows.lines)
    try:
        return rows.samples()
    except NoGrid:
        order = np.argsort(rows.points[:, -1], kind="stable")
        order = order[~np.isnan(rows.values[order]).any(axis=1)]
        times, starts, counts = np.unique(rows.points[order, -1], return_index=True, return_counts=True)
        if counts.min() < len(rows.axes):
            raise
    frames = [
        _Listing(rows.axes[:-1], rows.points[at, :-1], rows.values[at], rows.lines[at])
        for at in np.split(order, starts[1:])
    ]
    return _series(times, frames, is_result=False)


def _bridged(points: Floats, values: Floats) -> Floats:
    """With each gap in the record of one place filled from the times before and after it."""
    order = np.lexsort(points.T[::-1])
    missing, index = np.isnan(values[order]).any(axis=1), np.arange(len(order))
    before = order[np.maximum.accumulate(np.where(missing, 0, index))[missing]]
    after = order[np.minimum.accumulate(np.where(missing, index[-1], index)[::-1])[::-1][missing]]
    gaps, t, values = order[missing], points[:, -1], values.copy()
    inside = (points[before, :-1] == points[after, :-1]).all(axis=1) & (t[after] > t[before])
    before, gaps, after = before[inside], gaps[inside], after[inside]
    share = ((t[gaps] - t[before]) / (t[after] - t[before]))[:, None]
    values[gaps] = (1 - share) * values[before] + share * values[after]
    return values


def _times(table: DataTable, column: int, options: Options, notes: list[str]) -> Floats:
    """Numbers as they stand; dates and clock times as seconds."""
    refusal, name = partial(table.error, column), table.headers[column].lower()
    is_dated = "date" in name or bool(options.origin)
    if table.columns[column].values is not None and not is_dated and "stamp" not in name:
        return table.numbers(column)
    cells = _moments(table, column, is_dated)
    if not is_date(first := cells.text[0]):
        if options.origin:
            raise refusal(0, f"origin is given, but {shown(first)} is no date; remove it.")
        if "stamp" in name and "t" not in options.scale and spelt_out(cells) is not cells:
            notes.append(f"its time {first} is taken as a number. Give origin if it is a date, else a scale.")
        if not is_clock(first):
            return table.numbers(column)
        seconds = clock_seconds(cells)
        if (wrong := np.isnan(seconds) | (np.diff(seconds, prepend=0) < 0)).any():
            found = shown(cells.text[row := int(wrong.argmax())])
            raise refusal(
                row, f"found {found}; expected clock times that increase. Past midnight, add dates."
            )
        if "t" not in options.scale:
            notes.append(
                f"its clock time {cells.text[-1]} is read as t = {seconds[-1]:g} seconds. Give the scale of "
                "t: 1 for seconds, 1/3600 for hours."
            )
        return seconds
    dates = read_dates(cells, refusal)
    origin = options.origin or dates.at(int(dates.seconds_since(dates.at(0)).argmin()))
    if origin.tzinfo is None:
        origin = origin.replace(tzinfo=dates.at(0).tzinfo)
    elif dates.zones is None:
        raise refusal(0, "origin has a time zone, and the dates have none; remove it.")
    wanted = {
        "origin": options.origin,
        "the scale of t (1 for seconds, 1/86400 for days)": options.scale.get("t"),
    }
    if lacking := [words for words, given in wanted.items() if not given]:
        unit = "" if "t" in options.scale else "in seconds "
        notes.append(
            f"its dates are counted {unit}from {origin}. "
            f"To confirm or change that, give {' and '.join(lacking)}."
        )
    notes += dates.notes
    return dates.seconds_since(origin)


def _moments(table: DataTable, column: int, is_dated: bool) -> TextCells:
    """The cells of a column of times, joined with their other half if date and clock time stand apart."""
    own = spelt_out(table.columns[column]) if is_dated else table.columns[column]
    for n, text in enumerate(table.headers):
        if n != column and likely_coordinate(text) == "t":
            other = table.columns[n]
            other = spelt_out(other) if "date" in text.lower() and table.varies(n) else other
            for days, clock in ((other.text, own.text), (own.text, other.text)):
                if is_clock(clock[0]) and is_date(f"{days[0]} {clock[0]}"):
                    return TextCells((days + " " + clock).tolist)
    return own


def _unit_notes(
    table: DataTable, axes: dict[str, int], groups: list[list[int]], options: Options
) -> list[str]:
    """A note for the units, other than metres and seconds, that no scale answers."""
    stated = [(axis, table.unit(column)) for axis, column in axes.items()]
    stated = [(axis, unit or (table.length_unit if axis != "t" else "")) for axis, unit in stated]
    if len(groups[0]) > 1 and (stamp := header.stamp(table.headers[groups[0][0]])):
        stated.append(("t", stamp[2]))
    dropped, factors = {}, {}
    for axis, unit in stated:
        size = (header.SECONDS if axis == "t" else header.METRES).get(unit.lower(), 1)
        if size != 1 and axis not in options.scale:
            dropped[axis], factors[axis] = unit, f"{axis} = {size:.10g}"
    for unit in (table.unit(group[0]) for group in groups):
        if header.has_other_unit(unit) and "value" not in options.scale:
            dropped["the values"], factors["value"] = unit, "value = ..."
    if not dropped:
        return []
    listed = ", ".join(f"{key} in {unit}" for key, unit in dropped.items())
    return [
        f"units are not converted, and it has {listed}. "
        f"For metres and seconds give scale = {{ {', '.join(factors.values())} }}; "
        "a factor of 1 confirms that the problem uses the file's unit."
    ]
