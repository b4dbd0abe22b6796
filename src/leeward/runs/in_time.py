"""A time-dependent case, with its frames, histories and checkpoints."""

import re
import time
from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from leeward.case.case import Case
from leeward.output.files import Series
from leeward.runs.folder import OutputFolder
from leeward.runs.readings import Readings, States
from leeward.runs.step_files import StepFiles
from leeward.runs.summary import Outcome, summarise
from leeward.runs.termination import deferred_termination
from leeward.runtime.errors import InputError, Terminated
from leeward.runtime.parallel import anywhere, on_root
from leeward.runtime.timing import Stopwatch
from leeward.solution import by_species, snapshot_of
from leeward.transient.evolution import Evolution
from leeward.transient.evolve import evolve

CHECKPOINT = "checkpoint.npz"
_DEFAULT_FRAMES = 20
# Checkpoints are spaced so that they take at most this share of the run.
_CHECKPOINT_SHARE = 0.05


def run_unrecorded(case: Case, progress: Callable[[float], None], follow: bool) -> Outcome:
    evolution, (start, end), readings = _evolution(case), case.span, None
    for states in map(by_species, evolution):
        readings = readings or Readings(case.output, states)
        if follow or case.output.is_followed or evolution.time == end:
            readings.read(states)
        progress((evolution.time - start) / (end - start))
    assert readings is not None
    return _outcome(case, evolution, states, readings)


def run_recorded(
    case: Case, folder: OutputFolder, resume: bool, progress: Callable[[float], None], watch: Stopwatch
) -> tuple[Outcome, list[float]]:
    """The outcome, and the times of the frames. The files are left in `folder.work`."""
    comm, (start, end) = case.system.domain.comm, case.span
    source = on_root(comm, lambda: folder.work if folder.work.exists() else folder.path)
    evolution = _evolution(case, source / CHECKPOINT if resume else None)
    evolution.checkpoint_seconds = np.inf
    is_resumed = resume and on_root(comm, (source / CHECKPOINT).exists)
    if is_resumed and evolution.extra.get("output") != _recorded(case):
        raise InputError(
            f"--resume: {source / CHECKPOINT} was written with other output.points, output.fields, "
            "output.history or output.quantities, so its files cannot be continued; restore those, or "
            "run without --resume."
        )
    if not is_resumed or source != folder.work:
        on_root(comm, lambda: folder.begin(from_results=is_resumed))
    state = by_species(next(evolution))
    with watch.phase("files"):
        record = _Record(case, evolution, state, folder.work)
        if not is_resumed:
            record.add(state)
    resumed_at = evolution.time
    with deferred_termination(comm) as is_terminated:
        for state in map(by_species, evolution):
            with watch.phase("files"):
                record.add(state)
            if is_terminated() and evolution.time < end:
                record.save()
                raise Terminated(
                    f"SIGTERM came, so the run stopped at t = {evolution.time:.6g} of {end:g} and is saved "
                    f"in {folder.work}. To go on, run the same command with --resume."
                )
            progress((evolution.time - start) / (end - start))
    if not len(record.readings.history.times):
        record.readings.read(state)
    outcome = _outcome(case, evolution, state, record.readings)
    summary = outcome.summary
    summary["files"] = record.flush()
    summary["seconds"].pop("checkpoint", None)
    if is_resumed:
        summary["notes"].append(f"the run was resumed at t = {resumed_at:.6g}.")
    return outcome, record.series.times


class _Record:
    """The files that grow during a run. A checkpoint says how far they had grown."""

    def __init__(self, case: Case, evolution: Evolution, state: States, work: Path) -> None:
        self._case, self._evolution, self._work = case, evolution, work
        self._comm, wanted, (start, end) = case.system.domain.comm, case.output, case.span
        self.series = Series(work / "solution.pvd", evolution.extra.get("frames", ()))
        on_root(self._comm, self.series.trim)
        self._sizes = evolution.extra.get("histories", {})
        self.readings, self._histories = Readings(wanted, state), None
        if wanted.history or wanted.is_followed:
            self._histories = StepFiles(work, state, wanted, self.readings, self._sizes)
        marks = [*wanted.times] or np.linspace(start, end, _DEFAULT_FRAMES + 1).tolist()
        self._marks = [mark - 1e-12 * (end - start) for mark in marks]
        self._next_save = -np.inf

    def add(self, states: States) -> None:
        state = next(iter(states.values()))
        wanted, is_last = self._case.output, state.time == self._case.span[1]
        if self._histories is not None:
            self.readings.read(states)
            self._histories.add(states)
        if wanted.fields and (is_last or self._has_passed_mark(state.time)):
            self.series.add(snapshot_of(states))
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
        self._evolution.save(self._work / CHECKPOINT, extra)

    def flush(self) -> list[str]:
        """Bring the files up to date, and return their names."""
        wanted, names = self._case.output, []
        if wanted.fields:
            on_root(self._comm, self.series.write_index)
            names += [self.series.path.name, self.series.frame(0).parent.name]
        if self._histories is not None:
            self._sizes = self._histories.flush()
        return [*names, *self._sizes, *[CHECKPOINT] * (wanted.checkpoint is not None)]

    def _has_passed_mark(self, now: float) -> bool:
        times = self.series.times
        return not times or bisect_right(self._marks, now) > bisect_right(self._marks, times[-1])


def _recorded(case: Case) -> dict[str, Any]:
    keys = ["points", "fields", "history", *["stated"] * bool(case.output.stated)]
    return {key: getattr(case.output, key) for key in keys}


def _evolution(case: Case, checkpoint: Path | None = None) -> Evolution:
    settings = case.time or {}
    try:
        return evolve(
            case.system,
            case.method,
            **settings,
            times=case.output.times,
            checkpoint=checkpoint,
            resume=checkpoint is not None,
            petsc=case.petsc,
        )
    except InputError as error:
        message = str(error)
        if checkpoint is not None and str(checkpoint) in message:
            raise InputError(f"--resume: {message}") from None
        key = re.search(r"\b(end|step|initial|scheme|theta|mass|tolerance)\b", message.partition(". ")[0])
        raise InputError(f"time.{key[0]}: {message}" if key else message) from None


def _outcome(case: Case, evolution: Evolution, last: States, readings: Readings) -> Outcome:
    whole = {"min": evolution.min, "max": evolution.max}
    steps = {"scheme": evolution.scheme, "steps": evolution.steps, "end": evolution.time}
    summary: dict[str, Any] = summarise(last, case.output, readings) | whole | steps
    for name, own in summary.get("species", {}).items():
        own["min"], own["max"] = evolution.ranges[name]
    return Outcome(last, summary, readings)
