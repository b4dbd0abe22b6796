"""Noticing that constants or functions have changed."""

from collections.abc import Iterable

from leeward.runtime.parallel import Comm, Floats, anywhere


class Watch:
    """Watches arrays that the user, or the clock, may write to.

    Attributes:
        version: Counts the changes that have been noticed. The first look is one.
        seen: The contents at the last look.
    """

    def __init__(self, comm: Comm, arrays: Iterable[Floats]) -> None:
        self._comm, self._arrays = comm, list(arrays)
        self.version = 0
        self.seen: tuple[bytes, ...] = ()

    def has_changed(self) -> bool:
        """Whether any value, on any rank, differs from the last look. Collective."""
        present = tuple(values.tobytes() for values in self._arrays)
        if self.version and not anywhere(self._comm, present != self.seen):
            return False
        self.seen, self.version = present, self.version + 1
        return True
