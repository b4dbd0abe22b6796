"""Conditions bound to the facets of a domain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.coefficients.conversion import Converter, finite_at_nodes
from leeward.coefficients.fields import Field
from leeward.coefficients.rates import Law
from leeward.coefficients.role import Role
from leeward.coefficients.rough.boxes import pieces_of
from leeward.coefficients.rough.mended import watching
from leeward.coefficients.rough.nodes import AtNodes, may_jump
from leeward.coefficients.rough.survey import Found
from leeward.coefficients.rough.weights import weighing
from leeward.meshing.cells import facet_nodes, node_coordinates, owned_size
from leeward.meshing.domain import Domain
from leeward.problem.conditions import Condition, Flux, Natural, TotalFlux, Transfer, Value
from leeward.problem.joints.extent import Extent
from leeward.problem.joints.wall_laws import taken_apart
from leeward.runtime.errors import InputError, concerning, shown
from leeward.runtime.parallel import Floats, Ints, anywhere

type Flow = tuple[fem.Constant, Field]


@dataclass(frozen=True)
class Side:
    """A named boundary with its condition, the condition's data as fields, and what follows the species."""

    name: str
    labels: frozenset[int]
    condition: Condition
    data: list[tuple[Field, Role]]
    laws: Sequence[Law] = ()

    @property
    def fields(self) -> list[Field]:
        return [field for field, _ in self.data]


def bind(
    convert: Converter, conditions: Mapping[Any, Condition], extent: Extent, species: Sequence[str]
) -> list[Side]:
    domain = extent.domain
    if not isinstance(conditions, Mapping):
        raise InputError(f"boundary is {shown(conditions)}; expected a dict of conditions by boundary name.")
    sides: list[Side] = []
    for key, labels in domain.claimed(conditions).items():
        name, condition = domain.boundary_name(key), conditions[key]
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
        if not (extent.is_whole or anywhere(domain.comm, len(facets))):
            raise InputError(
                f"{name!r} has a condition, but the species exists only {extent.words}; remove it.",
                f"boundary.{name}",
            )
        with concerning(f"boundary.{name}"):
            condition, laws = taken_apart(
                condition, name, convert, species, not labels & domain.layout.interior
            )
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
        sides.append(Side(name, labels, condition, data, laws))
    return sides


class _Fixed:
    """One `Value` side, at its owned and ghost nodes. Its methods are collective."""

    def __init__(
        self, domain: Domain, side: Side, V: fem.FunctionSpace, x: Floats, flow: Flow | None
    ) -> None:
        facets, (self._field, self._role) = domain.facets_with(side.labels), side.data[0]
        self._V, self._nodes = V, facet_nodes(V, facets)
        self._x, self.owned = x[:, self._nodes], self._nodes[self._nodes < owned_size(V)]
        self._rough: AtNodes | None = None
        self.found: Found | None = None
        self._values: Floats | None = None
        if flow and domain.dim > 1 and may_jump(self._field):
            (time, velocity), pieces = flow, pieces_of(domain, facets)
            self._rough = AtNodes(pieces, self._field, V, self._nodes)
            self._weigh = weighing(domain, velocity)
            self._data, self._flow = (watching(pieces, time, [each]) for each in (self._field, velocity))

    def stated(self) -> Floats:
        return finite_at_nodes(self._field, self._role, self._V, self._nodes, self._x)

    def values(self) -> Floats:
        if self._rough is None:
            return self.stated()
        is_new, has_turned = (bool(each and each.has_changed()) for each in (self._data, self._flow))
        if is_new or self._values is None:
            self._values = None
            self._stated = self.stated()
            self.found, self._values, is_new = self._rough.survey(self._stated), self._stated, True
        if self.found and (is_new or has_turned):
            self._values = self._rough.values(self.found, self._stated, self._weigh(self.found.rule))
        return self._values


class Dirichlet:
    """The nodes of a space that `Value` conditions fix. Where two sides meet, the later one holds.

    Its methods are collective, and give the values of the problem's present time.

    Args:
        domain: The domain.
        sides: All conditions.
        V: The space.
        flow: The clock and the velocity. With them, the values of rough data keep its integral: that of
            |b·n| times it where the flow enters a side. Without them it is sampled.
        absent: The owned nodes at which the species does not exist. They are fixed too.

    Attributes:
        nodes: The fixed nodes that this rank owns, in increasing order.
        free: For each owned node, whether it is not fixed.
        by_side: Each `Value` side, with the owned nodes on it.
        x: The coordinates of all owned and ghost nodes, with shape (3, nodes).
        parked: The value at the absent nodes, which no result shows. It should lie among the others.
    """

    parked = 0.0

    def __init__(
        self,
        domain: Domain,
        sides: list[Side],
        V: fem.FunctionSpace,
        flow: Flow | None = None,
        absent: Ints | None = None,
    ) -> None:
        fixed = [side for side in sides if isinstance(side.condition, Value)]
        self.x, self._comm = node_coordinates(V), domain.comm
        self._sides = [_Fixed(domain, side, V, self.x, flow) for side in fixed]
        self.by_side: list[tuple[Side, Ints]] = [
            (side, own.owned) for side, own in zip(fixed, self._sides, strict=True)
        ]
        self.free = np.ones(owned_size(V), dtype=bool)
        self.absent = np.empty(0, np.int32) if absent is None else absent
        for nodes in (self.absent, *(each.owned for each in self._sides)):
            self.free[nodes] = False
        self.nodes: Ints = np.flatnonzero(~self.free).astype(np.int32)

    def values(self) -> Floats:
        """Those at `nodes`."""
        return self._joined(self.side_values())

    def side_values(self) -> list[Floats]:
        """For each entry of `by_side`, that side's own values at its nodes."""
        return [each.values()[: len(each.owned)].copy() for each in self._sides]

    def stated(self) -> Floats:
        """The data itself at `nodes`."""
        return self._joined([each.stated()[: len(each.owned)] for each in self._sides])

    def peaks(self) -> list[float]:
        """The least and the greatest value of each side whose data is rough."""
        self.side_values()
        return [end for each in self._sides if each.found for end in each.found.range(self._comm)]

    def _joined(self, parts: list[Floats]) -> Floats:
        values = np.full(len(self.nodes), self.parked)
        for each, part in zip(self._sides, parts, strict=True):
            values[np.searchsorted(self.nodes, each.owned)] = part
        return values
