"""`leeward methods`."""

import inspect

from leeward.bounds.afc import AUTO, METHODS
from leeward.cli.terminal import say, table
from leeward.methods.base import Method
from leeward.transient.schemes.catalogue import DEFAULT, SCHEMES

_CELLS = {"interval": "1D", "triangle": "triangles", "quadrilateral": "quadrilaterals", "hexahedron": "3D"}


def methods() -> None:
    automatic = "The default: supg, with afc wherever that would leave its bounds."
    rows = [["method", "cells", "degree p", "L2 order", "options"], [AUTO, "any", "1, 2, 3", "p + 1", ""]]
    rows += [_scope(method) for method in METHODS.values()]
    say(table(rows) + "\n")
    about = [(name, (method.__doc__ or "").partition("\n")[0]) for name, method in METHODS.items()]
    say(table([(AUTO, automatic), *about, ("FILE.py", "Your own form file.")]) + "\n")
    rows = [
        ["scheme", "order", "stability limit", "works with"],
        [AUTO, "", f"{DEFAULT}, held within the bounds", ""],
    ]
    rows += [[name, _order_in_time(name), s.stability, s.scope] for name, s in SCHEMES.items()]
    say(table(rows))
    say("\nCo = |b|Δt/h, Fo = kΔt/h², Pe = |b|h/2k. The limits shown are for degree 1 in 1D;")
    say("a run computes the limit of its own problem, and refuses a larger step.")


def _scope(method: type[Method]) -> list[str]:
    cells = [word for cell, word in _CELLS.items() if cell in method.cells]
    orders = {dim: method().order(dim) for dim in ((1,) if cells == ["1D"] else (1, 2))}
    if len(set(orders.values())) > 1:
        order = ", ".join(f"{order:g} in {dim}D" for dim, order in orders.items())
    elif len(method.degrees) > 1 and all(method(p).order(1) == p + 1 for p in method.degrees):
        order = "p + 1"
    else:
        order = ", ".join(f"{method(p).order(1):g}" for p in method.degrees)
    options = [name for name in inspect.signature(method).parameters if name != "degree"]
    scope = "any" if len(cells) == len(_CELLS) else ", ".join(cells)
    return [method.name, scope, ", ".join(map(str, method.degrees)), order, ", ".join(options)]


def _order_in_time(name: str) -> str:
    return "1 or 2" if name == "theta" else str(SCHEMES[name].order)
