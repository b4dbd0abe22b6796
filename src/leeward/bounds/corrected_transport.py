"""Explicit and implicit steps of flux-corrected transport. docs/flux-correction.md has the formulas."""

import math
from dataclasses import dataclass

import numpy as np
import ufl

from leeward.bounds.low_order import LowOrder
from leeward.bounds.wiggles import has_wiggles
from leeward.bounds.zalesak import Zalesak
from leeward.linear.assembly import Matrix
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import Rows
from leeward.linear.strategies import Options
from leeward.problem.changes import Changes
from leeward.problem.equation import Equation
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import Floats, extremes, total

# u̇ in the mass flux keeps this share of the upwind diffusion, which damps the ripples of Galerkin's.
_DAMPING = 0.2
# Steps up to m/L keep the bounds. Beyond this share of that, the unlimited scheme is unstable, and the
# limiter turns its growing waves into terraces.
_STABLE_SHARE = 0.5
# Long implicit steps have fluxes far larger than their sum, of which one pass would admit little.
_IMPLICIT_PASSES = 6
_KEPT_SOLVERS = 6


@dataclass(frozen=True)
class TimeScales:
    """The longest safe explicit step; the same for the flow alone; the times of reaction and of growth."""

    explicit: float
    flow: float
    reaction: float
    growth: float


