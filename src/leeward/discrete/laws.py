"""The laws of a system as terms at the nodes: in the cells, on boundaries and at interfaces."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from itertools import product

import numpy as np

from leeward.coefficients.rates import Law
from leeward.discrete.conduction import Conduction
from leeward.discrete.joints.faces import Face, Member, OnFace, Site
from leeward.discrete.joints.sheets import SurfaceNodes, Twins
from leeward.discrete.terms import Readers, Term, Unknown, nodal
from leeward.discrete.transport import Transport
from leeward.discrete.weak.conditions import WeakConditions
from leeward.discrete.weak.skin import Bank
from leeward.expressions.tree import Node, Number, Operation, Variable, substituted
from leeward.meshing.joints.split import split_of
from leeward.problem.conditions import Transfer, Value
from leeward.problem.data import ProblemData
from leeward.problem.equation import Equation
from leeward.problem.joints.interfaces import Joint
from leeward.problem.joints.meeting import on_facets_of, side_of
from leeward.problem.joints.surfaces import Area, Surface, once
from leeward.runtime.changes import Watch
from leeward.runtime.parallel import Floats, Ints, anywhere
from leeward.system import System, host_of, reactions_of

# After the name of a species: its value on the first and on the second side of an interface.
_SIDES = ("|1", "|2")
# The name of the species in the jump that drives a flux.
_JUMP = "[u]"


class Laws:
    """The matrices have a row for each species, or each total, and a column for each term.

    Attributes:
        terms: Those of the reactions, of the species' own rates, of what is stored, and then one for each
            diffusion that names a species.
        made: How much of each term a species gets as a rate.
        kept: How much of it a species stores.
        moved: Which terms are part of a species' transport.
        totals: Which terms add up to each total: those of the reactions, and then those of the own rates.
        owners: For each term, the number of the total that it belongs to, even if it only mirrors another.
        conductions: Those last ones.
        reactions: How many terms belong to reactions.
        crossings: For each term that passes through an interface, its number and whether it is its flux.
    """

    def __init__(
        self,
        system: System,
        equations: Sequence[Equation],
        resistances: Sequence[Floats | None],
        in_time: bool,
    ) -> None:
        self._equations, self._names, self._domain = equations, list(system.species), system.domain
        self._host = equations[host_of(system)]
        self._numbers, unit = {name: s for s, name in enumerate(self._names)}, np.eye(len(equations))
        self.terms, self.crossings = list[Term](), dict[int, tuple[int, bool]]()
        self._columns, self._count = list[tuple[str, Floats, int, bool]](), 0
        self._sites: dict[Hashable, Site] = {}
        for reaction in reactions_of(system).values():
            amounts = np.array([reaction.made.get(name, 0.0) for name in self._names])
            named = {self._numbers[name] for name in (*reaction.made, *reaction.rate.species)}
            self._add_rate(reaction.laws, None, amounts, named, reaction.on)
        self.reactions = len(self.terms)
        for s, data in enumerate(each.data for each in equations):
            if data.laws["source"] or "source" in data.rates:
                self._add_rate(data.laws["source"], s, unit[s], {s}, data.extent.surface)
        for s, data in enumerate(each.data for each in equations):
            for side in (each for each in data.sides if each.laws):
                self._add_rate(
                    side.laws,
                    s,
                    unit[s],
                    {s},
                    Surface(side.name, once(data.domain, side.labels), side.labels),
                )
            for number in (n for n, joint in enumerate(data.joints) if joint.law and not data.extent.surface):
                self._add_conductance(s, number, resistances[s])
        for s, equation in enumerate(equations):
            for law in equation.data.laws["stored"] * in_time:
                self._add(self._in_cells(law, s, {s}), "kept", unit[s], False)
        following = [s for s, each in enumerate(equations) if each.data.states]
        self.conductions = [Conduction(equations, s, self._names) for s in following]
        for s, term in zip(following, self.conductions, strict=True):
            self._add(term, "moved", unit[s], False)
        self._tabulate()

    def behind_layers(self, species: Sequence[Transport]) -> "Laws":
        """With the terms on surfaces where these have thin layers made to see through them. Collective."""
        laws, unit = copy(self), np.eye(len(species))
        laws.terms, laws._columns, laws.crossings = [*self.terms], [*self._columns], dict(self.crossings)
        for site in self._sites.values():
            if (face := _face(site, species)) is None:
                continue
            for member, (term, n, _, _) in enumerate(site.members):
                if n is not None:
                    laws.terms[n] = OnFace(face, term, member)
            for s in face.layered:
                data = self._equations[s].data
                if not (any(each.feeds.get((s, 0)) for each in site.members) and _is_tied(site, data)):
                    continue
                # What the layer keeps from the node goes to the surroundings, or across the joint.
                term = OnFace(face, site.members[0].term, slot=(s, 0))
                term.weight, term.is_passing = Area(site.sheet.areas, site.labels), bool(site.joint)
                if site.joint in (names := [each.name for each in data.joints]):
                    laws.crossings[len(laws.terms)] = names.index(site.joint), site.side == 0
                laws._add(term, "made", (2 * site.side - 1) * unit[s], False)
        laws._tabulate()
        return laws

    def _tabulate(self) -> None:
        count = len(self._names)
        self.made, self.kept, self.moved = (
            np.reshape([amounts * (kind == key) for kind, amounts, *_ in self._columns], (-1, count)).T
            for key in ("made", "kept", "moved")
        )
        self.owners, counts = (np.array([each[n] for each in self._columns], int) for n in (2, 3))
        self.totals = np.equal.outer(range(self._count), self.owners) & (counts > 0)

    def _add(self, term: Term, kind: str, amounts: Floats, counts: bool) -> None:
        self.terms.append(term)
        self._columns.append((kind, amounts, self._count, counts))

    def _add_rate(
        self, laws: Sequence[Law], own: int | None, amounts: Floats, named: set[int], on: Surface | None
    ) -> None:
        for law in laws:
            if on is None:
                self._add(self._in_cells(law, own, named), "made", amounts, True)
                continue
            variables = self._variables(law, own)
            extents = {s: self._equations[s].data.extent for s in (*named, *variables.values())}
            shared = reduce(np.logical_and, (on_facets_of(on, each) for each in extents.values()))
            sides = {s: side_of(each, on) for s, each in extents.items()}
            feeds, is_reaction = (
                {(s, sides[s]): amounts[s] for s in np.flatnonzero(amounts).tolist()},
                own is None,
            )
            if on.joint is None:
                for labels, facets in self._by_patch(on, shared):
                    term = self._on_sheet(law, own, variables, SurfaceNodes(self._host, facets), labels)
                    self._patch(labels).members.append(Member(term, len(self.terms), feeds, is_reaction))
                    self._add(term, "made", amounts, True)
                continue
            # Each side makes its own species, by the same formula.
            makers = sorted({side for _, side in feeds}) or [0]
            for site in self._by_pieces(on.joint, shared):
                across = {name: sides[s] != site.side for name, s in variables.items()}
                term = self._on_sheet(law, own, variables, site.sheet, across=across, twins=site.twins)
                term.is_mirrored, is_maker = len(makers) > 1, site.side in makers
                site.members.append(Member(term, len(self.terms) if is_maker else None, feeds, is_reaction))
                if is_maker:
                    is_here = np.array([sides.get(s) == site.side for s in range(len(amounts))])
                    self._add(term, "made", amounts * is_here, site.side == makers[0])
        self._count += 1

    def _add_conductance(self, s: int, number: int, resistances: Floats | None) -> None:
        data, split = self._equations[s].data, split_of(self._host.V)
        joint, exists = data.joints[number], data.extent.exists
        assert joint.law is not None and split is not None and resistances is not None
        every = split.cut.seams
        is_open = (exists[every.own] & exists[every.other])[every.between(*joint.labels)]
        for site in self._by_pieces(joint, is_open):
            side, labels = site.side, site.regions
            law, variables = self._passing(joint.law, s, labels, joint.is_resistance)
            across = {name: not name.endswith(_SIDES[side]) for name in variables}
            chosen = Surface("", site.facets[side]).has(every.facets)
            known = {"series": site.sheet.means(resistances[chosen]) * data.extent.scales[labels[0]]}
            term = self._on_sheet(law, s, variables, site.sheet, across=across, twins=site.twins, known=known)
            term.is_mirrored = term.is_passing = True
            self.crossings[len(self.terms)] = number, side == 0
            site.members.append(Member(term, len(self.terms), {(s, 0): -1, (s, 1): 1}, False))
            self._add(term, "made", (2 * side - 1) * np.eye(len(self._names))[s], side == 0)
        self._count += 1

    def _passing(
        self, stated: Law, s: int, labels: Sequence[int], is_resistance: bool
    ) -> tuple[Law, dict[str, int]]:
        """The flux between two labels, by a conductance in the mean of each species, and in series."""

        def joined(sign: str, *operands: Node) -> Node:
            return Operation(sign, operands, 0)

        def values(name: str, t: int) -> list[Node]:
            """On each side that has the species, as the first side would have it at rest."""
            extent = self._equations[t].data.extent
            sides = (
                [0] if extent.surface else [side for side, label in enumerate(labels) if extent.exists[label]]
            )
            variables.update({name + _SIDES[side]: t for side in sides})
            ratios = [extent.scales[labels[side]] / extent.scales[labels[sides[0]]] for side in sides]
            return [
                joined("/", Variable(name + _SIDES[side]), Number(r))
                for side, r in zip(sides, ratios, strict=True)
            ]

        variables, means = dict[str, int](), {}
        for name, t in self._variables(stated, s).items():
            own = values(name, t)
            means[name] = joined("/", reduce(partial(joined, "+"), own), Number(float(len(own))))
        data, series, jump = (
            substituted(stated.root, means),
            Variable("series"),
            joined("-", *values(_JUMP, s)),
        )
        if is_resistance:
            root = joined("/", jump, joined("+", data, series))
        else:
            root = joined("/", joined("*", data, jump), joined("+", Number(1.0), joined("*", data, series)))
        return replace(stated, root=root, species=set(variables)), variables

    def _variables(self, law: Law, own: int | None) -> dict[str, int]:
        numbers = ({} if own is None else {"u": own}) | self._numbers
        return {name: numbers[name] for name in law.species}

    def _in_cells(self, law: Law, own: int | None, named: set[int]) -> Term:
        equation = self._host if own is None else self._equations[own]
        readers = {key: nodal(field, law.name, equation) for key, field in law.fields.items()}
        term = self._term(law, own, {n: Unknown(s) for n, s in self._variables(law, own).items()}, readers)
        masks = [mask for s in sorted(named) if (mask := self._equations[s].present) is not None]
        term.support = reduce(np.logical_and, masks) if masks else None
        return term

    def _on_sheet(
        self,
        law: Law,
        own: int | None,
        variables: Mapping[str, int],
        sheet: SurfaceNodes,
        labels: frozenset[int] = frozenset(),
        across: Mapping[str, bool] | None = None,
        twins: Twins | None = None,
        known: Mapping[str, Floats] | None = None,
    ) -> Term:
        """The variables that are `across` are read at these `twins`."""
        readers = {key: sheet.reader(field) for key, field in law.fields.items()}
        readers |= {key: values.copy for key, values in (known or {}).items()}
        unknowns = {
            name: Unknown(s, bool(across and across[name]), name.startswith(_JUMP))
            for name, s in variables.items()
        }
        term = self._term(law, own, unknowns, readers, twins if any((across or {}).values()) else None)
        term.weight, term.support = Area(sheet.amounts(law.weight), labels), sheet.areas > 0
        return term

    def _term(
        self,
        law: Law,
        own: int | None,
        unknowns: Mapping[str, Unknown],
        readers: Readers,
        twins: Twins | None = None,
    ) -> Term:
        term = Term(law, unknowns, readers, self._host.domain.mesh)
        term.twins, scales = twins, [each.scale for each in self._equations]
        if any(scales[s] is not None for s in term.species):
            ones = np.ones(len(self._host.fixed.free))
            term.scales = term.read(np.array([ones if each is None else each for each in scales]))
        if own is not None and len(self._names) > 1:
            term.name = f"the {law.name} of {self._names[own]}"
        return term

    def _by_patch(self, on: Surface, chosen: np.ndarray) -> Iterator[tuple[frozenset[int], Ints]]:
        """Apart, so that the balance knows through which boundaries each term feeds."""
        domain, groups = self._domain, dict[tuple[str, ...], set[int]]()
        for label in sorted(on.labels - domain.layout.axis):
            names = tuple(name for name, labels in domain.layout.boundaries.labels.items() if label in labels)
            groups.setdefault(names, set()).add(label)
        for labels in map(frozenset, groups.values()):
            own = Surface(on.name, once(domain, labels)).has(on.facets) & chosen
            if anywhere(domain.comm, own.any()):
                yield labels, on.facets[own]

    def _patch(self, labels: frozenset[int]) -> Site:
        if labels not in self._sites:
            facets = once(self._domain, labels)
            self._sites[labels] = Site(SurfaceNodes(self._host, facets), [facets], labels)
        return self._sites[labels]

    def _by_pieces(self, joint: Joint, chosen: np.ndarray) -> Iterator[Site]:
        """For each two pieces that meet at these facets of an interface, each side."""
        split, comm = split_of(self._host.V), self._host.domain.comm
        assert split is not None
        seams, pieces = split.cut.seams, split.cut.pieces
        is_chosen = (is_joint := seams.between(*joint.labels)).copy()
        is_chosen[is_chosen] = chosen
        for pair in product(*(np.unique(pieces[list(labels)]).tolist() for labels in joint.labels)):
            own = is_joint & (pieces[seams.own] == pair[0]) & (pieces[seams.other] == pair[1])
            if not anywhere(comm, (own & is_chosen).any()):
                continue
            facets = [seams.facets[own], seams.facets[seams.beyond(comm, 1.0 * own) > 0]]
            regions = [int(np.flatnonzero(pieces == each)[0]) for each in pair]
            for side in (0, 1):
                if (key := (joint.name, pair, side)) not in self._sites:
                    sheet = SurfaceNodes(self._host, facets[side])
                    twins = Twins(self._host.V, pair[1 - side], sheet.areas > 0)
                    self._sites[key] = Site(sheet, facets, frozenset(), joint.name, regions, side, twins)
                yield self._sites[key]


def _face(site: Site, species: Sequence[Transport]) -> Face | None:
    """None if the cells hold all layers there."""
    layers = {s: species[s].ties if site.joint else species[s].weak for s in site.species}
    thin = {s: each for s, each in layers.items() if each and each.is_thin_on(np.vstack(site.facets))}

    def banks(s: int) -> list[Bank]:
        if isinstance(each := thin[s], WeakConditions):
            return [each.bank(site.facets[0], site.sheet.sizes)]
        return [each.bank(own, site.sheet.sizes, side != site.side) for side, own in enumerate(site.facets)]

    data = [species[s].equation.data for s in thin]
    if not data:
        return None
    moves = any(each.varies_in_time() for each in data) or any(
        each.term.varies_in_time for each in site.members
    )
    watched = [data[0].time.value] * moves + [values for each in data for values in each.changeable()]
    return Face(site, list(thin), banks, Watch(data[0].domain.comm, watched))


def _is_tied(site: Site, data: ProblemData) -> bool:
    """Whether a linear term ties the species on this surface to a value beyond it."""
    if site.joint:
        is_on_both = all(data.extent.exists[label] for label in site.regions)
        return is_on_both and not any(each.law for each in data.joints if each.name == site.joint)
    return any(
        isinstance(side.condition, Value | Transfer) and side.labels & site.labels for side in data.sides
    )
