"""The output folder. A run works in `unfinished/`, and only a complete run replaces earlier results.

Each change is a rename, and `unfinished/` stays whole until all are made, so a kill at any moment leaves
a state to resume from. Nothing here is collective: rank 0 calls it.
"""

import fcntl
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from leeward.output.writing import write_text
from leeward.runtime.disk import atomic, full_disk, keep_access, sync_folder
from leeward.runtime.errors import InputError

SUMMARY = "summary.json"
_MARK = ".leeward"
_LOCK_SECONDS = 5


class OutputFolder:
    """The files of a run. Only those that a summary lists are ever removed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / "unfinished"
        self._scratch = path / ".leeward-scratch"
        self._lock: int | None = None

    def open(self) -> None:
        """Make the folder, and keep other runs out of it."""
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
            self._wait_for_lock(self._lock)
            self._fresh_scratch().rmdir()
        if self.work.exists() and not (self.work / _MARK).exists():
            raise InputError(
                f"{self.work} is not Leeward's, and a run needs that name; choose another --out."
            )

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def begin(self, *, from_results: bool = False) -> None:
        """Start `work` afresh: empty, or with the files of the last complete run."""
        with self._writing():
            scratch = self._fresh_scratch()
            new = scratch / "new"
            new.mkdir()
            (new / _MARK).touch()
            for name in self._listed() if from_results else ():
                if (self.path / name).exists() and not name.endswith((".png", ".svg", ".pdf", ".gif")):
                    _duplicate(self.path / name, new / name)
            if self.work.exists():
                self.work.rename(scratch / "old")
            new.rename(self.work)
            sync_folder(self.path)
            shutil.rmtree(scratch)

    def publish(self, summary: dict[str, Any]) -> None:
        """Put the summary's `files` in place of those of the earlier run, and then the summary."""
        with self._writing():
            scratch, names = self._fresh_scratch(), summary["files"]
            for name in names:
                _duplicate(self.work / name, scratch / name)
                keep_access(self.path / name, scratch / name)
            for name in self._listed() | set(names):
                target = self.path / name
                if name in names and target.is_symlink():
                    _copy_through(scratch / name, target)
                    continue
                if target.exists() and (name not in names or (scratch / name).is_dir()):
                    target.rename(scratch / f"old {name}")
                if name in names:
                    (scratch / name).replace(target)
            self.write_summary(summary)
        self.discard()

    def write_summary(self, summary: dict[str, Any]) -> None:
        write_text(self.path / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def discard(self) -> None:
        """Remove `work`."""
        with self._writing():
            scratch = self._fresh_scratch()
            self.work.rename(scratch / "old")
            shutil.rmtree(scratch)

    def _listed(self) -> set[str]:
        try:
            return set(json.loads((self.path / SUMMARY).read_text())["files"]) & {
                entry.name for entry in self.path.iterdir()
            } - {self.work.name}
        except (OSError, ValueError, KeyError, TypeError):
            return set()

    def _fresh_scratch(self) -> Path:
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._scratch.mkdir()
        return self._scratch

    def _wait_for_lock(self, descriptor: int) -> None:
        """The ranks of a killed run take a moment to go. Some file systems have no locks at all."""
        deadline = time.monotonic() + _LOCK_SECONDS
        with suppress(OSError):
            while True:
                with suppress(BlockingIOError):
                    return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if time.monotonic() > deadline:
                    raise InputError(f"another run is writing to {self.path}; wait, or choose another --out.")
                time.sleep(0.1)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise full_disk(self.path, error) or InputError(
                f"--out: {error.filename2 or error.filename or self.path} cannot be written "
                f"({error.strerror or error}); expected a folder that Leeward may write in."
            ) from None


def _duplicate(source: Path | str, target: Path | str) -> None:
    """By hard links where they work: files are replaced, never changed in place."""
    if Path(source).is_dir():
        shutil.copytree(source, target, copy_function=_duplicate, ignore=shutil.ignore_patterns(".*"))
        sync_folder(Path(target))
        return
    try:
        os.link(os.path.realpath(source), target)
    except OSError:
        _copy_through(Path(source), Path(target))


def _copy_through(source: Path, target: Path) -> None:
    """Copy to where `target` leads, which may be another disk. Of a folder there, only old frames go."""
    if source.is_dir():
        for file in source.iterdir():
            _copy_through(file, target / file.name)
        for file in target.glob("*.vtu"):
            if file.stem.isdecimal() and not (source / file.name).exists():
                file.unlink()
        return
    with source.open("rb") as old, atomic(target) as new:
        shutil.copyfileobj(old, new)
