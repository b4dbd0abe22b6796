"""The bounded step: a linear one, and then held within its bounds."""

import math
from collections.abc import Sequence

import numpy as np

from leeward.bounds.afc import AFC
from leeward.bounds.in_time.local import LocalBounds
from leeward.bounds.in_time.reach import Reach
from leeward.bounds.in_time.repair import Repair
from leeward.bounds.principle import Bounds
from leeward.runtime.parallel import Floats, extremes
from leeward.runtime.timing import Stopwatch
from leeward.transient.linear_stepper import LinearStepper
from leeward.transient.schemes.stages import product
from leeward.transient.stepper import State, Step
from leeward.transient.timeline.timeline import Span

# The share of the range of u from which wiggles earn a note.
_VISIBLE = 0.02


class HeldStepper:
    """A `Stepper` around a linear one. `locally` asks for local bounds too."""

    method, bounded = AFC.name, True

    def __init__(self, linear: LinearStepper, locally: bool, watch: Stopwatch) -> None:
        self._linear, self._watch = linear, watch
        self.equation, self.ledger, self.notes = linear.equation, linear.ledger, linear.notes
        self.books = linear.books
        self.order, self.depth, self.scheme = linear.order, linear.depth, linear.scheme
        self.limit, self.preferred_step, self.destroy = linear.limit, linear.preferred_step, linear.destroy
        volumes = self.ledger.first_volumes
        self._reach, self._repair = Reach(linear.system, self.ledger.volumes), Repair(self.equation, volumes)
        self._rated: object = None
        self.rows = self._repair.rows
        self._local = LocalBounds(self.rows, self.equation) if locally and self._reach.is_whole else None

    @property
    def description(self) -> str:
        return f"{self._linear.description}; {self._linear.method} held within its bounds"

    @property
    def iterations(self) -> int:
        return self._linear.iterations

    def advance(self, past: Sequence[State], span: Span) -> Step:
        now, step = past[-1], self._linear.advance(past, span)
        u, comm, reach = step.state.u, self.rows.comm, self._reach
        with self._watch.phase("bounds"):
            low, high = extremes(comm, u)
            if not math.isfinite(high - low):
                return step
            times = [span.first, *(span.peaks or [span.moment(0.5)]), span.last]
            before = bounds = now.bounds[0].including(*extremes(comm, now.u))
            reach.notice_changes()
            if before.including(low, high) != before:
                bounds = reach.bounds(before, times)
            local = self._local_bounds(now, u, span, times)
            repaired = self._repair(u, bounds, local, high - low)
            held, booked, _ = self._repair.placed(
                repaired, bounds, lambda: self._linear.response(span), span.dt
            )
            amounts = step.state.amounts + booked + self.ledger.through_fixed(repaired.through_fixed)
        # Once a source has stopped, the values that it has reached are the bounds.
        kept = Bounds(*(new if math.isfinite(new) else old for new, old in zip(bounds, before, strict=True)))
        if (holding := step.state.holding) is not None:
            holding = holding._replace(at_end=holding.at_end + repaired.through_fixed / span.dt)
        state = State(span.end, held, span.dt, amounts, (kept,), local, holding)
        return Step(state, step.error, held - u, repaired.left_over / self._repair.volume)

    def notes_on(self, last: State) -> tuple[str, ...]:
        """On the state that a run ends in."""
        if self._local is None or self._rated is None:
            return ()
        ripple, (low, high) = (
            self._local.ripple(last.u, last.step * self._rate),
            extremes(self.rows.comm, last.u),
        )
        if ripple <= _VISIBLE * Bounds.scale(low, high):
            return ()
        return (
            f"the last state has wiggles of {ripple:.2g} beside a layer that the mesh does not resolve. "
            "Refine the mesh there. If u has settled, a steady solve removes them.",
        )

    def _local_bounds(self, now: State, u: Floats, span: Span, times: Sequence[float]) -> Floats | None:
        if self._local is None:
            return None
        limits, nodes = np.array([[-np.inf], [np.inf]]) + now.u, self.equation.fixed.nodes
        if now.limits is not None:
            limits = np.array([np.minimum(now.limits[0], now.u), np.maximum(now.limits[1], now.u)])
        values, limits = self._reach.unmixed(now.u, limits, span.dt, times)
        values[:, nodes] = np.sort([now.u[nodes], u[nodes]], axis=0)
        return self._local(u, values, limits, span.dt * self._crossing_rate(span))

    def _crossing_rate(self, span: Span) -> Floats:
        """Cells crossed in unit time: the size of what ties a node to its neighbours, over its volume."""
        if (matrix := self._linear.matrix(span)) is not self._rated:
            starts, _, entries = matrix.getValuesCSR()
            sizes = np.add.reduceat(np.abs(entries), starts[:-1]) if len(entries) else np.zeros(0)
            own = np.abs(product(matrix, np.ones(len(sizes))))
            self._rated, self._ties = matrix, sizes - own
        self._rate: Floats = self._ties / self.ledger.volumes()
        return self._rate
