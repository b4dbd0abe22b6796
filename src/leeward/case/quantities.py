"""The `[output.quantities]` table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.case.table import Table
from leeward.expressions.expression import Expression
from leeward.meshing.domain import Domain
from leeward.meshing.locating import as_points
from leeward.problem.problem import Problem
from leeward.results.flow.forces import force_on
from leeward.results.flow.motion import motion_of, with_flow_names
from leeward.results.fluxes import flux_through
from leeward.results.places import Place
from leeward.results.probes import Probe
from leeward.results.quantities import KINDS, expression_of, measure
from leeward.runtime.errors import InputError, about, choose, shown, unknown
from leeward.system import System, reactions_of

PEAKS = ("peak", "peak_time")
_KEYS = (*KINDS, "value", "flux", "force", "reaction", *PEAKS)
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Quantity:
    """One entry.

    Attributes:
        kind: One of `KINDS` or `PEAKS`, "value", "flux", "force", "reaction" or "formula".
        of: The expression; for a flux the species, for a force the axis, for a reaction its equation,
            and for a peak the point or quantity.
        over: As `Place` takes it.
        at: The point of a value, or of the flux at one point of a boundary.
        side: As `Place` takes it.
    """

    kind: str
    of: Any
    over: Any = None
    at: Any = None
    side: Any = None

    def place(self, species: Mapping[str, Problem], degree: int) -> Place:
        return Place(species, degree, self.over, named=self.named, side=self.side)

    def probe(self, domain: Domain) -> Probe:
        if len(as_points(self.at, domain.dim, "at")) != 1:
            raise InputError(f"at is {shown(self.at)}; expected one point.")
        return Probe(domain, self.at, "at", [self.side])

    @property
    def named(self) -> frozenset[str]:
        """The species, and the names of the flow, in its expression."""
        return self.of.unknowns if self.kind in (*KINDS, "value") else frozenset()

    @property
    def needs(self) -> frozenset[str]:
        """The points and quantities that it is computed from."""
        return self.of.unknowns if self.kind == "formula" else frozenset([self.of] * (self.kind in PEAKS))


def checked_name(table: Table, name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME or name == "t":
        raise InputError(
            f"{table.name} has the name {shown(name)}; expected one line of up to {_LONGEST_NAME} "
            "characters, and not t."
        )
    return name


def read_quantities(
    table: Table, species: Sequence[str], points: Sequence[str], in_time: bool
) -> dict[str, Quantity]:
    """`points` are the names under which the named points and wells are reported."""
    if shared := [name for name in table.entries if name in points]:
        raise InputError(f"{table.key(shared[0])} has the name of a point or a well; rename one of them.")
    names = [*points, *table.entries]
    quantities = {checked_name(table, n): _quantity(table, n, species, names, in_time) for n in table.entries}
    try:
        in_order(quantities)
    except CycleError as error:
        circle = " → ".join(error.args[1])
        raise InputError(f"{table.name} are defined by each other: {circle}. Break the circle.") from None
    return quantities


def in_order(quantities: dict[str, Quantity]) -> list[str]:
    """The names, each after those that it needs."""
    needs = {name: sorted(quantity.needs & quantities.keys()) for name, quantity in quantities.items()}
    return list(TopologicalSorter(needs).static_order())


def read_flux(entry: Table, species: Sequence[str]) -> Quantity:
    with about(entry.key("flux")):
        name = choose("species", entry.entries["flux"], species)
    entry.require("flux", "over")
    return Quantity(
        "flux", name, _over(entry), entry.numbers("at") if "at" in entry else None, entry.entries.get("side")
    )


def check_quantity(quantity: Quantity, system: System, V: fem.FunctionSpace) -> None:
    """Refuse now what would otherwise be refused after the solve. Collective."""
    if quantity.kind == "reaction" and quantity.of not in reactions_of(system):
        raise unknown("reaction", quantity.of, reactions_of(system))
    if quantity.kind in ("formula", "reaction", *PEAKS):
        return
    problem = next(iter(system.species.values()))
    if isinstance(quantity.of, Expression):
        quantity.of.evaluate(
            np.zeros((problem.domain.dim, 1)), 0.0, dict.fromkeys(quantity.named, np.ones(1))
        )
    if quantity.kind == "value":
        motion = motion_of(system.species, quantity.named)
        quantity.probe(problem.domain).require_flow(quantity.named - system.species.keys(), motion)
        return
    place = quantity.place(system.species, V.ufl_element().degree)
    if quantity.kind == "flux":
        flux_through(system.species[quantity.of], V, place, quantity.at)
    elif quantity.kind == "force":
        choose("direction of the force", quantity.of, "xyz"[: problem.domain.dim])
        force_on(place, quantity.over)
    elif (
        quantity.kind == "bulk"
        and quantity.named <= {"u"}
        and not problem.data.fields["velocity"].varies_in_time
        and not any(flow.states for flow in problem.data.flows)
        and math.isnan(measure("bulk", Expression("1"), place, {}, problem))
    ):
        raise InputError("no net flow crosses its place, so it has no bulk value; take the mean.")


def _quantity(table: Table, name: str, species: Sequence[str], names: list[str], in_time: bool) -> Quantity:
    if isinstance(given := table.entries[name], str):
        with about(table.key(name)):
            formula = expression_of(given, table.constants, [each for each in names if each != name])
            if lacking := sorted(formula.variables - formula.unknowns - {"t"}):
                raise InputError(f"it uses {lacking[0]}; expected points, quantities, constants and t only.")
        return Quantity("formula", formula)
    entry = table.table(name, [*_KEYS, "over", "at", "side"])
    kind = entry.one_of(*_KEYS)
    if kind == "flux":
        return read_flux(entry, species)
    if kind == "value":
        entry.require("value", "at")
        entry.forbid(["over"], "a value is taken at a point")
    else:
        entry.forbid(["at"], "it goes only with flux or value")
    if kind == "force":
        entry.require("force", "over")
        entry.forbid(["side"], "a force is that on its whole place")
        with about(entry.key(kind)):
            return Quantity(kind, choose("direction", entry.entries[kind], "xyz"), _over(entry))
    if kind == "reaction":
        entry.forbid(["over", "side"], "the total of a reaction is that of the whole domain")
        return Quantity(kind, " ".join(entry.text(kind).split()))
    if kind in PEAKS:
        entry.forbid(["over", "side"], "a peak is that of a point or a quantity")
        entry.forbid([kind] * (not in_time), "the case has no [time]")
        with about(entry.key(kind)):
            return Quantity(kind, choose("point or quantity", entry.entries[kind], names))
    given = entry.entries[kind]
    text = given if isinstance(given, str) else repr(entry.number(kind))
    with about(entry.key(kind)):
        expression = expression_of(text, table.constants, with_flow_names(species, table.constants))
    at = entry.numbers("at") if "at" in entry else None
    return Quantity(kind, expression, _over(entry), at, entry.entries.get("side"))


def _over(entry: Table) -> Any:
    if not isinstance(entry.entries.get("over"), dict):
        return entry.entries.get("over")
    section = entry.table("over", list("xyz"))
    return {axis: section.number(axis) for axis in section.entries}
