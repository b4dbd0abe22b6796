"""A model with a method on a mesh."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import ufl

from leeward.coefficients.fields import Field
from leeward.discrete.alike import way_of_moving
from leeward.discrete.kinetics import Kinetics
from leeward.discrete.pattern import Pattern
from leeward.discrete.residual import Coupling, Residual, Unknowns
from leeward.discrete.terms import Term, nodal
from leeward.discrete.transport import Transport
from leeward.discrete.weak.conditions import WeakConditions, sides_with_layers
from leeward.discrete.weak.losses import losses_of, thinnest
from leeward.linear.assembly import Vector
from leeward.methods.base import Method
from leeward.methods.default import DefaultSUPG
from leeward.problem.equation import Equation
from leeward.results.balance import Balance
from leeward.runtime.parallel import Floats, anywhere, comm_of, total
from leeward.system import System, made_by_reactions, rates_of, reactions_of

# The times at which a run's values are read, for the layers that they will make.
_LOOKS = 14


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
        self._methods, self.comm = list(methods), comm_of(V.mesh)
        if len(methods) > 1 and rates_of(system):
            self._methods = [
                each.among_others() if isinstance(each, DefaultSUPG) else each for each in methods
            ]
        self._duration = next(iter(system.species.values())).data.duration if in_time else np.inf
        integrates = isinstance(methods[0], DefaultSUPG)
        equations = [Equation(problem, V, fit, integrates=integrates) for problem in system.species.values()]
        self._impose(equations, [self._weak(s, each, None) for s, each in enumerate(equations)])
        # Whether species that move alike have the same weak terms.
        self._is_even = len(equations) == 1 or all(
            each.data.fields["reaction"].is_zero() for each in equations
        )
        self._read_laws()
        self.is_linear = len(self.names) == 1 and not self.terms
        ends = np.cumsum([0, *(each.ledger.size for each in self.species), len(self._owners)]).tolist()
        *self.entries, self.totals = (slice(*pair) for pair in pairwise(ends))
        self._steady_kinetics: Kinetics | None = None

    def _weak(self, s: int, equation: Equation, losses: Floats | None) -> WeakConditions | None:
        is_due = isinstance(self._methods[s], DefaultSUPG) and sides_with_layers(equation)
        return WeakConditions(equation, self._duration, losses) if is_due else None

    def _impose(self, equations: Sequence[Equation], weak: Sequence[WeakConditions | None]) -> None:
        self._conditions = weak
        listed = zip(equations, self._methods, weak, strict=True)
        self.species = [Transport(*each, self._duration) for each in listed]
        self.free = np.array([each.fixed.free for each in self.species])
        ends = np.cumsum([0, *(len(each.fixed.nodes) for each in self.species)]).tolist()
        self._is_fixed = [~each.fixed.free[each.equation.fixed.nodes] for each in self.species]
        self._fixed = [slice(*pair) for pair in pairwise(ends)]

    def fitted(self, u: Floats) -> "Discretisation":
        """With its weak conditions fitted to the layers that the laws make in this state.

        It is the same object if they fit already. A run takes each `Value` at its largest.
        """
        if not (self.made.any() and any(self._conditions)):
            return self
        times = self.start + np.linspace(0, self._duration, _LOOKS) if self.in_time else [self.start]
        states = np.array([self.shown(u, time) for time in times])
        equations = [each.equation for each in self.species]
        u = np.take_along_axis(states, np.abs(states).argmax(axis=0)[None], 0)[0]
        self.system.set_time(self.start)
        found = {
            s: losses_of(equations[s], self.kinetics(self.start), s, u, each.touched)
            for s, each in enumerate(self._conditions)
            if each is not None
        }
        for alike in self.alike:
            # With different terms, a sum of them would not be a tracer.
            if group := [s for s in alike if s in found and self.is_traded(s)]:
                found |= dict.fromkeys(group, thinnest([found[s] for s in group]))
        conditions = [self._weak(s, each, found.get(s)) for s, each in enumerate(equations)]
        pairs = zip(self._conditions, conditions, strict=True)
        if self._is_even and all(old.is_like(new) for old, new in pairs if old and new):
            return self
        other = copy(self)
        vars(other).pop("unknowns", None)
        other._impose(equations, conditions)
        other._is_even = True
        return other

    @cached_property
    def alike(self) -> list[list[int]]:
        """The groups of species whose sums obey one linear equation."""
        ways = [way_of_moving(each, self.in_time) for each in self.species]
        return [[s for s, own in enumerate(ways) if own == way] for way in dict.fromkeys(ways)]

    def shown(self, u: Floats, time: float) -> Floats:
        """With the stated values on `Value` boundaries. The same object if it has them."""
        shown = u.copy()
        for row, each in zip(shown, self.species, strict=True):
            if each.weak is not None and each.weak.passing is not None:
                each.equation.set_time(time)
                row[:] = each.weak.on_surface(row)
            row[each.equation.fixed.nodes] = each.stated(time)
        return shown if anywhere(self.comm, (shown != u).any()) else u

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
        """Values at the fixed nodes of all species, taken apart, with 0 at the nodes of weak values."""
        parts = [np.zeros(len(is_fixed)) for is_fixed in self._is_fixed]
        for part, is_fixed, own in zip(parts, self._is_fixed, self._fixed, strict=True):
            part[is_fixed] = held[own]
        return parts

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
        factor = 1 if weight is None else equation.as_ufl(weight)
        return Vector(factor * ufl.TestFunction(self.V) * equation.dx, self.V).current()
