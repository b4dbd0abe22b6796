"""Files that appear whole or not at all, and the files that a command has read."""

import errno
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from leeward.runtime.errors import InputError, SolveError, shown

_INPUTS = ContextVar[set[object] | None]("inputs", default=None)


@contextmanager
def noting_inputs() -> Iterator[set[object]]:
    """Gives the `identity` of each file that is passed to `as_input` meanwhile."""
    token = _INPUTS.set(inputs := set[object]())
    try:
        yield inputs
    finally:
        _INPUTS.reset(token)


def as_input(path: Path) -> Path:
    if (inputs := _INPUTS.get()) is not None:
        inputs |= {identity(path)} - {None}
    return path


def identity(path: Path) -> tuple[int, int] | None:
    """The same for all names of one file, and None if there is none."""
    with suppress(OSError, ValueError):
        return (status := path.stat()).st_dev, status.st_ino
    return None


def digest(path: Path) -> str:
    """Of a file's content alone, so that a copy is as good as the file. Empty if there is none to read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def output_path(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """The path, if it has one of these suffixes."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in suffixes:
        given = str(path) if isinstance(path, Path) else path
        raise InputError(f"the file name is {shown(given)}; expected one ending in {' or '.join(suffixes)}.")
    return Path(path)


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on the disk.

    Its folder is made if need be. A symbolic link stays and leads to the new file, which has the old mode.
    """
    with writing_to(path):
        target = Path(os.path.realpath(path))
        if is_stream(target):
            with target.open("wb") as file:
                yield file
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.partial")
        partial.unlink(missing_ok=True)
        try:
            with partial.open("wb") as file:
                keep_access(target, partial)
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(target.parent)


def is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def reserve(path: Path, file: BinaryIO, size: int) -> None:
    """Find out now whether the disk has room for a file that others will fill."""
    with writing_to(path):
        if shutil.disk_usage(file.name).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(size)


def keep_access(old: Path, new: Path) -> None:
    """Give `new` the group and the mode of `old`, if that exists and the file system has such things."""
    with suppress(OSError):
        os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


def sync_folder(folder: Path) -> None:
    """Put the names in a folder on the disk, so that they outlast a crash. Not all file systems can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's errors into one message for a full disk, and one for any other cause."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise SolveError(
                f"there is no room on the disk for {path} ({error.strerror}). Make room and run again; "
                "a run in time can resume from its last checkpoint, which is kept."
            ) from None
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Expected a place that is open to writing."
        ) from None
