"""The laws of a system as terms at the nodes: in the cells, on boundaries and at interfaces."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from leeward.coefficients.rates import Law
from leeward.discrete.conduction import Conduction
from leeward.discrete.joints.sheets import SurfaceNodes, Twins
from leeward.discrete.terms import Readers, Term, Unknown, nodal
from leeward.expressions.tree import Node, Number, Operation, Variable, substituted
from leeward.meshing.joints.seams import Seams
from leeward.meshing.joints.split import split_of
from leeward.problem.equation import Equation
from leeward.problem.joints.meeting import on_facets_of, side_of
from leeward.problem.joints.surfaces import Area, Surface, once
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
            for number in (n for n, joint in enumerate(data.joints) if joint.law):
                self._add_conductance(s, number, resistances[s])
        for s, equation in enumerate(equations):
            for law in equation.data.laws["stored"] * in_time:
                self._add(self._in_cells(law, s, {s}), "kept", unit[s], False)
        following = [s for s, each in enumerate(equations) if each.data.states]
        self.conductions = [Conduction(equations, s, self._names) for s in following]
        for s, term in zip(following, self.conductions, strict=True):
            self._add(term, "moved", unit[s], False)
        self.made, self.kept, self.moved = (
            np.reshape([amounts * (kind == key) for kind, amounts, *_ in self._columns], (-1, len(unit))).T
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
            if on.joint is None:
                for labels, facets in self._by_patch(on, shared):
                    self._add(
                        self._on_sheet(law, own, variables, SurfaceNodes(self._host, facets), labels),
                        "made",
                        amounts,
                        True,
                    )
                continue
            # Each side makes its own species, by the same formula.
            makers = sorted({sides[s] for s in np.flatnonzero(amounts).tolist()}) or [0]
            for banks in self._by_pieces(on.joint.labels, shared):
                for side in makers:
                    seams, piece = banks[side]
                    across = {name: sides[s] != side for name, s in variables.items()}
                    term = self._on_sheet(
                        law,
                        own,
                        variables,
                        SurfaceNodes(self._host, seams.facets),
                        across=across,
                        piece=piece,
                    )
                    term.is_mirrored = len(makers) > 1
                    is_here = np.array([sides.get(s) == side for s in range(len(amounts))])
                    self._add(term, "made", amounts * is_here, side == makers[0])
        self._count += 1

    def _add_conductance(self, s: int, number: int, resistances: Floats | None) -> None:
        data, split = self._equations[s].data, split_of(self._host.V)
        joint, exists = data.joints[number], data.extent.exists
        assert joint.law is not None and split is not None and resistances is not None
        every = split.cut.seams
        rows = every.between(*joint.labels)
        for banks in self._by_pieces(joint.labels, (exists[every.own] & exists[every.other])[rows]):
            labels = [int(np.flatnonzero(split.cut.pieces == piece)[0]) for _, piece in banks[::-1]]
            law, variables = self._passing(joint.law, s, labels, joint.is_resistance)
            for side, (seams, piece) in enumerate(banks):
                sheet, across = (
                    SurfaceNodes(self._host, seams.facets),
                    {n: not n.endswith(_SIDES[side]) for n in variables},
                )
                chosen = np.isin(every.numbers, seams.numbers) & np.isin(every.own, seams.own)
                series = sheet.means(resistances[chosen]) * data.extent.scales[labels[0]]
                term = self._on_sheet(
                    law, s, variables, sheet, across=across, piece=piece, known={"series": series}
                )
                term.is_mirrored = term.is_passing = True
                self.crossings[len(self.terms)] = number, side == 0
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
        piece: int = 0,
        known: Mapping[str, Floats] | None = None,
    ) -> Term:
        """The variables that are `across` are read at the twins in this `piece`."""
        readers = {key: sheet.reader(field) for key, field in law.fields.items()}
        readers |= {key: values.copy for key, values in (known or {}).items()}
        unknowns = {
            name: Unknown(s, bool(across and across[name]), name.startswith(_JUMP))
            for name, s in variables.items()
        }
        twins = Twins(self._host.V, piece, sheet.areas > 0) if any((across or {}).values()) else None
        term = self._term(law, own, unknowns, readers, twins)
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

    def _by_pieces(
        self, labels: Sequence[frozenset[int]], chosen: np.ndarray
    ) -> Iterator[list[tuple[Seams, int]]]:
        """For each two pieces that meet at these facets of an interface: each side, and the piece beyond."""
        split, comm = split_of(self._host.V), self._host.domain.comm
        assert split is not None
        seams, pieces = split.cut.seams, split.cut.pieces
        is_chosen = seams.between(*labels)
        is_chosen[is_chosen] = chosen
        for first in np.unique(pieces[list(labels[0])]).tolist():
            for second in np.unique(pieces[list(labels[1])]).tolist():
                own = is_chosen & (pieces[seams.own] == first) & (pieces[seams.other] == second)
                if anywhere(comm, own.any()):
                    yield [(seams.only(own), second), (seams.only(seams.beyond(comm, 1.0 * own) > 0), first)]
