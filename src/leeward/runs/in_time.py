"""A time-dependent case, with its frames, histories and checkpoints."""

import signal
import time
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from leeward.case.case import TIME_KEYS, Case
from leeward.notes.inlets import OpenInletError
from leeward.output.files import Series
from leeward.results.timing import Stopwatch
from leeward.runs.ownership import FRAMES
from leeward.runs.readings import Readings, States
from leeward.runs.step_files import StepFiles, step_files
from leeward.runs.summary import Outcome, summarise
from leeward.runs.termination import deferred
from leeward.runs.unfinished import CHECKPOINT, Unfinished
from leeward.runtime.errors import InputError, SolveError, Terminated, about
from leeward.runtime.parallel import anywhere, on_root
from leeward.solution import by_species, snapshot_of
from leeward.transient.evolution import Evolution
from leeward.transient.evolve import evolve
from leeward.transient.restart.checkpoint import read_header

_DEFAULT_FRAMES = 20
# Checkpoints are spaced so that they take at most this share of the run.
_CHECKPOINT_SHARE = 0.05


def run_unrecorded(
    case: Case,
    progress: Callable[[float], None],
    follow: bool,
    see: Callable[[States], None] = lambda _: None,
) -> Outcome:
    evolution, (start, end), readings = _evolution(case), case.span, None
    for states in map(by_species, evolution):
        readings = readings or Readings(case.output, states)
        see(states)
        if follow or case.output.is_followed or evolution.time == end:
            readings.read(states)
        progress((evolution.time - start) / (end - start))
    assert readings is not None
    return _outcome(case, evolution, states, readings)


def growing_files(case: Case) -> list[str]:
    wanted = case.output
    return [
        *["solution.pvd", FRAMES] * wanted.fields,
        *step_files(wanted),
        *[CHECKPOINT] * (wanted.checkpoint is not None),
    ]


def run_recorded(
    case: Case, work: Unfinished, resume: bool, progress: Callable[[float], None], watch: Stopwatch
) -> tuple[Outcome, Series]:
    """The outcome and the frames. The `growing_files` are left in the folder's stage."""
    comm, (start, end) = case.system.domain.comm, case.span
    evolution, source = _resumed(case, work) if resume else (_evolution(case), None)
    evolution.checkpoint_seconds = np.inf
    state, path = by_species(next(evolution)), on_root(comm, lambda: work.begin(source))
    with watch.phase("files"):
        record = _Recorder(case, evolution, state, path)
        if source is None:
            record.add(state)
    on_root(comm, lambda: work.mark(is_spent=False))
    resumed_at = evolution.time
    try:
        with deferred(signal.SIGTERM) as signals:
            for state in map(by_species, evolution):
                with watch.phase("files"):
                    record.add(state)
                if anywhere(comm, signals) and evolution.time < end:
                    record.save()
                    raise Terminated(
                        f"SIGTERM came, so the run stopped at t = {evolution.time:.6g} of {end:g} and is "
                        f"saved in {path}. To go on, run the same command with --resume."
                    )
                progress((evolution.time - start) / (end - start))
    except (InputError, SolveError) as error:
        if comm.rank == 0:
            work.mark(is_spent=record.saved_at == start and work.folder.is_quick)
        if isinstance(error, OpenInletError):
            record.save()
            raise OpenInletError(f"{error} With that, --resume goes on from {path}.") from None
        raise
    if not len(record.readings.history.times):
        record.readings.read(state)
    outcome, series = _outcome(case, evolution, state, record.readings), record.series
    record.flush()
    frames = [f"{FRAMES}/{series.frame(n).name}" for n in range(len(series.times))]
    on_root(comm, lambda: work.stage([*(n for n in growing_files(case) if n != FRAMES), *frames]))
    outcome.summary["seconds"].pop("checkpoint", None)
    if source is not None:
        outcome.summary["notes"].append(f"the run was resumed at t = {resumed_at:.6g}.")
    elif resume:
        outcome.summary["notes"].append("there is no checkpoint yet, so the run began at its start.")
    return outcome, series


