"""A tableau applied to a discretisation: the equations of a step of one size.

They are linear in the signals, which are the species and then the values of the laws. Each signal has the
parts that `tableaux` names. Those of a rate are its values, and not their changes: a fast rate may be huge
at the old state, and would swamp the others.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.discrete.discretisation import Discretisation
from leeward.discrete.pattern import Operator
from leeward.discrete.residual import Kind
from leeward.linear.sparse import times
from leeward.runtime.parallel import Comm, Floats, anywhere
from leeward.transient.schemes.tableaux import KNOWN, LOADS, POWERS, Tableau
from leeward.transient.stepping.operators import Evaluated, Name


class Summand(NamedTuple):
    """In a species' equations: an operator at a share of the step, and what it acts on.

    Attributes:
        rows: Its weight in the equation of each stage.
        on: The combination of the parts of each signal that it acts on; none for a load.
        total: Its weight in the step's balance.
    """

    species: int
    name: Name
    kind: Kind
    at: float
    rows: Floats
    on: dict[int, Floats]
    total: float


class Merged(NamedTuple):
    """All that one matrix does in a species' equations: by signal, a weight for each equation and part."""

    species: int
    matrix: Any
    kind: Kind
    weights: dict[int, Floats]


class Plan:
    """What steps of one size share for as long as their matrices stay the same.

    Attributes:
        summands: In order of time, because moving the time interpolates callables again.
        shares: The times at which anything is evaluated, as shares of the step.
        groups: The stages that are solved together, in turn.
        merged: The summands that have a matrix, after `merge`.
        mean: The combination of a rate's parts that the step's balance has.
    """

    def __init__(self, discretisation: Discretisation, tableau: Tableau, dt: float) -> None:
        self.tableau, self.dt, count, stages = tableau, dt, len(discretisation.names), len(tableau.stages)
        self.summands, self.mean = list[Summand](), np.zeros(KNOWN + stages)
        for name, at, unscaled, on in sorted(tableau.terms, key=lambda term: term.at):
            rows = unscaled * dt ** POWERS[name]
            total = float(rows @ tableau.total)
            kind: Kind = "storage" if name == "M" else "transport"
            for s in range(count):
                laws = {}
                if name == "A":
                    values = np.array([on[0] - on[KNOWN:].sum(), *on[1:]])
                    laws = {n: -made * values for n, made in enumerate(discretisation.made[s]) if made}
                    self.mean += total * values / count
                    for n in np.flatnonzero(discretisation.moved[s]).tolist():
                        unit = "W", discretisation.terms[n].weight
                        self.summands.append(Summand(s, unit, kind, at, rows, {count + n: values}, total))
                if name == "M" and discretisation.sorbs[s]:
                    laws = {n: on for n, kept in enumerate(discretisation.kept[s]) if kept}
                else:
                    self.summands.append(
                        Summand(s, name, kind, at, rows, {} if name in LOADS else {s: on}, total)
                    )
                for n, parts in laws.items():
                    tests = "W", discretisation.terms[n].weight
                    self.summands.append(
                        Summand(
                            s, tests, "rate" if name == "A" else kind, at, rows, {count + n: parts}, total
                        )
                    )
        self.shares = {*tableau.stages, *(each.at for each in self.summands)}
        self.groups = [slice(n, n + 1) for n in range(stages)] if tableau.in_turn else [slice(0, stages)]
        self.merged: list[Merged] = []
        self._matrices: list[Any] = []
        self.solvers: list[Any] = []

    def monotone_at(self, comm: Comm, rows: Floats, evaluated: list[Evaluated]) -> list[Evaluated]:
        """With the operators lumped and upwinded by a limiter's `monotone_shares`."""
        changed: dict[tuple[int, Kind], Operator] = {}
        found, kinds = evaluated.copy(), zip(("rate", "storage", "transport"), rows, strict=True)
        shares = {kind: row for kind, row in kinds if anywhere(comm, row.any())}
        for n, (each, (matrix, rates)) in enumerate(zip(self.summands, evaluated, strict=True)):
            if not each.on or each.kind not in shares:
                continue
            if (key := (id(matrix), each.kind)) not in changed:
                share = shares[each.kind]
                changed[key] = (
                    matrix.upwinded(share) if each.kind == "transport" else matrix.plus(matrix.lumping(share))
                )
            found[n] = Evaluated(changed[key], rates)
        return found

    def merge(self, evaluated: Sequence[Evaluated]) -> bool:
        """Take these operators, one for each summand. Whether the stages' own matrices have changed."""
        pairs = [(each, found.value) for each, found in zip(self.summands, evaluated, strict=True) if each.on]
        if self.merged and all(old is new for old, (_, new) in zip(self._matrices, pairs, strict=True)):
            return False
        merged: dict[tuple[int, int, str], Merged] = {}
        for each, matrix in pairs:
            key = each.species, id(matrix), each.kind
            weights = merged.setdefault(key, Merged(each.species, matrix, each.kind, {})).weights
            for g, on in each.on.items():
                weights[g] = weights.get(g, 0.0) + np.outer(each.rows, on)
        for table in (table for each in merged.values() for table in each.weights.values()):
            # Terms that follow the change of a matrix cancel if it has none.
            table[np.abs(table) < 1e-14 * np.abs(table).max()] = 0
        before = [self.implicit(rows) for rows in self.groups]
        earlier, self.merged, self._matrices = self.merged, list(merged.values()), [pair[1] for pair in pairs]
        self._known = [self._known_in(rows) for rows in self.groups]
        return not earlier or any(
            key_of(old) != key_of(self.implicit(rows)) for old, rows in zip(before, self.groups, strict=True)
        )

    def implicit(self, rows: slice) -> list[Merged]:
        """What acts on the unknowns of these stages, in their own equations."""
        found = []
        for each in self.merged:
            own = {g: table[:, KNOWN:][rows, rows] for g, table in each.weights.items()}
            if own := {g: table for g, table in own.items() if table.any()}:
                found.append(each._replace(weights=own))
        return found

    def subtract_known(self, group: int, parts: Floats, load: Floats) -> None:
        """Take what the earlier parts give off the load of a group's equations."""
        for s, row, matrix, combinations in self._known[group]:
            values = reduce(np.add, [weights @ parts[g, : len(weights)] for g, weights in combinations])
            load[s, row] -= product(matrix, values)

    def amounts(
        self, evaluated: Sequence[Evaluated], parts: Floats, entries: Sequence[slice], amounts: Floats
    ) -> None:
        """Add what the linear terms book."""
        merged: dict[tuple[int, Any], Floats] = {}
        for each, (_, rates) in zip(self.summands, evaluated, strict=True):
            if rates is not None and not each.on:
                amounts[entries[each.species]] += each.total * rates
            elif rates is not None:
                key = each.species, rates
                merged[key] = merged.get(key, 0.0) + each.total * each.on[each.species]
        for (s, rates), weights in merged.items():
            amounts[entries[s]] += rates(weights @ parts[s])

    def destroy(self) -> None:
        for solver in dict.fromkeys(self.solvers):
            solver.destroy()
        self.solvers = []

    def _known_in(self, rows: slice) -> list[tuple[int, int, Any, list[tuple[int, Floats]]]]:
        found = []
        for s, matrix, _, weights in self.merged:
            for row in range(rows.start, rows.stop):
                known = [(g, table[row, : KNOWN + rows.start]) for g, table in weights.items()]
                if known := [pair for pair in known if pair[1].any()]:
                    found.append((s, row, matrix, known))
        return found


def key_of(implicit: Sequence[Merged]) -> tuple[object, ...]:
    """Stages with the same key can share a factorisation."""
    return tuple(
        (each.species, id(each.matrix), g, f"{weight:.13g}")
        for each in implicit
        for g, table in each.weights.items()
        for weight in table.flat
    )


def product(matrix: Any, values: Floats) -> Floats:
    if isinstance(matrix, PETSc.Mat):
        return times(matrix, values)
    return np.asarray(matrix * values if isinstance(matrix, np.ndarray) else matrix @ values)
