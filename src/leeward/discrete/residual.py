"""Equations that are linear in the unknowns and in the values of their laws at the nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Literal, NamedTuple

import numpy as np

from leeward.discrete.conduction import Conduction
from leeward.discrete.kinetics import Kinetics, Slopes
from leeward.discrete.pattern import Operator, Pattern
from leeward.discrete.terms import EVERY, Link, Nodes, Term
from leeward.runtime.parallel import Floats

type Kind = Literal["transport", "storage", "rate"]


class Unknowns(NamedTuple):
    """Fields on the same nodes: the species, or the species at each of several stages.

    Attributes:
        names: That of each field.
        free: For each field, its nodes that are not fixed.
        masses: What each stores at each node, roughly.
        volumes: The size of each node, which is positive.
        x: Its coordinates, with a row for each axis of the mesh.
        pattern: Its neighbours.
    """

    names: list[str]
    free: np.ndarray
    masses: Floats
    volumes: Floats
    x: Floats
    pattern: Pattern

    def repeated(self, count: int) -> "Unknowns":
        free, masses = (np.tile(each, (count, 1)) for each in (self.free, self.masses))
        return self._replace(names=self.names * count, free=free, masses=masses)


class Coupling(NamedTuple):
    """In one field's equation, an operator applied to a weighted sum of signals."""

    row: int
    operator: Operator
    weights: Mapping[int, float]
    kind: Kind


class Net(NamedTuple):
    """The state at some nodes, with no transport.

    Attributes:
        signals: The fields, and then the values of the terms, stage by stage.
        derivatives: For each signal of a term, its slopes by field.
        across: Likewise for what it reads at other nodes: the field, the link and the slope.
        values: What each field gains in a unit of volume, by its rates less what it stores.
        slopes: Their slopes.
        storing: The part of those that comes from storage, with the opposite sign.
    """

    signals: Floats
    derivatives: dict[int, dict[int, Floats]]
    across: dict[int, list[tuple[int, Link, Floats]]]
    values: Floats
    slopes: Slopes
    storing: Slopes


