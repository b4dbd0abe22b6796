"""Steps of any linear method by any tableau."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.methods.sheu import Sheu
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.runtime.timing import Stopwatch
from leeward.transient.books import Books
from leeward.transient.schemes.catalogue import SCHEMES, Scheme
from leeward.transient.schemes.operators import Evaluated, Operators
from leeward.transient.schemes.stages import Stages, product
from leeward.transient.schemes.tableaux import KNOWN, LOADS, POWERS, Tableau, Term
from leeward.transient.stability.limit import Stability
from leeward.transient.stepper import Holding, State, Step
from leeward.transient.timeline.timeline import Span

# Step doubling needs two factorisations, and a landing on an output time two more.
_KEPT_PLANS = 4
# After a step this much shorter than the next, uⁿ − uⁿ⁻¹ is mostly round-off.
_RESTART_RATIO = 1e6


@dataclass
class _Plan:
    """What steps of one size share for as long as their matrices stay the same."""

    tableau: Tableau
    terms: list[Term]
    totals: list[float]
    matrices: list[Any]
    merged: list[tuple[Any, Floats]]
    groups: list[tuple[slice, Stages]]

    @cached_property
    def shares(self) -> set[float]:
        """The times at which anything is evaluated, as shares of the step."""
        return {*self.tableau.stages, *(term.at for term in self.terms)}

    def destroy(self) -> None:
        for stages in dict.fromkeys(stages for _, stages in self.groups):
            stages.destroy()
        self.groups = []


class LinearStepper:
    """A `Stepper` for a linear method. It solves for changes, so that a steady state stays put."""

    bounded, rows = False, None

    def __init__(
        self, problem: Problem, method: Method, scheme: Scheme, lumped: bool, petsc: Options, watch: Stopwatch
    ) -> None:
        self.notes: tuple[str, ...] = ()
        is_repaired = isinstance(method, Sheu) and method.repair == "algebraic"
        if is_repaired and problem.domain.dim > 1 and not lumped:
            lumped = True
            self.notes = ("sheu runs with lumped mass: in 2D its consistent mass is singular and unstable.",)
        self._operators = operators = Operators(problem, method, scheme, lumped)
        self.equation, self.ledger, self.system = operators.equation, operators.ledger, operators.system
        self.books = Books({"u": (self.equation, self.ledger)})
        self._scheme, self._petsc, self._watch = scheme, petsc, watch
        self.method, self.scheme = method.name, scheme.name
        self.order = scheme.order - (scheme.tableau(1.0).errors is not None)
        self.depth = 2 if scheme.starter else 1
        self.description, self.iterations = "", 0
        self._plans: dict[tuple[float, float], _Plan] = {}
        with watch.phase("assemble"):
            operators.at("M", problem.data.now, 1.0)
            self._stability = (
                Stability(operators.equation, method, scheme, lumped) if scheme.limited else None
            )
        self.notes += () if self._stability is None else self._stability.notes

    def limit(self, times: Sequence[float], step: float) -> float:
        return math.inf if self._stability is None else self._stability.limit(times, step)

    def preferred_step(self, time: float) -> None:
        return None

    def advance(self, past: Sequence[State], span: Span) -> Step:
        now, dt = past[-1], span.dt
        has_history = self.depth > 1 and len(past) > 1 and dt < _RESTART_RATIO * now.step
        plan = self._plan(dt, dt / now.step if has_history else 0.0)
        tableau = plan.tableau

        moments = {at: past[-2].time if at < 0 else span.moment(at) for at in plan.shares}
        with self._watch.phase("assemble"):
            operators = self._operators
            operators.notice_changes()
            operators.keep_only(moments.values())
            evaluated = [operators.at(term.operator, moments[term.at], dt) for term in plan.terms]
            values = np.array([operators.boundary_values(moments[at]) for at in tableau.stages])
        with self._watch.phase("solve"), np.errstate(over="ignore", invalid="ignore"):
            self._prepare(plan, evaluated)
            parts = np.zeros((KNOWN + len(tableau.stages), len(now.u)))
            parts[0] = now.u
            if has_history:
                parts[1] = now.u - past[-2].u
            held = self._solve(plan, evaluated, parts, values - now.u[self.equation.fixed.nodes])
            amounts = self.ledger.through_fixed(np.dot(tableau.total, held)) + tableau.carry * now.amounts
            amounts += _amounts(plan, evaluated, parts)
            u, holding = now.u + parts[-1], _holding(tableau, held, now, span)
            error = None if tableau.errors is None else np.abs(tableau.errors @ parts[KNOWN:]).max(axis=0)
        u[self.equation.fixed.nodes] = values[-1]
        return Step(State(span.end, u, dt, amounts, now.bounds, None, holding), error)

    def matrix(self, span: Span) -> PETSc.Mat:
        """A at the end of this step."""
        return self._operators.at("A", span.last, span.dt).value

    def response(self, span: Span) -> Floats:
        """How the ledger's rates change if u is higher by 1 at all free nodes."""
        matrix, rates = self._operators.at("A", span.last, span.dt)
        fixed = self.equation.fixed
        raised = fixed.free.astype(np.float64)
        return np.asarray(rates(raised) + self.ledger.through_fixed(product(matrix, raised)[fixed.nodes]))

    def destroy(self) -> None:
        while self._plans:
            self._plans.popitem()[1].destroy()
        PETSc.garbage_cleanup(self.equation.domain.comm)

    def _plan(self, dt: float, ratio: float) -> _Plan:
        """A ratio of 0 stands for no past step."""
        plan = self._plans.pop((dt, ratio), None)
        if plan is None:
            starter = None if ratio else self._scheme.starter
            tableau = (SCHEMES[starter] if starter else self._scheme).tableau(ratio)
            # In order of time, because moving the time interpolates callables again.
            ordered = sorted(tableau.terms, key=lambda term: term.at)
            terms = [term._replace(rows=term.rows * dt ** POWERS[term.operator]) for term in ordered]
            plan = _Plan(tableau, terms, [float(term.rows @ tableau.total) for term in terms], [], [], [])
            if len(self._plans) >= _KEPT_PLANS:
                self._plans.pop(next(iter(self._plans))).destroy()
                PETSc.garbage_cleanup(self.equation.domain.comm)
        self._plans[dt, ratio] = plan
        return plan

    def _prepare(self, plan: _Plan, evaluated: list[Evaluated]) -> None:
        pairs = [(t, e.value) for t, e in zip(plan.terms, evaluated, strict=True) if t.operator not in LOADS]
        if plan.groups and all(old is new for old, (_, new) in zip(plan.matrices, pairs, strict=True)):
            return
        merged: dict[int, tuple[Any, Floats]] = {}
        for term, matrix in pairs:
            weights = np.outer(term.rows, term.on)
            merged[id(matrix)] = matrix, merged[id(matrix)][1] + weights if id(matrix) in merged else weights
        for _, weights in merged.values():
            # Terms that follow the change of a matrix cancel if it has none.
            weights[np.abs(weights) < 1e-14 * np.abs(weights).max()] = 0
        before, plan.merged, plan.matrices = plan.merged, list(merged.values()), [pair[1] for pair in pairs]
        if plan.groups and _factored(plan.tableau, before) == _factored(plan.tableau, plan.merged):
            return
        repeated, count = not plan.groups, len(plan.tableau.stages)
        plan.destroy()
        shared: dict[tuple[tuple[int, str], ...], Stages] = {}
        for rows in [slice(n, n + 1) for n in range(count)] if plan.tableau.in_turn else [slice(0, count)]:
            own = [(matrix, weights[:, KNOWN:][rows, rows]) for matrix, weights in plan.merged]
            key = tuple((id(matrix), f"{weight:.13g}") for matrix, weights in own for weight in weights.flat)
            if key not in shared:
                shared[key] = Stages(own, self.equation, self._petsc, repeated)
            plan.groups.append((rows, shared[key]))

    def _solve(self, plan: _Plan, evaluated: list[Evaluated], parts: Floats, values: Floats) -> Floats:
        """Fill in the stages of `parts`, and return what holds the fixed nodes in each equation."""
        load, held = np.zeros_like(parts[KNOWN:]), np.empty_like(values)
        for term, (vector, _) in zip(plan.terms, evaluated, strict=True):
            if term.operator in LOADS and vector is not None:
                load += term.rows[:, None] * vector
        for rows, stages in plan.groups:
            known = KNOWN + rows.start
            for matrix, weights in plan.merged:
                for row in range(rows.start, rows.stop):
                    if weights[row, :known].any():
                        load[row] -= product(matrix, weights[row, :known] @ parts[:known])
            before = stages.iterations
            parts[KNOWN:][rows], held[rows] = stages.solve(load[rows], values[rows])
            self.iterations += stages.iterations - before
        self.description = stages.description
        return held


