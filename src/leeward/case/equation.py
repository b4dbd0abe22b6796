"""The `[equation]`, `[boundary.NAME]` and `[[point_source]]` tables."""

import inspect
from typing import Any

from dolfinx import fem

from leeward.case.table import Table
from leeward.coefficients.dispersion import Dispersion
from leeward.flows.darcy import Darcy
from leeward.flows.stokes import Stokes, is_open
from leeward.meshing.domain import Domain
from leeward.problem.conditions import BY_CASE_KEY, Condition
from leeward.problem.points import as_points, locate
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError, about, finite_number, shown

_COEFFICIENTS = ("velocity", "diffusion", "reaction", "source", "capacity")
_DISPERSION = ("longitudinal", "transverse", "molecular")


def coefficient(table: Table, key: str) -> Any:
    """An entry as `Problem` takes it."""
    return _converted(table, table.key(key), table.entries[key])


def problem_data(root: Table) -> dict[str, Any]:
    """The arguments of `Problem`, checked as far as they can be without a mesh."""
    equation, sides = root.table("equation", [*_COEFFICIENTS, "form"]), root.table("boundary", None)
    sources = root.entries.get("point_source", [])
    return {key: coefficient(equation, key) for key in _COEFFICIENTS if key in equation} | {
        "form": equation.choice("form", ["advective", "conservative"]),
        "boundary": {name: _condition(sides, name) for name in sides.entries},
        "point_sources": [
            _source(root, one) for one in (sources if isinstance(sources, list) else [sources])
        ],
    }


def build_problem(domain: Domain, data: dict[str, Any], start: float) -> Problem:
    for name in data["boundary"]:
        with about(f"boundary.{name}"):
            domain.boundary_name(name)
    for point, _ in data["point_sources"]:
        locate(domain, as_points(point, domain.dim, "point_source.at"), "point_source.at")
    try:
        return Problem(domain, **data, time=fem.Constant(domain.mesh, start))
    except InputError as error:
        message = str(error)
        if message.startswith(_COEFFICIENTS):
            raise InputError(f"equation.{message}") from None
        named = (f"boundary.{n}: " for n in data["boundary"] if repr(domain.boundary_name(n)) in message)
        raise InputError(next(named, "") + message) from None


def _converted(table: Table, name: str, given: Any) -> Any:
    if isinstance(given, str):
        return table.as_expression(name, given)
    if isinstance(given, list):
        return [_converted(table, name, entry) for entry in given]
    if not isinstance(given, dict):
        return finite_number(name, given)
    keys = {key.casefold() for key in given}
    if "file" in keys:
        return _from_file(table.nested(name, given, ["file", "name", "scale", "columns", "origin", "time"]))
    if name.endswith(".velocity") and keys & {"stokes", "darcy", "conductivity"}:
        return _flow(table.nested(name, given, ["stokes", "darcy", "conductivity"]))
    if keys.intersection(_DISPERSION) and "diffusion" in name:
        parts = table.nested(name, given, _DISPERSION)
        return Dispersion(*(coefficient(parts, key) if key in parts else 0.0 for key in _DISPERSION))
    return {
        "default" if key.casefold() == "default" else key: _converted(table, f"{name}.{key}", entry)
        for key, entry in given.items()
    }


def _flow(table: Table) -> Stokes | Darcy:
    kind = table.one_of("stokes", "darcy")
    sides = table.table(kind, None)
    if kind == "darcy":
        table.require("darcy", "conductivity")
        return Darcy(
            {name: coefficient(sides, name) for name in sides.entries}, coefficient(table, "conductivity")
        )
    table.forbid(["conductivity"], "it goes only with darcy")
    speeds = {}
    for name, given in sides.entries.items():
        try:
            speeds[name] = given if is_open(given) else sides.number(name)
        except InputError as error:
            raise InputError(
                f'{error} A boundary of a Stokes flow takes one mean speed, or "open".'
            ) from None
    return Stokes(speeds)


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


def _condition(sides: Table, name: str) -> Condition:
    further = {key: list(inspect.signature(kind).parameters)[1:] for key, kind in BY_CASE_KEY.items()}
    side = sides.table(name, [*BY_CASE_KEY, *(key for keys in further.values() for key in keys)])
    kind = side.one_of(*BY_CASE_KEY)
    for other, keys in further.items():
        side.forbid(set(keys) - set(further[kind]), f"it goes only with {other}")
    options = {key: coefficient(side, key) for key in further[kind] if key in side}
    return BY_CASE_KEY[kind](coefficient(side, kind), **options)


def _source(root: Table, given: Any) -> tuple[Any, Any]:
    source = root.nested("point_source", given, ["at", "rate"])
    source.require("at", "rate")
    rate = coefficient(source, "rate")
    if isinstance(rate, list | dict) or getattr(rate, "variables", frozenset()) - {"t"}:
        came = shown(source.entries["rate"])
        raise InputError(f"point_source.rate is {came}; expected a number, or an expression or a file in t.")
    return source.numbers("at"), rate
