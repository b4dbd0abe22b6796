"""Collective operations that keep the ranks in step, errors included."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast
from weakref import WeakKeyDictionary

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from numpy.typing import NDArray

from leeward.runtime.errors import InputError, SolveError, lacks_memory

type Comm = MPI.Intracomm
type Floats = NDArray[np.float64]
type Ints = NDArray[np.integer[Any]]

_LASTING: list[Comm] = []
_COMMS: WeakKeyDictionary[Any, Comm] = WeakKeyDictionary()


def lasting(comm: Comm) -> Comm:
    """A communicator on the ranks of `comm` that is never freed. Collective at the first call."""
    known = next((each for each in _LASTING if comm.Compare(each) in (MPI.IDENT, MPI.CONGRUENT)), None)
    if known is None:
        _LASTING.append(known := comm.Dup())
    return known


def comm_of(mesh: Any) -> Comm:
    """What to use in place of `mesh.comm`.

    Once mpi4py 4.1 has sent Python objects on a communicator, freeing it while an exception is on its way
    leaves a lock taken, and the next collective hangs. A mesh frees its own whenever Python drops it.
    """
    if mesh not in _COMMS:
        _COMMS[mesh] = lasting(mesh.comm)
    return _COMMS[mesh]


@contextmanager
def all_or_none(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block itself must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if not anywhere(comm, failure is not None):
        return
    # The kind of error, and its arguments.
    report: tuple[Any, ...] | None
    if failure is None:
        report = None
    elif isinstance(failure, InputError):
        report = (type(failure), str(failure), failure.key)
    elif isinstance(failure, SolveError):
        report = (type(failure), str(failure))
    else:
        report = (
            MemoryError if lacks_memory(failure) else RuntimeError,
            f"rank {comm.rank} failed with {type(failure).__name__}: {failure}",
        )
    kind, *arguments = next(entry for entry in comm.allgather(report) if entry)
    if failure is not None and (kind is RuntimeError or report == (kind, *arguments)):
        raise failure
    raise kind(*arguments)


def on_root[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 and give every rank its result or its error."""
    with all_or_none(comm):
        result = task() if comm.rank == 0 else None
    return of_any_size(comm).bcast(result) if comm.size > 1 else cast(T, result)


def of_any_size(comm: Comm) -> pkl5.Intracomm:
    """For `gather`, `scatter` and `bcast` of whole fields: the plain ones stop at 2 GB on many MPIs."""
    return pkl5.Intracomm(comm)


def gathered(comm: Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """The rows of all ranks in turn on rank 0, and none on the others."""
    if comm.size == 1:
        return rows
    parts = of_any_size(comm).gather(rows)
    return rows[:0] if parts is None else np.concatenate(parts)


def extremes(comm: Comm, values: Floats) -> tuple[float, float]:
    """The least and the greatest value on any rank; (−inf, inf) if one is NaN."""
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    ends = np.array([np.inf, np.inf] if math.isnan(low) else [-low, high], np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return -float(ends[0]) + 0.0, float(ends[1])


def largest(comm: Comm, values: Floats) -> float:
    """The greatest magnitude on any rank, and 0 if there are no values."""
    low, high = extremes(comm, values)
    return max(-low, high, 0.0)


def total(comm: Comm, values: Floats) -> Floats:
    """The sum over the ranks, entry by entry."""
    summed = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed, MPI.SUM)
    return summed


def anywhere(comm: Comm, truth: object) -> bool:
    return bool(comm.allreduce(bool(truth), MPI.LOR) if comm.size > 1 else truth)