def _holding(tableau: Tableau, held: Floats, before: State, span: Span) -> Holding:
    weights, at = tableau.to_end
    time, rates, last = span.start + at * span.dt, weights @ held / span.dt, before.holding
    if at > 1 - 1e-9 or last is None or not before.step or time <= last.time:
        return Holding(time, rates, rates)
    return Holding(time, rates, rates + (rates - last.rates) * (span.end - time) / (time - last.time))


def _factored(tableau: Tableau, merged: list[tuple[Any, Floats]]) -> list[tuple[int, list[Any]]]:
    """What the factorisations depend on."""
    own = [(matrix, w.diagonal(KNOWN) if tableau.in_turn else w[:, KNOWN:]) for matrix, w in merged]
    return [(id(matrix), weights.tolist()) for matrix, weights in own if weights.any()]


def _amounts(plan: _Plan, evaluated: list[Evaluated], parts: Floats) -> Floats | float:
    amounts: Floats | float = 0.0
    merged: dict[Any, Floats] = {}
    for term, total, (_, rates) in zip(plan.terms, plan.totals, evaluated, strict=True):
        if rates is None:
            continue
        if term.operator in LOADS:
            amounts = amounts + total * rates
        else:
            merged[rates] = merged.get(rates, 0.0) + total * term.on
    for rates, weights in merged.items():
        amounts = amounts + rates(weights @ parts)
    return amounts
