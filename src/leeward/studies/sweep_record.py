"""The runs of a sweep, which are saved as they come. No run that succeeded is ever dropped."""

import json
import re
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from leeward.output.writing import Cell, write_rows
from leeward.runs.folder import OutputFolder
from leeward.runs.summary import Report, report
from leeward.runtime.errors import InputError, SolveError
from leeward.studies.reporting import log

FILES = _TABLE, _OTHERS = "sweep.csv", "sweep_others.csv"
# Saving as the sweep goes takes at most this share of its time.
_SAVING_SHARE = 0.05
_RUNS_NAMED = 8
_FIGURE = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")

type Run = dict[str, Any]


class SweepRecord:
    """It is whole on rank 0 only, which alone has the folder. Nothing here is collective."""

    def __init__(self, plan: list[dict[str, Any]], digests: list[str], folder: OutputFolder | None) -> None:
        self._plan, self._digests, self._folder = list(plan), list(digests), folder
        self._stored = _read(folder.path / folder.report) if folder else {"runs": []}
        self._known = _succeeded([*self._stored.get("other_runs", ()), *self._stored["runs"]])
        self._runs: dict[int, Run] = {}
        self._refused, self._is_saved = 0, True
        # The seconds of solving that the next save waits for.
        self._credit = 0.0

    def take_over(self, digest_of: Callable[[dict[str, Any]], str]) -> None:
        """Keep the stored runs that are planned, and the rows of the stored table that still hold."""
        keys, planned = self._plan[0].keys(), set(self._digests)
        for digest, run in _succeeded(self._stored["runs"]).items():
            if digest not in planned and run["varied"].keys() == keys and digest_of(run["varied"]) == digest:
                self._plan.append({key: run["varied"][key] for key in keys})
                self._digests.append(digest)
        for n, digest in enumerate(self._digests):
            if digest in self._known:
                self._runs[n] = self._known[digest] | {"varied": self._plan[n]}

    def waiting(self) -> list[int]:
        return [n for n in range(len(self._plan)) if n not in self._runs]

    def add(self, n: int, run: Run) -> None:
        self._refused += run.pop("refused")
        self._runs[n], self._is_saved = {"varied": self._plan[n]} | run | {"digest": self._digests[n]}, False
        verdict = "failed" if run["failure"] else "done"
        log.info("%d of %d %s: %s", len(self._runs), len(self._plan), verdict, described(self._plan[n]))
        # By work and not by the clock, since the long runs of several ranks arrive together.
        self._credit -= run["seconds"]
        if self._credit <= 0:
            began = time.monotonic()
            self.save()
            self._credit = (time.monotonic() - began) / _SAVING_SHARE

    def save(self) -> None:
        """Until the new table has all that the stored one has, its runs are saved among the others."""
        if self._folder is None or self._is_saved or not (done := _succeeded(self._runs.values())):
            return
        is_whole = done.keys() >= _succeeded(self._stored["runs"]).keys()
        # Rank 0 must not leave the others now. The last save reports the error.
        with suppress(InputError, SolveError):
            found = self._staged(self._folder, self._report() if is_whole else self._stored)
            self._folder.store(found)
            self._folder.publish(spared=["sweep.png"])
            self._is_saved = True

    def finished(self) -> Report:
        """With its tables staged; or with no `files`, if it has nothing to put in place of earlier runs."""
        if self._refused == len(self._plan):
            raise InputError(self._runs[0]["failure"])
        if self._folder is None or (self._known and not _succeeded(self._runs.values())):
            return self._report()
        return self._staged(self._folder, self._report())

    def _report(self) -> Report:
        kinds = dict[str, tuple[str, list[int]]]()
        for n, run in sorted(self._runs.items()):
            for note in [*run["notes"], *[f"failed: {run['failure']}"] * bool(run["failure"])]:
                # Notes that differ only in their figures are told once.
                kinds.setdefault(_FIGURE.sub("", note), (note, []))[1].append(n + 1)
        notes = [f"{_numbered(numbers)}: {note}" for note, numbers in kinds.values()]
        return report(runs=[run for _, run in sorted(self._runs.items())], notes=notes, files=[])

    def _staged(self, folder: OutputFolder, found: Report) -> Report:
        shown, every = _succeeded(found["runs"]), self._known | _succeeded(self._report()["runs"])
        others = [run for digest, run in every.items() if digest not in shown]
        tables = {_TABLE: found["runs"]} | ({_OTHERS: others} if others else {})
        folder.clear_stage()
        for name, runs in tables.items():
            write_rows(folder.stage / name, _table(runs))
        return found | {"other_runs": others, "files": list(dict.fromkeys([*found["files"], *tables]))}


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def columns_of(runs: Iterable[Run], part: str = "quantities") -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run[part]))


def described(varied: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {as_text(value)}" for key, value in varied.items())


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _succeeded(runs: Iterable[Run]) -> dict[str, Run]:
    return {run["digest"]: run for run in runs if run["failure"] is None}


def _read(path: Path) -> Report:
    """The folder has vouched for it, but cannot tell if one of release 0.1.0 was edited."""
    try:
        stored: Report = json.loads(path.read_bytes()) if path.is_file() else {"runs": []}
        _table(list(_succeeded(stored["runs"]).values()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a sweep of format 1; move it, or choose another --out.") from None
    return stored


def _table(runs: list[Run]) -> list[list[Cell]]:
    keys, names = columns_of(runs, "varied"), columns_of(runs)
    rows: list[list[Cell]] = [[*keys, *names]]
    for run in runs:
        varied = [v if v is None or is_number(v) else as_text(v) for v in map(run["varied"].get, keys)]
        rows.append([*varied, *map(run["quantities"].get, names)])
    return rows


def _numbered(runs: list[int]) -> str:
    others = ", ".join(map(str, runs[1:_RUNS_NAMED]))
    more = f" and {len(runs) - _RUNS_NAMED} more" * (len(runs) > _RUNS_NAMED)
    return f"run {runs[0]}" + f" (and likewise {others}{more})" * bool(others)
