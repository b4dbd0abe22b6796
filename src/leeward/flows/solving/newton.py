"""Newton's method for flows. It judges by the size of its corrections, which no choice of units changes."""

import logging
from collections.abc import Callable
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from leeward.linear.saddle.solver import SaddleSolver
from leeward.linear.snes import Snes
from leeward.runtime.errors import NotFiniteError, SolveError
from leeward.runtime.parallel import Comm, Floats, total

TOLERANCE = 1e-10
# So many times the tolerance passes once the corrections stop falling.
_ACCEPTED = 1e3
_MOST_STEPS, _MOST_JACOBIANS, _PATIENCE, _REMEMBERED = 80, 10, 5, 10
# A Jacobian is kept while each correction is less than this share of the last: with factors, and without.
_KEPT_RATE = {True: 0.4, False: 0.1}
# Within this distance of where it was made, a new one would be no better.
_NEAR = 3e-3
_RUNAWAY = 3
_REASONS = PETSc.SNES.ConvergedReason

_log = logging.getLogger("leeward")


class Equations(Protocol):
    """M ẋ + residual = 0. `FlowEquations` explains the methods."""

    comm: Comm
    size: int
    is_linear: bool

    def residual(self, x: Floats) -> Floats: ...
    def stored(self, x: Floats) -> Floats: ...
    def linearised(self, x: Floats, rate: float) -> SaddleSolver: ...
    def weights(self, x: Floats, other: Floats, solver: SaddleSolver) -> Floats: ...
    def finished(self, x: Floats, solve: Callable[[Floats, float], Floats]) -> Floats: ...


