"""Explicit steps of flux-corrected transport. docs/flux-correction.md has the formulas."""

import math
from dataclasses import dataclass

import numpy as np
import ufl

from leeward.bounds.in_time.low_order import LowOrder
from leeward.bounds.in_time.zalesak import Zalesak
from leeward.linear.assembly import Matrix
from leeward.linear.sparse import Rows
from leeward.problem.changes import Changes
from leeward.problem.equation import Equation
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import Floats, extremes

# u̇ in the mass flux keeps this share of the upwind diffusion, which damps the ripples of Galerkin's.
_DAMPING = 0.2
# Steps up to m/L keep the bounds. Beyond this share of that, the unlimited scheme is unstable, and the
# limiter turns its growing waves into terraces.
_STABLE_SHARE = 0.5


@dataclass(frozen=True)
class TimeScales:
    """The longest safe explicit step; the time of reaction or growth."""

    explicit: float
    reaction: float


class CorrectedSteps:
    """Each step returns the new values and the ledger's amounts."""

    def __init__(self, problem: Equation, lumped: bool) -> None:
        self._problem = problem
        V, self.fixed = problem.V, problem.fixed
        self.ledger = Ledger(problem)
        self._scheme = LowOrder(problem)
        self._limiter = Zalesak(self._scheme)
        mass = problem.capacity * ufl.TrialFunction(V) * ufl.TestFunction(V) * problem.dx
        self._consistent = None if lumped else Matrix(mass, V)
        self._version: int
        self._weigh(self.ledger.first_volumes)
        # At the boundary the upwind diffusion is one-sided, and any share of it in u̇ costs an order.
        inside = ~self._scheme.on_boundary()
        self._undamped, self._safe_share = 1 - _DAMPING * inside, np.where(inside, _STABLE_SHARE, 1)
        self._changes = Changes(problem, [*self._scheme.forms, mass])
        self._time = math.nan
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
        if (volumes := self.ledger.volumes()) is not self._volumes:
            self._weigh(volumes)
        if scheme.version != self._version:
            self._version, upwinding = scheme.version, scheme.upwinding
            growth = -np.maximum(upwinding.row_sums(scheme.entries), self._column_sums())
            rates = scheme.diagonal / self._safe_share, np.maximum(scheme.reaction(), growth)
            self._scales = TimeScales(*map(self._shortest, rates))
        return self._scales

    def explicit(self, u: Floats, dt: float, first: float, last: float) -> tuple[Floats, Floats, Floats]:
        """An SSP-RK2 step that reads the data at these times: u, the amounts, and the fixed nodes' own."""
        nodes = self.fixed.nodes
        values = self._values_at(last)
        fixed_rate = (values - u[nodes]) / dt
        stage, amounts, held = u, np.zeros(self.ledger.size), np.zeros(len(nodes))
        for time in (first, last):
            self.move_to(time)
            amounts = amounts + dt / 2 * (self._rates(stage) + self._supply)
            before, (stage, gain) = stage, self._euler(stage, dt, values, fixed_rate)
            change = stage - before
            change[nodes] = values - u[nodes]
            amounts += self._stored_beyond(change / 2)
            held = held + (self._volumes * change - dt * gain)[nodes] / 2
        new = (u + stage) / 2
        new[nodes] = values
        return new, amounts + self.ledger.through_fixed(held), held

    def _weigh(self, volumes: Floats) -> None:
        self._volumes, self._stored_beyond, self._version = volumes, self.ledger.stored_beyond(), 0
        if self._consistent is not None:
            self._mass = Rows(self._consistent.current()).values
            return
        self._mass = np.zeros(len(self._scheme.entries))
        self._mass[self._scheme.upwinding.on_diagonal] = volumes

    def _euler(self, u: Floats, dt: float, values: Floats, fixed_rate: Floats) -> tuple[Floats, Floats]:
        limiter, nodes = self._limiter, self.fixed.nodes
        old = limiter.rows.with_ghosts(u)
        residual, antidiffusion = limiter.residuals(self._load, old)
        capacity = self._volumes / dt
        low, rate = u + residual / capacity, (residual + self._undamped * antidiffusion) / self._volumes
        low[nodes], rate[nodes] = values, fixed_rate
        fluxes = limiter.raw_fluxes(self._mass, old, rate)
        admitted = limiter.admit(fluxes, limiter.rows.with_ghosts(low), old, capacity)
        new = low + admitted / capacity
        new[nodes] = values
        return new, residual + admitted

    def _values_at(self, time: float) -> Floats:
        self._problem.set_time(time)
        return self.fixed.values()

    def _column_sums(self) -> Floats:
        upwinding = self._scheme.upwinding
        return upwinding.row_sums(upwinding.transposed) + self._scheme.losses

    def _shortest(self, rate: Floats) -> float:
        fastest = extremes(self._problem.domain.comm, (rate / self._volumes)[self.fixed.free])[1]
        return 1 / fastest if fastest > 0 else math.inf
