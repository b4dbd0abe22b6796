"""The folders in which runs in time work, and stay if they are stopped. Rank 0 makes the calls."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from leeward.runs.folder import MARK, UNFINISHED, OutputFolder, duplicate, vacant
from leeward.runs.ownership import FRAMES, LEDGER, owned, record
from leeward.runtime.disk import sync_folder, writing_to
from leeward.runtime.errors import InputError, SolveError

CHECKPOINT = "checkpoint.npz"
# The files that grow during a run.
_GROWING = (CHECKPOINT, "solution.pvd", FRAMES, "energy.csv", "balance.csv", "probes.csv", "quantities.csv")
_SPENT = b"spent"


class Unfinished:
    """A new run takes a vacant name, so a stopped one stays until it is resumed and complete.

    Attributes:
        path: This run's folder, after `begin`.
    """

    path: Path

    def __init__(self, folder: OutputFolder) -> None:
        self.folder = folder

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with suppress(OSError, InputError, SolveError):
            if hasattr(self, "path") and error is None:
                self.mark(is_spent=True)
                self.tidy()
            elif hasattr(self, "path") and error is not None:
                if self.folder.is_staged and (self.path / CHECKPOINT).exists():
                    self.folder.clear_stage()
                    error.add_note(f"The run is kept in {self.path}, and --resume completes it.")
                record(self.path, "run", _own(self.path))

    def stopped(self, spent: bool | None = None) -> list[Path]:
        """The folders of runs that are not complete, the highest number first."""
        found = [p for p in self.folder.path.iterdir() if re.fullmatch(rf"{UNFINISHED}(-\d+)?", p.name)]
        marked = [path for path in found if (path / MARK).is_file()]
        chosen = [path for path in marked if spent in (None, (path / MARK).read_bytes() == _SPENT)]
        return sorted(chosen, key=lambda path: (len(path.name), path.name), reverse=True)

    def checkpoints(self) -> list[Path]:
        """Those of the stopped runs, and then that of the complete one."""
        paths = (folder / CHECKPOINT for folder in (*self.stopped(), self.folder.path))
        return [path for path in paths if path.exists()]

    def notes(self) -> list[str]:
        return [
            f"{path} holds a stopped run, which is kept. --resume goes on with it; or delete the folder."
            for path in self.stopped(spent=False)
            if path != getattr(self, "path", None)
        ]

    def begin(self, source: Path | None) -> Path:
        """Start afresh, or go on with the run in `source`, which is a stopped one or the complete one."""
        folder = self.folder
        with writing_to(folder.path):
            if source is not None and source != folder.path:
                folder.require_free(source, _GROWING, _own(source))
                # From here on the files change, and a kill would leave no time to note that.
                (source / LEDGER).unlink(missing_ok=True)
                self.path = source
                return source
            self.tidy()
            (folder.stage / MARK).write_bytes(_SPENT)
            for name in owned(source, "run") if source else ():
                if name.partition("/")[0] in _GROWING:
                    duplicate(folder.path / name, folder.stage / name)
            self.path = folder.stage.rename(vacant(folder.path / UNFINISHED))
            folder.clear_stage()
            sync_folder(folder.path)
            return self.path

    def mark(self, *, is_spent: bool) -> None:
        """A spent folder holds nothing that could not be had again quickly. The next run removes it."""
        with suppress(OSError):
            (self.path / MARK).write_bytes(_SPENT * is_spent)

    def stage(self, names: Iterable[str]) -> None:
        """Hand files over for publishing. The folder stays whole, so that a kill leaves a run to resume."""
        with writing_to(self.folder.path):
            for name in names:
                duplicate(self.path / name, self.folder.stage / name)

    def tidy(self) -> None:
        for path in self.stopped(spent=True):
            # The checkpoint goes first, and the last frame before the others: what is left still makes sense.
            own = sorted(_own(path), key=lambda name: (name == CHECKPOINT, name), reverse=True)
            partial = [str(file.relative_to(path)) for file in path.rglob(".*.partial")]
            self.folder.remove(path, [*own, *partial, LEDGER, MARK])
            for folder in (path / FRAMES, path):
                with suppress(OSError):
                    folder.rmdir()


def _own(path: Path) -> dict[str, str]:
    return owned(path, "run", _GROWING)
