"""How accurate each number is to be, and how large the meshes may grow for that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain, plural
from leeward.meshing.refinement.splitting import SIMPLEX
from leeward.methods.base import Method
from leeward.runtime.errors import InputError, choose, positive_number, shown, whole_number
from leeward.system import System

DEFAULT_ACCURACY = 0.01
# The name under which the whole field has its error, in L1.
FIELD = "whole field"
# The unknowns that are spent unasked: steady, and in time. Those of a computed flow count too.
_DEFAULT, _WITH_TOLERANCE = {False: 500_000, True: 100_000}, 1_000_000
_OF_FLOW = {1: 1, 2: 4, 3: 12}


class Wish(NamedTuple):
    """The error that a number may have: the greater of these two."""

    relative: float = 0.0
    absolute: float = 0.0


# Only the budget or round-off ends it, and neither is a shortfall.
UTMOST = Wish(1e-10)


class Demand(NamedTuple):
    """The wishes by name; the most unknowns of the answer; and about how many of them a vertex has."""

    wishes: Mapping[str, Wish]
    unknowns: int
    each: int


@dataclass
class Trail:
    """Where the last passes ended, for the next ones of a study to start from."""

    given: Domain | None = None
    last: Domain | None = None
    nodes: float = 0.0


def demand_of(
    system: System,
    method: Method,
    names: list[str],
    accuracy: Any = None,
    max_unknowns: Any = None,
    tolerance: Any = None,
    in_time: bool = False,
) -> Demand:
    """From the options of `solve`, of which at least one is given."""
    domain = system.domain
    if accuracy is not None and tolerance is not None:
        raise InputError("accuracy came with tolerance; expected one of them.", "accuracy")
    if domain.layout.periodic:
        raise InputError("a periodic mesh is not adapted. Give it more cells, or graded nodes.")
    if (shape := SIMPLEX[domain.dim]) not in method.linear.cells:
        raise InputError(
            f"adaptivity makes {plural(shape)}, on which {method.linear.name} is not defined. Use auto."
        )
    if accuracy is not None:
        wishes = wishes_of(accuracy, names)
    else:
        wishes = {FIELD: UTMOST if tolerance is None else Wish(0, positive_number("tolerance", tolerance))}
    each = len(system.species) * method.degree**domain.dim
    if max_unknowns is not None:
        require_memory(domain.comm, most := whole_number("max_unknowns", max_unknowns))
    elif accuracy is None:
        most = _WITH_TOLERANCE
    else:
        has_flow = any(problem.data.flows for problem in system.species.values())
        most = math.floor(_DEFAULT[in_time] * each / (each + _OF_FLOW[domain.dim] * has_flow))
    return Demand(wishes, most, each)


def wishes_of(given: Any, names: list[str]) -> dict[str, Wish]:
    """From one accuracy for all, or some by name. With no names it is that of the whole field."""

    def wish(key: str, entry: Any) -> Wish:
        if isinstance(entry, Mapping) and [str(each).casefold() for each in entry] == ["absolute"]:
            return Wish(absolute=positive_number(f"{key}.absolute", *entry.values()))
        if not isinstance(entry, Real) or isinstance(entry, bool) or not 1e-8 <= float(entry) < 1:
            raise InputError(
                f"{key} is {shown(entry)}; expected a share from 1e-8 to below 1, such as 0.01 for 1 %, "
                "or { absolute = 1e-6 }.",
                "accuracy",
            )
        return Wish(float(entry))

    if not isinstance(given, Mapping) or ("absolute" in given and "absolute" not in names):
        return dict.fromkeys(names or [FIELD], wish("accuracy", given))
    if not given or not names:
        raise InputError(
            f"accuracy is {shown(given)}; expected a number, or some by the names of quantities."
        )
    return {choose("point or quantity", name, names): wish(f"accuracy.{name}", given[name]) for name in given}
