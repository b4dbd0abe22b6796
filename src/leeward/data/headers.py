"""What the header of a column says: its name, its unit, and whether it is a coordinate."""

import re

from leeward.data.options import SPACE

# A column z may as well hold values or the height of the ground, so it is a coordinate only on request.
_PLANE = SPACE[:2]

_SIZES_IN_METRES = {
    "nm": 1e-9,
    "um µm μm micron": 1e-6,
    "mm millimetre millimeter": 1e-3,
    "cm centimetre centimeter": 1e-2,
    "dm": 0.1,
    "m metre meter": 1.0,
    "km kilometre kilometer": 1e3,
    "in inch inches": 0.0254,
    "ft foot feet": 0.3048,
    "mi mile": 1609.344,
}
_SIZES_IN_SECONDS = {
    "ns": 1e-9,
    "us µs μs": 1e-6,
    "ms millisecond": 1e-3,
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
    "d day": 86400.0,
    "wk week": 604800.0,
    "month": 2629800.0,
    "a y yr year": 31557600.0,
}


def _by_spelling(sizes: dict[str, float]) -> dict[str, float]:
    single = {word: size for words, size in sizes.items() for word in words.split()}
    return single | {
        word + "s": size for word, size in single.items() if len(word) > 2 or word in ("hr", "yr")
    }


METRES, SECONDS = _by_spelling(_SIZES_IN_METRES), _by_spelling(_SIZES_IN_SECONDS)

_UNIT = re.compile(r"[(\[/（［]|, | in | ?@")
_INDEX = re.compile(r"\[([XYZ])\]")  # as in "Position[X] (m)"
_PLAIN_NAMES = {"time": "t"} | {a: a for a in "xyt"} | {f"points:{i}": a for i, a in enumerate(_PLANE)}
_PLACE = r"(?:coord(?:inate)?s?|pos(?:ition)?|points?|centroid)"
_IN_SPACE = re.compile(
    rf"(?:{_PLACE}[-_ .:]?)?([{''.join(SPACE)}])(?:[-_ .]?{_PLACE})?(?:[-_ ]({'|'.join(METRES)}))?"
)
_IN_TIME = re.compile(
    r"(?:(?:elapsed|flow|physical|sim|simulation|solution)[-_ ]?time|time[-_ ]?elapsed|elapsed|time|t)"
    rf"(?:[-_ ]({'|'.join(SECONDS)}))?|(seconds|minutes|hours?|days?|years?)"
    r"|(?:date|date[-_ ]?time|time[-_ ]?stamp|time)(?:[-_ ](?:utc|gmt|local))?"
)
_TIME_WORD = re.compile(r"time|(?<![a-z])(?<!per )(?:day|hour|minute|second|week|year)s?(?![a-z])", re.I)
_STAMP = re.compile(r"\s*@\s*t\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*([^\W\d]*)\s*$")
_COUNTER = re.compile(r"(?:node|cell|point|row)?[-_ ]?(?:number|id|index|no\.?)|time[-_ ]?step|unnamed: 0")


def bare_name(header: str) -> str:
    """A header without its unit: "x [m]", "x (m)", "x / m" and "x in m" all give "x"."""
    return _UNIT.split(header, maxsplit=1)[0].strip() or header


def coordinate(header: str) -> str | None:
    """The axis that a header names beyond doubt, if any."""
    return _PLAIN_NAMES.get(bare_name(header).casefold())


def likely_coordinate(header: str) -> str | None:
    """Likewise, with the spellings of other programs: "x-coordinate", "y_mm", "time_d", "date"."""
    bare = bare_name(_INDEX.sub(r"_\1", header))
    if found := _IN_SPACE.fullmatch(name := bare.lower()):
        return found[1] if found[1] in _PLANE else None
    # T_s is a temperature.
    if _IN_TIME.fullmatch(name) and not re.match("T[-_ ]", bare):
        return "t"
    return _PLAIN_NAMES.get(name.replace("_", ":"))


def names_z(header: str) -> bool:
    name = bare_name(_INDEX.sub(r"_\1", header)).lower()
    return name in ("points:2", "points_2") or bool((found := _IN_SPACE.fullmatch(name)) and found[1] == "z")


def is_unit(cell: str) -> bool:
    return cell.strip("()[] ").lower() in METRES | SECONDS


def hints_at_time(header: str, its_unit: str) -> bool:
    """As "Share of the day", "Runtime" and "Zeit (s)" do."""
    return its_unit.lower() in SECONDS or bool(_TIME_WORD.search(bare_name(header)))


def is_counter(header: str) -> bool:
    return bool(_COUNTER.fullmatch(header.lower()))


def unit(header: str) -> str:
    """The unit that a header states, or ""."""
    header = _INDEX.sub(r"_\1", header).partition("@")[0].strip()
    name = bare_name(header)
    if rest := header[len(name) :].strip():
        return re.sub(r"^(?:[(\[/,（［]|in )\s*|[)\]）］]$", "", rest).strip()
    if found := _IN_SPACE.fullmatch(name.lower()):
        return found[2] or ""
    found = _IN_TIME.fullmatch(name.lower())
    return (found[1] or found[2] or "") if found else ""


def has_other_unit(compound: str) -> bool:
    """Whether a unit such as "cm/s" or "1/d" holds a length or a time other than the metre and the second."""
    # Letter case counts, since mM and mS are no length and no time.
    words = re.findall(r"[^\W\d²³]+", compound)
    return any((METRES | SECONDS).get(word if len(word) < 3 else word.lower(), 1) != 1 for word in words)


def stamp(header: str) -> tuple[str, float, str] | None:
    """The rest, the time and its unit, of a header such as "u (m/s) @ t=5"."""
    found = _STAMP.search(header)
    return (header[: found.start()], float(found[1]), found[2]) if found else None
