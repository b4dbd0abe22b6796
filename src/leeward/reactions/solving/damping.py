"""Reaching a solution that Newton's method does not find from its start."""

import logging

import numpy as np

from leeward.reactions.equations import Equations
from leeward.reactions.solving.newton import TOLERANCE, Newton
from leeward.reactions.terms import LEAST
from leeward.runtime.parallel import Floats, extremes, largest

# Newton steps in which the residual must halve.
_PATIENCE = 8
# A solve on the way need only point the way.
_ROUGH = 1e-7
# Shares of each species' size, below which its rates are made linear, in turn.
_SOFTENINGS = 10.0 ** -np.arange(0.5, 13)
_MOST_STEPS, _MOST_FAILURES = 400, 20
# Steps in pseudo-time grow fast for as long as they change no species by more than this share of its size.
_MOST_CHANGE = 0.3
# At a root that is not a false one, no amount is below zero by more than this many tolerances.
_FALSE_ROOT = 10

_log = logging.getLogger("leeward")


class Search:
    """Tries Newton's method, then softer rates, then steps in pseudo-time. Its methods are collective."""

    def __init__(self, newton: Newton, equations: Equations) -> None:
        self._newton, self._equations = newton, equations

    def __call__(self, start: Floats) -> bool:
        """Whether `newton.last` solves the equations."""
        if self.directly(start):
            return True
        softened = self._softened(start, np.maximum(self._sizes(start), LEAST))
        return (softened is not None and self.directly(softened)) or self._marches(start)

    def directly(self, u: Floats, tolerance: float = TOLERANCE) -> bool:
        """By Newton's method alone."""
        equations, newton = self._equations, self._newton
        newton.forget()
        if not newton.solve(u, _PATIENCE, tolerance):
            return False
        low = extremes(equations.comm, (newton.last.u / newton.sizes)[equations.is_amount])[0]
        is_bounded = any(each.is_bounding for each in equations.limiters)
        return not is_bounded or low >= -_FALSE_ROOT * tolerance

    def _softened(self, u: Floats, sizes: Floats) -> Floats | None:
        """A rate that is steep at 0 pins each node that a step takes there, and frees only one in a step."""
        equations = self._equations
        try:
            for share in _SOFTENINGS:
                equations.least = np.maximum(share * sizes, LEAST)
                if not self.directly(u, _ROUGH):
                    return None
                u = self._newton.last.u
                sizes = np.maximum(sizes, self._sizes(u))
            return u
        finally:
            equations.least = LEAST

    def _marches(self, u: Floats) -> bool:
        equations, failures, next_try = self._equations, 0, 1e-2
        masses = equations.volumes * equations.capacity
        with np.errstate(all="ignore"):
            slopes = equations.net(u).slopes
        growth = [
            np.nan_to_num(slope).clip(0, 1e100) / equations.capacity[s]
            for (s, t), slope in slopes.items()
            if s == t
        ]
        pace = first = largest(equations.comm, np.vstack([equations.stiffness / masses, *growth])) or 1.0
        for count in range(_MOST_STEPS):
            equations.inertia, equations.anchor = pace * masses, u
            is_solved = self.directly(u, _ROUGH)
            equations.inertia = 0.0
            if not is_solved:
                if (failures := failures + 1) > _MOST_FAILURES + count / 3:
                    return False
                pace *= 8
                continue
            u, before = self._newton.last.u, u
            change = float((self._sizes(u - before) / self._newton.sizes[:, 0]).max())
            _log.info("pseudo-time: step %d, of %.1e, changes u by %.1e", count + 1, 1 / pace, change)
            if self._sizes(u).max() > 1e100 or pace < 1e-30 * first:
                break
            pace /= 4 if change < _MOST_CHANGE else 1.5
            if change < next_try and count > 3:
                if self.directly(u):
                    return True
                next_try = change / 10
        return self.directly(u)

    def _sizes(self, u: Floats) -> Floats:
        return np.array([largest(self._equations.comm, row) for row in u])
