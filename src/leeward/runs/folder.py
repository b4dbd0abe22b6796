"""The output folder of any command, and its one rule.

Leeward replaces or deletes only what it can show that it wrote, never an input of the command, and never
before the new result is complete. So a command first claims its names, which refuses what is in the way. It
then writes into `stage`, and at last its files are moved into place.
"""

import fcntl
import json
import os
import shutil
import signal
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any, Self

from leeward.output.writing import write_text
from leeward.runs.ownership import FRAMES, REPORTS, orphaned, owned, record
from leeward.runs.termination import deferred
from leeward.runtime.disk import atomic, digest, identity, keep_access, noting_inputs, sync_folder, writing_to
from leeward.runtime.errors import InputError, SolveError, about, shown
from leeward.runtime.parallel import Comm, on_root

# The folder of a run in time that is not complete, and the file that marks it.
UNFINISHED, MARK = "unfinished", ".leeward"
_LOCK_SECONDS = 5
# Work of fewer seconds can be had again quickly.
_QUICK = 30

type Pictures = Mapping[str, Callable[[Path], object]]


class OutputFolder:
    """Enter it before the inputs are read. `claim` and `deliver` are collective, and the rest is rank 0's.

    Attributes:
        stage: Where new files wait until all are complete.
        report: The name of the command's JSON file, if it has one.
    """

    def __init__(self, out: str | os.PathLike[str], command: str) -> None:
        if not isinstance(out, str | os.PathLike):
            raise InputError(f"out is {shown(out)}; expected the path of a folder.")
        self.path, self._command, self._cleanup = Path(out), command, ExitStack()
        self.stage, self.report = self.path / ".leeward-scratch", REPORTS.get(command, [""])[0]
        self._is_held, self._began = False, time.monotonic()

    def __enter__(self) -> Self:
        self._inputs = self._cleanup.enter_context(noting_inputs())
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._cleanup, suppress(OSError):
            is_wanted = isinstance(error, InputError | SolveError) or not self.is_quick
            if self._is_held and error is not None and is_wanted and self.is_staged:
                error.add_note(f"The new results are in {self.stage.rename(vacant(self.path / UNFINISHED))}.")
            elif self._is_held:
                shutil.rmtree(self.stage)

    @property
    def is_quick(self) -> bool:
        return time.monotonic() - self._began < _QUICK

    @property
    def is_staged(self) -> bool:
        """Whether the numbers of a result are complete, and wait for their place."""
        return (self.stage / self.report).is_file()

    def claim(self, comm: Comm, names: Iterable[str]) -> None:
        """Make the folder and keep other commands out, or refuse if one of these files may not be written."""

        def claim() -> None:
            if (self.path / MARK).is_file():
                raise InputError(
                    f"{self.path} holds a stopped run; expected the folder around it, with --resume, or "
                    "another --out."
                )
            with about("--out"), writing_to(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
            with writing_to(self.path):
                self._lock()
                self.clear_stage()
                own = owned(self.path, self._command).keys() | orphaned(self.path, self._command)
                self.require_free(self.path, [*filter(None, [self.report]), *names], own)

        # A checkpoint that is read from here on is no input.
        self._comm, self._inputs = comm, set(self._inputs)
        on_root(comm, claim)

    def deliver(self, found: dict[str, Any], pictures: Pictures, spared: Collection[str] = ()) -> None:
        """Complete the files in `stage` with the report and the pictures, and publish them."""
        on_root(self._comm, lambda: self.store(found))
        for name, draw in pictures.items():
            try:
                draw(self.stage / name)
                found["files"].append(name)
            except (InputError, SolveError) as error:
                old = f" The {name} that is there is older." * on_root(self._comm, (self.path / name).is_file)
                found["notes"].append(f"{error} The other results are complete.{old}")
        on_root(self._comm, lambda: self.store(found))
        on_root(self._comm, lambda: self.publish([*pictures, *spared]))

    def store(self, found: dict[str, Any]) -> None:
        if self.report:
            text = json.dumps(found, indent=2, allow_nan=False, default=str)
            write_text(self.stage / self.report, text + "\n")

    def publish(self, spared: Collection[str]) -> None:
        """Move the files of `stage` into place, and remove the command's others unless they are spared."""
        with writing_to(self.path), deferred(signal.SIGINT, signal.SIGTERM) as signals:
            staged = sorted(self.stage.rglob("[!.]*.*"), key=lambda file: file.name == self.report)
            new = {file.relative_to(self.stage).as_posix(): digest(file) for file in staged}
            old, orphans = owned(self.path, self._command), orphaned(self.path, self._command)
            self.require_free(self.path, new, old.keys() | orphans)
            for name in orphans & (new | old).keys():
                (self.path / name).rename(vacant(self.path / name))
            # Both states are noted first, so that a kill at any moment leaves no file unaccounted for.
            record(self.path, self._command, old, new)
            for name in new:
                _move(self.stage / name, self.path / name)
            for folder in {(self.path / name).parent for name in new}:
                sync_folder(folder)
            self.remove(self.path, [name for name in old if name not in new and name not in spared])
            record(self.path, self._command, {n: old[n] for n in old if (self.path / n).exists()} | new)
            self.clear_stage()
        for number in signals[:1]:
            signal.raise_signal(number)

    def require_free(self, folder: Path, names: Iterable[str], own: Collection[str]) -> None:
        """Refuse unless each of the names is vacant or in `own`, and is no input."""
        for name in names:
            path = folder / name
            if not (path.is_file() or path.is_dir()):
                continue
            if name == FRAMES and path.is_dir():
                frames = (f"{FRAMES}/{file.name}" for file in sorted(path.glob("[0-9]" * 6 + ".vtu")))
                self.require_free(folder, frames, own)
            elif identity(path) in self._inputs:
                raise InputError(
                    f"{path} is an input of this command, and a result needs its name; choose another --out."
                )
            elif name not in own:
                raise InputError(
                    f"{path} is not Leeward's, or has been changed since Leeward wrote it, and a result "
                    "needs that name; move it, or choose another --out."
                )

    def remove(self, folder: Path, own: Collection[str]) -> None:
        """Links are the user's. If one file is an input all stay, since it may refer to the others."""
        if not any(identity(folder / name) in self._inputs for name in own):
            for name in own:
                if not (folder / name).is_symlink():
                    (folder / name).unlink(missing_ok=True)
            if any(name.startswith(FRAMES) for name in own):
                with suppress(OSError):
                    (folder / FRAMES).rmdir()

    def clear_stage(self) -> None:
        shutil.rmtree(self.stage, ignore_errors=True)
        with writing_to(self.stage):
            self.stage.mkdir()

    def _lock(self) -> None:
        """The ranks of a killed run take a moment to go. Some file systems have no locks at all."""
        descriptor, deadline = os.open(self.path, os.O_RDONLY), time.monotonic() + _LOCK_SECONDS
        self._cleanup.callback(os.close, descriptor)
        with suppress(OSError):
            while True:
                with suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if time.monotonic() > deadline:
                    raise InputError(f"another run is writing to {self.path}; wait, or choose another --out.")
                time.sleep(0.1)
        self._is_held = True


def vacant(path: Path) -> Path:
    """The path, or else the first of NAME-2, NAME-3 and so on that does not exist."""
    paths = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(each for each in paths if not os.path.lexists(each))


def duplicate(source: Path, target: Path) -> None:
    """By a hard link where that works: files are replaced, never changed in place."""
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source.resolve(), target)
    except OSError:
        _copy(source, target)


def _move(source: Path, target: Path) -> None:
    """To where `target` leads, which may be another disk or a device."""
    real = Path(os.path.realpath(target))
    if real.is_file() or not real.exists():
        keep_access(real, source)
        real.parent.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            source.replace(real)
            return
    _copy(source, target)


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as old, atomic(target) as new:
        shutil.copyfileobj(old, new)
