"""The `[interface.NAME]` tables."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from leeward.case.equation import coefficient
from leeward.case.table import Table
from leeward.meshing.domain import Domain
from leeward.problem.joints.extent import filled_labels
from leeward.problem.joints.interfaces import Interface
from leeward.runtime.errors import InputError

_CONTACT = ("conductance", "resistance")
_OTHERS = "default"


class Interfaces:
    """What the tables say for each species, checked as far as it can be without a mesh."""

    def __init__(self, root: Table, species: Sequence[str]) -> None:
        listed, self._species = root.table("interface", None), species
        self._tables = {
            name: listed.table(name, ["between", *_CONTACT, "partition"]) for name in listed.entries
        }
        self._data = {}
        for name, table in self._tables.items():
            if "between" not in table:
                raise InputError(
                    f'{table.key("between")} is missing; expected two regions, as in ["steel", "foam"].'
                )
            self._data[name] = {
                key: self._by_species(table, key) for key in table.entries if key != "between"
            }

    def of(self, species: str, domain: Domain, regions: Any, is_still: bool) -> dict[str, Any]:
        """The argument of `Problem`, for a species in these regions."""
        interfaces = {}
        for name, table in self._tables.items():
            tables, between = self._data[name], table.entries["between"]
            own = {key: given[species] for key, given in tables.items() if species in given}
            for key, given in tables.items():
                is_set = key in own or (
                    key in _CONTACT and any(species in tables.get(k, ()) for k in _CONTACT)
                )
                own |= {key: given[_OTHERS]} if _OTHERS in given and not is_set else {}
            crosses = not is_still and _has_both(domain, regions, between)
            if (
                crosses
                and (stated := [key for key in _CONTACT if key in tables])
                and own.keys().isdisjoint(_CONTACT)
            ):
                raise InputError(
                    f"{table.key(stated[0])} leaves out {species}; expected a value for it, or a key "
                    f"{_OTHERS!r}. For a perfect contact, write resistance = {{ {species} = 0 }}."
                )
            interfaces[name] = Interface(between, **own)
        return {"interfaces": interfaces} if interfaces else {}

    def _by_species(self, table: Table, key: str) -> dict[str, Any]:
        given, names = table.entries[key], [*self._species, "u"]
        if not isinstance(given, dict) or "file" in map(str.casefold, given):
            return {_OTHERS: coefficient(table, key, names)}
        entries = table.table(key, [*self._species, _OTHERS])
        return {name: coefficient(entries, name, names) for name in entries.entries}


def _has_both(domain: Domain, regions: Any, between: Any) -> bool:
    """Whether a species in these regions is on both sides. `Problem` reports a wrong name."""
    with suppress(InputError):
        exists, sides = filled_labels(domain, regions)[1], between if isinstance(between, list) else []
        return len(sides) == 2 and all((exists & filled_labels(domain, [each])[1]).any() for each in sides)
    return False
