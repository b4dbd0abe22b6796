"""What rank 0 shows: lines, tables, and the progress of a long run."""

import logging
import os
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0
# A run is speeding up if the second half of its wall time did this many times as much as the first.
_SPEEDING = 1.5


def world() -> Any:
    """All ranks, or None if there is one. MPI is not loaded where DOLFINx is missing."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.size > 1 else None


def is_root() -> bool:
    return world() is None or world().rank == 0


def say(text: str = "") -> None:
    if not is_root():
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does; the work goes on.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def table(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Aligned columns. The last cell of a row may run on, so a row may be short."""
    columns = range(max(map(len, rows)))
    widths = [max((len(row[n]) for row in rows if n < len(row) - 1), default=0) for n in columns]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def figure(value: float | None, digits: int = 6) -> str:
    """A number of a summary, where None stands for infinity."""
    return "infinite" if value is None else f"{value + 0.0:.{digits}g}"


class Pace:
    """The time to go, from the shares that this process has done. A resumed run does not start at 0."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, float]] = []

    def seconds_to_go(self, now: float, share: float) -> float | None:
        """None while it cannot be told: the first steps of a run are often a thousandth of the later ones."""
        marks = self._marks
        if not marks or now - marks[-1][0] > 0.01 * (now - marks[0][0]):
            marks.append((now, share))

        def mark_at(part: float) -> tuple[float, float]:
            return marks[bisect_right(marks, (marks[0][0] + part * (now - marks[0][0]), 2)) - 1]

        def speed(start: tuple[float, float], end: tuple[float, float]) -> float:
            return (end[1] - start[1]) / (end[0] - start[0]) if end[0] > start[0] else 0.0

        is_speeding = speed(mark_at(0.5), (now, share)) > _SPEEDING * speed(marks[0], mark_at(0.5))
        recent = speed(mark_at(0.85), (now, share))
        # So much must be done here, beside what is left, for the pace to say something.
        if not recent or share - marks[0][1] < (0.5 if is_speeding else 0.01) * (1 - share):
            return None
        return (1 - share) / recent


class _Progress(logging.Handler):
    """Silent for the first seconds; then it shows the library's log, and a bar over the time span."""

    def __init__(self, label: str) -> None:
        super().__init__(logging.INFO)
        self._label, self._from = label, time.monotonic() + _QUIET_SECONDS
        self._pace = Pace()
        self.bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        if (self.bar is None or self.bar.disable) and self._is_due():
            print(f"  {record.getMessage()}", file=sys.stderr, flush=True)

    def advance(self, share: float) -> None:
        left = self._pace.seconds_to_go(time.monotonic(), min(share, 1))
        if self.bar is not None:
            told = "" if left is None else f"{self.bar.format_interval(left)} to go"
            self.bar.set_postfix_str(told, refresh=False)
            self.bar.update(min(share, 1) - self.bar.n)
            if share >= 1:
                self.bar.close()
        elif share < 1 and self._is_due():
            from tqdm import tqdm

            # Under mpirun the stream is a pipe even where a terminal shows it.
            interval = 0.2 if sys.stderr.isatty() else 2
            layout = "{l_bar}{bar:30}| {elapsed} gone{postfix}"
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
