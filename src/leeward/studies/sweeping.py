"""A case for every combination of some values."""

import json
import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from leeward.case import output
from leeward.drawing.graphs import Curve, Graph
from leeward.output.writing import csv_text, write_text
from leeward.runs.run import solve_case
from leeward.runs.summary import strict
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import Comm, all_or_none, on_root
from leeward.studies.reporting import (
    FORMAT,
    Out,
    Report,
    folder_of,
    gist,
    log,
    numbers_of,
    publish,
    report,
    unheeded,
    write_report,
)
from leeward.studies.variants import CasePath, Changes, Variants, plain

MAX_RUNS = 100_000
# Up to this size, one rank for each run is faster than all ranks for one run after another.
_SMALL = 200_000
# Saving as the sweep goes takes at most this share of its time.
_SAVING_SHARE = 0.05
_RUNS_NAMED = 8

type Run = dict[str, Any]


def sweep(
    case: CasePath,
    vary: Mapping[str, Iterable[Any]],
    *,
    changes: Changes = None,
    out: Out = None,
    resume: bool = False,
) -> Report:
    """Solve a case file for every combination of some values. Collective; small runs get a rank each.

    Args:
        case: The path of the case file.
        vary: The values by key, such as `{"constants.U": [0.01, 0.02], "mesh.cells": [50, 100]}`.
        changes: New values for other entries of the case.
        out: A folder for `sweep.csv`, `sweep.json` and `sweep.png`. By default nothing is written.
        resume: Keep those runs in `out` that succeeded and have not changed since.

    Returns:
        What `sweep.json` holds. Each of its `runs` has the `varied` values, the `quantities`, its `notes`,
        and a `failure` that is None if it succeeded. One failed run does not stop the others.

    Raises:
        InputError: No run is a valid case, or the sweep is too large for the machine.
    """
    variants = Variants(case, changes)
    comm, values = variants.comm, _values(variants, vary)
    if resume and out is None:
        raise InputError("resume is true with no out; expected the folder of the sweep to go on with.")
    plan = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    alone, wanted = _sharing(variants, plan), variants.root().table("output", output.KEYS)
    labels = wanted.table("labels", None)
    names, is_drawn = {name: labels.text(name) for name in labels.entries}, wanted.flag("picture", True)
    with folder_of(comm, out) as folder:
        digests = on_root(comm, lambda: [variants.digest(varied.items()) for varied in plan])
        earlier = on_root(comm, lambda: _earlier(folder / "sweep.json")) if resume and folder else {}
        record = _Record(plan, digests, earlier, folder if comm.rank == 0 else None)
        waiting = [n for n, digest in enumerate(digests) if digest not in earlier]
        shared = [n for n in waiting if alone[n]]
        shared *= len(shared) > 1 and comm.size > 1
        try:
            _share(variants, plan, shared, record)
            for n in sorted(set(waiting) - set(shared)):
                run = _run(variants, plan[n], comm)
                with all_or_none(comm):
                    record.add(n, run)
        except KeyboardInterrupt:
            record.save()
            raise
        found = on_root(comm, record.finished)
        if resume:
            found["notes"].append(
                f"{len(plan) - len(waiting)} of the {len(plan)} runs were kept from before."
            )
        if folder is not None:
            publish(comm, folder / "sweep", found, lambda: _graphs(found, values, names) if is_drawn else [])
    return found


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def columns_of(runs: Iterable[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run["quantities"]))


def _values(variants: Variants, vary: Any) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise InputError(f"vary is {shown(vary)}; expected values by key, as {{'constants.U': [1, 2]}}.")
    for key, given in vary.items():
        if not isinstance(given, list | tuple | range | np.ndarray) or not np.size(given[:1]):
            raise InputError(f"the values of {key} are {shown(given)}; expected a list of one or more.")
    if (count := math.prod(map(len, vary.values()))) > MAX_RUNS:
        sizes = " × ".join(f"{len(given):,}" for given in vary.values())
        raise InputError(
            f"the sweep has {count:,} runs ({sizes}); the limit is {MAX_RUNS:,}. Use fewer values."
        )
    values = {variants.key(key): plain(given) for key, given in vary.items()}
    if len(values) < len(vary):
        raise InputError(f"the keys {', '.join(vary)} name one entry twice; expected each once.")
    return values


def _sharing(variants: Variants, plan: list[dict[str, Any]]) -> list[bool]:
    """Whether each run is small enough for one rank. A run that is too large for all is refused."""
    available, alone = memory_of(variants.comm), []
    for varied in plan:
        try:
            size = variants.size(varied.items())
        except InputError:
            alone.append(True)  # It fails in its turn, and spares the others.
            continue
        if size.bytes > available:
            raise InputError(
                f"the run with {_described(varied)} has {size.refusal(available)}. Use a coarser mesh."
            )
        alone.append(size.unknowns <= _SMALL and 4 * size.bytes * variants.comm.size <= available)
    return alone


def _run(variants: Variants, varied: dict[str, Any], comm: Comm) -> Run:
    began = time.perf_counter()
    run: Run = {"quantities": {}, "notes": [], "failure": None, "refused": False}
    try:
        outcome = solve_case(variants.case(varied.items(), comm=comm), unheeded)
        run |= {"quantities": numbers_of(outcome), "notes": outcome.summary["notes"]}
    except (InputError, SolveError) as error:
        run |= {"failure": str(error), "refused": isinstance(error, InputError)}
    return run | {"seconds": time.perf_counter() - began}


