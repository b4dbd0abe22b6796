"""Which species move alike."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from leeward.discrete.transport import Transport
from leeward.expressions.expression import Expression, tree_of
from leeward.expressions.tree import spelled


def way_of_moving(transport: Transport, in_time: bool) -> str:
    """A text that species share if a sum of them obeys the same linear equation."""
    data = transport.equation.data
    stores = [data.given["capacity"], None if in_time and data.laws["stored"] else data.given["stored"]]
    sides = {
        side.name: [type(side.condition).__name__, *vars(side.condition).values()][:-1] for side in data.sides
    }
    given = [data.given["velocity"], data.given["diffusion"], sides, stores * in_time]
    given += [data.given[key] for key in ("carrier", "interfaces", "regions", "on")]
    changes = any(field.varies_in_time for law in data.laws["stored"] for field in law.fields.values())
    is_own = changes or data.states or data.surface_laws() or not transport.method.load_is_data
    return str(id(transport)) if is_own else repr([_spelled(given, data.constants), data.conservative])


def _spelled(given: Any, constants: Mapping[str, float]) -> Any:
    if isinstance(given, Real):
        return float(given)
    if isinstance(given, Mapping):
        return sorted((str(key), _spelled(value, constants)) for key, value in given.items())
    if isinstance(given, list | tuple | np.ndarray):
        return [_spelled(each, constants) for each in given]
    if is_dataclass(given):
        return [type(given).__name__, _spelled(vars(given), constants)]
    if isinstance(given, Expression):
        return spelled(tree_of(given))
    if isinstance(given, str):
        return [given, [(name, value) for name, value in sorted(constants.items()) if name in given]]
    return given is not None and id(given)
