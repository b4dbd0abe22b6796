"""`Value` and `Transfer` conditions by Nitsche's method, on the facets whose cell cannot hold the layer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from leeward.coefficients.facet_points import at_facet_points, facet_quadrature
from leeward.discrete.weak.facets import Border
from leeward.discrete.weak.layers import FIXING
from leeward.discrete.weak.skin import Bank, Skin
from leeward.linear.assembly import Nonzeros
from leeward.meshing.cells import facet_nodes, owned_size
from leeward.meshing.spaces import new_function, space_on
from leeward.problem.boundary import Side
from leeward.problem.conditions import Flux, Natural, Transfer, Value
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Surface
from leeward.results.ledger import on_labels
from leeward.results.rules import on_facets
from leeward.runtime.parallel import Floats, Ints, anywhere, extremes, total

# The penalty, in units of k/h, where a flow that changes has no thin layer for the time being.
_FIRM = 30
# That of the rule at whose points the peak of a coefficient is looked for.
_EXACTNESS = 24
# A side has no layer if the first share of its nodes lie within the second share of their cell's gap.
_MANY, _BEHIND = 0.9, 0.1
# The length of a boundary in 1D, along which no layer grows.
_ENDLESS = 1e100


class Terms(NamedTuple):
    """For each facet, the matrices that act on its cell's values of u and of the stated value."""

    on_u: Floats
    on_value: Floats


def sides_with_layers(equation: Equation, reacting: Sequence[frozenset[int]]) -> list[Side]:
    """The `Value` sides in their order, and then those whose `Transfer` or laws may meet a thin layer.

    `reacting` has the labels of each surface on which a reaction runs.
    """
    sides, is_linear = equation.data.sides, equation._degree == 1 and not equation.data.extent.surface
    found = [side for side in sides if isinstance(side.condition, Value)]
    reached = frozenset[int]().union(*reacting)
    for side in equation.data.natural_sides * is_linear:
        is_whole = isinstance(side.condition, Transfer) or side.laws
        if (is_whole or side.labels & reached) and not any(field.needs_facet for field in side.fields):
            found.append(side if is_whole else replace(side, labels=side.labels & reached))
    taken = equation.domain.layout.axis.union(*(side.labels for side in sides))
    for labels in reacting if is_linear else ():
        found += [Side("", labels - taken, Flux(0), [])] * bool(labels - taken)
        taken |= labels
    return found


