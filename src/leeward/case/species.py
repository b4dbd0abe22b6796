"""The `[species.NAME]` and `[[reaction]]` tables. A case with none has the one species u."""

from typing import Any

from dolfinx import fem

from leeward.case import equation
from leeward.case.equation import build_problem, coefficient, problem_data
from leeward.case.interfaces import Interfaces
from leeward.case.table import Table
from leeward.expressions.expression import Expression, species_names
from leeward.flows.kinds import Darcy
from leeward.meshing.domain import Domain
from leeward.problem.joints.extent import filled_labels
from leeward.runtime.errors import InputError, about
from leeward.runtime.parallel import anywhere
from leeward.system import System

_KEYS = (*equation.KEYS, "initial", "exact", "boundary", "point_source", "regions", "on")
_STORAGE = ("capacity", "stored")


class Species:
    """What the tables say, checked as far as it can be without a mesh.

    Attributes:
        names: Those of the species.
    """

    def __init__(self, root: Table) -> None:
        listed = root.table("species", None)
        if "species" in root and not listed.entries:
            raise InputError("species is empty; expected a table for each, such as [species.A].")
        with about("species"):
            self.names = species_names(listed.entries, root.constants) or ["u"]
        self._tables = {name: listed.table(name, _KEYS) for name in listed.entries}
        self._shared = problem_data(root.table("equation", equation.KEYS), root, self.names)
        self._own = {name: problem_data(table, table, self.names) for name, table in self._tables.items()}
        for name, table in self._tables.items():
            self._own[name] |= {key: table.entries[key] for key in ("regions", "on") if key in table}
        self._velocities = [data.get("velocity") for data in (self._shared, *self._own.values())]
        self._interfaces = Interfaces(root, self.names)
        self._reactions = []
        for one in root.listed("reaction"):
            table = root.nested("reaction", one, ["equation", "rate", "on"])
            table.require("equation", "rate")
            on = [table.entries["on"]] if "on" in table else []
            self._reactions.append((table.text("equation"), coefficient(table, "rate", self.names), *on))

    @property
    def flow(self) -> Any:
        """The velocity that the mesh is numbered along."""
        return next((each for each in self._velocities if not _is_zero(each)), None)

    @property
    def wells(self) -> dict[str, Any]:
        """The point of each well that has a name."""
        parts = [
            part
            for each in self._velocities
            for part in (each.values() if isinstance(each, dict) else [each])
        ]
        wells = (well for part in parts if isinstance(part, Darcy) for well in part.wells)
        return {well.name: well.at for well in wells if well.name is not None}

    def given(self, key: str) -> dict[str, Any]:
        """`initial` or `exact`, for the species that have their own."""
        return {name: coefficient(table, key) for name, table in self._tables.items() if key in table}

    def system(self, domain: Domain, start: float) -> System:
        time, problems = fem.Constant(domain.mesh, start), {}
        for name in self.names:
            data = _merged(self._shared, self._own[name], domain) if name in self._own else self._shared
            is_still = "on" in data or _is_immobile(data)
            data = (
                data
                | {"species": self.names}
                | self._interfaces.of(name, domain, data.get("regions"), is_still)
            )
            problems[name] = build_problem(domain, data, time, self._tables.get(name))
        return System(problems, self._reactions)


def _merged(shared: dict[str, Any], own: dict[str, Any], domain: Domain) -> dict[str, Any]:
    if "on" in own:
        # The equation in the cells says nothing of a surface.
        return own
    has_storage = any(key in own for key in _STORAGE)
    data = {key: given for key, given in shared.items() if not (has_storage and key in _STORAGE)} | own
    if _is_immobile(data):
        return data | {"boundary": own["boundary"], "point_sources": own.get("point_sources", [])}

    def labels(name: str) -> frozenset[int]:
        """None for a wrong name, which `build_problem` reports with its key."""
        try:
            return domain.boundary_labels(name)
        except InputError:
            return frozenset()

    taken = [labels(name) for name in own["boundary"]]
    try:
        cells = filled_labels(domain, own.get("regions"))[1][domain.cell_labels]
    except InputError:
        return data
    kept = {
        name: each
        for name, each in shared["boundary"].items()
        if not labels(name)
        or (
            labels(name) not in taken
            and anywhere(domain.comm, cells[domain.facets_with(labels(name))[:, 0]].any())
        )
    }
    return data | {"boundary": kept | own["boundary"]}


def _is_immobile(data: dict[str, Any]) -> bool:
    return _is_zero(data.get("velocity")) and _is_zero(data.get("diffusion"))


def _is_zero(given: Any) -> bool:
    if isinstance(given, list):
        return all(map(_is_zero, given))
    if isinstance(given, Expression):
        return not (given.variables or given.unknowns) and given.value() == 0
    return given is None or (isinstance(given, float) and given == 0)
