"""Conditions bound to the facets of a domain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.coefficients.conversion import Converter, finite_at_nodes
from leeward.coefficients.fields import Field
from leeward.coefficients.role import Role
from leeward.meshing.cells import facet_nodes, node_coordinates, owned_size
from leeward.meshing.domain import Domain
from leeward.problem.conditions import Condition, Flux, Natural, TotalFlux, Transfer, Value
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints


@dataclass(frozen=True)
class Side:
    """A named boundary with its condition, and the condition's data as fields."""

    name: str
    labels: frozenset[int]
    condition: Condition
    data: list[tuple[Field, Role]]

    @property
    def fields(self) -> list[Field]:
        return [field for field, _ in self.data]


def bind(convert: Converter, conditions: Mapping[Any, Condition]) -> list[Side]:
    domain = convert.domain
    if not isinstance(conditions, Mapping):
        raise InputError(f"boundary is {shown(conditions)}; expected a dict of conditions by boundary name.")
    sides: list[Side] = []
    for key, condition in conditions.items():
        name, labels = domain.boundary_name(key), domain.boundary_labels(key)
        if not isinstance(condition, Value | Natural):
            raise InputError(
                f"the condition on {name!r} is {shown(condition)}; "
                "expected Value, Flux, TotalFlux, Inflow or Transfer."
            )
        if labels & domain.layout.interior and not isinstance(condition, Value | Flux):
            raise InputError(
                f"{name!r} lies inside the domain and has the condition {type(condition).__name__}; "
                "only a value or a flux is accepted.",
                f"boundary.{name}",
            )
        if labels == domain.layout.axis and condition not in (Flux(0), TotalFlux(0)):
            raise InputError(
                f"{name!r} lies at radius 0, where it has no area, so it takes no condition; remove it. "
                "For a well or a wire, start the mesh at its radius, or use a point source.",
                f"boundary.{name}",
            )
        if other := next((side.name for side in sides if side.labels & labels), None):
            raise InputError(
                f"the boundaries {other!r} and {name!r} overlap; expected a condition on just one.",
                f"boundary.{other}",
            )
        facets = domain.facets_with(labels)
        data = []
        for part, given in vars(condition).items():
            is_rate = isinstance(condition, Transfer) and part == "coefficient"
            role = Role(
                f"the {part} on {name!r}",
                cells=np.unique(facets[:, 0]),
                keeps_sign=is_rate,
                facets=facets,
                key=f"boundary.{name}",
                integrated=isinstance(condition, Natural),
            )
            data.append((convert(given, role), role))
        sides.append(Side(name, labels, condition, data))
    return sides


class Dirichlet:
    """The nodes of a space that `Value` conditions fix. Where two sides meet, the later one holds.

    Attributes:
        nodes: The fixed nodes that this rank owns, in increasing order.
        free: For each owned node, whether it is not fixed.
        by_side: Each `Value` side, with the owned nodes on it.
        x: The coordinates of all owned and ghost nodes, with shape (3, nodes).
    """

    def __init__(self, domain: Domain, sides: list[Side], V: fem.FunctionSpace) -> None:
        self._V = V
        self._sides = []
        self.by_side: list[tuple[Side, Ints]] = []
        self.free = np.ones(owned_size(V), dtype=bool)
        fixed = [side for side in sides if isinstance(side.condition, Value)]
        self.x = x = node_coordinates(V)
        for side in fixed:
            nodes = facet_nodes(V, domain.facets_with(side.labels))
            nodes = nodes[nodes < owned_size(V)]
            self._sides.append((*side.data[0], nodes, x[:, nodes]))
            self.by_side.append((side, nodes))
            self.free[nodes] = False
        self.nodes: Ints = np.flatnonzero(~self.free).astype(np.int32)

    def values(self) -> Floats:
        """The values at `nodes`, at the problem's present time."""
        values = np.empty(len(self.nodes))
        for field, role, nodes, x in self._sides:
            values[np.searchsorted(self.nodes, nodes)] = finite_at_nodes(field, role, self._V, nodes, x)
        return values
