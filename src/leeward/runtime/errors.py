"""The two failures that users meet. Both are raised on every rank at once."""

import math
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import takewhile
from numbers import Integral, Real
from typing import cast

_MOST_LISTED = 36
# How PETSc, DOLFINx, MUMPS, C++, the loader and the system say that they found no memory.
_NO_MEMORY = re.compile(
    r"error code (is: )?55\b|INFOG?\(1\)=-(5|7|13)\b|bad_alloc|failed to map segment|"
    r"cannot allocate memory(?! in static TLS)|can't start new thread",
    re.IGNORECASE,
)


class _Failure(Exception):
    """Sweeps, fits and pictures go on after one. So none is made out of Ctrl-C or a lack of memory.

    Many places turn a library's errors into these, and none of them need look for those two.
    """

    def __init__(self, message: object = "") -> None:
        cause = sys.exception()
        if is_interrupt(cause) and not isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt
        if "for the memory" not in str(message) and (
            lacks_memory(cause) or "factor_outmemory" in str(message)
        ):
            raise MemoryError(message)
        super().__init__(message)


class InputError(_Failure, ValueError):
    """The input is not accepted. The message says what came and what would be."""

    def __init__(self, message: object = "", key: str = "") -> None:
        """`key` names the argument at fault, so that a case file can point to its own entry."""
        super().__init__(message)
        self.key = key


class NotFiniteError(InputError):
    """An assembled form holds NaN or infinity, and does not know which of its data brought it."""


class Terminated(Exception):
    """The command was told to stop, and has saved its run."""


class SolveError(_Failure, RuntimeError):
    """The input was accepted, but the computation failed."""


def is_interrupt(error: BaseException | None) -> bool:
    return any(isinstance(each, KeyboardInterrupt) for each in _chain(error))


def lacks_memory(error: BaseException | None) -> bool:
    """Whether that is at the root of a library's error."""
    foreign = takewhile(lambda each: not isinstance(each, _Failure), _chain(error))
    return any(isinstance(each, MemoryError) or _NO_MEMORY.search(str(each)) for each in foreign)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that led to it."""
    seen: list[BaseException] = []
    while error is not None and error not in seen:
        seen.append(error)
        yield error
        error = error.__cause__ or error.__context__


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the subject before the message of an `InputError`, unless it is empty."""
    try:
        yield
    except InputError as error:
        if not subject:
            raise
        raise InputError(f"{subject}: {error}", subject) from None


@contextmanager
def concerning(key: str) -> Iterator[None]:
    """Give an `InputError` this key, and leave its message as it is."""
    try:
        yield
    except InputError as error:
        error.key = key
        raise


def shown(value: object, limit: int = 80) -> str:
    """A value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def shown_point(x: Iterable[float]) -> str:
    """A place as a message quotes it: with enough digits for coordinates on a map."""
    return f"({', '.join(f'{each:.4g}' if abs(each) < 1e3 else f'{each:.9g}' for each in x)})"


def unknown(kind: str, given: object, accepted: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    by_folded = {name.casefold(): name for name in accepted}
    nearest = get_close_matches(str(given)[:100].casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    names = list(by_folded.values())
    names[_MOST_LISTED:] = [f"and {len(names) - _MOST_LISTED} more"] * (len(names) > _MOST_LISTED)
    listing = f"Accepted: {', '.join(names)}." if names else "There are none."
    return InputError(f"unknown {kind} {shown(given)}.{hint} {listing}", kind)


def choose(kind: str, given: object, accepted: Iterable[str]) -> str:
    """The accepted name that `given` spells, in any letter case if that is unambiguous."""
    names = list(accepted)
    if isinstance(given, str):
        if given in names:
            return given
        matches = [name for name in names if name.casefold() == given.strip().casefold()]
        if len(matches) == 1:
            return matches[0]
    raise unknown(kind, given, names)


def whole_number(name: str, given: object, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise InputError(f"{name} is {shown(given)}; expected a whole number of at least {least}.", name)
    return int(given)


def finite_number(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not -1.7e308 < cast(float, given) < 1.7e308:
        raise InputError(f"{name} is {shown(given)}; expected a finite number.", name)
    return float(given)


def positive_number(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise InputError(f"{name} is {shown(given)}; expected a positive number.", name)
    return float(given)
