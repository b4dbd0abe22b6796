"""One file that all ranks write, each its own part."""

from collections.abc import Buffer, Sequence
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import numpy as np

from leeward.runtime.disk import atomic, is_stream, reserve
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Comm, all_or_none, of_any_size, on_root

# In bytes. A smaller file passes through rank 0 in less time than many ranks take to open it.
SMALL_FILE = 16_000_000
_BYTES_AT_ONCE = 2**30


def write_in_shares(comm: Comm, path: Path, sections: Sequence[Buffer]) -> None:
    """Whole or not at all: the first section of each rank in turn, then the second, and so on. Collective."""
    own = [np.frombuffer(each, np.uint8) for each in sections]
    sizes = np.array(comm.allgather(list(map(len, own)))).T
    if comm.size == 1 or sizes.sum() < SMALL_FILE or on_root(comm, lambda: is_stream(path)):
        shares = of_any_size(comm).gather(own) if comm.size > 1 else [own]
        return on_root(comm, lambda: _write_whole(path, shares or []))
    offsets = (np.cumsum(sizes).reshape(sizes.shape) - sizes)[:, comm.rank]
    with ExitStack() as opened:

        def begin() -> str:
            file = opened.enter_context(atomic(path))
            reserve(path, file, int(sizes.sum()))
            return file.name

        _write_at(comm, on_root(comm, begin), path, own, offsets.tolist())
        on_root(comm, opened.close)
    return None


def _write_whole(path: Path, shares: Sequence[Sequence[np.ndarray]]) -> None:
    with atomic(path) as file:
        file.writelines(part.data for section in zip(*shares, strict=True) for part in section)


def _write_at(comm: Comm, name: str, path: Path, parts: list[np.ndarray], offsets: list[int]) -> None:
    failure = None
    try:
        file = MPI.File.Open(comm, name, MPI.MODE_WRONLY)
        try:
            for part, offset in zip(parts, offsets, strict=True):
                for start in range(0, len(part), _BYTES_AT_ONCE):
                    file.Write_at(offset + start, part[start : start + _BYTES_AT_ONCE])
        except MPI.Exception as error:
            failure = error
        file.Sync()
        file.Close()
    except MPI.Exception as error:
        failure = error
    with all_or_none(comm):
        if failure is not None:
            raise InputError(
                f"{path} cannot be written by rank {comm.rank}: {MPI.Get_error_string(failure.error_class)}. "
                "Expected a folder with room, which all ranks can reach."
            )