def _resumed(case: Case, work: Unfinished) -> tuple[Evolution, Path | None]:
    """The run that suits the case best, and its folder; or a new one if there is none to go on with."""
    comm, steps, refusals = case.system.domain.comm, _steps(case), list[InputError]()

    def merit(folder: Path) -> tuple[bool, bool, float]:
        """Of runs with these very steps the farthest wins. Else a stopped one goes before the complete."""
        with suppress(InputError, LookupError, TypeError):
            header = read_header(comm, folder / CHECKPOINT) or {}
            if (stored := header["extra"]["steps"])["size"] == steps["size"]:
                return True, stored == steps, float(header["states"][-1]["time"])
        return False, False, 0.0

    folders = [path.parent for path in on_root(comm, work.checkpoints)]
    for folder in sorted(folders, key=merit, reverse=True):
        try:
            evolution = _evolution(case, folder / CHECKPOINT)
            if evolution.extra.get("output") == _recorded(case):
                return evolution, folder
            raise InputError(
                f"--resume: {folder / CHECKPOINT} was written with other output.points, output.fields, "
                "output.history or output.quantities, so its files cannot be continued; restore those, or "
                "run without --resume."
            )
        except InputError as error:
            refusals.append(error)
    # The last run may have been killed before its first checkpoint, with the others long done.
    if refusals and not on_root(comm, lambda: set(work.stopped(spent=True)) - set(folders)):
        raise refusals[0]
    return _evolution(case), None


class _Recorder:
    """The files that grow during a run. A checkpoint says how far they had grown."""

    def __init__(self, case: Case, evolution: Evolution, state: States, work: Path) -> None:
        self._case, self._evolution, self._work = case, evolution, work
        self._comm, wanted, (start, end) = case.system.domain.comm, case.output, case.span
        self.series = Series(work / "solution.pvd", evolution.extra.get("frames", ()))
        on_root(self._comm, self.series.trim)
        self._sizes = evolution.extra.get("histories", {})
        self.readings, self._histories = Readings(wanted, state), None
        if step_files(wanted):
            self._histories = StepFiles(work, state, wanted, self.readings, self._sizes)
        marks = [*wanted.times] or np.linspace(start, end, _DEFAULT_FRAMES + 1).tolist()
        self._marks = [mark - 1e-12 * (end - start) for mark in marks]
        self._next_save, self.saved_at = -np.inf, evolution.time

    def add(self, states: States) -> None:
        state = next(iter(states.values()))
        wanted, is_last = self._case.output, state.time == self._case.span[1]
        if self._histories is not None:
            self.readings.read(states)
            self._histories.add(states)
        if wanted.fields and (is_last or self._has_passed_mark(state.time)):
            self.series.add(snapshot_of(states, wanted.drawn.get("streamlines") or None))
        if wanted.checkpoint is None:
            return
        if is_last or anywhere(self._comm, time.monotonic() >= self._next_save):
            began = time.monotonic()
            self.save()
            pause = wanted.checkpoint and max(
                wanted.checkpoint, (time.monotonic() - began) / _CHECKPOINT_SHARE
            )
            self._next_save = began + pause

    def save(self) -> None:
        self.flush()
        extra = {"output": _recorded(self._case), "frames": self.series.times, "histories": self._sizes}
        self._evolution.save(self._work / CHECKPOINT, extra | {"steps": _steps(self._case)})
        self.saved_at = self._evolution.time

    def flush(self) -> None:
        if self._case.output.fields:
            on_root(self._comm, self.series.write_index)
        if self._histories is not None:
            self._sizes = self._histories.flush()

    def _has_passed_mark(self, now: float) -> bool:
        times = self.series.times
        return not times or bisect_right(self._marks, now) > bisect_right(self._marks, times[-1])


def _recorded(case: Case) -> dict[str, Any]:
    keys = ["points", "fields", "history", *["stated"] * bool(case.output.stated)]
    return {key: getattr(case.output, key) for key in keys}


def _steps(case: Case) -> dict[str, Any]:
    """The settings that a resume may change."""
    settings = case.time or {}
    return {"size": [settings.get("step"), settings.get("tolerance")], "end": settings["end"]}


def _evolution(case: Case, checkpoint: Path | None = None) -> Evolution:
    settings = case.time or {}
    try:
        evolution = evolve(
            case.system,
            case.method,
            **settings,
            times=case.output.times,
            checkpoint=checkpoint,
            resume=checkpoint is not None,
            petsc=case.petsc,
        )
    except InputError as error:
        entries = {key: f"time.{key}" for key in TIME_KEYS} | {"checkpoint": "--resume"}
        with about(entries.get(error.key, "")):
            raise
    return evolution if case.adapted is None else evolution._on_found_mesh(case.adapted)


def _outcome(case: Case, evolution: Evolution, last: States, readings: Readings) -> Outcome:
    whole = {"min": evolution.min, "max": evolution.max}
    steps = {"scheme": evolution.scheme, "steps": evolution.steps, "end": evolution.time}
    summary: dict[str, Any] = summarise(last, case.output, readings) | whole | steps
    for name, own in summary.get("species", {}).items():
        own["min"], own["max"] = evolution.ranges[name]
    return Outcome(last, summary, readings)
