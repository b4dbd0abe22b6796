"""What rank 0 shows: lines, tables, and the progress of a long run."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0


def world() -> Any:
    """All ranks, or None if there is one. MPI is not loaded where DOLFINx is missing."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.size > 1 else None


def is_root() -> bool:
    return world() is None or world().rank == 0


def say(text: str) -> None:
    if not is_root():
        return
    encoding = sys.stdout.encoding or "utf-8"
    text = text if "±".encode(encoding, "ignore") else text.replace("±", "+/-")
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does; the work goes on.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def table(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Aligned columns. The last cell of a row may run on, so a row may be short."""
    columns = range(max(map(len, rows), default=0))
    widths = [max((len(row[n]) for row in rows if n < len(row) - 1), default=0) for n in columns]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def figure(value: float | None, digits: int = 6) -> str:
    """A number of a summary, where None stands for infinity."""
    return "infinite" if value is None else f"{value + 0.0:.{digits}g}"


class _Progress(logging.Handler):
    """Silent for the first seconds; then it shows the library's log, and a bar over the time span."""

    def __init__(self, label: str) -> None:
        super().__init__(logging.INFO)
        self._label, self._from = label, time.monotonic() + _QUIET_SECONDS
        self.bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        if (self.bar is None or self.bar.disable) and self._is_due():
            print(f"  {record.getMessage()}", file=sys.stderr, flush=True)

    def advance(self, share: float) -> None:
        if self.bar is not None:
            self.bar.update(min(share, 1) - self.bar.n)
            if share >= 1:
                self.bar.close()
        elif share < 1 and self._is_due():
            from tqdm import tqdm

            # Under mpirun the stream is a pipe even where a terminal shows it.
            interval = 0.2 if sys.stderr.isatty() else 2
            layout = "{l_bar}{bar:30}| {elapsed} gone, {remaining} to go"
            self.bar = tqdm(
                desc=self._label, total=1, initial=share, bar_format=layout, mininterval=interval, miniters=0
            )

    def _is_due(self) -> bool:
        return time.monotonic() > self._from and is_root()


@contextmanager
def progress(label: str = "") -> Iterator[Callable[[float], None]]:
    """Yields the function that takes the share of a time-dependent run that is done."""
    logger, handler = logging.getLogger("leeward"), _Progress(label)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield handler.advance
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        if handler.bar is not None:
            handler.bar.close()
