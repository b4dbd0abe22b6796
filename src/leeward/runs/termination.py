"""Putting signals off until a step, or a change of files, is complete."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def deferred(*numbers: int) -> Iterator[list[int]]:
    """Gives the list of those that have come. Afterwards the signals act as before."""
    received: list[int] = []
    with ExitStack() as restore:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            before = signal.signal(number, lambda came, _: received.append(came))
            restore.callback(signal.signal, number, signal.SIG_DFL if before is None else before)
        yield received
