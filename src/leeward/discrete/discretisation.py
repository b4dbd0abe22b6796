"""A model with a method on a mesh."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import ufl

from leeward.coefficients.fields import Field
from leeward.discrete.kinetics import Kinetics
from leeward.discrete.pattern import Pattern
from leeward.discrete.residual import Coupling, Residual, Unknowns
from leeward.discrete.terms import Term, nodal
from leeward.discrete.transport import Transport
from leeward.linear.assembly import Vector
from leeward.methods.base import Method
from leeward.problem.equation import Equation
from leeward.results.balance import Balance
from leeward.runtime.parallel import Floats, comm_of, total
from leeward.system import System, made_by_reactions, reactions_of


class Discretisation:
    """A u − F = W (q − ṡ) for each species, with its rates q and what it stores, s, taken at the nodes.

    It holds no state: its methods get the time and the values, with a row for each species on the owned
    nodes. They are collective.

    Args:
        system: The model.
        methods: A linear method for each species.
        start: The first time that it will be asked about.
        is_bounded: Whether data is interpolated so that it does not overshoot.
        in_time: Whether what is stored matters.

    Attributes:
        species: The linear terms of each.
        free: Its nodes that are not fixed.
        terms: The laws.
        sorbs: Whether what each species stores is a law.
        is_linear: Whether it is one linear equation.
        entries: Where each ledger's rates stand in an array of amounts.
        totals: Where the totals of the rates stand, with those of the reactions first.
    """

    def __init__(
        self, system: System, methods: Sequence[Method], start: float, is_bounded: bool, in_time: bool
    ) -> None:
        self.system, self.names, self.start = system, list(system.species), start
        self.in_time = in_time
        system.set_time(start)
        for problem, method in zip(system.species.values(), methods, strict=True):
            method.check(problem)
        self.V = V = methods[0].space(system.domain)
        fit = methods[0].data_fit(V.ufl_element().degree)
        fit = fit._replace(bounded=fit.bounded or is_bounded)
        pairs = zip(system.species.values(), methods, strict=True)
        self.species = [Transport(Equation(problem, V, fit), method) for problem, method in pairs]
        self.comm, self.free = comm_of(V.mesh), np.array([each.fixed.free for each in self.species])
        self._read_laws()
        self.is_linear = len(self.names) == 1 and not self.terms
        ends = np.cumsum([0, *(each.ledger.size for each in self.species), len(self._owners)]).tolist()
        *self.entries, self.totals = (slice(*pair) for pair in pairwise(ends))
        ends = np.cumsum([0, *(len(each.fixed.nodes) for each in self.species)]).tolist()
        self._fixed = [slice(*pair) for pair in pairwise(ends)]
        self._steady_kinetics: Kinetics | None = None

    def _read_laws(self) -> None:
        numbers, unit = {name: s for s, name in enumerate(self.names)}, np.eye(len(self.names))
        self.terms, made, kept, owners = list[Term](), [], [], list[int]()
        stated = [
            (each.laws, 0, np.array([each.made.get(name, 0.0) for name in self.names]), "")
            for each in reactions_of(self.system).values()
        ]
        self._reactions = sum(len(each[0]) for each in stated)
        for key in ("source", "stored")[: 1 + self.in_time]:
            for s, each in enumerate(self.species):
                if (data := each.equation.data).laws[key] or (key == "source" and key in data.rates):
                    stated.append((data.laws[key], s, unit[s], key))
        for owner, (laws, s, amounts, key) in enumerate(stated):
            for law in laws:
                self.terms.append(Term(law, ({"u": s} if key else {}) | numbers, self.species[s].equation))
                if key and len(numbers) > 1:
                    self.terms[-1].name = f"the {law.name} of {self.names[s]}"
                made.append(amounts * (key != "stored"))
                kept.append(amounts * (key == "stored"))
                owners.append(owner)
        self.made, self.kept = (np.reshape(each, (-1, len(numbers))).T for each in (made, kept))
        self.sorbs = self.kept.any(axis=1)
        self._owners = np.equal.outer(range(sum(each[3] != "stored" for each in stated)), owners)

    @cached_property
    def volumes(self) -> Floats:
        """The integral of each node's function."""
        return self._integrals(None)

    @cached_property
    def amounts(self) -> Floats:
        """For each term, what a value of 1 at each node adds to its integral."""
        return np.reshape([self._integrals(term.weight) for term in self.terms], (-1, len(self.volumes)))

    @cached_property
    def unknowns(self) -> Unknowns:
        first = self.species[0]
        weights = first.weights(self.start)
        pattern = Pattern(first.matrix(self.start), weights)
        # Those of a quadratic cell may be 0 or less.
        volumes = np.maximum(self.volumes, pattern.operator(weights).entries[pattern.on_diagonal])
        fields = [each.equation.data.fields.get("capacity") for each in self.species]
        capacities = [1.0 if f is None else nodal(f, "capacity", first.equation)() for f in fields]
        x = first.fixed.x[: first.equation.domain.dim, : len(volumes)]
        return Unknowns(
            self.names, self.free, np.array([c * volumes for c in capacities]), volumes, x, pattern
        )

    def with_values(self, u: Floats, time: float) -> Floats:
        """A copy, with the values of this time at the fixed nodes."""
        u = u.copy()
        u[~self.free] = np.concatenate([each.values(time) for each in self.species])
        return u

    def kinetics(self, time: float, is_amount: np.ndarray | None = None) -> Kinetics:
        """The laws at this time."""
        if (found := self._steady_kinetics) is None:
            self.system.set_time(time)
            terms, none = [term.frozen() for term in self.terms], np.zeros(len(self.names), bool)
            found = Kinetics(terms, self.made, self.kept, self._densities, self._reactions, none)
            self._steady_kinetics = None if any(term.varies_in_time for term in terms) else found
        return found if is_amount is None else found.with_amounts(is_amount)

    def residual(self, kinetics: Kinetics, time: float, lumping: Floats, upwinding: float) -> Residual:
        """The steady equations.

        `lumping` is the share of each node's rates that acts on that node alone, and `upwinding` the share
        of the diffusion that makes transport monotone.
        """
        pattern, count, couplings, loads = self.unknowns.pattern, len(self.names), [], []
        is_lumped = total(self.comm, np.array(lumping.sum())) > 0
        for s, each in enumerate(self.species):
            matrix, load = pattern.operator(each.matrix(time)), each.load(time)
            reaction, source = (each.equation.data.fields[name] for name in ("reaction", "source"))
            # The linear terms go with the rates, or the level at which all balance would move.
            if is_lumped and not reaction.is_zero():
                matrix = matrix.plus(pattern.operator(each.weights(time, reaction)).lumping(lumping))
            if is_lumped and not source.is_zero():
                load = load + pattern.operator(each.weights(time, source)).lumping(lumping).row_sums
            loads.append(load)
            matrix = matrix.upwinded(np.full(len(load), upwinding)) if upwinding else matrix
            couplings.append(Coupling(s, matrix, {s: 1.0}, "transport"))
            by_weight: dict[Field | None, dict[int, float]] = {}
            for n in np.flatnonzero(self.made[s]).tolist():
                by_weight.setdefault(self.terms[n].weight, {})[count + n] = -self.made[s, n]
            for weight, shares in by_weight.items():
                tests = pattern.operator(each.weights(time, weight))
                couplings.append(Coupling(s, tests.plus(tests.lumping(lumping)), shares, "rate"))
        return Residual(self.unknowns, [kinetics], couplings, np.array(loads), is_monotone=upwinding == 1)

    def by_species(self, held: Floats) -> list[Floats]:
        """Values at the fixed nodes of all species, taken apart."""
        return [held[part] for part in self._fixed]

    def is_traded(self, s: int) -> bool:
        """Whether a rate ties this species to another."""
        own = np.flatnonzero(self.made[s]).tolist()
        return any(np.count_nonzero(self.made[:, n]) > 1 or set(self.terms[n].species) - {s} for n in own)

    def booked(self, terms: Floats | float, held: Floats) -> Floats:
        """The amounts from these values of the terms, and from what holds the fixed nodes."""
        parts = [
            each.ledger.through_fixed(own)
            for each, own in zip(self.species, self.by_species(held), strict=True)
        ]
        integrals = (self.amounts * terms).sum(axis=1) if self.terms else np.zeros(0)
        for part, made in zip(parts, self.made @ integrals, strict=True):
            part[-2] += made
        return np.concatenate([*parts, self._owners @ integrals])

    def contents(self, u: Floats, time: float, is_amount: np.ndarray) -> Floats:
        """What each node holds. A capacity counts as it was at the start; the ledger has what it adds."""
        contents = np.array([each.ledger.first_volumes for each in self.species]) * u
        if self.sorbs.any():
            with np.errstate(all="ignore"):
                stored = self.kept @ np.nan_to_num(self.amounts * self.kinetics(time, is_amount)(u)[0])
            contents[self.sorbs] = stored[self.sorbs]
        return contents

    def imposed(self, old: Floats, new: Floats, time: float, is_amount: np.ndarray) -> Floats:
        """The amounts that come with a sudden change at the fixed nodes."""
        gains, beyond = self.contents(new, time, is_amount) - self.contents(old, time, is_amount), []
        for s, each in enumerate(self.species):
            if "capacity" in each.equation.data.fields and not self.sorbs[s]:
                each.equation.set_time(time)
                gains[s] = each.ledger.volumes() * (new[s] - old[s])
                beyond.append((self.entries[s], each.ledger.stored_beyond()(new[s] - old[s])))
        amounts = self.booked(0.0, gains[~self.free])
        for entries, more in beyond:
            amounts[entries] += more
        return amounts

    def balances(self, amounts: Floats, storage: Floats) -> tuple[list[Balance], dict[str, float]]:
        """That of each species, and the total of each reaction, from this rank's amounts."""
        reactions = reactions_of(self.system)
        sums = total(self.comm, amounts[self.totals]).tolist() if reactions else []
        totals = dict(zip(reactions, sums, strict=False))
        listed = zip(self.names, self.species, self.entries, storage.tolist(), strict=True)
        balances = [
            replace(
                each.ledger.balance(amounts[entries], stored),
                reactions=made_by_reactions(self.system, name, totals),
            )
            for name, each, entries, stored in listed
        ]
        return balances, totals

    def turnovers(self, amounts: Floats) -> Floats:
        """For each species, the sizes of the totals of its rates, which may cancel in its source."""
        if not self.terms:
            return np.zeros(len(self.names))
        shares = (np.abs(self.made)[:, None] * self._owners).max(axis=2, initial=0)
        return np.asarray(shares @ np.abs(total(self.comm, amounts[self.totals])))

    @cached_property
    def _densities(self) -> Floats:
        equation, densities = self.species[0].equation, np.ones((len(self.terms), self.free.shape[1]))
        for n, term in enumerate(self.terms):
            if term.weight is not None:
                is_solid = self.volumes > 1e-9 * self.unknowns.volumes
                densities[n] = (
                    nodal(term.weight, term.name, equation)() if equation.V.ufl_element().degree > 1 else 0
                )
                densities[n, is_solid] = self.amounts[n, is_solid] / self.volumes[is_solid]
        return densities

    def _integrals(self, weight: Field | None) -> Floats:
        equation = self.species[0].equation
        factor = 1 if weight is None else weight.as_ufl(equation._fit)
        return Vector(factor * ufl.TestFunction(self.V) * equation.dx, self.V).current()
