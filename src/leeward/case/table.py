"""One table of a case file: strict keys, typed values, and errors that name the key."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from leeward.expressions.expression import Expression
from leeward.runtime.disk import as_input
from leeward.runtime.errors import (
    InputError,
    about,
    choose,
    finite_number,
    positive_number,
    shown,
    whole_number,
)
from leeward.runtime.parallel import Comm


def as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


class Table:
    """Entries by key, in any letter case. A getter returns None, or its default, for an absent key.

    Args:
        name: The dotted key of the table.
        given: What the file has there.
        keys: The accepted keys, or None if the user chooses them.
        folder: What paths are relative to.
        constants: The names that expressions know.
        comm: The ranks that read the case.
    """

    def __init__(
        self,
        name: str,
        given: Any,
        keys: Iterable[str] | None,
        folder: Path,
        constants: dict[str, float],
        comm: Comm,
    ) -> None:
        if not isinstance(given, dict):
            listing = "" if keys is None else f" with keys among {', '.join(keys)}"
            raise InputError(f"{name} is {shown(given)}; expected a table, [{name}]{listing}.")
        self.name, self.folder, self.constants, self.comm = name, folder, constants, comm
        self.entries: dict[str, Any] = {}
        for written, value in given.items():
            with about(self.key(written[:100])):
                key = written if keys is None else choose("key", written, keys)
                if key in self.entries:
                    raise InputError(f"{key} is given twice, in different letter case; expected it once.")
            self.entries[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def key(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def table(self, key: str, keys: Iterable[str] | None) -> "Table":
        return self.nested(self.key(key), self.entries.get(key, {}), keys)

    def nested(self, name: str, given: Any, keys: Iterable[str] | None) -> "Table":
        return Table(name, given, keys, self.folder, self.constants, self.comm)

    def stated(self) -> str:
        """Text that is the same for two tables only if they mean the same, whatever else the case says."""
        words = set(re.findall(r"[^\W\d]\w*", text := repr(self.entries)))
        return text + repr({name: value for name, value in self.constants.items() if name in words})

    def listed(self, key: str) -> list[Any]:
        """The entries of a list. One alone needs no brackets."""
        return as_list(self.entries.get(key, []))

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self:
                raise InputError(f"{self.key(key)} is missing; {self.name} needs {' and '.join(keys)}.")

    def forbid(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if key in self:
                raise InputError(f"{self.key(key)} is given, but {reason}; remove it.")

    def one_of(self, *keys: str) -> str:
        given = [key for key in keys if key in self]
        if len(given) != 1:
            came = " and ".join(given) or "none"
            raise InputError(f"{self.name} needs exactly one of {', '.join(keys)}; it has {came}.")
        return given[0]

    def flag(self, key: str, default: bool) -> bool:
        given = self.entries.get(key, default)
        if isinstance(given, str) and given.strip().lower() in ("true", "false"):
            return given.strip().lower() == "true"
        if not isinstance(given, bool):
            raise InputError(f"{self.key(key)} is {shown(given)}; expected true or false.")
        return given

    def text(self, key: str, default: str = "") -> str:
        given = self.entries.get(key, default)
        if not isinstance(given, str) or "\0" in given:
            raise InputError(f"{self.key(key)} is {shown(given)}; expected text in quotes.")
        return given.strip()

    def choice(self, key: str, accepted: list[str]) -> str:
        """The first accepted name is the default."""
        with about(self.key(key)):
            return choose(key, self.entries.get(key, accepted[0]), accepted)

    def path(self, key: str) -> Path:
        return as_input(self.folder / self.text(key).replace("\\", "/"))

    def number(self, key: str) -> float | None:
        return self.as_number(self.key(key), self.entries[key]) if key in self else None

    def positive(self, key: str) -> float | None:
        return positive_number(self.key(key), self.number(key)) if key in self else None

    def whole(self, key: str, least: int = 1) -> int | None:
        return self.as_whole(self.key(key), self.entries[key], least) if key in self else None

    def numbers(self, key: str) -> Any:
        """A number, or lists of them to any depth."""

        def converted(given: Any) -> Any:
            if isinstance(given, list):
                return [converted(entry) for entry in given]
            return self.as_number(self.key(key), given)

        return converted(self.entries.get(key, []))

    def as_expression(self, name: str, text: str, species: Sequence[str] = ()) -> Expression:
        with about(name):
            return Expression(text, self.constants, species)

    def as_number(self, name: str, given: Any) -> float:
        if not isinstance(given, str):
            return finite_number(name, given)
        with about(name):
            return Expression(given, self.constants).value()

    def as_whole(self, name: str, given: Any, least: int = 1) -> int:
        number = self.as_number(name, given)
        return whole_number(name, int(number) if number.is_integer() else given, least)