class CorrectedSteps:
    """Each step returns the new values and the ledger's amounts."""

    def __init__(self, problem: Equation, lumped: bool, petsc: Options) -> None:
        self._problem, self._petsc = problem, petsc
        V, self.fixed = problem.V, problem.fixed
        self.ledger = Ledger(problem)
        self._scheme = LowOrder(problem, upwind_fixed=True)
        self._limiter = Zalesak(self._scheme)
        self._volumes = self.ledger.volumes()
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self._mass = Rows(Matrix(u * v * problem.dx, V).current()).values
        if lumped:
            self._mass[:] = 0
            self._mass[self._scheme.upwinding.on_diagonal] = self._volumes
        # At the boundary the upwind diffusion is one-sided, and any share of it in u̇ costs an order.
        inside = ~self._scheme.on_boundary()
        self._undamped, self._safe_share = 1 - _DAMPING * inside, np.where(inside, _STABLE_SHARE, 1)
        self._changes = Changes(problem, self._scheme.forms)
        self._solvers: dict[tuple[float, float], LinearSolver] = {}
        self._time, self._version = math.nan, 0
        self.limited_steps = self.iterations = 0
        self.solver = ""
        self._scales: TimeScales
        self.varies_in_time = problem.data.varies_in_time()

    def notice_changes(self) -> None:
        if self._changes.happened():
            self._time = math.nan

    def move_to(self, time: float) -> TimeScales:
        """Bring the operator, the load and the balance terms to this time."""
        if time == self._time or (not math.isnan(self._time) and not self.varies_in_time):
            return self._scales
        scheme = self._scheme
        self._problem.set_time(time)
        scheme.update()
        self._load: Floats = scheme.data.load()
        self._time = time
        self._rates, self._supply = self.ledger.linear_part(), self.ledger.constant_part()
        if scheme.version != self._version:
            self._version, upwinding = scheme.version, scheme.upwinding
            flow = upwinding.row_sums(np.abs(upwinding.rows.values - upwinding.transposed)) / 2
            growth = -np.maximum(upwinding.row_sums(scheme.entries), self._column_sums())
            rates = scheme.diagonal / self._safe_share, flow / self._safe_share, scheme.reaction(), growth
            self._scales = TimeScales(*map(self._shortest, rates))
            self.destroy()
        return self._scales

    def explicit(self, u: Floats, start: float, dt: float, end: float) -> tuple[Floats, Floats, float]:
        """An SSP-RK2 step; also the least explicit time scale that its stages met."""
        nodes = self.fixed.nodes
        values = self._values_at(end)
        fixed_rate = (values - u[nodes]) / dt
        stage, amounts, gained, limit = u, np.zeros(self.ledger.size), np.zeros(len(nodes)), math.inf
        for time in (start, end):
            limit = min(limit, self.move_to(time).explicit)
            amounts = amounts + dt / 2 * (self._rates(stage) + self._supply)
            stage, gain = self._euler(stage, dt, values, fixed_rate)
            gained = gained + dt / 2 * gain[nodes]
        new = (u + stage) / 2
        new[nodes] = values
        self.limited_steps += 1
        return (
            new,
            amounts + self.ledger.through_fixed(self._volumes[nodes] * (values - u[nodes]) - gained),
            limit,
        )

    def implicit(self, u: Floats, start: float, dt: float, end: float, theta: float) -> tuple[Floats, Floats]:
        """A Galerkin θ step if it is clean; else a low-order backward Euler step, corrected towards it."""
        nodes, scheme, rows = self.fixed.nodes, self._scheme, self._limiter.rows
        values = self._values_at(end)
        self.move_to(start + theta * dt)
        old = rows.with_ghosts(u)
        residual, antidiffusion = self._limiter.residuals(self._load, old)
        change, held = self._solve(dt, theta, residual + antidiffusion, values - u[nodes])
        high, mean = u + change, u + theta * change
        self._problem.set_time(start + theta * dt)
        bounds = scheme.data.bounds([*values, *extremes(rows.comm, u)])
        is_bounded = bounds.excess(*extremes(rows.comm, high)) <= 1e-15
        if not is_bounded or has_wiggles(rows, high, np.zeros(len(u)), self.fixed.free):
            self.limited_steps += 1
            low_change, held = self._solve(dt, 0, residual, values - u[nodes])
            low = rows.with_ghosts(u + low_change)
            lag = rows.with_ghosts(low[: len(u)] - mean)
            upwinding, sums = scheme.upwinding, self._column_sums()
            fluxes = self._limiter.raw_fluxes(self._mass, low, change / dt)
            fluxes += upwinding.rows.values * lag[rows.columns] - upwinding.transposed * lag[upwinding.i]
            own = sums * lag[: len(u)]
            admitted = self._limiter.admit(fluxes, own, low, old, self._volumes / dt, _IMPLICIT_PASSES)
            high = low[: len(u)] + dt * admitted / self._volumes
            # Reaction and outflow have acted on the high-order mean, but for the share that was refused.
            mean = mean + np.divide(own, sums, out=np.zeros(len(u)), where=sums != 0)
            held -= admitted[nodes]
        high[nodes] = values
        return high, dt * (self._rates(mean) + self._supply + self.ledger.through_fixed(held))

    def rings(self, change: Floats, dt: float) -> bool:
        """Whether a Crank-Nicolson step changed mostly modes that it turns over, in place of damping them."""
        residual, antidiffusion = self._limiter.residuals(0 * change, self._limiter.rows.with_ghosts(change))
        weights = change * self.fixed.free
        sums = np.array([-weights @ (residual + antidiffusion), weights @ (self._volumes * change)])
        decay, size = total(self._problem.domain.comm, sums)
        return bool(dt * decay > 2 * size)

    def destroy(self) -> None:
        while self._solvers:
            self._drop_oldest_solver()

    def _euler(self, u: Floats, dt: float, values: Floats, fixed_rate: Floats) -> tuple[Floats, Floats]:
        limiter, nodes = self._limiter, self.fixed.nodes
        old = limiter.rows.with_ghosts(u)
        residual, antidiffusion = limiter.residuals(self._load, old)
        capacity = self._volumes / dt
        low, rate = u + residual / capacity, (residual + self._undamped * antidiffusion) / self._volumes
        low[nodes], rate[nodes] = values, fixed_rate
        fluxes = limiter.raw_fluxes(self._mass, old, rate)
        admitted = limiter.admit(fluxes, np.zeros(len(u)), limiter.rows.with_ghosts(low), old, capacity)
        new = low + admitted / capacity
        new[nodes] = values
        return new, residual + admitted

    def _solve(
        self, dt: float, theta: float, residual: Floats, fixed_change: Floats
    ) -> tuple[Floats, Floats]:
        """The change over a step and what holds the fixed nodes; θ = 0 stands for the low-order scheme."""
        scheme, upwinding = self._scheme, self._scheme.upwinding
        solver = self._solvers.pop((dt, theta), None)
        if solver is None:
            if len(self._solvers) >= _KEPT_SOLVERS:
                self._drop_oldest_solver()
            entries = self._mass / dt + theta * upwinding.rows.values if theta else scheme.entries.copy()
            entries[upwinding.on_diagonal] += theta * scheme.losses if theta else self._volumes / dt
            matrix, dim = upwinding.rows.matrix(entries), self._problem.domain.dim
            solver = LinearSolver(matrix, self.fixed.nodes, self.fixed.x, self._petsc, dim=dim, repeated=True)
        self._solvers[dt, theta] = solver
        before = solver.iterations
        change = solver.solve(residual, fixed_change)
        self.iterations += solver.iterations - before
        self.solver = solver.description
        return change, -solver.residual[self.fixed.nodes]

    def _drop_oldest_solver(self) -> None:
        solver = self._solvers.pop(next(iter(self._solvers)))
        solver.destroy()
        solver.matrix.destroy()

    def _values_at(self, time: float) -> Floats:
        self._problem.set_time(time)
        return self.fixed.values()

    def _column_sums(self) -> Floats:
        upwinding = self._scheme.upwinding
        return upwinding.row_sums(upwinding.transposed) + self._scheme.losses

    def _shortest(self, rate: Floats) -> float:
        fastest = extremes(self._problem.domain.comm, (rate / self._volumes)[self.fixed.free])[1]
        return 1 / fastest if fastest > 0 else math.inf
