"""Where a quantity is taken: the domain, a region, a boundary or a section."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from leeward.meshing.domain import Domain
from leeward.results.crossing import Crossing
from leeward.results.rules import Rule, on_cells, on_facets
from leeward.results.sections import on_section
from leeward.results.sides import Plane
from leeward.results.solved import Budget, Solved, on_value_boundary
from leeward.runtime.errors import InputError, choose, finite_number, shown, unknown
from leeward.runtime.parallel import Floats

# The rules of a mesh up to this size are kept from one step to the next.
_CELLS_KEPT = 200_000


class Place:
    """A part of the domain, with quadrature for elements of one degree. Its methods are collective.

    Args:
        domain: The domain.
        degree: That of the elements.
        over: None, the name of a boundary or a region, or a section such as `{"y": 0.3}`.
        region: Only what lies in this region.
        boundary: A boundary, even if a region has its name.

    Attributes:
        boundary: The name of the boundary, if it is one.
        plane: That of the section, if it is one.
        is_surface: Whether it is a boundary or a section.
        is_inner: Whether it is a boundary with a part inside the domain.
    """

    def __init__(
        self, domain: Domain, degree: int, over: Any = None, *, region: Any = None, boundary: Any = None
    ) -> None:
        self._domain, self._degree = domain, degree
        self._kept: dict[bool, list[Rule]] = {}
        self._crossings: list[Crossing] = []
        self._stated: dict[tuple[Rule, object], np.ndarray] = {}
        self.plane: Plane | None = None
        if over is not None and (region is not None or boundary is not None):
            raise InputError("over came with region or boundary; expected one way to say where.")
        if isinstance(over, Mapping):
            self.plane = Plane(domain, *_section(domain, over))
            rule, corners = on_section(self.plane, degree)
            self._kept = {False: [rule], True: [corners, rule]}
        elif over is not None:
            region, boundary = _named(domain, over)
        self._inside = np.ones(domain.owned_cells, bool) if region is None else domain.region_mask(region)
        self.boundary = None if boundary is None else domain.boundary_name(boundary)
        self._labels = frozenset[int]() if boundary is None else domain.boundary_labels(boundary)
        self.is_surface = bool(self._kept) or boundary is not None
        self.is_inner = bool(self._labels & domain.layout.interior)

    def rules(self, at_nodes: bool = False) -> Iterable[Rule]:
        """`at_nodes` gives the points at which to look for extremes."""
        domain = self._domain
        if at_nodes in self._kept:
            return self._kept[at_nodes]
        if self.boundary is None:
            cells = np.flatnonzero(self._inside[: domain.owned_cells])
            rules = on_cells(domain, cells, self._degree, at_nodes)
            if domain.global_cells > _CELLS_KEPT * domain.comm.size:
                return rules
            return self._kept.setdefault(at_nodes, list(rules))
        rows = domain.facets[
            np.isin(domain.facets[:, 2], list(self._labels)) & self._inside[domain.facets[:, 0]]
        ]
        rule = on_facets(domain, rows[:, :2], self._degree, at_nodes)
        # A facet inside the domain is listed from both of its cells.
        rule.weights[np.isin(rows[:, 2], list(domain.layout.interior))] /= 2
        if self._labels <= domain.layout.axis and not at_nodes:
            rule.weights[:] = 0
        return self._kept.setdefault(at_nodes, [rule])

    def values(self, rule: Rule, state: Solved) -> Floats:
        """A species at the points of one of the rules. On a `Value` boundary it has the stated value."""
        if state.inner is state.u or not self.is_surface:
            return rule.values(state.inner)
        return np.where(self.is_stated(rule, state), rule.values(state.u), rule.values(state.inner))

    def is_stated(self, rule: Rule, state: Solved) -> np.ndarray:
        """Which points of a surface's rule lie on a `Value` boundary of a species."""
        if (key := (rule, state.problem.data)) not in self._stated:
            self._stated[key] = on_value_boundary(state, rule.cells, rule.basis(state.u.function_space))
        return self._stated[key]

    def crossing(self, budget: Budget) -> Crossing:
        """That of a section, which is kept for all the states of a run."""
        assert self.plane is not None
        found = next((each for each in self._crossings if each.equation is budget.equation), None)
        if found is None:
            self._crossings.append(found := Crossing(budget.equation, self.plane))
        return found


def _section(domain: Domain, over: Mapping[Any, Any]) -> tuple[int, float]:
    if len(over) != 1:
        raise InputError(f"over is {shown(over)}; a section has one coordinate, as in {{ x = 0.3 }}.")
    ((name, level),) = over.items()
    name = choose("coordinate", name, "xyz"[: domain.dim])
    return "xyz".index(name), finite_number(f"over.{name}", level)


def _named(domain: Domain, over: Any) -> tuple[str | None, str | None]:
    """The region and the boundary, of which at most one is not None."""
    if isinstance(over, bool) or not isinstance(over, str | Integral):
        raise InputError(
            f"over is {shown(over)}; expected a boundary, a region, or a section such as {{ x = 0.3 }}."
        )
    found: list[str | None] = []
    for names in (domain.layout.regions, domain.layout.boundaries):
        try:
            found.append(names.resolve("name", str(over)))
        except InputError:
            found.append(None)
    region, boundary = (name if name == over or over not in found else None for name in found)
    if region and boundary:
        raise InputError(f"over is {over!r}, which is both a region and a boundary; rename one of them.")
    if not region and not boundary and str(over).strip().casefold() != "domain":
        raise unknown("boundary or region", over, [*domain.boundaries, *domain.regions, "domain"])
    return region, boundary
