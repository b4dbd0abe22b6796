"""Moving rows between ranks. A whole array is the rows of all ranks in turn. All of it is collective."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leeward.runtime.parallel import Comm, Ints

type Array = NDArray[Any]

# Keys of each rank that decide where a sort is cut.
_SAMPLED = 1000


def starts_of(comm: Comm, count: int) -> Ints:
    """Where the rows of each rank begin in the whole array, and then its length."""
    return np.cumsum([0, *comm.allgather(count)])


def even_share(count: int, rank: int, ranks: int) -> slice:
    return slice(count * rank // ranks, count * (rank + 1) // ranks)


class Route:
    """A way for rows to other ranks, and for answers back. They arrive in the order of the whole array.

    Args:
        comm: The ranks.
        counts: How many rows go to each.
        order: The rows by their destination, unless they stand so already.
    """

    def __init__(self, comm: Comm, counts: Ints, order: Ints | None = None) -> None:
        self._comm, self._sent, self._order = comm, np.asarray(counts, np.int64), order
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def senders(self) -> Ints:
        """The rank that each row has come from."""
        return np.arange(self._comm.size, dtype=np.int32).repeat(self._received)

    def there(self, rows: Array) -> Array:
        ordered = rows if self._order is None else rows.take(self._order, axis=0)
        return self._exchanged(ordered, self._sent, self._received)

    def back(self, answers: Array) -> Array:
        return _unsorted(self._exchanged(answers, self._received, self._sent), self._order)

    def _exchanged(self, rows: Array, sent: Ints, received: Ints) -> Array:
        if self._comm.size == 1:
            return rows
        width, found = math.prod(rows.shape[1:]), np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [found, received * width])
        return found


def route_to(comm: Comm, ranks: Ints) -> Route:
    """Each row goes to the rank that is listed for it."""
    if comm.size == 1:
        return Route(comm, np.array([len(ranks)]))
    # NumPy sorts short integers in linear time.
    order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")
    return Route(comm, np.bincount(ranks, minlength=comm.size), order)


def levelling(comm: Comm, count: int) -> Route:
    """To even shares, with the rows in the same order."""
    return in_turns(comm, [count])[0]


def in_turns(comm: Comm, counts: list[int]) -> tuple[Route, Ints | slice]:
    """To even shares of several whole arrays, one after the other. Each rank has so many rows of each.

    The rows come with their order after the route.
    """
    sizes = np.array(comm.allgather(counts)).T
    firsts, ends = (
        np.cumsum(sizes).reshape(sizes.shape) - sizes,
        sizes.sum() * np.arange(comm.size + 1) // comm.size,
    )
    sent = np.diff(ends.clip(firsts[:, comm.rank, None], (firsts + sizes)[:, comm.rank, None])).sum(axis=0)
    low, high = ends[comm.rank : comm.rank + 2]
    starts, stops = (each.clip(low, high).T.ravel() for each in (firsts, firsts + sizes))
    if (np.diff(starts[stops > starts]) > 0).all():
        return Route(comm, sent), slice(None)
    return Route(comm, sent), np.argsort(starts.repeat(stops - starts), kind="stable")


def sorted_keys(comm: Comm, keys: Ints) -> Ints:
    """Hashes of 64 bits or fewer, in order. Those that differ in their last bit alone come to one rank."""
    keys = np.sort(keys)
    if comm.size == 1:
        return keys
    keys = Route(comm, np.diff([0, *np.searchsorted(keys, _cuts(comm, keys) & -2), len(keys)])).there(keys)
    # This kind merges the runs that have come.
    keys.sort(kind="stable")
    return keys


class Sorting:
    """The whole array in the order of some keys, of which the first counts most. Ties keep their order.

    Rows that are equal in the first key come to one rank.

    Attributes:
        starts: As by `starts_of`, for the sorted rows.
    """

    def __init__(self, comm: Comm, *keys: Array, is_stable: bool = True) -> None:
        """Without `is_stable` there is one key, and ties come in any order."""
        ranks = keys[0] if comm.size == 1 else np.searchsorted(_cuts(comm, keys[0]), keys[0])
        self._comm, self._route = comm, route_to(comm, ranks)
        arrived = [self._route.there(key) for key in keys]
        self._order = _stable_order(arrived) if is_stable else np.argsort(arrived[0])
        self.starts = starts_of(comm, len(self._order))

    def there(self, rows: Array) -> Array:
        return self._route.there(rows).take(self._order, axis=0)

    def back(self, answers: Array) -> Array:
        return self._route.back(_unsorted(answers, self._order))

    def places(self) -> Ints:
        """Where each row comes to stand in the whole."""
        first, last = self.starts[self._comm.rank : self._comm.rank + 2]
        return self.back(np.arange(first, last, dtype=index_type(self.starts[-1])))


class Lookup:
    """The rows that some numbers name, in an array of which this rank holds `held` rows.

    Attributes:
        numbers: The distinct ones, in ascending order. One rank alone takes all that it holds.
        local: In the shape of what was given, the position of each among those.
        route: Their way to the ranks that hold them.
        asked: The rows of this rank that come in by that route.
    """

    def __init__(self, comm: Comm, held: int, wanted: Ints) -> None:
        starts, self._held, self._is_alone = starts_of(comm, held), held, comm.size == 1
        self.numbers: Ints
        self.numbers, self.local = (np.arange(held), wanted) if self._is_alone else distinct(wanted)
        self.route = Route(comm, np.diff(np.searchsorted(self.numbers, starts)))
        self.asked = self.route.there(self.numbers) - starts[comm.rank]

    def is_asked(self) -> np.ndarray:
        """For each row that this rank holds, whether any rank wants it."""
        marks = np.zeros(self._held, bool)
        marks[self.local if self._is_alone else self.asked] = True
        return marks

    def __call__(self, rows: Array) -> Array:
        """A row for each of `numbers`."""
        return rows if self._is_alone else self.route.back(rows.take(self.asked, axis=0))


def fetch(comm: Comm, rows: Array, wanted: Ints) -> Array:
    """The wanted rows of the whole array."""
    if comm.size == 1:
        return rows.take(wanted, axis=0)
    lookup = Lookup(comm, len(rows), wanted)
    return lookup(rows).take(lookup.local, axis=0)


def distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, with no sort where the numbers fill their range. Not collective."""
    if not numbers.size or (count := int(numbers.max()) + 1) > 4 * numbers.size:
        found, local = np.unique(numbers, return_inverse=True)
        return found.astype(np.int64), local.astype(np.int32).reshape(numbers.shape)
    is_listed = np.zeros(count, bool)
    is_listed[numbers] = True
    return np.flatnonzero(is_listed), (np.cumsum(is_listed, dtype=np.int32) - 1).take(numbers)


