"""Explicit flux-corrected steps, for a bounded method with the scheme ssp-rk2."""

from collections.abc import Sequence

from leeward.bounds.afc import AFC
from leeward.bounds.in_time.corrected_transport import CorrectedSteps
from leeward.problem.problem import Problem
from leeward.runtime.timing import Stopwatch
from leeward.transient.books import Books
from leeward.transient.stepper import Holding, State, Step
from leeward.transient.timeline.timeline import Span

# Shares of the time scales that a step takes when it is Leeward's choice.
_OF_LIMIT, _OF_REACTION = 0.9, 0.03


class CorrectedStepper:
    """A `Stepper` that solves no equations."""

    depth, order, method, scheme = 1, 2, AFC.name, "ssp-rk2"
    description, iterations = "explicit, flux-corrected", 0
    # A step may be allowed past its limit.
    bounded, rows = False, None
    notes: tuple[str, ...] = ()

    def __init__(self, problem: Problem, method: AFC, lumped: bool, watch: Stopwatch) -> None:
        method.check(problem)
        self.equation = method.equation_on(problem, method.space(problem.domain))
        self._steps, self._watch = CorrectedSteps(self.equation, lumped), watch
        self.books = Books({"u": (self.equation, self._steps.ledger)})

    def advance(self, past: Sequence[State], span: Span) -> Step:
        with self._watch.phase("assemble"):
            self._steps.notice_changes()
        with self._watch.phase("solve"):
            u, amounts, held = self._steps.explicit(past[-1].u, span.dt, span.first, span.last)
        holding = Holding(span.end, held / span.dt, held / span.dt)
        return Step(State(span.end, u, span.dt, amounts, past[-1].bounds, None, holding))

    def limit(self, times: Sequence[float], step: float) -> float:
        return min(self._steps.move_to(time).explicit for time in times)

    def preferred_step(self, time: float) -> float | None:
        if self._steps.varies_in_time:
            return None
        self._steps.notice_changes()
        scales = self._steps.move_to(time)
        return min(_OF_LIMIT * scales.explicit, _OF_REACTION * scales.reaction)

    def destroy(self) -> None:
        """There is nothing to free."""
