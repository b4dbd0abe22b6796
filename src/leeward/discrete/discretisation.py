"""A model with a method on a mesh."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import ufl

from leeward.coefficients.fields import Field
from leeward.discrete.alike import way_of_moving
from leeward.discrete.conduction import data_levels, freeze_at_most
from leeward.discrete.joints.cutting import cut_for
from leeward.discrete.joints.faces import OnFace
from leeward.discrete.joints.ties import Ties
from leeward.discrete.kinetics import Kinetics
from leeward.discrete.laws import Laws
from leeward.discrete.pattern import Operator, Pattern
from leeward.discrete.residual import Coupling, Residual, Unknowns
from leeward.discrete.terms import Weight, nodal
from leeward.discrete.transport import Transport
from leeward.discrete.weak.conditions import WeakConditions, sides_with_layers
from leeward.discrete.weak.losses import losses_of, thinnest
from leeward.linear.assembly import Vector
from leeward.linear.sparse import diagonal
from leeward.meshing.joints.split import split_space
from leeward.methods.base import Method
from leeward.methods.default import DefaultSUPG
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Area
from leeward.results.balance import Balance
from leeward.results.solved import Budget, Gain
from leeward.runtime.parallel import Floats, anywhere, comm_of, extremes, total
from leeward.system import System, host_of, made_by_reactions, rates_of, reactions_of

# The times at which a run's values are read, for the layers that they will make.
_LOOKS = 14

# By interface, this rank's part of what holding the bounds has moved across it, of each species.
type Crossed = Mapping[str, Floats]


class Discretisation:
    """A u − F = W (q − ṡ) for each species, with its rates q and what it stores, s, taken at the nodes.

    It holds no state: its methods get the time and the values, with a row for each species on the owned
    nodes. Those are u over its scale. The methods are collective.

    Args:
        system: The model.
        methods: A linear method for each species.
        start: The first time that it will be asked about.
        is_bounded: Whether data is interpolated so that it does not overshoot.
        in_time: Whether what is stored matters.
        initial: The first states, if there are any.
        pieces: Those of an earlier discretisation, to be cut alike.

    Attributes:
        species: The linear terms of each.
        host: One of them that fills cells.
        pieces: For each label of the regions, its piece of the space; none if that is whole.
        free: Its nodes that are not fixed.
        terms: The laws. `made`, `kept`, `moved` and `conductions` are those of `Laws`.
        sorbs: Whether what each species stores is a law.
        is_linear: Whether it is one linear equation.
        entries: Where each ledger's rates stand in an array of amounts.
        totals: Where the totals of the rates stand, with those of the reactions first.
    """

    def __init__(
        self,
        system: System,
        methods: Sequence[Method],
        start: float,
        is_bounded: bool,
        in_time: bool,
        initial: Mapping[str, Field] | None = None,
        pieces: Sequence[int] | None = None,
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
        if is_tied := len(methods) > 1 and bool(rates_of(system)):
            self._methods = [
                each.among_others() if isinstance(each, DefaultSUPG) else each for each in methods
            ]
        self._duration = next(iter(system.species.values())).data.duration if in_time else np.inf
        self._is_default, self._is_alone = isinstance(methods[0], DefaultSUPG), not is_tied
        equations = [Equation(each, V, fit, integrates=self._is_default) for each in system.species.values()]
        firsts = [(initial or {}).get(name) for name in self.names]
        if any(each.data.states for each in equations):
            levels = dict(zip(self.names, map(data_levels, equations, firsts), strict=True))
            for name, each in zip(self.names, equations, strict=True):
                if each.data.states:
                    freeze_at_most(each, {"u": levels[name]} | levels)
        cut = cut_for(equations, self._duration, self._is_default, self._is_alone, pieces)
        self.pieces: list[int] = [] if cut is None else cut.pieces.tolist()
        if cut is not None:
            self.V = split_space(V, cut)
            equations = [Equation(each, self.V) for each in equations]
        for each, first in zip(equations, firsts, strict=True):
            if each.present is not None:
                each.fixed.parked = min(data_levels(each, first, unscaled=True), default=0.0)
        self._reacting = [each.on for each in reactions_of(system).values() if each.on]
        self._plain_laws: Laws | None = None
        self._firm = [frozenset[int]()] * len(equations)
        self._impose(equations, [self._weak(s, each) for s, each in enumerate(equations)])
        if not in_time and any(firm := [each.without_layers(start) for each in self.species]):
            # Species that move alike keep the same terms.
            groups = {s: group for group in self.alike for s in group}
            self._firm = [frozenset[int]().union(*(firm[t] for t in groups[s])) for s in range(len(firm))]
            self._impose(equations, [self._weak(s, each) for s, each in enumerate(equations)])
        # Whether species that move alike have the same weak terms.
        self._is_even = len(equations) == 1 or all(
            each.data.fields["reaction"].is_zero() for each in equations
        )
        self.is_linear = len(self.names) == 1 and not self.terms
        ends = np.cumsum([0, *(each.ledger.size for each in self.species), len(self._owners)]).tolist()
        *self.entries, self.totals = (slice(*pair) for pair in pairwise(ends))

    def _weak(
        self, s: int, equation: Equation, losses: Floats | None = None, own: Floats | None = None
    ) -> WeakConditions | None:
        sides = sides_with_layers(equation, [each.labels for each in self._reacting])
        is_due = isinstance(self._methods[s], DefaultSUPG) and sides
        return WeakConditions(equation, sides, self._duration, losses, own, self._firm[s]) if is_due else None

    def _ties(self, equation: Equation) -> Ties | None:
        is_due = self.pieces and not equation.data.extent.surface
        joints = [each.joint for each in self._reacting if each.joint]
        return Ties(equation, self._duration, self._is_default, self._is_alone, joints) if is_due else None

    def _impose(self, equations: Sequence[Equation], weak: Sequence[WeakConditions | None]) -> None:
        self._conditions = weak
        listed = zip(equations, self._methods, weak, strict=True)
        self.species = [Transport(*each, self._duration, self._ties(each[0])) for each in listed]
        self.host = self.species[host_of(self.system)]
        self.free = np.array([each.fixed.free for each in self.species])
        ends = np.cumsum([0, *(len(each.fixed.nodes) for each in self.species)]).tolist()
        self._is_fixed = [~each.fixed.free[each.equation.fixed.nodes] for each in self.species]
        self._fixed = [slice(*pair) for pair in pairwise(ends)]
        if self._plain_laws is None:
            resistances = [each.ties.resistances if each.ties else None for each in self.species]
            self._plain_laws = Laws(self.system, equations, resistances, self.in_time)
        self._laws = laws = self._plain_laws.behind_layers(self.species)
        self.terms, self.made, self.kept, self.moved = laws.terms, laws.made, laws.kept, laws.moved
        self.conductions, self.sorbs, self._owners = laws.conductions, laws.kept.any(axis=1), laws.totals
        self._steady_kinetics: Kinetics | None = None
        for name in ("unknowns", "amounts", "_bookings", "_densities"):
            vars(self).pop(name, None)

    def fitted(self, u: Floats, is_amount: np.ndarray | None = None) -> "Discretisation":
        """With its weak conditions fitted to the layers that the laws make in this state.

        It is the same object if they fit already. A run takes each `Value` at its largest. A steady answer
        comes with `is_amount`, and the stabilisation then follows its diffusion too.
        """
        has_moved = False
        for each in self.conductions:
            has_moved |= is_amount is not None and each.follow(
                self.shown(u, self.start, is_amount), is_amount
            )
        if not (has_moved or (self.made.any() and any(self._conditions))):
            return self
        times = self.start + np.linspace(0, self._duration, _LOOKS) if self.in_time else [self.start]
        states = np.array([self.shown(u, time, is_amount) for time in times])
        equations = [each.equation for each in self.species]
        u = np.take_along_axis(states, np.abs(states).argmax(axis=0)[None], 0)[0]
        self.system.set_time(self.start)
        found = {
            s: losses_of(equations[s], self.kinetics(self.start), s, u, each.touched)
            for s, each in enumerate(self._conditions)
            if each is not None
        }
        in_cells = [n for n, term in enumerate(self.terms) if not isinstance(term.weight, Area)]
        own = {s: each for s, each in found.items() if not self.is_traded(s, in_cells)}
        for alike in self.alike:
            # With different terms, a sum of them would not be a tracer.
            if group := [s for s in alike if s in found and self.is_traded(s)]:
                found |= dict.fromkeys(group, thinnest([found[s] for s in group]))
        conditions = [self._weak(s, each, found.get(s), own.get(s)) for s, each in enumerate(equations)]
        pairs = zip(self._conditions, conditions, strict=True)
        if self._is_even and not has_moved and all(old.is_like(new) for old, new in pairs if old and new):
            return self
        other = copy(self)
        other._impose(equations, conditions)
        other._is_even = True
        return other

    @cached_property
    def alike(self) -> list[list[int]]:
        """The groups of species whose sums obey one linear equation."""
        ways = [way_of_moving(each, self.in_time) for each in self.species]
        return [[s for s, own in enumerate(ways) if own == way] for way in dict.fromkeys(ways)]

    def shown(self, u: Floats, time: float, is_amount: np.ndarray | None = None) -> Floats:
        """With the values that boundaries have beyond their thin layers. The same object if it has them."""
        shown = u.copy()
        for row, each in zip(shown, self.species, strict=True):
            if each.weak is not None and each.weak.passing is not None:
                each.equation.set_time(time)
                rise = each.weak.on_surface(values := each.equation.scaled(row)) - values
                row += each.equation.unscaled(rise)
        if any(isinstance(each, OnFace) for each in self.terms):
            self._show_faces(shown, u, time, is_amount)
        for row, each in zip(shown, self.species, strict=True):
            row[each.equation.fixed.nodes] = each.stated(time)
        return shown if anywhere(self.comm, (shown != u).any()) else u

    def _show_faces(self, shown: Floats, u: Floats, time: float, is_amount: np.ndarray | None) -> None:
        spans = np.array([extremes(self.comm, row) for row in u])
        kinetics = self.kinetics(time, spans[:, 0] >= 0 if is_amount is None else is_amount)
        for face in dict.fromkeys(each.solver for each in kinetics.terms if isinstance(each, OnFace)):
            surface = face(u, kinetics.floors, spans).surface
            for (s, side), values in zip(face.slots, surface, strict=True):
                if side == face.site.side and (s, side) in face.banks:
                    shown[s, face.nodes] = values.clip(min=0) if kinetics.is_amount[s] else values

    def span(self, s: int, *states: Floats) -> tuple[float, float]:
        """The range of a species in these states, where it exists."""
        equation = self.species[s].equation
        nodes = slice(None) if equation.present is None else equation.present
        return extremes(self.comm, np.concatenate([equation.scaled(u[s])[nodes] for u in states]))

    def require_diffusion(self, u: Floats, is_amount: np.ndarray, is_start: bool = False) -> None:
        """Refuse a negative one. Of the start of a search, only the stated values count."""
        for each, s in zip(self.conductions, np.flatnonzero(self.moved.any(axis=1)), strict=True):
            each.require_positive(u, is_amount, ~self.species[s].equation.fixed.free if is_start else None)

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
        first, volumes = self.host, self._sizes
        pattern = Pattern(first.matrix(self.start), first.weights(self.start))
        masses = []
        for each, fill in zip(self.species, self.fills, strict=True):
            field = each.equation.data.fields.get("capacity")
            capacity = 1.0 if field is None else nodal(field, "capacity", first.equation)()
            masses.append(capacity * volumes * np.where(fill > 0, each.equation.scaled(fill), 1))
        x = first.fixed.x[: first.equation.domain.dim, : len(volumes)]
        return Unknowns(self.names, self.free, np.array(masses), volumes, x, pattern)

    @cached_property
    def fills(self) -> list[Floats]:
        """For each species, how much of its place each node has in a unit of volume: 1, 0, or some area."""
        ones = np.ones(len(self.volumes))
        return [
            each.sheet.areas / self._sizes if each.sheet else each.equation.where_present(ones)
            for each in self.species
        ]

    @cached_property
    def _sizes(self) -> Floats:
        """The volumes, but positive. Those of a quadratic cell may be 0 or less."""
        return np.maximum(self.volumes, diagonal(self.host.weights(self.start)))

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
            found = Kinetics(terms, self.made, self.kept, self._densities, self._laws.reactions, none)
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
                matrix = matrix.plus(self.decay(s, time, reaction).lumping(lumping))
            if is_lumped and not source.is_zero():
                moved = pattern.operator(each.weights(time, source)).lumping(lumping).row_sums
                load = load + each.equation.where_present(moved)
            loads.append(load)
            matrix = matrix.upwinded(np.full(len(load), upwinding)) if upwinding else matrix
            couplings.append(Coupling(s, matrix, {s: 1.0}, "transport"))
            by_weight: dict[Weight, dict[int, float]] = {}
            for n in np.flatnonzero(self.made[s]).tolist():
                by_weight.setdefault(self.terms[n].weight, {})[count + n] = -self.made[s, n]
            for weight, shares in by_weight.items():
                tests = pattern.operator(each.weights(time, weight))
                couplings.append(Coupling(s, tests.plus(tests.lumping(lumping)), shares, "rate"))
            for n in np.flatnonzero(self.moved[s]).tolist():
                couplings.append(
                    Coupling(s, pattern.operator(self.amounts[n]), {count + n: 1.0}, "transport")
                )
        # Upwinding knows only the frozen diffusion.
        is_monotone = upwinding == 1 and not self.conductions
        return Residual(self.unknowns, [kinetics], couplings, np.array(loads), is_monotone=is_monotone)

    def decay(self, s: int, time: float, rate: Field) -> Operator:
        """The term of a species that is linear in it, with this factor."""
        each = self.species[s]
        operator = self.unknowns.pattern.operator(each.weights(time, rate))
        return operator.by_columns(each.equation.scaled(np.ones(len(self.volumes))))

    def by_species(self, held: Floats) -> list[Floats]:
        """Values at the fixed nodes of all species, taken apart, with 0 at the nodes of weak values."""
        parts = [np.zeros(len(is_fixed)) for is_fixed in self._is_fixed]
        for part, is_fixed, own in zip(parts, self._is_fixed, self._fixed, strict=True):
            part[is_fixed] = held[own]
        return parts

    def is_traded(self, s: int, among: Sequence[int] | None = None) -> bool:
        """Whether a rate, or one among these terms, ties this species to another."""
        own = [n for n in np.flatnonzero(self.made[s]).tolist() if among is None or n in among]
        return any(np.count_nonzero(self.made[:, n]) > 1 or set(self.terms[n].reads) - {s} for n in own)

    def booked(self, terms: Floats | float, held: Floats, crossed: Crossed | None = None) -> Floats:
        """The amounts from these values of the terms, and from what holds the fixed nodes."""
        parts = [
            each.ledger.through_fixed(own)
            for each, own in zip(self.species, self.by_species(held), strict=True)
        ]
        for s, (part, each) in enumerate(zip(parts, self.species, strict=True)):
            for number, amount in self._by_interface(s, crossed).items():
                part[each.ledger.of_interface(number)] += amount
        integrals = (self.amounts * terms).sum(axis=1) if self.terms else np.zeros(0)
        amounts = np.concatenate([*parts, self._owners @ integrals])
        return amounts + self._bookings @ integrals

    def _by_interface(self, s: int, crossed: Crossed | None) -> dict[int, float]:
        joints = self.species[s].equation.data.joints if self.species[s].ties else []
        return {n: crossed[each.name][s] for n, each in enumerate(joints) if crossed and each.name in crossed}

    def reacted(self, extents: Floats) -> Floats:
        """The amounts that come with so much more of each reaction, which rank 0 books."""
        amounts = np.zeros(self.totals.stop)
        amounts[self.totals][: len(extents)] = extents
        for s, r in np.argwhere(self.yields).tolist():
            n = np.flatnonzero((self._laws.owners == r) & (self.made[s] != 0))[0]
            amounts[self.entries[s]] += extents[r] * self._bookings[self.entries[s], n]
        return amounts * (self.comm.rank == 0)

    @cached_property
    def yields(self) -> Floats:
        """How much of each species (row) a unit of each reaction makes."""
        made = [each.made for each in reactions_of(self.system).values()]
        return np.array([[each.get(name, 0.0) for each in made] for name in self.names])

    def budget(
        self,
        s: int,
        held: Floats,
        terms: Floats,
        changes: Floats | None = None,
        crossed: Crossed | None = None,
    ) -> Budget:
        """Of one species, from what holds the fixed nodes, the terms' rates, and how fast it changes."""
        each, passed = self.species[s], defaultdict(float, self._by_interface(s, crossed))
        laws = zip(self.made[s] - self.kept[s], self.terms, terms, strict=True)
        gains = [
            Gain(share, term.weight, values) for share, term, values in laws if share and not term.is_passing
        ]
        if changes is not None and not self.sorbs[s]:
            gains.append(Gain(-1, each.equation.data.fields.get("capacity"), each.equation.scaled(changes)))
        for n, (number, is_flux) in self._laws.crossings.items():
            passed[number] += float(is_flux and self.made[s, n] != 0) * (self.amounts[n] @ terms[n])
        return Budget(
            each.equation, self.by_species(held)[s] if each.ledger.by_residual else None, gains, passed
        )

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
        balances = []
        for name, each, entries, stored in zip(self.names, self.species, self.entries, storage, strict=True):
            # A reaction on a boundary is in the inflow there.
            sources = (self._owners @ np.abs(self._bookings[entries][-2]))[: len(reactions)] > 0
            inside = {
                label: found
                for (label, found), is_source in zip(totals.items(), sources, strict=True)
                if is_source or not reactions[label].on
            }
            made = made_by_reactions(self.system, name, inside)
            balances.append(replace(each.ledger.balance(amounts[entries], float(stored)), reactions=made))
        return balances, totals

    def within_reach(self, sizes: Floats) -> Floats:
        """How much each species could change if a term went on until another had changed by its size."""
        shares = np.abs(self.made)
        extents = np.divide((sizes * self._rooms)[:, None], shares, out=0 * shares, where=shares > 0)
        of_others = [np.delete(extents, s, axis=0).max(axis=0, initial=0) for s in range(len(shares))]
        return np.asarray((shares * of_others).max(axis=1, initial=0) / self._rooms)

    @cached_property
    def _rooms(self) -> Floats:
        """What each species fills for a unit of its unknown. That of one on a surface is an area."""
        pairs = zip(self.species, self.fills, strict=True)
        return total(self.comm, np.array([each.equation.scaled(fill) @ self._sizes for each, fill in pairs]))

    def turnovers(self, amounts: Floats) -> Floats:
        """For each species, the sizes of the totals of its rates, which may cancel in its source."""
        if not self.terms:
            return np.zeros(len(self.names))
        shares = (np.abs(self.made)[:, None] * self._owners).max(axis=2, initial=0)
        return np.asarray(shares @ np.abs(total(self.comm, amounts[self.totals])))

    @cached_property
    def _bookings(self) -> Floats:
        """What a unit of each term adds to each of the amounts."""
        bookings = np.zeros((self.totals.stop, len(self.terms)))
        for s, n in np.argwhere(self.made).tolist():
            ledger, own, weight = self.species[s].ledger, bookings[self.entries[s], n], self.terms[n].weight
            if crossing := self._laws.crossings.get(n):
                own[ledger.of_interface(crossing[0])] = crossing[1]
            else:
                own[ledger.of_law(weight.labels if isinstance(weight, Area) else frozenset())] = self.made[
                    s, n
                ]
        return bookings

    @cached_property
    def _densities(self) -> Floats:
        equation, densities = self.host.equation, np.ones((len(self.terms), self.free.shape[1]))
        for n, term in enumerate(self.terms):
            if isinstance(term.weight, Area):
                densities[n] = term.weight.amounts / self._sizes
            elif term.weight is not None:
                is_solid = self.volumes > 1e-9 * self._sizes
                densities[n] = (
                    nodal(term.weight, term.name, equation)() if equation.V.ufl_element().degree > 1 else 0
                )
                densities[n, is_solid] = self.amounts[n, is_solid] / self.volumes[is_solid]
        return densities

    def _integrals(self, weight: Weight) -> Floats:
        if isinstance(weight, Area):
            return weight.amounts
        equation = self.host.equation
        factor = 1 if weight is None else equation.as_ufl(weight)
        return Vector(factor * ufl.TestFunction(self.V) * equation.dx, self.V).current()
