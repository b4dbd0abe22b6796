"""A case file as nested dicts, with the command line's changes applied."""

import re
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from leeward.runtime.errors import InputError, about, shown, unknown
from leeward.runtime.text import read_text

MAX_BYTES = 10_000_000
MAX_DEPTH = 12
MAX_TABLES = 50_000
TABLES = (
    "format", "mesh", "constants", "equation", "species", "reaction", "boundary", "interface",
    "point_source", "method", "time", "adapt", "solver", "output",
)  # fmt: skip

# A dotted key, and its new value.
type Change = tuple[str, Any]

# What word processors and web pages put in place of the characters that were typed.
_LOOK_ALIKES = str.maketrans("“”„‘’−\u00a0\u2009\u202f\u3000", '"""\'\'-    ', "\u200b\u200e\u200f\u2060")
_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
# Comments and long strings are matched only to pass over them. Nothing is scanned twice, even if unclosed.
_KEY = re.compile(
    r'#.*|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|'
    r"'''(?:[^']|'(?!''))*+'{0,5}|"
    rf"(?P<header>^[ \t]*+\[[ \t]*+)?(?P<key>(?:{_PART})(?:[ \t]*+\.[ \t]*+(?:{_PART}))*+)"
    r"(?P<value>[ \t]*+=[ \t]*+(?P<nested>[{\[])?)?",
    re.MULTILINE,
)
_HINTS = {
    r"=\s*[-+]?\d+,\d": "Decimals take a point, as in 0.5, and a list takes brackets, as in [1, 2].",
    r"=.*(?<![\w.])\.\d|=.*\d\.(?!\d)": "A number needs a digit on each side of its point, as in 0.5 or 1.0.",
    r"=\s*(True|TRUE|False|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"=\s*[^\s\"'{]": 'Names and expressions take quotes, as in "2*pi".',
}


def read_document(path: Path, changes: Sequence[str] = ()) -> dict[str, Any]:
    """The file's tables after each `KEY=VALUE` of `changes`. Not collective."""
    text = read_text(path, limit=MAX_BYTES)
    try:
        document = _parsed(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_place(text, str(error))}") from None
    return changed(document, map(read_change, changes), path)


def changed(
    document: dict[str, Any], changes: Iterable[Change], path: Path, flag: str = "--set"
) -> dict[str, Any]:
    """A copy with these changes, which the user gave by `flag`."""
    before, document = list(_constants(document)), dict(document)
    for key, value in changes:
        with about(f"{flag} {key if len(key) <= 200 else shown(key)}"):
            if key.casefold() not in TABLES and (name := _spelt_as_in(_constants(document), key)) in before:
                raise InputError(f"{name} is a constant; write constants.{name}.")
            _put(document, key, value)
    if _depth(document) > MAX_DEPTH:
        raise InputError(f"{path} has lists or tables more than {MAX_DEPTH} deep; that is the limit.")
    for name in _constants(document).keys() - before:
        if len(re.findall(rf"\b{re.escape(name)}\b", repr(document))) == 1:
            raise InputError(f"{flag} constants.{name}: {unknown('constant', name, before)}")
    return document


def _parsed(text: str) -> dict[str, Any]:
    try:
        try:
            return _loads(text)
        except tomllib.TOMLDecodeError:
            return _loads(text.translate(_LOOK_ALIKES))
    except RecursionError:
        raise ValueError(f"lists or tables are more than {MAX_DEPTH} deep") from None


def _loads(text: str) -> dict[str, Any]:
    """tomllib takes a kilobyte for each table, and for a dotted key the square of its length."""
    tables = 0
    for found in _KEY.finditer(text):
        dots = len(re.findall(_PART, found["key"])) - 1 if "." in (found["key"] or "") else 0
        if found["header"] or found["value"]:
            tables += dots + bool(found["header"] or found["nested"])
        if dots > MAX_DEPTH or tables > MAX_TABLES:
            excess = f"{MAX_DEPTH} deep" if dots > MAX_DEPTH else f"{MAX_TABLES:,} in number"
            line = text.count("\n", 0, found.start()) + 1
            raise ValueError(f"lists or tables are more than {excess}, from line {line} on")
    return tomllib.loads(text)


def _place(text: str, complaint: str) -> str:
    if not (found := re.search(r"at line (\d+)", complaint)):
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    code = "" if "overwrite" in complaint else line.partition("#")[0][:200]
    hint = next((f" {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, code)), "")
    return f" The line is {shown(line)}.{hint}"


def read_change(change: str) -> Change:
    key, equals, text = change.partition("=")
    if not equals or not all(_parts(key)) or not text.strip():
        raise InputError(f"--set {shown(change)}: expected KEY=VALUE, such as method.name=supg.")
    with about(f"--set {shown(change)}"):
        return key.strip(), read_value(text)


def read_value(text: str) -> Any:
    """As TOML, or else as plain text."""
    try:
        (value,) = _parsed(f"value = {text}").values()
    except ValueError:
        value = text.strip()
        if value.startswith(("[", "{")):
            raise InputError(
                'expected a list or table, such as [1, "2*x"] or { value = 1 }, '
                "in single quotes for the shell."
            ) from None
    return value


def _parts(key: str) -> list[str]:
    return [part.strip().strip("\"'") for part in re.findall(r'(?:"[^"]*"|[^.])+', key)] or [""]


def _put(document: dict[str, Any], key: str, value: Any) -> None:
    """The tables on the way are copied, so that the original keeps its entries."""
    *tables, last = _parts(key)
    for name in tables:
        if not isinstance(inner := document.get(spelt := _spelt_as_in(document, name), {}), dict):
            raise InputError(f"{name} is {shown(inner)}, not a table; set it whole.")
        document[spelt] = dict(inner)
        document = document[spelt]
    document[_spelt_as_in(document, last)] = value


def _spelt_as_in(table: dict[str, Any], name: str) -> str:
    alike = [key for key in table if key.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _constants(document: dict[str, Any]) -> dict[str, Any]:
    table = document.get(_spelt_as_in(document, "constants"))
    return table if isinstance(table, dict) else {}


def _depth(document: dict[str, Any]) -> int:
    depth, level = 0, list[Any]([document])
    while level and depth <= MAX_DEPTH:
        inner = (entry.values() if isinstance(entry, dict) else entry for entry in level)
        depth, level = depth + 1, [e for entries in inner for e in entries if isinstance(e, dict | list)]
    return depth