class WeakConditions:
    """They stand for an equation's `Dirichlet`, and are its `WeakTerms`. The methods are collective.

    Args:
        equation: The equation, at the first time.
        sides: Its `sides_with_layers`.
        duration: That of the run.
        losses: In place of the reaction: its `losses` at the `touched` nodes.
        own: If those are another species', its own. A law sees through their layer, which changes no matrix.
        firm: The labels of sides that have turned out to have no layer.

    Attributes:
        touched: The owned nodes of all those sides.
        is_empty: Whether all cells hold their layers.
        nodes: The owned nodes that are still fixed.
        free: For each owned node, whether it is not.
        shift: As in `DefaultSUPG`.
    """

    def __init__(
        self,
        equation: Equation,
        sides: Sequence[Side],
        duration: float,
        losses: Floats | None = None,
        own: Floats | None = None,
        firm: frozenset[int] = frozenset(),
    ) -> None:
        self._equation, self._duration, self._sides = equation, duration, sides
        domain, data, self.x = equation.domain, equation.data, equation.fixed.x
        masks = [on_labels(equation, side.labels) for side in self._sides]
        chosen, count = np.any(masks, axis=0), len(equation.fixed.by_side)
        side_of, border = np.argmax(masks, axis=0)[chosen], Border(equation, domain.facets[chosen, :2])
        self.touched, lengths = self._owned_on(chosen), np.array(list(map(self._length, masks)))[side_of]
        losses, own = (
            None if each is None else np.array([border.on_facets(self.touched, row) for row in each])
            for each in (losses, own)
        )
        layer = border.layer(lengths, duration, losses, self._peaks(chosen, side_of))
        is_transfer = np.array([isinstance(side.condition, Transfer) for side in sides])[side_of]
        resistances = layer.resistance(FIXING)
        if own is not None:
            seen = border.layer(lengths, duration, own, 0 * lengths).resistance(FIXING, layer.lumping)
            resistances = np.where(is_transfer, resistances, seen)
        varies = data.fields["velocity"].varies_in_time
        self._firmest, is_value = _FIRM if varies else FIXING, side_of < count
        is_weak = np.where(is_value, (layer.firming < FIXING) | varies, layer.resistance(FIXING) > 0)
        is_weak &= ~on_labels(equation, domain.layout.interior | firm)[chosen]
        admittances = layer.conductance(layer.lumping, FIXING) + np.abs(layer.outflow)
        self._admittances = np.where(is_weak, [admittances, resistances * ~is_value], np.inf)

        self.is_weak = chosen.copy()
        self.is_weak[chosen], self.is_empty = is_weak, not anywhere(domain.comm, is_weak.any())
        self._fixed_by_side = [self._owned_on(mask & ~self.is_weak) for mask in masks[:count]]
        self.free = np.ones(owned_size(equation.V), bool)
        self.free[np.concatenate([equation.fixed.absent, *self._fixed_by_side])] = False
        self.nodes: Ints = np.flatnonzero(~self.free).astype(np.int32)

        is_part = anywhere(domain.comm, not is_weak.all())
        self._border = Border(equation, domain.facets[self.is_weak, :2]) if is_part else border
        self._side_of, self._facets = side_of[is_weak], domain.facets[self.is_weak, :2]
        self._is_transfer = is_transfer[is_weak]
        self._lengths, self._losses = lengths[is_weak], None if losses is None else losses[:, is_weak]
        self._lumping = layer.lumping[is_weak] * (equation._degree == 1)
        self.shift = self._border.shift(self._lumping) if anywhere(domain.comm, self._lumping.any()) else None
        self._resistances, self.passing = (resistances * ~is_value)[is_weak], None
        if anywhere(domain.comm, self._resistances[self._is_transfer].any()):
            self.passing = new_function(space_on(domain.mesh, "DG", 0))
        self._watch = data.watch()
        self._kept = Terms(np.empty(0), np.empty(0))
        self.refresh()

    def is_like(self, other: "WeakConditions") -> bool:
        """Whether another fit to the same equation would give the same fluxes, near enough."""
        is_same = np.allclose(self._admittances, other._admittances, 0.02, 0)
        return not anywhere(self._equation.domain.comm, not is_same)

    def refresh(self) -> None:
        """Bring `passing` up to date, before a form is assembled."""
        self._terms()

    def values(self) -> Floats:
        """Those at `nodes`, at the present time."""
        values = np.full(len(self.nodes), (fixed := self._equation.fixed).parked)
        for (_, nodes), own, kept in zip(
            fixed.by_side, fixed.side_values(), self._fixed_by_side, strict=True
        ):
            values[np.searchsorted(self.nodes, kept)] = own[np.searchsorted(nodes, kept)]
        return values

    def add_to(self, matrix: PETSc.Mat) -> None:
        """Their part of A, at the present time."""
        if len(on_u := self._terms().on_u):
            nodes = self._border.nodes.astype(PETSc.IntType)
            matrix.setValuesLocalRCV(nodes, nodes, on_u.reshape(len(nodes), -1), PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()

    def load(self) -> Floats:
        """Their part of F on the owned nodes."""
        return self._border.to_nodes(self._supplied())

    def response(self) -> Floats:
        """Their part of A·1."""
        return self._equation.scaled(self._border.to_nodes(self._terms().on_u.sum(axis=2)))

    def inflows(self, u: fem.Function, chosen: np.ndarray) -> Floats:
        taken = np.einsum("fij,fj->fi", self._terms().on_u, u.x.array[self._border.nodes])
        return self._border.to_nodes((self._supplied() - taken) * chosen[self.is_weak, None])

    def uptake(self, chosen: np.ndarray) -> Nonzeros:
        sums = self._border.to_nodes(self._terms().on_u.sum(axis=1) * chosen[self.is_weak, None])
        return Nonzeros(nodes := np.flatnonzero(sums), sums[nodes])

    def supply(self, chosen: np.ndarray) -> float:
        return float(self._supplied()[chosen[self.is_weak]].sum())

    def on_surface(self, u: Floats) -> Floats:
        """The owned values, with those of `Transfer` boundaries taken through their layers to the wall."""
        if self.passing is None:
            return u
        border, basis = self._border, self._border.rule.basis(self._equation.V)
        nodal, (shares, ambient) = border.from_nodes(np.arange(len(u)), u), self._transfers()
        gaps = ambient - np.einsum("fpj,fj->fp", basis, nodal)
        slopes = np.einsum("fpj,fj->fp", border.diffused(), nodal) * self._resistances[:, None]
        rises = np.divide(shares * gaps - (1 - shares) * slopes, gaps, out=0 * gaps, where=gaps != 0).clip(
            0, 1
        )
        weights = border.rule.weights * self._is_transfer[:, None]
        area, rise, reached = (
            border.to_nodes(np.einsum("fp,fpi->fi", weights * each, basis))
            for each in (1, rises, rises * ambient)
        )
        return np.asarray(
            u + np.divide(reached - rise * u, area, out=0 * u, where=area > 1e-9 * area.max(initial=0))
        )

    def overrun(self, u: Floats) -> frozenset[int]:
        """The labels of the sides that have no layer, and some of whose nodes pass the value outside."""
        border, sides = self._border, self._sides
        nodal, ambient = border.from_nodes(slice(len(u)), u), border.mean(self._transfers()[1])
        own, outside = (np.take_along_axis(each, border.closure, 1) for each in (nodal, self._stated()))
        outside += ambient[:, None]
        inside = nodal.mean(axis=1, keepdims=True) - outside
        passing = [((own - outside) * inside < share * inside**2).mean(axis=1) for share in (0, _BEHIND)]
        sums = [np.bincount(self._side_of, each, len(sides)) for each in (*passing, None)]
        past, near, every = total(self._equation.domain.comm, np.array(sums, float))
        found = (sides[n] for n in np.flatnonzero((past > 0) & (near > _MANY * every)).tolist())
        return frozenset[int]().union(
            *(side.labels for side in found if isinstance(side.condition, Value | Transfer))
        )

    def is_thin_on(self, facets: Ints) -> bool:
        """Whether a layer lies between any of these and their nodes."""
        return anywhere(self._equation.domain.comm, Surface("", facets).has(self._facets).any())

    def bank(self, facets: Ints, sizes: Floats) -> Bank:
        """What a law on these facets, whose nodes have these areas, sees at the present time."""
        border, is_value = self._border, (self._side_of < len(self._fixed_by_side))[:, None]
        skin = Skin(border, self._resistances, Surface("", facets).has(self._facets), sizes)
        (shares, ambient), outflows = self._transfers(), border.outflows()
        supply, uptake = np.zeros((2, *outflows.shape))
        for n, side in enumerate(self._sides):
            if side.data and isinstance(side.condition, Natural) and not isinstance(side.condition, Transfer):
                own = self._side_of == n
                terms = side.condition.terms(outflows[own], *map(border.rule.only(own).of, side.fields))
                supply[own], uptake[own] = (0 if each is None else each for each in terms)
        pull = skin.mean(shares * ambient) + skin.mean_of_nodal(self._stated())
        resistance, pull, supplied = map(self._equation.unscaled, (skin.rise(1), pull, skin.rise(supply)))
        return Bank(skin, resistance, skin.mean(shares + is_value), pull, 1 - skin.rise(uptake), supplied)

    def _owned_on(self, chosen: np.ndarray) -> Ints:
        nodes = facet_nodes(self._equation.V, self._equation.domain.facets[chosen, :2])
        return np.asarray(nodes[nodes < owned_size(self._equation.V)])

    def _length(self, chosen: np.ndarray) -> float:
        """The size of a boundary, over which a layer can grow."""
        domain = self._equation.domain
        x = on_facets(domain, domain.facets[chosen, :2], 1, at_nodes=True).x
        return max(float(np.ptp(extremes(domain.comm, along))) for along in x) or _ENDLESS

    def _peaks(self, chosen: np.ndarray, side_of: Ints) -> Floats:
        """The greatest coefficient of a `Transfer` on each of these facets."""
        domain, peaks = self._equation.domain, np.zeros(len(side_of))
        for n, side in enumerate(self._sides):
            if isinstance(side.condition, Transfer):
                steps = 0 if side.fields[0].uniform_value() is not None else _EXACTNESS
                points = facet_quadrature(domain.mesh, steps)[0]
                values = at_facet_points(side.fields[0], domain.facets[chosen, :2][side_of == n], points)
                peaks[side_of == n] = values.max(axis=1, initial=0)
        return peaks

    def _transfers(self) -> tuple[Floats, Floats]:
        """At each point of a `Transfer`: the layer's share of the whole resistance, and the ambient value."""
        shares, ambient = np.zeros((2, *self._border.rule.weights.shape))
        if self.passing is None:
            return shares, ambient
        peaks, cells = self._peaks(self.is_weak, self._side_of), self._border.rule.cells
        passing = 1 / (1 + self._border.by_cell(self._resistances * peaks))
        self.passing.x.array[self.passing.function_space.dofmap.list[:, 0]] = passing
        for n, side in enumerate(self._sides):
            if not isinstance(side.condition, Transfer):
                continue
            own = self._side_of == n
            coefficient, ambient[own] = (self._border.rule.only(own).of(field) for field in side.fields)
            shares[own] = (1 - passing[cells[own], None]) * (
                coefficient / peaks[own, None].clip(min=1e-300)
            ).clip(0, 1)
        return shares, ambient

    def _terms(self) -> Terms:
        if not self._watch.has_changed():
            return self._kept
        border, is_value = self._border, (self._side_of < len(self._fixed_by_side))[:, None]
        layer = border.layer(self._lengths, self._duration, self._losses, np.zeros(len(self._lengths)))
        basis, weights = border.rule.basis(self._equation.V), border.rule.weights
        shares = np.where(is_value, 1, self._transfers()[0])
        diffused = (basis * (weights * shares)[..., None]).swapaxes(1, 2) @ border.diffused()
        penalties = is_value * (
            layer.conductance(self._lumping, self._firmest)[:, None] - border.outflows().clip(max=0)
        )
        on_value = (basis * (weights * penalties)[..., None]).swapaxes(1, 2) @ basis
        if border.can_lump:
            # Lumped, a node beside the edge of a strip is not pulled past its own value.
            on_value = on_value.sum(axis=2, keepdims=True) * np.eye(basis.shape[2])
        symmetric = is_value * layer.symmetric[:, None] * (self._equation._degree == 1)
        on_value -= symmetric[..., None] * diffused.swapaxes(1, 2)
        self._kept = Terms(on_value - diffused, on_value)
        return self._kept

    def _supplied(self) -> Floats:
        """The load of each facet on its cell's nodes."""
        return np.asarray(np.einsum("fij,fj->fi", self._terms().on_value, self._stated()))

    def _stated(self) -> Floats:
        """The `Value` of each facet, at its cell's nodes."""
        fixed, stated = self._equation.fixed, np.zeros(self._border.nodes.shape)
        for n, ((_, nodes), values) in enumerate(zip(fixed.by_side, fixed.side_values(), strict=True)):
            stated[self._side_of == n] = self._border.from_nodes(nodes, values)[self._side_of == n]
        return stated
