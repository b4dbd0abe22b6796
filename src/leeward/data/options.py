"""What the user says about a data file, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np

from leeward.runtime.errors import InputError, about, choose, finite_number, shown
from leeward.runtime.parallel import Floats

SPACE = ("x", "y", "z")
AXES = (*SPACE, "t")
LAST = "last"
# In a file of Leeward's that holds a flow too: how many of the arrays, from the first, are species.
SPECIES_COUNT = "leeward_species"


@dataclass(frozen=True)
class Options:
    """The arguments of `read_field`. `scale` holds only the factors that were given.

    `is_solid` says that the data is for a mesh in 3D, so that a z which it could do without counts too.
    """

    names: Sequence[str] | None
    scale: dict[str, float]
    columns: dict[str, str]
    origin: datetime | None
    time: float | str | None
    is_solid: bool = False

    def scaled(self, key: str, numbers: Floats) -> Floats:
        with np.errstate(over="ignore"):
            result = numbers * self.scale.get(key, 1.0)
        # Differences and squares of what passes stay finite.
        if (np.abs(result) > (1.7e308 if key == "value" else 1e150)).any():
            raise InputError(f"{key} reaches {np.nanmax(np.abs(result)):.3g}, too large to compute with.")
        return result


def checked_options(name: Any, scale: Any, columns: Any, origin: Any, time: Any) -> Options:
    names = [name] if isinstance(name, str) else name
    if names is not None and not (isinstance(names, Sequence) and names and _are_text(names)):
        raise InputError(
            f"name is {shown(name)}; expected the name of an array or column, or a list of them."
        )
    if columns is not None and not (isinstance(columns, Mapping) and _are_text(columns.values())):
        raise InputError(
            f"columns is {shown(columns)}; expected the header of a column for each of {', '.join(AXES)} "
            "that needs one."
        )
    with about("columns"):
        columns = {choose("axis", axis, AXES): header for axis, header in (columns or {}).items()}
    if isinstance(time, str) and time.strip().lower() != LAST:
        raise InputError(f"time is {shown(time)}; expected a number or {LAST!r}.")
    if time is not None:
        time = LAST if isinstance(time, str) else finite_number("time", time)
    return Options(names, _factors(scale), columns, _origin(origin), time)


def _are_text(entries: Any) -> bool:
    return all(isinstance(entry, str) for entry in entries)


def _factors(scale: Any) -> dict[str, float]:
    if not isinstance(scale, Mapping):
        scale = {} if scale is None else dict.fromkeys(SPACE, scale)
    factors = {}
    for written, given in scale.items():
        with about("scale"):
            key = choose("key", written, [*AXES, "value"])
        factors[key] = finite_number("scale", given)
        if key != "value" and factors[key] <= 0:
            raise InputError(f"the scale of {key} is {shown(given)}; expected a positive number.")
    return factors


def _origin(origin: Any) -> datetime | None:
    if origin is None:
        return None
    if not isinstance(origin, str | date):
        raise InputError(f"origin is {shown(origin)}; expected a date, such as '2025-03-31 14:30'.")
    from leeward.data.tables.cells import TextCells
    from leeward.data.tables.dates import read_dates

    # repr escapes the control characters, which no cell may hold.
    dates = read_dates(
        TextCells(lambda: [repr(str(origin).strip())]), lambda _, c: InputError(f"origin: {c}")
    )
    if dates.notes:
        raise InputError(f"origin is {shown(origin)}; expected a year of four digits, as in '2025-03-31'.")
    return dates.at(0)
