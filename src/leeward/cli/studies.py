"""`leeward converge`, `leeward sweep` and `leeward fit`."""

import math
import re
from pathlib import Path
from typing import Any

from leeward.case.document import read_change, read_value
from leeward.cli.terminal import figure, progress, say, table
from leeward.runs.summary import Report
from leeward.runtime.errors import InputError, SolveError, about, shown
from leeward.studies import convergence, fitting, sweeping
from leeward.studies.sweep_record import as_text, columns_of


def converge(path: Path, out: Path, changes: list[str], levels: int | None) -> None:
    with progress():
        found = convergence.converge(path, levels=levels, changes=_by_key(changes), out=out)
    solved = found["levels"]
    titles = [f"level {n + 1}" for n in range(len(solved))]
    rows = [["", *titles, "order", "extrapolated", "error of the last"]]
    for key in ("unknowns", "steps"):
        if key in solved[0]:
            rows.append([key, *(f"{level[key]:,}" for level in solved), ""])
    for name, each in found["quantities"].items():
        digits, error = _digits(each["values"][-1], each["error"]), f"± {_number(each['error'], 2)}"
        values = [_number(value, digits) for value in each["values"]]
        order = "-" if each["order"] is None else f"{each['order']:.2f}"
        cells = [*values, order, _number(each["extrapolated"], digits)]
        verdict = error if each["converging"] else f"not converging ({error} is a guess)"
        rows.append([name, *cells, "no value" if each["error"] is None else verdict])
    _close(rows, found, out)


def sweep(path: Path, out: Path, changes: list[str], vary: list[str], resume: bool) -> None:
    values = dict(map(_varied, vary))
    if len(values) < len(vary):
        raise InputError("--vary names a key twice; expected each once, with all its values.")
    with progress():
        found = sweeping.sweep(path, values, changes=_by_key(changes), out=out, resume=resume)
    runs = found["runs"]
    names = columns_of(runs)
    rows = [["run", *runs[0]["varied"], *names]]
    for number, run in enumerate(runs, 1):
        cells = ["failed"] if run["failure"] else [_number(run["quantities"].get(name)) for name in names]
        rows.append([str(number), *map(as_text, run["varied"].values()), *cells])
    _close(rows, found, out)
    if failed := sum(run["failure"] is not None for run in runs):
        raise SolveError(
            f"{failed} of the {len(runs)} runs; see the notes. --resume keeps those that succeeded."
        )


def fit(path: Path, out: Path, changes: list[str], data: Path, vary: list[str]) -> None:
    with progress():
        found = fitting.fit(path, data, ",".join(vary), changes=_by_key(changes), out=out)
    rows = [["constant", "value", "standard error", "error of the mesh"]]
    for name, each in found["constants"].items():
        errors = [_number(each[key], 2) for key in ("standard_error", "mesh_error")]
        rows.append([name, figure(each["value"]), *errors])
    if quantities := [f"{name} {_number(value)}" for name, value in found["quantities"].items()]:
        rows.append([f"At the best fit: {', '.join(quantities)}."])
    misfits = ", ".join(f"{name} {figure(misfit, 3)}" for name, misfit in found["misfit"].items())
    rows.append(
        [f"Root mean square misfit: {misfits}; from {found['values']} values and {found['runs']} runs."]
    )
    _close(rows, found, out)


def _by_key(changes: list[str]) -> dict[str, Any]:
    by_key: dict[str, Any] = {}
    for key, value in map(read_change, changes):
        # The last word counts, also after a change of the table around it.
        by_key.pop(key, None)
        by_key[key] = value
    return by_key


def _varied(given: str) -> tuple[str, list[Any]]:
    """The values are split at the commas outside brackets and quotes."""
    key, _, text = given.partition("=")
    parts, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    with about(f"--vary {shown(given)}"):
        if not key.strip() or not all(map(str.strip, parts)):
            raise InputError("expected KEY=A,B,..., such as constants.U=0.01,0.02.")
        return key.strip(), list(map(read_value, parts))


def _number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else figure(value, digits)


def _digits(value: float | None, error: float | None) -> int:
    """Enough to show the changes that the error is about."""
    return min(max(2 + math.ceil(math.log10(abs(value) / error)), 6), 10) if value and error else 6


def _close(rows: list[list[str]], found: Report, out: Path) -> None:
    say(table(rows))
    say(f"Wrote {', '.join(found['files']) or 'nothing'} in {out}/.")
    for note in found["notes"]:
        say(f"note: {note}")