def _share(variants: Variants, plan: list[dict[str, Any]], shared: list[int], record: "_Record") -> None:
    """Each rank takes its turn of the runs and never waits. Rank 0 collects between its own."""
    comm, sent = variants.comm.Dup(), []
    due = len(shared) - len(shared[:: comm.size]) if comm.rank == 0 else 0
    for n in shared[comm.rank :: comm.size]:
        run = _run(variants, plan[n], MPI.COMM_SELF)
        if comm.rank:
            sent.append(comm.isend((n, run), 0))
            continue
        record.add(n, run)
        while due and comm.iprobe():
            record.add(*comm.recv())
            due -= 1
    for _ in range(due):
        record.add(*comm.recv())
    MPI.Request.waitall(sent)
    comm.Free()


class _Record:
    """The runs so far, which are saved as they come. It is whole on rank 0 only."""

    def __init__(
        self, plan: list[dict[str, Any]], digests: list[str], earlier: dict[str, Run], folder: Path | None
    ) -> None:
        self._plan, self._digests, self._folder = plan, digests, folder
        self._runs = {n: earlier[digest] for n, digest in enumerate(digests) if digest in earlier}
        self._refused, self._next_save = 0, -math.inf

    def add(self, n: int, run: Run) -> None:
        self._refused += run.pop("refused")
        self._runs[n] = run
        verdict = "failed" if run["failure"] else "done"
        log.info("%d of %d %s: %s", len(self._runs), len(self._plan), verdict, _described(self._plan[n]))
        if (began := time.monotonic()) >= self._next_save:
            # Rank 0 must not leave the others now. The last save reports the error.
            with suppress(InputError, SolveError):
                self.save()
            self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE

    def finished(self) -> Report:
        if self._refused == len(self._plan):
            raise InputError(self._runs[0]["failure"])
        self.save()
        return self._report()

    def save(self) -> None:
        """A sweep that has only been refused leaves an earlier one whole."""
        if self._folder is None or self._refused == len(self._runs):
            return
        found = self._report()
        write_report(self._folder / "sweep.json", found)
        names = columns_of(found["runs"])
        rows = [[*self._plan[0], *names]]
        rows += [[*run["varied"].values(), *map(run["quantities"].get, names)] for run in found["runs"]]
        write_text(self._folder / "sweep.csv", "".join(",".join(map(_cell, row)) + "\n" for row in rows))

    def _report(self) -> Report:
        runs, kinds = [], dict[str, tuple[str, list[int]]]()
        for n, run in sorted(self._runs.items()):
            runs.append({"varied": self._plan[n]} | run | {"digest": self._digests[n]})
            for note in [*run["notes"], *[f"failed: {run['failure']}"] * bool(run["failure"])]:
                kinds.setdefault(gist(note), (note, []))[1].append(n + 1)
        notes = [f"{_numbered(numbers)}: {note}" for note, numbers in kinds.values()]
        return report(runs=runs, notes=notes, files=["sweep.csv"] if self._folder else [])


def _earlier(path: Path) -> dict[str, Run]:
    """The runs that succeeded, by digest."""
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError
        return {
            str(run["digest"]): {
                "quantities": {name: v if v is None else float(v) for name, v in run["quantities"].items()},
                "notes": list(map(str, run["notes"])),
                "failure": None,
                "seconds": float(run["seconds"]),
            }
            for run in stored["runs"]
            if run["failure"] is None
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a sweep of format {FORMAT}; run again without resuming.") from None


def _described(varied: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {as_text(value)}" for key, value in varied.items())


def _numbered(runs: list[int]) -> str:
    others = ", ".join(map(str, runs[1:_RUNS_NAMED]))
    more = f" and {len(runs) - _RUNS_NAMED} more" * (len(runs) > _RUNS_NAMED)
    return f"run {runs[0]}" + f" (and likewise {others}{more})" * bool(others)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return repr(value) if _is_number(value) else csv_text(as_text(value))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _graphs(found: Report, values: dict[str, list[Any]], labels: dict[str, str]) -> list[Graph]:
    """Each number against the first key that has several numbers; a curve for each setting of the others."""
    along = max(values, key=lambda key: (len(values[key]) > 1, all(map(_is_number, strict(values[key])))))
    given, groups = strict(values[along]), dict[str, list[Run]]()
    is_numeric = all(map(_is_number, given))
    for run in sorted(found["runs"], key=lambda run: run["varied"][along] if is_numeric else 0):
        rest = {k.removeprefix("constants."): v for k, v in run["varied"].items() if k != along}
        groups.setdefault(_described(rest), []).append(run)
    short, graphs = along.removeprefix("constants."), []
    is_wide = is_numeric and min(given) > 0 and max(given) > 30 * min(given)
    for name in columns_of(found["runs"]):
        graphs.append(Graph(labels.get(short, short), labels.get(name, name), logx=is_wide))
        for colour, (label, runs) in enumerate(groups.items()):
            x = [run["varied"][along] if is_numeric else as_text(run["varied"][along]) for run in runs]
            y = np.array([run["quantities"].get(name) for run in runs], float)
            graphs[-1].curves.append(Curve(x, y, label, "both" if is_numeric else "markers", colour))
    return graphs