@dataclass(frozen=True, eq=False)
class Residual:
    """The couplings, less the load. Arrays have a row for each field. It is never changed.

    Attributes:
        unknowns: The fields.
        kinetics: The laws at the time of each stage.
        couplings: The terms of the equations.
        load: The right-hand side.
        base: What is taken off some signals first, so that a step solves for changes.
        is_monotone: Whether no root of it has a negative amount.
    """

    unknowns: Unknowns
    kinetics: Sequence[Kinetics]
    couplings: Sequence[Coupling]
    load: Floats
    base: Mapping[int, Floats] = field(default_factory=dict)
    is_monotone: bool = False

    def __call__(self, signals: Floats) -> Floats:
        """At a fixed node it is the flux that holds the value. Collective."""
        result = -self.load
        for row, operator, weights, _ in self.couplings:
            parts = [
                w * (signals[g] - self.base[g] if g in self.base else signals[g]) for g, w in weights.items()
            ]
            result[row] += operator @ reduce(np.add, parts)
        return result

    def net(self, u: Floats, nodes: Nodes = EVERY) -> Net:
        """At all nodes it is collective."""
        rows, count = [u], len(u) // len(self.kinetics)
        derivatives, across = dict[int, dict[int, Floats]](), dict[int, list[tuple[int, Link, Floats]]]()
        for stage, kinetics in enumerate(self.kinetics):
            values, found = kinetics(u[stage * count : (stage + 1) * count], nodes)
            rows.append(values)
            for term, slopes in zip(kinetics.terms, found, strict=True):
                own = derivatives.setdefault(g := len(u) + len(derivatives), {})
                for row, (unknown, slope) in enumerate(zip(term.unknowns, slopes, strict=True)):
                    t = stage * count + unknown.species
                    if unknown.is_across:
                        across.setdefault(g, []).append((t, term.link(row), slope))
                    else:
                        own[t] = own[t] + slope if t in own else slope
        net = Net(np.concatenate(rows), derivatives, across, np.zeros(u.shape), {}, {})
        for row, g, density, is_storage in self.at_nodes:
            factor = density[nodes]
            net.values[row] -= factor * (net.signals[g] - (self.base[g][nodes] if g in self.base else 0.0))
            for t, slope in derivatives.get(g, {g: 1.0}).items():
                net.slopes[row, t] = net.slopes.get((row, t), 0.0) - (part := factor * slope)
                if is_storage:
                    net.storing[row, t] = net.storing.get((row, t), 0.0) + part
        return net

    def jacobian(self, row: int, net: Net) -> dict[int, Floats]:
        """The entries of one field's equation, by the field that they multiply. Collective."""
        rows, blocks = self.unknowns.pattern.rows, dict[int, Floats]()
        for _, operator, weights, _ in (each for each in self.couplings if each.row == row):
            factors: dict[int, Floats | float] = {}
            for g, weight in weights.items():
                for t, slope in net.derivatives.get(g, {g: 1.0}).items():
                    factors[t] = factors.get(t, 0.0) + weight * slope
            for t, factor in factors.items():
                spread = rows.with_ghosts(factor)[rows.columns] if isinstance(factor, np.ndarray) else factor
                blocks[t] = blocks.get(t, 0.0) + operator.entries * spread
            for g, weight in weights.items():
                for t, entries in self._between_nodes(g, operator, net).items():
                    blocks[t] = blocks.get(t, 0.0) + weight * entries
        return blocks

    def moved(self, signals: Floats, net: Net, change: Floats) -> Floats:
        """The signals after the fields have lost `change`, along the slopes of `net`. Collective."""
        signals = signals.copy()
        signals[: len(change)] -= change
        for g, (term, fields, floors) in self._terms.items():
            signals[g] -= sum(slope * change[t] for t, slope in net.derivatives[g].items())
            signals[g] -= sum(slope * link(change[t]) for t, link, slope in net.across.get(g, ()))
            if isinstance(term, Conduction):
                signals[g] = term(signals[fields], floors, EVERY)[0]
        return signals

    @cached_property
    def leverage(self) -> float:
        """How much larger than its residual an error may be. A diffusion may be far below the frozen one."""
        return 1e16 if any(isinstance(term, Conduction) for term, _, _ in self._terms.values()) else 1e6

    @cached_property
    def is_two_sided(self) -> np.ndarray:
        """The nodes at which a law reads others too."""
        terms = (term for term, _, _ in self._terms.values())
        supports = [term.support for term in terms if not term.is_local and term.support is not None]
        return np.any([np.zeros(self.load.shape[1], bool), *supports], axis=0)

    def _between_nodes(self, g: int, operator: Operator, net: Net) -> dict[int, Floats]:
        """What a term that reads other nodes adds to the Jacobian. Its operator is a diagonal."""
        if g not in self._terms:
            return {}
        (term, fields, floors), pattern = self._terms[g], self.unknowns.pattern
        if isinstance(term, Conduction):
            found = term.slopes(net.signals[fields], floors, pattern)
            return {fields.start + t: entries for t, entries in found.items()}
        blocks = dict[int, Floats]()
        for t, link, slope in net.across.get(g, ()):
            factors = (operator.nodal * slope)[pattern.rows.row_of_entries()]
            blocks[t] = blocks.get(t, 0.0) + factors * link.entries(pattern)
        return blocks

    @cached_property
    def _terms(self) -> dict[int, tuple[Term, slice, Floats]]:
        """By signal: the term, the fields of its stage, and their floors."""
        count = len(self.load) // len(self.kinetics)
        listed = (
            (term, slice(stage * count, (stage + 1) * count), kinetics.floors)
            for stage, kinetics in enumerate(self.kinetics)
            for term in kinetics.terms
        )
        return dict(enumerate(listed, len(self.load)))

    @cached_property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The blocks that the Jacobian has."""
        size = len(self.load)
        named = [[s] for s in range(size)]
        named += [[fields.start + t for t in term.reads] for term, fields, _ in self._terms.values()]
        coupled = {(each.row, t) for each in self.couplings for g in each.weights for t in named[g]}
        return tuple(sorted(coupled | {(s, s) for s in range(size)}))

    @cached_property
    def stiffness(self) -> Floats:
        """How strongly transport ties each node."""
        ties = np.zeros(self.load.shape)
        for row, operator, weights, kind in self.couplings:
            ties[row] += abs(weights.get(row, 0.0)) * (kind == "transport") * operator.stiffness
        return ties

    @cached_property
    def is_amount(self) -> np.ndarray:
        return np.concatenate([each.is_amount for each in self.kinetics])

    def softened(self, least: Floats) -> "Residual":
        """With the rates linear in each field below these amounts."""
        pairs = zip(self.kinetics, least.reshape(len(self.kinetics), -1), strict=True)
        return replace(self, kinetics=[replace(each, least=own) for each, own in pairs])

    def tied(self, inertia: Floats, anchor: Floats) -> "Residual":
        """With each node tied to a value, as a step in pseudo-time would."""
        diagonals = map(self.unknowns.pattern.operator, inertia)
        more = [Coupling(s, each, {s: 1.0}, "transport") for s, each in enumerate(diagonals)]
        starts = np.array([self.base.get(s, 0 * row) for s, row in enumerate(anchor)])
        return replace(self, couplings=[*self.couplings, *more], load=self.load + inertia * (anchor - starts))

    @cached_property
    def at_nodes(self) -> list[tuple[int, int, Floats, bool]]:
        """With no transport: the equation, the signal, its factor at each node, and whether it is stored."""
        merged: dict[tuple[int, int, bool], Floats] = {}
        for row, operator, weights, kind in self.couplings:
            for g, weight in weights.items() if kind != "transport" else ():
                key = row, g, kind == "storage"
                merged[key] = merged.get(key, 0.0) + weight * operator.nodal / self.unknowns.volumes
        return [(row, g, density, is_storage) for (row, g, is_storage), density in merged.items()]
