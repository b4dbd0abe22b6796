"""Where a quantity is taken: the domain, a region, a boundary, an interface or a section."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from leeward.meshing.domain import Domain
from leeward.meshing.joints.seams import seams_of
from leeward.problem.joints.extent import Extent
from leeward.problem.joints.interfaces import Joint, region_named
from leeward.problem.joints.meeting import side_of
from leeward.problem.joints.surfaces import Surface, joint_named
from leeward.problem.problem import Problem
from leeward.results.crossing import Crossing
from leeward.results.flow.motion import motion_of
from leeward.results.rules import Rule, on_cells, on_facets
from leeward.results.sections import on_section
from leeward.results.sides import Plane
from leeward.results.solved import Budget, Solved, Species, on_value_boundary
from leeward.runtime.errors import InputError, about, choose, finite_number, shown, unknown
from leeward.runtime.parallel import Floats, Ints, anywhere

# The rules of a mesh up to this size are kept from one step to the next.
_CELLS_KEPT = 200_000
# A flow is quadratic, and has its crests between its nodes: those of twice its degree come close to them.
_FLOW_DEGREE, _FLOW_NODES = 2, 4


class Place:
    """A part of the domain, with quadrature for elements of one degree. Its methods are collective.

    Args:
        species: The problems of all species, by name.
        degree: That of the elements.
        over: None, the name of a boundary, an interface or a region, or a section such as `{"y": 0.3}`.
        named: The species, and the names of the flow, that are asked about. It ends where they do.
        whose: The species whose flow is meant, if it has one. By default the first that is named.
        side: Only what lies in this region, or looks out from it.
        region: In place of `over`: a region.
        boundary: In place of `over`: a boundary, even if a region has its name.

    Attributes:
        boundary: The name of the boundary, if it is one.
        joint: The interface, if it is one.
        plane: That of the section, if it is one.
        is_surface: Whether it is one of those.
        is_inner: Whether it is an interface, or a boundary with a part inside the domain.
        is_one_sided: Whether it has a `side`.
        motion: The flow.
    """

    def __init__(
        self,
        species: Mapping[str, Problem],
        degree: int,
        over: Any = None,
        *,
        named: Collection[str] = (),
        whose: str = "",
        side: Any = None,
        region: Any = None,
        boundary: Any = None,
    ) -> None:
        self._domain = domain = next(iter(species.values())).domain
        self.motion, self.is_one_sided = motion_of(species, [whose] if whose else named), side is not None
        names_flow = any(name not in species for name in named)
        self._degrees = {
            False: max(degree, _FLOW_DEGREE * names_flow),
            True: max(degree, _FLOW_NODES * names_flow),
        }
        self._kept: dict[bool, list[Rule]] = {}
        self._crossings: list[Crossing] = []
        self._stated: dict[tuple[Rule, object, bool], np.ndarray] = {}
        if over is not None and (region is not None or boundary is not None):
            raise InputError("over came with region or boundary; expected one way to say where.")
        extents = {
            n: species[n].data.extent if n in species else self.motion.extent(n) for n in sorted(named)
        }
        # A velocity is everywhere, so it leaves no doubt about the place.
        extents = {name: each for name, each in extents.items() if name in species or not each.is_whole}
        is_mixed = len({(each.exists.tobytes()) for each in extents.values() if not each.surface}) > 1
        extents = {name: each for name, each in extents.items() if not each.is_whole}
        if over is None and region is None and boundary is None:
            over = next((each.surface.name for each in extents.values() if each.surface), None)
        if is_mixed and over is None and region is None and boundary is None and side is None:
            name, extent = next(iter(extents.items()))
            raise InputError(
                f"{name} exists only {extent.words}, unlike the others that are named; say where in `over`."
            )
        joints = list({joint.name: joint for each in species.values() for joint in each.data.joints}.values())
        self.plane = Plane(domain, *_section(domain, over)) if isinstance(over, Mapping) else None
        self.joint = joint_named(over, joints) if isinstance(over, str) else None
        if not (over is None or self.plane or self.joint):
            region, boundary = _named(domain, over, joints)
        self.boundary = None if boundary is None else domain.boundary_name(boundary)
        self._labels = frozenset[int]() if boundary is None else domain.boundary_labels(boundary)
        self.is_surface = bool(self.plane or self.joint or self._labels)
        self.is_inner = bool(self.joint or self._labels & domain.layout.interior)
        self._inside = np.ones(domain.local_cells, bool) if region is None else domain.region_mask(region)
        if side is not None:
            with about("side"):
                self._inside = self._inside & domain.region_mask(region_named(domain, side))
        self._has_both_sides = not any(each.surface for each in extents.values())
        self._facets = self._facets_of(extents.values()) if self.joint or self._labels else None
        if extents or side is not None:
            self._narrow(extents, side)
        if self.plane:
            rule, corners = on_section(self.plane, self._degrees[True], self._inside)
            self._kept = {False: [rule], True: [corners, rule]}

    def _facets_of(self, extents: Iterable[Extent]) -> Ints:
        """An interface is seen from its first region, unless the side or the species rule that out."""
        domain, joint = self._domain, self.joint
        if joint is None:
            rows = domain.facets_with(self._labels)
            return np.asarray(rows[self._inside[rows[:, 0]]])
        seams = seams_of(domain)
        first, second = (seams.facets[seams.between(*pair)] for pair in (joint.labels, joint.labels[::-1]))
        first, second = first[self._inside[first[:, 0]]], second[self._inside[second[:, 0]]]
        is_second = any(side_of(each, Surface(joint.name, first, joint=joint)) for each in extents)
        return second if is_second or not anywhere(domain.comm, len(first)) else first

    def _narrow(self, extents: Mapping[str, Extent], side: Any) -> None:
        """To where all these species exist."""
        domain, facets = self._domain, self._facets
        kept = self._inside if facets is None else np.ones(len(facets), bool)
        if not anywhere(domain.comm, kept.any()):
            raise InputError(
                f"side is {shown(side)}, which does not touch that place; expected a region that does."
            )
        for name, extent in extents.items():
            if facets is None:
                own = self._inside & extent.cells
            else:
                own = extent.surface.has(facets) if extent.surface else extent.cells[facets[:, 0]]
            if not anywhere(domain.comm, (kept := kept & own).any()):
                raise InputError(f"{name} exists only {extent.words}; expected a place there in `over`.")
        self._inside, self._facets = (kept, None) if facets is None else (self._inside, facets[kept])

    def facing(self) -> Ints:
        """Rows (owned cell, local facet) that look at a boundary, an interface or a region."""
        domain, seams = self._domain, seams_of(self._domain)
        if self._labels:
            return domain.facets_with(self._labels)
        if self.joint:
            return seams.facets[seams.between(*self.joint.labels) | seams.between(*self.joint.labels[::-1])]
        is_inside = self._inside[seams.facets[:, 0]]
        return seams.facets[~is_inside & (seams.beyond(domain.comm, 1.0 * is_inside) > 0)]

    def rules(self, at_nodes: bool = False) -> Iterable[Rule]:
        """`at_nodes` gives the points at which to look for extremes."""
        domain = self._domain
        if at_nodes in self._kept:
            return self._kept[at_nodes]
        if self._facets is None:
            cells = np.flatnonzero(self._inside[: domain.owned_cells])
            rules = on_cells(domain, cells, self._degrees[at_nodes], at_nodes)
            if domain.global_cells > _CELLS_KEPT * domain.comm.size:
                return rules
            return self._kept.setdefault(at_nodes, list(rules))
        rule = on_facets(domain, self._facets, self._degrees[at_nodes], at_nodes)
        if self.is_inner and not self.joint:
            rule.weights[self._is_listed_twice()] /= 2
        if self._labels and self._labels <= domain.layout.axis and not at_nodes:
            rule.weights[:] = 0
        return self._kept.setdefault(at_nodes, [rule])

    def _is_listed_twice(self) -> np.ndarray:
        """A facet inside the domain is, unless the place lacks one of its cells."""
        domain, seams = self._domain, seams_of(self._domain)
        assert self._facets is not None
        inner = Surface("", domain.facets_with(self._labels & domain.layout.interior))
        is_listed = Surface("", self._facets).has(seams.facets)
        alone = Surface("", seams.facets[seams.beyond(domain.comm, 1.0 * is_listed) == 0])
        return np.asarray(inner.has(self._facets) & ~alone.has(self._facets) & self._has_both_sides)

    def named(self, rule: Rule, names: Collection[str], species: Species) -> dict[str, Floats]:
        """Species, and names of the flow, at the points of a rule."""
        return {
            name: self.values(rule, species[name]) if name in species else self.motion.values(name, rule)
            for name in sorted(names)
        }

    def values(self, rule: Rule, state: Solved) -> Floats:
        """A species at the points of one of the rules. On a `Value` boundary it has the stated value."""
        if state.inner is state.u or not self.is_surface:
            return rule.values(state.inner)
        return np.where(self.is_stated(rule, state), rule.values(state.u), rule.values(state.inner))

    def is_stated(self, rule: Rule, state: Solved) -> np.ndarray:
        """Which points of a surface's rule lie on a `Value` boundary of a species."""
        if (key := (rule, state.problem.data, state.budget is None)) not in self._stated:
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


def _named(domain: Domain, over: Any, joints: Sequence[Joint]) -> tuple[str | None, str | None]:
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
        raise unknown(
            "boundary or region",
            over,
            [*domain.boundaries, *domain.regions, *(each.name for each in joints), "domain"],
        )
    return region, boundary
