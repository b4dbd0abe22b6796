"""The result of a step, held within its bounds. docs/flux-correction.md explains how."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import la
from petsc4py import PETSc

from leeward.bounds import patches
from leeward.bounds.in_time.repair import Limits, Repair, Repaired
from leeward.bounds.in_time.sorption import Sorption
from leeward.bounds.levels import Levels, Sample, snapped
from leeward.bounds.local.reach import UNSEEN_CREST, Reach
from leeward.bounds.local.steps import StepBounds, linear_means
from leeward.bounds.principle import Bounds, own_bounds
from leeward.bounds.sums import directions, with_sums
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.pattern import Operator
from leeward.linear.assembly import Matrix
from leeward.linear.sparse import Rows
from leeward.meshing.joints.split import split_of
from leeward.problem.equation import ABSENT
from leeward.runtime.parallel import Floats, anywhere, extremes, largest

# A sum is only as exact as the stages were solved, so it may pass its bounds by this share of its size.
_SLACK = 1e-7
# What a node has to give counts as at least this share of the most that any has.
_FAINT = 1e-3


class Course(NamedTuple):
    """What a step went through. Arrays have a row for each species.

    Attributes:
        dt: Its size.
        times: Those that show the range of its data.
        old: The state before it.
        new: The state after it.
        ties: How strongly transport ties each node to its neighbours.
        stages: If there are laws: the old state after any jump in the data, the same before it, and the new.
        terms: The values of the laws at each stage, with their mean over the step first.
        steady: The steady answer, if the step seeks it.
    """

    dt: float
    times: Sequence[float]
    old: Floats
    new: Floats
    ties: Floats
    stages: Sequence[Sample] = ()
    terms: Sequence[Floats] = ()
    steady: Floats | None = None


class Limited(NamedTuple):
    """The new values, the bounds to go on with, what came in at the fixed nodes, and what was lost.

    `lost` is the mean of each species that found no room within its bounds. `Repaired` explains `extents`.
    """

    u: Floats
    bounds: tuple[Bounds, ...]
    local: Floats | None = None
    through_fixed: Floats | None = None
    lost: Floats | None = None
    extents: Floats | None = None


class StepLimiter:
    """With no `holding`, it only follows the bounds that tell which species are amounts. Collective.

    Attributes:
        weights: The quantities that have bounds: the species, and then sums of them.
    """

    def __init__(self, discretisation: Discretisation, holding: str | None, sizes: Floats) -> None:
        """`sizes` are those of the species at the start."""
        self._discretisation, self._comm, self.holding = discretisation, discretisation.comm, holding
        self._species, self._count, start = discretisation.species, len(sizes), discretisation.start
        self.levels = Levels(discretisation, np.eye(self._count))
        self.levels = self.levels.with_sums(sizes, is_start=True) if holding else self.levels
        self.weights = self.levels.weights
        self._slack = _SLACK * (np.arange(len(self.weights)) >= self._count)
        self._firsts = [self.levels.members(k)[0] for k in range(len(self.weights))]
        # A user's form may bring sources and sinks that the nodal data does not show.
        self._is_local = holding == "local" and all(
            own_bounds(each, start)[0] == np.inf for each in self._species
        )
        self._sorption = Sorption(discretisation, self.weights) if discretisation.sorbs.any() else None

    @cached_property
    def rows(self) -> Rows:
        """The neighbours of each node, across joints too."""
        ties = self._discretisation.host.ties
        return self._within_pieces if ties is None else Rows(ties.added_to(self._mass))

    @cached_property
    def _within_pieces(self) -> Rows:
        """A repair moves nothing across a joint, which may be shut."""
        return Rows(self._mass)

    @cached_property
    def _pieces(self) -> np.ndarray:
        """A mask of the owned nodes of each."""
        size, split = self._discretisation.free.shape[1], split_of(self._discretisation.V)
        if split is None:
            return np.ones((1, size), bool)
        return np.equal.outer(np.unique(split.cut.pieces), split.pieces[:size])

    @cached_property
    def _mass(self) -> PETSc.Mat:
        equation = self._discretisation.host.equation
        V = equation.V
        return Matrix(ufl.TrialFunction(V) * ufl.TestFunction(V) * equation.dx, V).current()

    @cached_property
    def local(self) -> list[StepBounds]:
        """For each species."""
        means = linear_means(self.rows, self._species[0].equation)
        return [StepBounds(self.rows, each.equation, means) for each in self._species]

    def forget(self) -> None:
        """The user has changed some data."""
        self.levels.forget()
        for reach in self._reaches if self._is_local else ():
            reach.forget()

    def reached(self, bounds: Sequence[Bounds], u: Floats) -> list[Bounds]:
        """The bounds so far, with room for these values."""
        found = []
        for k, (own, values) in enumerate(zip(bounds, with_sums(self.weights, u), strict=True)):
            low, high = extremes(self._comm, values)
            # Or the bounds of a sum would creep by its slack in every step.
            slack = 2 * self._slack[k] * max(-low, high)
            low, high = low + slack, high - slack
            # What a linear method has let fall below 0 is still an amount.
            own = own.including(max(low, 0) if own.low >= 0 and not self.holding else low, high)
            found.append(own if self._discretisation.is_linear else snapped(own))
        return found

    def __call__(self, course: Course, before: Sequence[Bounds], local: Floats | None) -> Limited:
        """`before` are the bounds that have been `reached`, and `local` the last step's."""
        spans = [extremes(self._comm, row) for row in with_sums(self.weights, course.new)]
        if not all(math.isfinite(high - low) for low, high in spans):
            return Limited(course.new, tuple(before))
        storing = None if self._sorption is None else self._sorption.slopes(course.stages)
        bounds = [
            own if own.including(*span) == own else self._bounds(k, course, own, storing)
            for k, (own, span) in enumerate(zip(before, spans, strict=True))
        ]
        # Once a source has stopped, the values that it has reached are the bounds.
        reached = (
            before
            if self.holding
            else [own.including(*span) for own, span in zip(before, spans, strict=True)]
        )
        kept = tuple(Bounds(*ends) for ends in np.where(np.isfinite(bounds), bounds, reached).tolist())
        if not self.holding:
            return Limited(course.new, kept)
        local = self._local_bounds(course, local, storing) if self._is_local else None
        ranges, sizes = np.ptp(spans, axis=1), np.abs(spans).max(axis=1)
        scales = self.weights @ np.where(ranges > 0, ranges, sizes.clip(min=1e-300))[: self._count]
        slack = (self._slack * sizes)[:, None, None] * [[-1], [1]]
        limits = Limits(np.array(bounds)[..., None] + slack, None if local is None else local + slack, scales)
        u, *moved = self._repaired(course, limits, storing)
        return Limited(u, kept, local, *moved)

    def monotone_shares(
        self, state: Sample, matrices: Sequence[Operator], loads: Sequence[Floats | None]
    ) -> Floats:
        """At each node, the shares by which a step from this state must be monotone, or it breaks a bound.

        The rows are for lumping the rates, for lumping the storage, and for upwinding. All species take the
        same, so that their sums stay tracers.
        """
        shares = np.zeros((3, state.u.shape[1]))
        if self._is_local and self._sorption is not None and self._sorption.competes.any():
            shares[1:] = self._sorption.fronts(state, self.rows)
        if self.holding and self._discretisation.made.any():
            shares[:2] = np.maximum(self._starved(state, matrices, loads), shares[1])
        return shares

    def _starved(self, state: Sample, matrices: Sequence[Operator], loads: Sequence[Floats | None]) -> Floats:
        """Where a rate uses up a species within a cell, W would spread it to nodes that have nothing to give.

        The second row has only the nodes at which the species enters. The ripples that a consistent mass
        sends out from there would react too, and use up more than there is.
        """
        _, kinetics, u = state
        u, excess = kinetics.floored(u), np.zeros((2, u.shape[1]))
        used = -self._discretisation.unknowns.volumes * kinetics.rates(u).values
        for s in np.flatnonzero(kinetics.is_amount).tolist():
            room = matrices[s].stiffness * (u[s] + _FAINT * extremes(self._comm, u[s])[1])
            if anywhere(self._comm, ((used[s] > room) & (room > 0)).any()):
                # A rate that transport does not feed changes all nodes alike, and makes no layer.
                load, is_free = 0.0 if (own := loads[s]) is None else own, self._discretisation.free[s]
                fed = np.where(is_free, load - matrices[s] @ u[s], np.inf)
                own = np.divide(np.minimum(fed, used[s]), room, out=0 * room, where=room > 0) - 1
                excess = np.maximum(excess, [own, own * ((load > 0) | ~is_free)])
        return patches.greatest(self.rows, excess.clip(max=1).T).T

    def is_closed(self, time: float) -> bool:
        """Whether what a step lacks or has too much cannot be an error in what it let out."""
        return self._count > 1 or not self._species[0].is_anchored(time)

    @cached_property
    def _reaches(self) -> list[Reach]:
        return [Reach(self.levels.data(k), self._species[s]) for k, s in enumerate(self._firsts)]

    @cached_property
    def _volumes(self) -> Floats:
        return np.array([self._species[s].ledger.first_volumes for s in self._firsts])

    @cached_property
    def _repair(self) -> Repair:
        return Repair(
            self._within_pieces, self.weights, self._discretisation.free, self._volumes, self._pieces
        )

    @cached_property
    def _gain(self) -> la.Vector:
        return self._within_pieces.buffer(self._count)

    def _bounds(self, k: int, course: Course, before: Bounds, storing: Floats | None) -> Bounds:
        def reach(k: int, push: Floats) -> float:
            held = self._volumes[k] if storing is None or not self._sorbs(k) else storing[k, 0]
            masses = np.where(held > 0, held / self._discretisation.unknowns.volumes, np.inf)
            return course.dt * largest(self._comm, push / masses)

        if self._sorption is not None and self._sorption.is_pushed(k):
            return Bounds(0.0 if course.stages[-1].kinetics.is_amount[k] else -math.inf, math.inf)
        return self.levels(k, course.times, before, course.stages[::2], reach)

    def _sorbs(self, k: int) -> bool:
        return bool(self._discretisation.sorbs[self._firsts[k]])

    def _local_bounds(self, course: Course, before: Floats | None, storing: Floats | None) -> Floats:
        found = []
        olds, news = (with_sums(self.weights, u) for u in (course.old, course.new))
        for k, (s, reach, old, new) in enumerate(zip(self._firsts, self._reaches, olds, news, strict=True)):
            (low, high), nodes = (
                (-np.inf, np.inf) if before is None else before[k],
                self._species[s].equation.fixed.nodes,
            )
            limits = np.array([np.minimum(low, old), np.maximum(high, old)])
            own = storing[k] if storing is not None and self._sorbs(k) else None
            values, limits = reach.unmixed(old, limits, course.dt, course.times, self._made(k, course), own)
            ends = [old[nodes], new[nodes]]
            if self._species[s].weak is not None:
                members = [(self.weights[k, t], self._species[t]) for t in self.levels.members(k)]
                stated = (sum(w * each.stated(time) for w, each in members) for time in course.times)
                ends = [*values[:, nodes], *stated]
            values[:, nodes] = np.min(ends, axis=0), np.max(ends, axis=0)
            held = reach.volumes(course.times[-1]) if own is None else patches.least(self.rows, own[0])
            found.append(self.local[s](new, values, limits, course.dt * course.ties[s] / held))
        if course.steady is None:
            return np.array(found)
        # What the steady limiter has let stand is no wiggle.
        (low, high), steady = np.swapaxes(found, 0, 1), with_sums(self.weights, course.steady)
        return np.stack([np.minimum(low, steady), np.maximum(high, steady)], axis=1)

    def _made(self, k: int, course: Course) -> Floats | None:
        """The least and the most that the laws gave at any stage, around each node."""
        if not self._discretisation.terms:
            return None
        kinetics, volumes = course.stages[-1].kinetics, self._discretisation.volumes
        shares = self.weights[k] @ kinetics.made
        rates = np.array([shares @ (kinetics.densities * terms) for terms in course.terms])
        ends = np.array([rates.min(axis=0), rates.max(axis=0)])
        more = [self.levels.left_out(k, each)[0] for each in course.stages[::2] if k >= self._count]
        if self._sorption is not None and self._sorption.is_pushed(k):
            more = [0 * volumes, self._sorption.released(k, course.stages) / course.dt]
        if more:
            ends += np.min(more, axis=0), np.max(more, axis=0)
        signs = np.array([[-1.0], [1.0]])
        return np.asarray(
            signs * volumes * patches.greatest(self.rows, (signs * ends + UNSEEN_CREST * np.abs(ends)).T, 2).T
        )

    def _repaired(self, course: Course, limits: Limits, storing: Floats | None) -> Repaired:
        """Its left-over content is a mean."""
        if self._sorption is None or storing is None:
            return self._held(self._repair, course.new, limits, course.times[-1])
        discretisation, kinetics = self._discretisation, course.stages[-1].kinetics
        values, limits, chords = stand_ins = self._sorption.stand_ins(kinetics, course.new, limits)
        volumes = np.where(
            discretisation.sorbs[self._firsts, None], chords * discretisation.volumes + ABSENT, self._volumes
        )
        repair = Repair(self._within_pieces, self.weights, discretisation.free, volumes, self._pieces)
        values = (repaired := self._held(repair, values, limits, course.times[-1])).u
        for s in range(self._count) if limits.local is not None and course.steady is None else ():
            if share := self._sorption.steepens(s, storing):
                values[s] = self.local[s].sharpened(values[s], volumes[s].clip(min=1e-300), share)
        u = self._sorption.dissolved(kinetics, course.new, stand_ins, values)
        return repaired._replace(
            u=np.where(discretisation.free, u.clip(*limits.bounds[: len(u)].swapaxes(0, 1)), u)
        )

    def _held(self, repair: Repair, u: Floats, limits: Limits, time: float) -> Repaired:
        repaired = repair(u, limits, directions(self.rows, self.weights, u, limits.offsets), self._gain)
        if repaired.left_over.any() and self.is_closed(time):
            repaired = repair.filled(repaired, limits)
            if repaired.left_over.any() and (yields := self._discretisation.yields).any():
                repaired = repair.reacted(repaired, limits, yields, self._discretisation.within_reach)
        return repaired._replace(left_over=repaired.left_over / repair.volumes)
