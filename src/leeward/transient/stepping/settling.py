"""Leading a run that comes to rest to the steady answer. docs/flux-correction.md explains how."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from leeward.bounds import patches
from leeward.bounds.in_time.limiter import StepLimiter
from leeward.bounds.steady.limiter import Answer, LinearEquation, limited
from leeward.discrete.discretisation import Discretisation
from leeward.linear.strategies import Options
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, anywhere, extremes, largest, total
from leeward.transient.stepping.operators import Operators
from leeward.transient.stepping.plan import product
from leeward.transient.stepping.selection import Choice
from leeward.transient.stepping.step import Rest, TimeLevel
from leeward.transient.timeline.timeline import Span

# A run is slow if, at its present rate, all of it would change u by this share of how much it varies.
_SLOW = 0.5
# It is near an answer within this share of that in the mean, and within this share of the range everywhere.
_NEAR, _NEAR_EVERYWHERE = 0.2, 0.15
# The gap is averaged over so many rings. That of a wider layer then cancels, and that of a slow change stays.
_RINGS = 8
# Shares of the size of u: a variation that counts as none, and what round-off does to an equation.
_LEVEL, _ROUND_OFF = 1e-6, 1e-11
# A step is long from this share of the run, so that few are.
_LONG = 0.04


class Settling:
    """Its methods are collective, and their results depend on the arguments alone."""

    def __init__(
        self,
        choice: Choice,
        discretisation: Discretisation,
        operators: Sequence[Operators],
        limiter: StepLimiter,
        petsc: Options,
    ) -> None:
        self._limiter = limiter
        self._choice, self._discretisation, self._operators = choice, discretisation, operators
        self._petsc, self._comm, domain = petsc, discretisation.comm, discretisation.system.domain
        self._volumes = np.abs([each.ledger.first_volumes for each in discretisation.species])
        self._across = domain.global_cells ** (1 / domain.dim)
        self._duration = discretisation.species[0].equation.data.duration
        # A step may be tried several times.
        self._sought: tuple[Rest, Rest] | None = None

    def before(self, now: TimeLevel, span: Span, times: Sequence[float]) -> Rest | None:
        """The rest that a step goes by. It ends if the data at one of these times has changed."""
        if (rest := now.rest) is None or any(self._has_changed(rest, now, time, span.dt) for time in times):
            return None
        if rest.stage == "slow":
            if self._sought is None or self._sought[0] is not rest:
                self._sought = rest, self._steady(rest, now, span)
            rest = self._sought[1]
        return rest._replace(stage="near") if rest.stage == "far" and self._is_near(now, rest.u) else rest

    def after(self, now: TimeLevel, level: TimeLevel, ties: Floats) -> Rest | None:
        """A rest begins if the step between these levels was slow."""
        changes, held, tied = self._sums(self._volumes * np.abs(level.u - now.u), self._volumes, ties)
        # Little changes in a short run, so the time in which transport crosses the mesh counts too.
        crossing = self._across * np.divide(held, tied, out=0 * held, where=tied > 0)
        ahead = np.maximum(self._duration, crossing) / level.step
        variations, floors = self._variations(level.u), _LEVEL * held * _sizes(level)
        if (variations <= floors).all() or (ahead * changes > _SLOW * np.maximum(variations, floors)).any():
            return None
        lack = self._lack(level.u, level, level.read, level.step)
        return Rest("slow", level.u, lack, 0 * lack, 0 * level.amounts)

    def is_due_at_once(self, now: TimeLevel, span: Span, times: Sequence[float]) -> bool:
        """Whether to take the slow step again with its own rest. After a long one, there may be no other."""
        rest = self.before(now, span, times) if span.dt > _LONG * self._duration else None
        return rest is not None and rest.stage == "near"

    def load(self, rest: Rest, now: TimeLevel, span: Span, shares: Floats | None) -> Floats:
        """What makes the answer a fixed point of a step with these `monotone_shares`."""
        if shares is None or not anywhere(self._comm, shares.any()):
            return rest.load
        plain, monotone = (self._lack(rest.u, now, span.last, span.dt, each) for each in (None, shares))
        return rest.load + plain - monotone

    def _has_changed(self, rest: Rest, now: TimeLevel, time: float, dt: float) -> bool:
        lack = self._lack(self._discretisation.with_values(rest.u, time), now, time, dt)
        for row, old, u, each in zip(lack, rest.lack, rest.u, self._operators, strict=True):
            size = largest(self._comm, old) + largest(self._comm, each.ties(time, dt) * u)
            if not largest(self._comm, row - old) <= _ROUND_OFF * size:
                return True
        return False

    def _lack(
        self, u: Floats, now: TimeLevel, time: float, dt: float, shares: Floats | None = None
    ) -> Floats:
        """F − A u + W q by the operators of a step."""
        discretisation, lack = self._discretisation, np.zeros_like(u)
        terms = self._terms(u, now, time)
        for s, each in enumerate(self._operators):
            matrix, load = (each.at(name, time, dt).value for name in "AF")
            matrix = matrix if shares is None else matrix.upwinded(shares[2])
            lack[s] = (0 if load is None else load) - product(matrix, u[s])
            for n in np.flatnonzero(discretisation.made[s]).tolist():
                tests = each.at(("W", discretisation.terms[n].weight), time, dt).value
                tests = tests if shares is None else tests.plus(tests.lumping(shares[0]))
                lack[s] += discretisation.made[s, n] * product(tests, terms[n])
        return lack

    def _terms(self, u: Floats, now: TimeLevel, time: float) -> Floats:
        if not self._discretisation.terms:
            return np.empty((0, u.shape[1]))
        return np.asarray(self._discretisation.kinetics(time, now.is_amount)(u)[0])

    def _steady(self, rest: Rest, now: TimeLevel, span: Span) -> Rest:
        own, time = self._discretisation, span.last
        if (found := self._solved(rest.u, time)) is None:
            return rest._replace(stage="unknown")
        steady, answer = found
        u = own.with_values(answer.u, time)
        lack = self._lack(u, now, time, span.dt)
        held = np.where(own.free | steady.free, 0, answer.lack)
        # The balance gets the steady answer's rates, in place of those that the step finds for it.
        rates = _rates(steady, answer.u, answer.terms, answer.lack, time)
        rates -= _rates(own, u, self._terms(u, now, time), held, time)
        return Rest("far", u, lack, -lack - held, rates)

    def _solved(self, u: Floats, time: float) -> tuple[Discretisation, Answer] | None:
        """None if there is no steady answer, or no single one."""
        own, holding, watch = self._discretisation, self._choice.holding, Stopwatch()
        is_anchored = np.array([each.is_anchored(time) for each in own.species])
        if not (is_anchored.any() and (is_anchored | own.made.any(axis=1)).all()):
            return None
        with suppress(InputError, SolveError):
            steady = Discretisation(own.system, self._choice.steady, time, True, False, pieces=own.pieces)
            if steady.is_linear:
                return steady, limited(LinearEquation(steady, self._petsc, watch), holding)
            from leeward.bounds.steady.rounds import fitted

            steady, equations = fitted(steady, u, True, self._petsc, watch)
            return steady, limited(equations, holding)
        return None

    def _is_near(self, now: TimeLevel, u: Floats) -> bool:
        rows, floors = self._limiter.rows, _LEVEL * _sizes(now)
        arrays = [*self._volumes * (now.u - u), *self._volumes]
        signed, around = np.split(np.array([patches.summed(rows, each, _RINGS) for each in arrays]), 2)
        gaps = np.abs(signed / around)
        mean, held = self._sums(self._volumes * gaps, self._volumes)
        worst = np.array([largest(self._comm, row) for row in gaps])
        ranges = np.ptp(
            [extremes(self._comm, row) for row in self._discretisation.shown(u, now.read)], axis=1
        )
        # A product that only a layer makes is as uncertain as what it is made from.
        variations, ranges = (
            np.maximum(each, self._discretisation.within_reach(each))
            for each in (self._variations(u), ranges)
        )
        is_near = mean <= _NEAR * variations + floors * held
        return bool((is_near & (worst <= _NEAR_EVERYWHERE * ranges + floors)).all())

    def _variations(self, u: Floats) -> Floats:
        """For each species, the integral of its distance from its mean."""
        content, held = self._sums(self._volumes * u, self._volumes)
        return np.asarray(self._sums(self._volumes * np.abs(u - (content / held)[:, None]))[0])

    def _sums(self, *arrays: Floats) -> Floats:
        return total(self._comm, np.array([each.sum(axis=1) for each in arrays]))


def _sizes(level: TimeLevel) -> Floats:
    """The most that each species has been."""
    return np.asarray(np.abs(level.bounds[: len(level.u)]).max(axis=1))


def _rates(discretisation: Discretisation, u: Floats, terms: Floats, held: Floats, time: float) -> Floats:
    discretisation.system.set_time(time)
    rates = discretisation.booked(terms, held[~discretisation.free])
    for each, entries, values in zip(discretisation.species, discretisation.entries, u, strict=True):
        rates[entries] += each.ledger.rates(values)
    return rates
