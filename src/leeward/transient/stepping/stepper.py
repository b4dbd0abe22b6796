"""Steps of any discretisation by any tableau, and then the limiter."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from leeward.bounds import patches
from leeward.bounds.in_time.limiter import Course, StepLimiter
from leeward.bounds.levels import Sample
from leeward.bounds.principle import Bounds
from leeward.discrete.discretisation import Discretisation
from leeward.linear.strategies import Options
from leeward.nonlinear import failures
from leeward.results.timing import Stopwatch
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, largest
from leeward.transient.control.pace import Request
from leeward.transient.schemes.catalogue import FOR_FAST_RATES, SCHEMES, Scheme
from leeward.transient.schemes.tableaux import KNOWN, Tableau
from leeward.transient.stability.limit import Stability
from leeward.transient.stepping.newton_stages import NewtonStages, has_fast_rates
from leeward.transient.stepping.operators import Operators
from leeward.transient.stepping.plan import Plan
from leeward.transient.stepping.selection import Choice
from leeward.transient.stepping.settling import Settling
from leeward.transient.stepping.stages import LinearStages
from leeward.transient.stepping.step import Holding, Rest, Step, TimeLevel, TooLong
from leeward.transient.timeline.timeline import Span

# Step doubling needs two factorisations, and a landing on an output time two more.
_KEPT_PLANS = 4
# After a step this much shorter than the next, uⁿ − uⁿ⁻¹ is mostly round-off.
_RESTART_RATIO = 1e6
# Where nothing can leave, a step may lose this share of the most that a species or its reactants have been.
_UNSEEN = 1e-11
# A step is taken again if a front has begun within it that needs this much more of a monotone scheme.
_NEW_FRONT = 0.5


class Stepper:
    """It solves for changes, so that a steady state stays put. Its methods are collective.

    Attributes:
        order: The order of the error estimate: a step's error goes as dt to one power more.
        depth: How many past levels `advance` can use. At the start it gets one.
        method: The name of the method that runs.
        scheme: That of the scheme.
        notes: What the user should know.
        is_fed_positive: For each species, whether so far only its rates could have made it negative.
        is_amount: Whether, in the last step, they could not either.
    """

    def __init__(
        self,
        choice: Choice,
        discretisation: Discretisation,
        limiter: StepLimiter,
        request: Request,
        petsc: Options,
        watch: Stopwatch,
    ) -> None:
        self.discretisation, self.limiter, self._choice, self._watch = discretisation, limiter, choice, watch
        scheme, species, start = choice.scheme, discretisation.species, discretisation.start
        self.method, self.scheme, self.notes, self._request = choice.name, scheme.name, choice.notes, request
        self.order = scheme.order - (scheme.tableau(1.0).errors is not None)
        self.depth = 2 if scheme.starter else 1
        self.is_fed_positive, self.is_amount = np.ones((2, len(species)), bool)
        self._newton = None if discretisation.is_linear else NewtonStages(discretisation, petsc, request)
        self._stages = self._newton or LinearStages(species[0], petsc)
        pattern = None if discretisation.is_linear else discretisation.unknowns.pattern
        self._operators = [Operators(each, scheme, choice.lumped, choice.step, pattern) for each in species]
        self._changes = Watch(
            discretisation.comm, (v for each in species for v in each.changeable([choice.step]))
        )
        self._plans: dict[tuple[str, float, float], Plan] = {}
        self._operators[species.index(discretisation.host)].at("M", start, 1.0)
        self._settling = (
            Settling(choice, discretisation, self._operators, limiter, petsc) if choice.steady else None
        )
        self._stability = None
        if scheme.limited:
            self._stability = Stability(species[0].equation, choice.linear, scheme, choice.lumped)
            self.notes += self._stability.notes

    @property
    def description(self) -> str:
        """How the equations of a step are solved, in words."""
        held = f"; {self._choice.linear.name} held within its bounds"
        return self._stages.description + held * bool(self.limiter.holding)

    @property
    def iterations(self) -> int:
        return self._stages.iterations

    def limit(self, times: Sequence[float], step: float) -> float:
        """The largest safe step for the data at these times, or any number ≥ `step` if `step` is safe.

        It is 0 if no step is safe. The loop asks before every step, so an unchanged answer must be cheap.
        """
        return math.inf if self._stability is None else self._stability.limit(times, step)

    def destroy(self) -> None:
        """Free the factorisations."""
        while self._plans:
            self._plans.popitem()[1].destroy()
        if self._newton is not None:
            self._newton.destroy()
        PETSc.garbage_cleanup(self.discretisation.comm)

    def with_flows(
        self, level: TimeLevel, saved: Callable[[str, fem.FunctionSpace], list[Floats]] | None = None
    ) -> TimeLevel:
        """With the flows that the run moves on: as they start, or as a checkpoint has them by name."""
        return level

    def flow_fields(self, level: TimeLevel) -> dict[str, tuple[fem.FunctionSpace, list[Floats]]]:
        """What a checkpoint needs of those flows."""
        return {}

    def show(self, level: TimeLevel) -> None:
        """Let those flows stay as they are at this level."""

    def advance(self, past: Sequence[TimeLevel], span: Span) -> Step:
        """The step from the last level of `past`. The result depends on the arguments alone."""
        now, limiter = past[-1], self.limiter
        if self._changes.has_changed():
            limiter.forget()
            for each in self._operators:
                each.forget()
        times = [span.first, *(span.peaks or [span.moment(0.5)]), span.last]
        with np.errstate(all="ignore"):
            if not (limiter.holding or self._newton):
                return self._solved(past, span, None, None, None)[0]
            with self._watch.phase("bounds"):
                before = limiter.reached(now.bounds, now.u)
                old = self._sample(now, before, times) if self._newton else None
                shares = None if old is None else self._monotone_shares(old, span.dt)
                rest = self._settling.before(now, span, times) if self._settling else None
            sought = rest if rest and rest.stage == "near" else None
            step, stages, terms = self._solved(past, span, old, shares, sought)
            if shares is not None:
                shares, earlier = np.maximum(shares, self._monotone_shares(stages[-1], span.dt)), shares
                if largest(self.discretisation.comm, shares - earlier) > _NEW_FRONT:
                    step, stages, terms = self._solved(past, span, old, shares, sought)
            with self._watch.phase("bounds"):
                ties = np.array([each.ties(span.last, span.dt) for each in self._operators])
                course = Course(
                    span.dt, times, now.u, step.level.u, ties, stages, terms, sought.u if sought else None
                )
                step = self._limited(step, course, before, now)
                is_due = False
                if self._settling and not rest:
                    rest = self._settling.after(now, step.level, ties)
                    is_due = self._settling.is_due_at_once(now._replace(rest=rest), span, times)
        if is_due:
            return self.advance([*past[:-1], now._replace(rest=rest)], span)
        return step._replace(level=step.level._replace(rest=rest))

    def _monotone_shares(self, state: Sample, dt: float) -> Floats:
        matrices, loads = ([each.at(name, state.time, dt).value for each in self._operators] for name in "AF")
        return self.limiter.monotone_shares(state, matrices, loads)

    def _sample(self, now: TimeLevel, before: Sequence[Bounds], times: Sequence[float]) -> Sample:
        """The old state with its laws, which must be sound there."""
        discretisation, levels = self.discretisation, self.limiter.levels
        is_fed, is_first = levels.is_fed_positive(times, before), now.time == discretisation.start
        # What the rates have made negative does not count as data.
        self.is_fed_positive &= is_fed | ((np.array(before)[: len(now.u), 0] < 0) & (not is_first))
        kinetics = discretisation.kinetics(times[0])
        self.is_amount = levels.amounts(is_fed, Sample(times[0], kinetics, now.u))
        kinetics = kinetics.with_amounts(self.is_amount)
        if is_first and (fault := failures.not_finite(discretisation.unknowns, kinetics, now.u)):
            raise InputError(f"{fault} and t = {now.time:g}; expected finite values.")
        if fault := failures.falling_storage(discretisation.unknowns, kinetics, now.u):
            raise InputError(f"{fault} and t = {now.time:g}; expected an amount that rises with it.")
        return Sample(times[0], kinetics, now.u)

    def _solved(
        self,
        past: Sequence[TimeLevel],
        span: Span,
        old: Sample | None,
        shares: Floats | None,
        sought: Rest | None,
    ) -> tuple[Step, list[Sample], list[Floats]]:
        """The step with no limiter; and if there are laws, its states and their values."""
        discretisation, now, dt, count = self.discretisation, past[-1], span.dt, len(past[-1].u)
        has_history = bool(self._choice.scheme.starter) and len(past) > 1 and dt < _RESTART_RATIO * now.step
        scheme = self._scheme_for(old, dt, has_history)
        plan = self._plan(scheme, dt, dt / now.step if has_history else 0.0)
        tableau, free = plan.tableau, discretisation.free
        moments = {at: past[-2].time if at < 0 else span.moment(at) for at in plan.shares}
        with self._watch.phase("assemble"):
            for each in self._operators:
                each.keep_only(moments.values())
            evaluated = [self._operators[e.species].at(e.name, moments[e.at], dt) for e in plan.summands]
            if shares is not None:
                evaluated = plan.monotone_at(discretisation.comm, shares, evaluated)
            values = np.array(
                [
                    np.concatenate([each.boundary_values(moments[at]) for each in self._operators])
                    for at in tableau.stages
                ]
            )
            stages = []
            if old is not None:
                stages = [
                    Sample(moments[at], discretisation.kinetics(moments[at], self.is_amount), now.u)
                    for at in tableau.stages
                ]
        with self._watch.phase("solve"):
            if plan.merge(evaluated):
                self._stages.prepare(plan)
            parts = np.zeros((count + len(discretisation.terms), KNOWN + len(tableau.stages), now.u.shape[1]))
            parts[:, 0] = self._signals(now, old)
            if has_history:
                parts[:, 1] = parts[:, 0] - self._signals(past[-2], old)
            load, held = np.zeros_like(parts[:count, KNOWN:]), np.empty_like(values)
            for summand, (vector, _) in zip(plan.summands, evaluated, strict=True):
                if not summand.on and vector is not None:
                    load[summand.species] += summand.rows[:, None] * vector
            if sought and self._settling:
                weights = dt * np.sum([term.rows for term in tableau.terms if term.operator == "F"], axis=0)
                load += weights[:, None] * self._settling.load(sought, now, span, shares)[:, None]
            for group, rows in enumerate(plan.groups):
                plan.subtract_known(group, parts, load)
                held[rows] = self._stages.solve(plan, group, parts, load, values, stages)
            mean = plan.mean @ parts[count:]
            amounts = discretisation.booked(mean, np.dot(tableau.total, held)) + tableau.carry * now.amounts
            plan.amounts(evaluated, parts, discretisation.entries, amounts)
            if sought:
                amounts += (weights @ tableau.total) * sought.rates
            u = now.u + parts[:count, -1] if self._newton is None else self._newton.u.copy()
            u[~free] = values[-1]
            holding = _to_end(tableau, tableau.to_end[0] @ held / dt, now.holding, now, span)
            changes = _to_end(tableau, self._changes_in(tableau, parts, dt), now.changes, now, span)
            name = scheme.name * self._choice.is_default
            level = TimeLevel(span.end, span.last, u, dt, amounts, now.bounds, None, holding, name, changes)
            step = Step(level, self._error(tableau, parts))
        if old is None:
            return step, [], []
        early = (
            discretisation.kinetics(now.read, self.is_amount) if discretisation.sorbs.any() else old.kinetics
        )
        terms = [
            mean / dt / (1 - tableau.carry),
            *parts[count:, KNOWN:].swapaxes(0, 1),
            *[parts[count:, 0]] * bool(plan.mean[0]),
        ]
        return step, [old, old._replace(kinetics=early), stages[-1]._replace(u=u)], terms

    def _changes_in(self, tableau: Tableau, parts: Floats, dt: float) -> Floats:
        """From the same sum of the step's equations as what holds the fixed nodes, so that they balance."""
        discretisation, weights = self.discretisation, tableau.to_end[0]
        rate, value = (
            np.sum([(weights @ term.rows) * term.on for term in tableau.terms if term.operator == name], 0)
            for name in "MA"
        )
        changes = rate / dt @ parts
        if len(made := len(discretisation.names) + np.flatnonzero(~discretisation.kept.any(axis=0))):
            # The stages of a law hold its values, and not their changes.
            value[0] -= value[KNOWN:].sum()
            changes[made] = value @ parts[made]
        return np.asarray(changes)

    def _scheme_for(self, old: Sample | None, dt: float, has_history: bool) -> Scheme:
        scheme = self._choice.scheme
        if self._choice.is_default and old is not None and has_fast_rates(self.discretisation, old, dt):
            return SCHEMES[FOR_FAST_RATES]
        return SCHEMES[scheme.starter] if scheme.starter and not has_history else scheme

    def _plan(self, scheme: Scheme, dt: float, ratio: float) -> Plan:
        """A ratio of 0 stands for no past step."""
        key = scheme.name, dt, ratio
        if (plan := self._plans.pop(key, None)) is None:
            plan = Plan(self.discretisation, scheme.tableau(ratio), dt)
            if len(self._plans) >= _KEPT_PLANS:
                self._plans.pop(next(iter(self._plans))).destroy()
                PETSc.garbage_cleanup(self.discretisation.comm)
        self._plans[key] = plan
        return plan

    def _signals(self, level: TimeLevel, old: Sample | None) -> Floats:
        """What is stored belongs to the data before any jump, and the rates to that after it."""
        if old is None:
            return level.u
        discretisation, terms = self.discretisation, old.kinetics(level.u)[0]
        if level.read != old.time and (is_stored := discretisation.kept.any(axis=0)).any():
            terms[is_stored] = discretisation.kinetics(level.read, self.is_amount)(level.u)[0][is_stored]
        return np.vstack([level.u, terms])

    def _error(self, tableau: Tableau, parts: Floats) -> Floats | None:
        """At each node, the largest of the tableau's estimates."""
        if tableau.errors is None:
            return None
        if self._newton is None:
            first, *others = (tableau.errors @ parts[0, KNOWN:])[:, None]
        else:
            first, *others = self._newton.error(tableau.errors, parts)
        for other in others:
            first = np.where(np.abs(other) > np.abs(first), other, first)
        return np.asarray(first)

    def _limited(self, step: Step, course: Course, before: Sequence[Bounds], now: TimeLevel) -> Step:
        discretisation, limiter, level = self.discretisation, self.limiter, step.level
        u, bounds, local, through_fixed, lost, extents = limiter(course, before, now.limits)
        level, moved = level._replace(u=u, bounds=bounds, limits=local), None
        if through_fixed is not None and level.holding is not None:
            amounts = level.amounts + discretisation.booked(0.0, through_fixed)
            amounts += 0 if extents is None else discretisation.reacted(extents)
            holding = level.holding._replace(at_end=level.holding.at_end + through_fixed / course.dt)
            level, moved = level._replace(amounts=amounts, holding=holding), u - course.new
        if moved is not None and level.changes is not None:
            at_end = level.changes.at_end.copy()
            at_end[: len(u)] += moved / course.dt
            if (is_stored := discretisation.kept.any(axis=0)).any():
                laws = discretisation.kinetics(level.read, self.is_amount)
                at_end[len(u) :][is_stored] += (laws(u)[0] - laws(course.new)[0])[is_stored] / course.dt
            level = level._replace(changes=level.changes._replace(at_end=at_end))
        if self._newton is None:
            return Step(level, step.error, moved, lost)
        if lost is not None and lost.any():
            sizes = np.abs(before[: len(u)]).max(axis=1)
            # At the start all of a chain is absent, and its first species comes in only with this step.
            reach = np.maximum(sizes, [largest(discretisation.comm, row) for row in u])
            for _ in range(len(u) - 1):
                reach = np.maximum(reach, discretisation.within_reach(reach))
            sizes = np.maximum(sizes, 1e-3 * reach)
            if (is_lost := np.abs(lost) > _UNSEEN * sizes).any() and limiter.is_closed(course.times[-1]):
                name = discretisation.names[s := int(is_lost.argmax())]
                fault = f"use up more {name} than there is" if lost[s] < 0 else f"take {name} past its bound"
                raise TooLong(f"it would {fault}")
        rough = None
        if (curvature := self._newton.curvature(now.u)) > 1e-6:
            # A front that steepens itself has a kink in time at each node that it passes.
            changes = patches.greatest(limiter.rows, np.abs(u - now.u).T, 2).T
            rough = min(10 * curvature, 1) * np.minimum(
                [each.roughness(row) for each, row in zip(limiter.local, u, strict=True)], changes
            )
        return Step(level, step.error, moved, lost, rough)


def _to_end(tableau: Tableau, rates: Floats, last: Holding | None, before: TimeLevel, span: Span) -> Holding:
    at = tableau.to_end[1]
    time = span.start + at * span.dt
    if at > 1 - 1e-9 or last is None or not before.step or time <= last.time:
        return Holding(time, rates, rates)
    return Holding(time, rates, rates + (rates - last.rates) * (span.end - time) / (time - last.time))
