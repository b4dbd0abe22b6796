"""Failures as exit statuses: one message on any number of ranks, and never a hang."""

import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

from leeward.cli.terminal import world
from leeward.runtime.errors import InputError, SolveError, Terminated

_PATIENCE_SECONDS = 3


def guarded(command: Callable[[], None]) -> int:
    comm = world()
    # A communicator of its own, so that a rank that failed alone is not mistaken for one that computes.
    meeting = None if comm is None else comm.Dup()
    try:
        command()
    except BaseException as error:
        status, message = _verdict(error)
        if meeting is not None and not _all_arrive(meeting):
            print(f"{message} (On rank {meeting.rank}; ending the job.)", file=sys.stderr, flush=True)
            time.sleep(0.2)  # The launcher drops what it has not yet read.
            comm.Abort(status)
        if meeting is not None:
            status, message = meeting.bcast((status, message))
        if meeting is None or meeting.rank == 0:
            print(message, file=sys.stderr, flush=True)
    else:
        status = 0
    if meeting is not None:
        meeting.Free()
    return status


def _verdict(error: BaseException) -> tuple[int, str]:
    match error:
        case InputError():
            return 2, f"leeward: error: {error}"
        case SolveError():
            return 1, f"leeward: failed: {error}"
        case Terminated():
            return 143, f"leeward: {error}"
        case MemoryError():
            return 1, "leeward: failed: the memory ran out; use fewer unknowns, or more machines."
        case KeyboardInterrupt():
            return 130, "leeward: interrupted."
    return 1, "".join(traceback.format_exception(error)) + "leeward: failed with an unexpected error."


def _all_arrive(meeting: Any) -> bool:
    arrival, deadline = meeting.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
