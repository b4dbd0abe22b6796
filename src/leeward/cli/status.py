"""Failures as exit statuses: one message on any number of ranks, and never a hang."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from leeward.cli.terminal import world
from leeward.runtime.errors import InputError, SolveError, Terminated, is_interrupt, lacks_memory

_PATIENCE_SECONDS = 3
_INTERRUPTED = 130, "leeward: interrupted."
_NO_MEMORY = 1, "leeward: failed: the memory ran out; use fewer unknowns, or ask for more memory or machines."
# The same wherever they strike. What the other ranks met then only follows from them.
_PLAIN = _INTERRUPTED, _NO_MEMORY


def guarded(command: Callable[[], None]) -> int:
    comm, status = world(), 0
    # A communicator of its own, so that a rank that failed alone is not mistaken for one that computes.
    meeting = None if comm is None else comm.Dup()
    with _interrupts() as came:
        try:
            # The command's own process has held it back while it loaded.
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
            command()
        except BaseException as error:
            came.append(False)
            verdict = _INTERRUPTED if any(came) else _verdict(error)
            status, message = verdict if meeting is None else _agreed(meeting, *verdict)
            if meeting is None or meeting.rank == 0:
                print(message, file=sys.stderr, flush=True)
    if meeting is not None:
        meeting.Free()
    return status


@contextmanager
def _interrupts() -> Iterator[list[bool]]:
    """Gives a list that gets True with each Ctrl-C. Once the caller has added False, they are ignored.

    A library may turn the `KeyboardInterrupt` into an error of its own, so only the signal tells. Python
    drops one that is raised in a destructor or a callback, so that one is sent again.
    """
    came, report = list[bool](), sys.unraisablehook

    def interrupt(*_: object) -> None:
        if all(came):
            came.append(True)
            raise KeyboardInterrupt

    def dropped(event: Any) -> None:
        if event.exc_type is not KeyboardInterrupt:
            return report(event)
        timer = threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT))
        restore.callback(timer.cancel)
        return timer.start()

    with ExitStack() as restore:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
            restore.callback(setattr, sys, "unraisablehook", report)
            sys.unraisablehook = dropped
        yield came


def _verdict(error: BaseException) -> tuple[int, str]:
    if is_interrupt(error):
        return _INTERRUPTED
    if lacks_memory(error):
        return _NO_MEMORY
    told = " ".join([str(error), *getattr(error, "__notes__", ())])
    match error:
        case InputError():
            return 2, f"leeward: error: {told}"
        case SolveError():
            return 1, f"leeward: failed: {told}"
        case Terminated():
            return 143, f"leeward: {told}"
    return 1, "".join(traceback.format_exception(error)) + "leeward: failed with an unexpected error."


def _agreed(meeting: Any, status: int, message: str) -> tuple[int, str]:
    """The verdict of all ranks. If some do not come, the first of those that did speaks, and ends the job."""
    calls = [meeting.isend(None, rank) for rank in range(meeting.rank + 1, meeting.size)]
    arrival, began = meeting.Ibarrier(), time.monotonic()
    while not arrival.Test():
        # A rank that has heard from a lower one leaves it the time to speak.
        if time.monotonic() - began > _PATIENCE_SECONDS * (4 if meeting.iprobe() else 1):
            place = f" (On rank {meeting.rank}; ending the job.)"
            print(message + place * ((status, message) not in _PLAIN), file=sys.stderr, flush=True)
            time.sleep(0.2)  # The launcher drops what it has not yet read.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own.
            world().Abort(status)
        time.sleep(0.002)
    for rank in range(meeting.rank):
        meeting.recv(source=rank)
    for call in calls:
        call.wait()
    verdicts: list[tuple[int, str]] = meeting.allgather((status, message))
    return next((each for each in _PLAIN if each in verdicts), verdicts[0])
