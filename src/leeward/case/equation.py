"""The `[equation]`, `[boundary.NAME]` and `[[point_source]]` tables."""

import inspect
import re
from collections.abc import Sequence
from typing import Any

from dolfinx import fem

from leeward.case.flows import flow_of, is_flow
from leeward.case.table import Table
from leeward.coefficients.dispersion import Dispersion
from leeward.meshing.domain import Domain
from leeward.meshing.locating import as_points, locate
from leeward.problem.conditions import BY_CASE_KEY, Condition
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError, about, finite_number, shown

_COEFFICIENTS = ("velocity", "diffusion", "reaction", "source", "capacity", "stored", "carrier")
_NAMING_SPECIES = ("velocity", "diffusion", "source", "stored")
KEYS = (*_COEFFICIENTS, "form")
_DISPERSION = ("longitudinal", "transverse", "molecular")


def coefficient(table: Table, key: str, species: Sequence[str] = ()) -> Any:
    """An entry as `Problem` takes it. Its expressions may name these species."""
    return _converted(table, table.key(key), table.entries[key], species)


def problem_data(equation: Table, parent: Table, species: Sequence[str]) -> dict[str, Any]:
    """The arguments of `Problem` that these tables give, checked as far as they can be without a mesh."""
    sides = parent.table("boundary", None)
    data = {
        key: coefficient(equation, key, [*species, "u"] if key in _NAMING_SPECIES else ())
        for key in _COEFFICIENTS
        if key in equation
    }
    if "form" in equation:
        data["form"] = equation.choice("form", ["advective", "conservative"])
    if "point_source" in parent:
        data["point_sources"] = [_source(parent, one) for one in parent.listed("point_source")]
    return data | {"boundary": {name: _condition(sides, name, species) for name in sides.entries}}


def build_problem(domain: Domain, data: dict[str, Any], time: fem.Constant, own: Table | None) -> Problem:
    """`own` is the table of its species, if it has one."""

    def key(name: str) -> str:
        first, _, side = name.partition(".")
        if own is not None and first in own and (not side or side in own.entries[first]):
            return own.key(name)
        return name if first in ("boundary", "point_source") else f"equation.{name}"

    for name in data["boundary"]:
        with about(key(f"boundary.{name}")):
            domain.boundary_name(name)
    for point, _ in data.get("point_sources", ()):
        at = key("point_source") + ".at"
        locate(domain, as_points(point, domain.dim, at), at)
    try:
        return Problem(domain, **data, time=time)
    except InputError as error:
        if error.key in (*_COEFFICIENTS, "regions", "on"):
            # A message that opens with the coefficient's name gets the whole key in its place.
            raise InputError(re.sub(f"^{error.key}", key(error.key), str(error))) from None
        sides = {f"boundary.{domain.boundary_name(n)}": key(f"boundary.{n}") for n in data["boundary"]}
        with about(sides.get(error.key, "")):
            raise


def _converted(table: Table, name: str, given: Any, species: Sequence[str]) -> Any:
    if isinstance(given, str):
        return table.as_expression(name, given, species)
    if isinstance(given, list):
        return [_converted(table, name, entry, species) for entry in given]
    if not isinstance(given, dict):
        return finite_number(name, given)
    keys = {key.casefold() for key in given}
    if "file" in keys:
        return _from_file(table.nested(name, given, ["file", "name", "scale", "columns", "origin", "time"]))
    if ".velocity" in name and is_flow(given):
        return flow_of(table, name, given, coefficient, species)
    if keys.intersection(_DISPERSION) and ".diffusion" in name:
        parts = table.nested(name, given, _DISPERSION)
        return Dispersion(*(coefficient(parts, key, species) if key in parts else 0.0 for key in _DISPERSION))
    return {
        "default" if key.casefold() == "default" else key: _converted(table, f"{name}.{key}", entry, species)
        for key, entry in given.items()
    }


def _from_file(table: Table) -> Any:
    from leeward.data.formats import read_field
    from leeward.data.options import LAST

    path, options = table.path("file"), {key: given for key, given in table.entries.items() if key != "file"}
    if isinstance(options.get("scale"), dict):
        factors = table.table("scale", None)
        options["scale"] = {key: factors.number(key) for key in factors.entries}
    else:
        options["scale"] = table.number("scale")
    if str(options.get("time")).strip().lower() != LAST:
        options["time"] = table.number("time")
    with about(table.name):
        return read_field(path, comm=table.comm, **options)


def _condition(sides: Table, name: str, species: Sequence[str]) -> Condition:
    further = {key: list(inspect.signature(kind).parameters)[1:] for key, kind in BY_CASE_KEY.items()}
    side = sides.table(name, [*BY_CASE_KEY, *(key for keys in further.values() for key in keys)])
    kind = side.one_of(*BY_CASE_KEY)
    for other, keys in further.items():
        side.forbid(set(keys) - set(further[kind]), f"it goes only with {other}")
    names = [] if kind in ("value", "inflow") else [*species, "u"]
    options = {key: coefficient(side, key, names) for key in further[kind] if key in side}
    return BY_CASE_KEY[kind](coefficient(side, kind, names), **options)


def _source(root: Table, given: Any) -> tuple[Any, Any]:
    source = root.nested(root.key("point_source"), given, ["at", "rate"])
    source.require("at", "rate")
    rate = coefficient(source, "rate")
    if isinstance(rate, list | dict) or getattr(rate, "variables", frozenset()) - {"t"}:
        came = shown(source.entries["rate"])
        raise InputError(
            f"{source.key('rate')} is {came}; expected a number, or an expression or a file in t."
        )
    return source.numbers("at"), rate