class FlowNewton:
    """It keeps a Jacobian while that serves, and makes up for its age by Anderson's mixing.

    Its methods are collective.

    Attributes:
        last: The latest iterate.
        left: The size of its correction.
        best: The iterate with the least correction.
        first: The size of the first correction.
        contraction: The second correction of the last solve over the first.
        jacobians: How many it has made.
        is_direct: Whether the last was factored.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, self.comm, self.jacobians = equations, equations.comm, 0
        self._snes, self._rate = Snes(self, self.comm, (equations.size,)), 0.0
        self._solver: SaddleSolver | None = None
        self.is_direct = True

    def solve(
        self,
        start: Floats,
        tolerance: float = TOLERANCE,
        rate: float = 0.0,
        anchor: Floats | None = None,
        share: float = 0.0,
    ) -> Floats | None:
        """The root of rate·M (x − anchor) + residual, or None if it is not found from this start.

        It stops at the `tolerance`, or once what is left is this `share` of the first correction.
        """
        self.prepare(rate)
        self.last, self._anchor, self._tolerance, self._share = start, anchor, tolerance, share
        self.left, self.contraction, self._sizes, self._fresh = np.inf, 0.0, list[float](), list[float]()
        self._history, self._has_failed, self._error = list[tuple[Floats, Floats]](), False, list[Exception]()
        self._remaining, self.best, self.first = np.inf, start, np.inf
        has_converged = self._snes.solve(start)
        if self._error:
            raise self._error.pop()
        if not has_converged:
            self.forget()
            return None
        return self.last if share else self.equations.finished(self.last, self.solver(self.last).solve)

    def prepare(self, rate: float) -> None:
        """For Jacobians with this multiple of M."""
        if abs(rate - self._rate) > 1e-6 * rate:
            self.forget()
        self._rate = rate

    def solver(self, x: Floats) -> SaddleSolver:
        """That of the Jacobian that it has, or else of the one at this point."""
        if self._solver is None:
            self._solver, self._origin = self.equations.linearised(x, self._rate), x
            self.jacobians, self.is_direct = self.jacobians + 1, self._solver.is_direct
        return self._solver

    def forget(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
        self._solver = None

    def norm(self, change: Floats) -> float:
        """As a share of the latest iterate."""
        return float(np.sqrt(total(self.comm, np.array(((self._weights * change) ** 2).sum()))))

    def _evaluate(self) -> Floats:
        if not self._has_failed and not self._is_done():
            self._residual = self._guarded(self._lack)
        return self._residual

    def _lack(self) -> Floats:
        lack = self.equations.residual(self.last)
        return (
            lack
            if self._anchor is None
            else lack + self._rate * self.equations.stored(self.last - self._anchor)
        )

    def _step(self) -> Floats:
        return self._guarded(self._correction)

    def _guarded(self, task: Callable[[], Floats]) -> Floats:
        """An error would not pass through PETSc. After the first step it means only that this went astray."""
        try:
            return task()
        except Exception as error:
            self._has_failed = True
            is_astray = self._sizes and isinstance(error, NotFiniteError | SolveError)
            self._error += [] if is_astray else [error]
            return 0 * self.last

    def _correction(self) -> Floats:
        is_fresh, has_moved = self._solver is None, bool(self._history) and self._has_moved()
        if self._solver is not None and has_moved:
            # New factors get one more step to show their pace.
            is_known = len(self._history) > self._solver.is_direct
            is_fresh = is_known and self._pace > _KEPT_RATE[self._solver.is_direct]
            is_fresh |= not self._solver.is_direct and self.left > _KEPT_RATE[False]
        if not is_fresh:
            change = self._solved()
            is_fresh = has_moved and not self._pace < 1
            # A shorter step costs less than to save this one.
            self._has_failed = is_fresh and bool(self._share) and not self._pace < 3
            is_fresh &= not self._has_failed
        if is_fresh:
            self.forget()
            change, self._history = self._solved(), []
            self._has_failed = len(self._fresh) > 1 and self.left > max(self._fresh[-2:])
            self._has_failed |= len(self._fresh) >= (4 if self._share else _MOST_JACOBIANS)
            self._fresh.append(self.left)
        if self.left < min(self._sizes, default=np.inf):
            self.best = self.last
        if not self._sizes:
            self._first_weights = self._weights
        # Beside an iterate that has run away, any correction would look small.
        far = total(self.comm, np.array(((self._first_weights * change) ** 2).sum())) > _RUNAWAY**2
        self._has_failed |= bool(far) and not self.equations.is_linear
        self._sizes.append(self.left)
        self.first = self._sizes[0]
        # What is left after this correction, if they go on falling as they do.
        is_known = self.equations.is_linear and is_fresh and not self.solver(self.last).is_direct
        pace = (
            30 * self._gain
            if is_known
            else max(self._pace, self._gain, self.left * (not self.equations.is_linear))
        )
        self._remaining = self.left * min(2 * pace, 1) if self._history or is_known else self.left
        _log.debug("flow: %s correction of %.2e", "fresh" if is_fresh else "further", self.left)
        return change

    def _solved(self) -> Floats:
        solver, aim = (
            self.solver(self.last),
            max(self._tolerance, self._share * (self._sizes or [1])[0]) / min(self._remaining, 1) / 3,
        )
        self._gain = float(np.clip(aim, 1e-9 if self.equations.is_linear else 3e-3, 0.05))
        change = solver.solve(self._residual, self._gain)
        self._weights = self.equations.weights(self.last, self.last - change, solver)
        self.left = self.norm(change)
        self._pace = self.left / (self.norm(self._history[-1][1]) or np.inf) if self._history else 0.0
        if len(self._sizes) == 1 and not self.contraction:
            self.contraction = self._pace
        return change

    def _has_moved(self) -> bool:
        return not self.equations.is_linear and self.norm(self.last - self._origin) > _NEAR

    def _bend(self, change: Floats) -> Floats:
        if self._has_failed:
            return self.last
        self._history = [*self._history[-_REMEMBERED:], (self.last - change, change)]
        aims, changes = (np.diff(each, axis=0) for each in zip(*self._history, strict=True))
        self.last = self.last - change
        if len(changes) and not self._is_done():
            changes *= self._weights
            sums = total(self.comm, np.vstack([changes @ changes.T, changes @ (self._weights * change)]))
            if np.isfinite(sums).all() and (sizes := np.sqrt(sums.diagonal())).all():
                mix = np.linalg.lstsq(sums[:-1] / np.outer(sizes, sizes), sums[-1] / sizes, rcond=1e-10)[0]
                self.last = self.last - (mix / sizes) @ aims
        return self.last

    def _is_done(self) -> bool:
        return bool(self._sizes) and self._remaining <= max(self._tolerance, self._share * self._sizes[0])

    def _judge(self, step: int) -> int:
        sizes = self._sizes
        if self._has_failed or not np.isfinite(sizes).all():
            return int(_REASONS.DIVERGED_DTOL)
        if self._is_done():
            return int(_REASONS.CONVERGED_SNORM_RELATIVE)
        patience = 1 if sizes and sizes[-1] <= _ACCEPTED * TOLERANCE else _PATIENCE
        if step >= _MOST_STEPS or (step > patience and min(sizes[-patience:]) > 0.7 * min(sizes[:-patience])):
            return int(_REASONS.CONVERGED_SNORM_RELATIVE if patience == 1 else _REASONS.DIVERGED_MAX_IT)
        return int(_REASONS.ITERATING)
