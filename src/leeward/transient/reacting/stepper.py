"""Steps of species that react or sorb: transport and rates together, by Newton's method in each stage."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from leeward.bounds.afc import AFC
from leeward.bounds.principle import Bounds
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.reactions.equations import Equations, Stage
from leeward.reactions.kinetics import within_reach
from leeward.reactions.levels import snapped
from leeward.reactions.solving import failures
from leeward.reactions.solving.damping import Search
from leeward.reactions.solving.local import slow_part
from leeward.reactions.solving.newton import TOLERANCE, Newton
from leeward.reactions.system import System, varies_in_time
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, extremes, largest
from leeward.runtime.timing import Stopwatch
from leeward.transient.books import Books
from leeward.transient.control.pace import Request
from leeward.transient.reacting.holding import Holder
from leeward.transient.reacting.schemes import Butcher, butcher, require_known
from leeward.transient.schemes.catalogue import REACTING, Scheme
from leeward.transient.stepper import Holding, State, Step, TooLong
from leeward.transient.timeline.timeline import Span

# Newton steps in which the residual must halve. A shorter step in time is the better remedy.
_PATIENCE = 4
# After a step this much shorter than the next, the last change is mostly round-off.
_RESTART_RATIO = 1e6
# So many failed steps, with each of the last less than this share of the time so far, make a crawl.
_MOST_FAILURES, _CRAWL = 300, 1e-6
_OVERFLOWING = 1e120
# A stage is solved again if this much more of a node's rates turns out to need lumping.
_NEW_LAYER = 0.5
# A species counts as at least this share of what it is made from.
_TRACE = 1e-3
# The share of a step's tolerance to which its early stages are solved.
_OF_TOLERANCE = 1e-3


class ReactingStepper:
    """A `Stepper`. With `bounded` it holds each species within its bounds."""

    def __init__(
        self,
        system: System,
        methods: Sequence[Method],
        bounded: bool,
        scheme: Scheme | None,
        lumped: bool,
        petsc: Options,
        watch: Stopwatch,
        request: Request,
    ) -> None:
        name, self.notes = methods[0].name, tuple[str, ...]()
        if name == "least-squares":
            raise InputError(
                "least-squares in time came with several species, or a rate that names one. Use supg."
            )
        if scheme is not None:
            require_known(scheme)
        if name == "sheu" and system.domain.dim > 1 and not lumped:
            lumped, self.notes = (
                True,
                ("sheu runs with lumped mass: in 2D its consistent mass is singular and unstable.",),
            )
        self._equations = equations = Equations(system, methods, steady=False)
        equations.is_lumped = lumped
        self._system, self._scheme, self._watch, self._varies = system, scheme, watch, varies_in_time(system)
        self._newton, self._is_literal, self._lumps = (
            Newton(equations, petsc),
            request.is_literal and request.step is not None,
            bounded and not lumped,
        )
        self._rough = max(_OF_TOLERANCE * request.tolerance, TOLERANCE)
        self._capacities = equations.capacity
        self._holder = Holder(equations, self._capacities)
        species = {
            n: (each.equation, each.ledger)
            for n, each in zip(equations.names, equations.species, strict=True)
        }
        self.books = Books(species, partial(_contents, equations, self._capacities), equations.sources.made)
        self.method, self.bounded, self._base = AFC.name if bounded else name, bounded, name
        self.scheme, self.order = (REACTING, 3) if scheme is None else (scheme.name, scheme.order)
        self.depth, self.rows = (
            2 if scheme and scheme.starter else 1,
            equations.pattern.rows if bounded else None,
        )
        self._start = equations.species[0].equation.data.now
        self._sizes, self._fed_positive = np.zeros(len(species)), np.ones(len(species), bool)
        self._failure, self._failures = "", 0

    @property
    def description(self) -> str:
        held = f"; {self._base} held within its bounds" * self.bounded
        return f"{self._newton.steps} Newton steps; {self._newton.solver}{held}"

    @property
    def iterations(self) -> int:
        return self._newton.iterations

    def limit(self, times: Sequence[float], step: float) -> float:
        return math.inf

    def preferred_step(self, time: float) -> None:
        return None

    def destroy(self) -> None:
        self._newton.forget()

    def advance(self, past: Sequence[State], span: Span) -> Step:
        try:
            with np.errstate(all="ignore"):
                return self._advance(past, span)
        except TooLong as error:
            self._failure = f"the step of {span.dt:.3g} from t = {span.start:.6g} failed: {error}"
            self._failures = (self._failures + 1) * (span.dt < _CRAWL * (span.start - self._start))
            if self._failures > _MOST_FAILURES:
                raise SolveError("the steps have become too short.") from None
            raise

    def explained(self, error: SolveError, last: State) -> SolveError:
        """Why the run cannot go on from this state: which species, where, and what to try."""
        equations, u = self._equations, last.u.reshape(self._capacities.shape)
        if self._is_literal and isinstance(error, TooLong):
            return SolveError(f"{self._failure}. Shorten the step, or leave out the scheme.")
        with np.errstate(all="ignore"):
            rates = equations.sources(u, equations.floors).values / self._capacities
            growth = rates * np.sign(u) / np.where(self._sizes > 0, self._sizes, 1)[:, None]
        s, place = failures.worst(equations, growth, u)
        runs_away = extremes(equations.comm, growth)[1] * (last.time - self._start) > 1e6
        if runs_away or largest(equations.comm, u) > _OVERFLOWING:
            return SolveError(
                f"{equations.names[s]} blows up at t = {last.time:.6g}, {place}. Its rates make it grow "
                "without bound: check their signs, and that something limits them. Or end the run earlier."
            )
        cause = f" Before that, {self._failure}." if self._failure else ""
        return SolveError(f"the run cannot go on at t = {last.time:.6g}: {error}{cause}")

    def notes_on(self, s: int, reached: Bounds) -> tuple[str, ...]:
        """On one species, from its range so far."""
        equations = self._equations
        if not (self._fed_positive[s] and (equations.is_amount[s] or equations.sources.is_traded(s))):
            return ()
        return failures.note_on_sign(equations.names[s], self.method, equations.is_amount[s], *reached)

    def _advance(self, past: Sequence[State], span: Span) -> Step:
        equations, now, holder = self._equations, past[-1], self._holder
        old = now.u.reshape(self._capacities.shape)
        with self._watch.phase("bounds"):
            spans = [extremes(equations.comm, row) for row in old]
            self._sizes = np.maximum(self._sizes, np.abs(spans).max(axis=1))
            self._sizes = np.maximum(self._sizes, _TRACE * within_reach(equations.sources.made, self._sizes))
            if self._sizes.max() > _OVERFLOWING:
                raise SolveError("the values overflow.")
            # What a linear method has let fall below 0 is still an amount.
            before = [
                snapped(own.including(max(low, 0) if own.low >= 0 and not self.bounded else low, high))
                for own, (low, high) in zip(now.bounds, spans, strict=True)
            ]
            allowed = holder.allowed(before, span)
            fed = np.nan_to_num(np.abs(allowed), posinf=0).max(axis=1)
            self._sizes = np.maximum(
                self._sizes, _TRACE * np.maximum(fed, within_reach(equations.sources.made, fed))
            )
            self._move_to(span.first, always=True)
            equations.is_amount = np.array([each.low >= 0 for each in allowed])
            self._fed_positive &= equations.is_amount | (
                (np.array(before)[:, 0] < 0) & (span.start > self._start)
            )
            equations.is_amount = holder.amounts(allowed, old)
            if span.start == self._start and (fault := failures.not_finite(equations, old)):
                raise InputError(f"{fault} and t = {span.start:g}; expected finite values.")
            if fault := failures.falling_storage(equations, old):
                raise InputError(f"{fault} and t = {span.start:g}; expected an amount that rises with it.")
            equations.spread = self._resolved_share(old)
        has_history = self.depth > 1 and len(past) > 1 and span.dt < _RESTART_RATIO * now.step
        tableau = butcher(self._scheme, span.dt / now.step if has_history else 0.0)
        with self._watch.phase("solve"):
            amounts, error = self._stages(tableau, past, span)
        (new, net, residual), accounts = self._newton.last, self.books.accounts
        with self._watch.phase("bounds"):
            bounds, held = holder.bounds(allowed, old, new), new
            if self.bounded:
                held, booked = holder(new, net.stored, bounds, self._sizes, span.dt)
                amounts[: self.books.totals.start] += np.concatenate(booked)
        # Once a source has stopped, the values that it has reached are the bounds.
        kept = tuple(
            Bounds(
                low if math.isfinite(low) else min(own.low, extremes(equations.comm, row)[0]),
                high if math.isfinite(high) else own.high,
            )
            for (low, high), own, row in zip(bounds, before, held, strict=True)
        )
        flux = np.concatenate(
            [
                row[each.equation.fixed.nodes]
                for row, each in zip(residual - equations.known, accounts, strict=True)
            ]
        )
        state = State(span.end, held.ravel(), span.dt, amounts, kept, None, Holding(span.end, flux, flux))
        moved = (held - new).ravel() if self.bounded else None
        return Step(state, error, moved, rough=holder.roughness(old, held).ravel())

    def _stages(self, tableau: Butcher, past: Sequence[State], span: Span) -> tuple[Floats, Floats | None]:
        """The amounts to book, and the estimate of the error. The result is Newton's last iterate."""
        equations, newton, now, dt = self._equations, self._newton, past[-1], span.dt
        old, step = now.u.reshape(self._capacities.shape), dt * tableau.rows[0, 0]
        start, amounts = equations.stored(old)[0], tableau.carry * now.amounts
        if tableau.carry:
            start = start + tableau.carry * (start - equations.stored(past[-2].u.reshape(old.shape))[0])
        if equations.stage is not None and equations.stage.step != step:
            newton.forget()
        equations.known = 0.0
        if tableau.explicit:
            made = equations.sources(old, equations.floors)
            equations.known = (
                (
                    equations.imbalance(old)
                    - equations.tested(made.values, (1 - equations.spread) * made.values)
                )
                * tableau.explicit
                * dt
                / step
            )
            amounts = amounts + tableau.explicit * dt * self._rates(old, made.terms, 0 * old, 0 * old)
        changes, u, reached, unsolved = np.zeros((len(tableau.rows), *old.shape)), old, 0.0, 0 * old
        for n, (row, at) in enumerate(zip(tableau.rows, tableau.times.tolist(), strict=True)):
            self._move_to(span.moment(at))
            equations.stage = Stage(step, start + dt * np.tensordot(row, changes, 1))
            guess = equations.floored(old + (u - old) * at / reached) if reached else old
            is_last = n == len(changes) - 1
            if is_last and n:
                # The last stage makes up for what the others have left unsolved, so that nothing is lost.
                equations.known = unsolved * equations.free * dt / step
            self._solve(equations.with_values(guess), TOLERANCE if is_last else self._rough)
            if not n and self._lumps:
                # A layer may have begun or moved within this step.
                share = np.minimum(equations.spread, self._resolved_share(equations.floored(newton.last.u)))
                if largest(equations.comm, equations.spread - share) > _NEW_LAYER:
                    equations.spread = share
                    self._solve(equations.with_values(guess), TOLERANCE if is_last else self._rough)
            (u, net, residual), reached = newton.last, at
            unsolved = unsolved + tableau.rows[-1, n] * residual
            changes[n] = (net.stored - equations.stage.base) / step
            amounts = amounts + dt * tableau.rows[-1, n] * self._rates(
                u, net.made.terms, changes[n], residual
            )
        if tableau.errors is None:
            return amounts, None
        # Passed through the stage's own equations, the estimate forgets what a stiff rate forgets.
        error = dt / step * np.tensordot(tableau.errors, changes, 1) * equations.capacity * equations.free
        error = newton.response(equations.tested(error))
        # Holding the bounds upsets fast rates in every step, which is no error in time.
        return amounts, slow_part(error, net.made.slopes, net.slopes, equations.free).ravel()

    def _resolved_share(self, u: Floats) -> Floats | float:
        bounds = [
            Bounds(0.0 if is_amount else -math.inf, math.inf) for is_amount in self._equations.is_amount
        ]
        return self._equations.resolved_share(u, bounds) if self._lumps else 1.0

    def _solve(self, guess: Floats, tolerance: float) -> None:
        newton, equations = self._newton, self._equations
        if not (
            newton.solve(guess, _PATIENCE, tolerance)
            or (self._is_literal and Search(newton, equations)(guess))
        ):
            raise TooLong(failures.diagnosis(equations, newton))

    def _rates(self, u: Floats, terms: Floats, change: Floats, residual: Floats) -> Floats:
        """Those of all ledgers, and then of the terms."""
        equations, rates = self._equations, []
        made, volumes = equations.sources.made @ terms, equations.species[0].volumes
        for s, each in enumerate(equations.species):
            rates.append(each.rates(u[s], made[s], residual[s]))
            if "capacity" in each.equation.data.fields:
                rates[-1][-3] += volumes @ ((equations.capacity[s] - self._capacities[s]) * change[s])
        return np.concatenate([*rates, terms @ volumes])

    def _move_to(self, time: float, always: bool = False) -> None:
        """`always` looks for what the user has changed."""
        if always or self._varies:
            self._system.set_time(time)
            self._equations.refresh()


def _contents(equations: Equations, capacities: Floats, u: Floats, bounds: Sequence[Bounds]) -> Floats:
    if equations.storage is not None and equations.storage.terms:
        equations.storage.refresh()
        equations.is_amount = np.array([snapped(each).low >= 0 for each in bounds])
    with np.errstate(all="ignore"):
        return np.asarray(
            capacities * equations.species[0].volumes * equations.stored(u.reshape(capacities.shape))[0]
        )
