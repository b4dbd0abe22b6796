"""Stopping a run between two steps when the batch system asks for it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from leeward.runtime.parallel import Comm, anywhere


@contextmanager
def deferred_termination(comm: Comm) -> Iterator[Callable[[], bool]]:
    """Gives a collective test of whether any rank has had SIGTERM. Afterwards the signal acts as before."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, lambda number, _: received.append(number)) if is_main else None
    try:
        yield lambda: anywhere(comm, received)
    finally:
        if is_main:
            signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)