def index_type(count: Any) -> type[np.signedinteger[Any]]:
    return np.int32 if count < 2**31 else np.int64


def _unsorted(rows: Array, order: Ints | None) -> Array:
    if order is None:
        return rows
    found = np.empty_like(rows)
    found[order] = rows
    return found


def _cuts(comm: Comm, keys: Array) -> Array:
    """The values that part all keys into about even shares."""
    stride = 1 + comm.allreduce(len(keys)) // (_SAMPLED * comm.size)
    sample = np.sort(np.concatenate(comm.allgather(keys[::stride])))
    return (sample if len(sample) else np.zeros(1, keys.dtype))[
        len(sample) * np.arange(1, comm.size) // comm.size
    ]


def _stable_order(keys: list[Array]) -> Ints:
    """NumPy sorts values many times faster than it finds a stable order, so the position rides in the key."""
    packed, free = np.arange(len(keys[0])), 63 - len(keys[0]).bit_length()
    for key in keys[::-1]:
        low = int(key.min()) if key.dtype.kind == "i" and len(key) else None
        if low is None or (bits := (int(key.max()) - low).bit_length()) > free:
            return _unpacked_order(keys)
        packed |= (key.astype(np.int64) - low) << (63 - free)
        free -= bits
    packed.sort()
    return packed & ((1 << len(packed).bit_length()) - 1)


def _unpacked_order(keys: list[Array]) -> Ints:
    order = np.argsort(keys[0])
    return order if (np.diff(keys[0][order]) != 0).all() else np.lexsort(keys[::-1])
