"""Which files in a folder Leeward can show that it wrote. Names are relative to the folder."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from leeward.output.writing import write_text
from leeward.runtime.disk import digest
from leeward.runtime.errors import InputError

LEDGER, FRAMES = ".leeward.json", "solution_frames"
_KIND = "leeward files"
# The report of each command, and a key that only it has.
REPORTS = {
    "run": ("summary.json", "peclet"),
    "converge": ("convergence.json", "levels"),
    "sweep": ("sweep.json", "runs"),
    "fit": ("fit.json", "misfit"),
}
_NUMBERS = rb"[^\n]*\n[-+.,\deinfa\n\0]*"
_PICTURE = "(solution|mesh|quantities|comparison|convergence|sweep|fit)"
# Where no digests were kept, a file must have one of Leeward's names, and the look that goes with it.
_LOOKS = {
    rf"solution\.(pvd|vtu)|{FRAMES}/\d+\.vtu": rb'<\?xml version="1.0"\?>\n<VTKFile type=.*</VTKFile>\n',
    r"(solution|profile_[^/]*)\.csv": rb"(x|distance)," + _NUMBERS,
    r"energy\.csv": rb't,"?energy' + _NUMBERS,
    r"balance\.csv": rb't,"?(inflow_|source)' + _NUMBERS,
    r"(probes|quantities)\.csv": rb"t," + _NUMBERS,
    r"fit\.csv": rb"name,(t,)?data,model\n.*",
    r"sweep\.csv": rb"[^\n]*,.*\n",
    r"checkpoint\.npz": rb'PK.*"leeward checkpoint".*',
    rf"{_PICTURE}\.(png|gif|pdf|svg)": rb"(\x89PNG|GIF8|%PDF|<\?xml.{0,400}<svg).*",
}


def owned(folder: Path, command: str, unrecorded: Iterable[str] | None = None) -> dict[str, str]:
    """The digest of each file that the command wrote here, and that has not changed since.

    Where the command has left no digests, the files are those of `unrecorded`, or else those that its report
    lists, as far as they look the part. That is how a killed run and release 0.1.0 leave a folder.
    """
    if (recorded := _ledger(folder).get(command)) is not None:
        return {name: now for name, known in recorded.items() if (now := digest(folder / name)) in known}
    names = _reported(folder, command) if unrecorded is None else _alike(folder, unrecorded)
    return {name: digest(folder / name) for name in names}


def record(folder: Path, command: str, *states: Mapping[str, str]) -> None:
    """Note the digests of the command's files. A file in any of these states counts as its own."""
    files = {name: [each[name] for each in states if name in each] for state in states for name in state}
    entries = {"kind": _KIND, "format": 1, "files": _ledger(folder) | {command: files}}
    write_text(folder / LEDGER, json.dumps(entries) + "\n")


def orphaned(folder: Path, command: str) -> set[str]:
    """Files that make way for a result by taking another name, since they may be the only copy of some work.

    Release 0.1.0 kept no record of a comparison, and a sweep carries its rows over through its report alone.
    """
    if command == "compare" and command not in _ledger(folder):
        return {file.name for file in folder.glob("comparison.*") if _looks_own(folder, file.name)}
    if command == "sweep" and not (folder / REPORTS[command][0]).exists():
        return {name for name in owned(folder, command) if name.endswith(".csv")}
    return set()


def _looks_own(folder: Path, name: str) -> bool:
    look = next((look for pattern, look in _LOOKS.items() if re.fullmatch(pattern, name)), None)
    with suppress(OSError):
        if look and (folder / name).is_file():
            return bool(re.fullmatch(look, (folder / name).read_bytes(), re.DOTALL))
    return False


def _ledger(folder: Path) -> dict[str, dict[str, list[str]]]:
    if not (path := folder / LEDGER).exists():
        return {}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads(path.read_bytes())
        if (stored["kind"], stored["format"]) == (_KIND, 1):
            return {
                command: {n: list(filter(None, known)) for n, known in files.items() if _is_inside(n)}
                for command, files in stored["files"].items()
            }
    raise InputError(
        f"{path} is not a list of files that this Leeward reads; move it, or choose another --out."
    )


def _is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts


def _reported(folder: Path, command: str) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        name, key = REPORTS[command]
        stored = json.loads((folder / name).read_bytes()) if (folder / name).is_file() else {}
        if stored["format"] == 1 and {"version", "notes", key} <= set(stored):
            return [name, *_alike(folder, stored["files"])]
    return []


def _alike(folder: Path, names: Iterable[str]) -> Iterator[str]:
    for name in names:
        numbered = takewhile(lambda n: (folder / n).exists(), (f"{FRAMES}/{n:06d}.vtu" for n in count()))
        yield from (each for each in (numbered if name == FRAMES else [name]) if _looks_own(folder, each))
