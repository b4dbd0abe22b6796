"""A computed flow in `velocity`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from leeward.case.table import Table
from leeward.flows.kinds import Darcy, Laminar, Stokes, Well, word_of
from leeward.problem.conditions import Flux
from leeward.runtime.errors import InputError, shown

type Reader = Callable[[Table, str, Sequence[str]], Any]

_KINDS = ("stokes", "laminar", "darcy")
_POROUS = ("conductivity", "recharge", "wells", "recharge_inflow")


def is_flow(given: Mapping[str, Any]) -> bool:
    return any(key.casefold() in (*_KINDS, "conductivity", "viscosity", "buoyancy") for key in given)


def flow_of(
    parent: Table, name: str, given: Any, read: Reader, species: Sequence[str]
) -> Stokes | Laminar | Darcy:
    """`read` gives an entry as a coefficient, which may name some species."""
    table = parent.nested(name, given, [*_KINDS, *_POROUS, "viscosity", "buoyancy"])
    kind = table.one_of(*_KINDS)
    sides = table.table(kind, None)
    options = {
        key: read(table, key, species) for key in ("conductivity", "viscosity", "buoyancy") if key in table
    }
    if kind == "darcy":
        table.require("darcy", "conductivity")
        table.forbid(
            ["viscosity"], "it goes only with stokes or laminar; a Darcy flow has it in its conductivity"
        )
        if "recharge" not in table:
            table.forbid(["recharge_inflow"], "it goes only with recharge")
        options |= {key: read(table, key, ()) for key in ("recharge", "recharge_inflow") if key in table}
        options["wells"] = [_well(table, each, read) for each in table.listed("wells")]
        return Darcy({side: _head(sides, side, read) for side in sides.entries}, **options)
    table.forbid(_POROUS, "it goes only with darcy")
    if kind == "laminar":
        table.require("laminar", "viscosity")
    return (Laminar if kind == "laminar" else Stokes)(
        {side: _speed(sides, side, read) for side in sides.entries}, **options
    )


def _speed(sides: Table, name: str, read: Reader) -> Any:
    try:
        return word_of(sides.entries[name]) or read(sides, name, ())
    except InputError as error:
        raise InputError(
            f'{error} A boundary of a viscous flow takes one mean speed, a vector, "open", "slip" or "wall".'
        ) from None


def _head(sides: Table, name: str, read: Reader) -> Any:
    given = sides.entries[name]
    if isinstance(given, dict) and "flux" in map(str.casefold, given):
        return Flux(read(sides.table(name, ["flux"]), "flux", ()))
    return word_of(given) or read(sides, name, ())


def _well(flow: Table, given: Any, read: Reader) -> Well:
    if not isinstance(given, dict):
        raise InputError(
            f"{flow.key('wells')} has {shown(given)}; expected tables like {{ at = [0, 0], rate = -1e-3 }}."
        )
    well = flow.nested(flow.key("wells"), given, ["at", "rate", "inflow", "name"])
    well.require("at", "rate")
    inflow = read(well, "inflow", ()) if "inflow" in well else 0.0
    return Well(
        well.numbers("at"), read(well, "rate", ()), inflow, well.text("name") if "name" in well else None
    )
