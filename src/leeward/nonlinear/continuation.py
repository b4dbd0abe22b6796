"""Reaching a solution that Newton's method does not find from its start."""

import logging

import numpy as np

from leeward.discrete.residual import Residual
from leeward.discrete.terms import LEAST
from leeward.nonlinear.newton import TOLERANCE, Newton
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


def solve_somehow(newton: Newton, residual: Residual, start: Floats) -> bool:
    """By Newton's method, then with softer rates, then in pseudo-time. Whether `newton.last` is a root."""
    if solve_directly(newton, residual, start):
        return True
    softened = _softened(newton, residual, start)
    is_near = softened is not None and solve_directly(newton, residual, softened)
    return is_near or marches(newton, residual, start, _MOST_STEPS)


def solve_directly(newton: Newton, residual: Residual, u: Floats, tolerance: float = TOLERANCE) -> bool:
    """By Newton's method alone, with a new Jacobian."""
    newton.forget()
    if not newton.solve(residual, u, _PATIENCE, tolerance):
        return False
    low = extremes(newton.comm, (newton.last.u / newton.sizes)[residual.is_amount])[0]
    return not residual.is_monotone or low >= -_FALSE_ROOT * tolerance


def _softened(newton: Newton, residual: Residual, u: Floats) -> Floats | None:
    """A rate that is steep at 0 pins each node that a step takes there, and frees only one in a step."""
    sizes = np.maximum(_sizes(newton, u), LEAST)
    for share in _SOFTENINGS:
        if not solve_directly(newton, residual.softened(np.maximum(share * sizes, LEAST)), u, _ROUGH):
            return None
        u = newton.last.u
        sizes = np.maximum(sizes, _sizes(newton, u))
    return u


def marches(newton: Newton, residual: Residual, u: Floats, most_steps: int) -> bool:
    """In pseudo-time, and then by Newton's method. Whether that found a root."""
    masses, volumes, failures, next_try = residual.unknowns.masses, residual.unknowns.volumes, 0, 1e-2
    with np.errstate(all="ignore"):
        slopes = residual.net(u).slopes
    growth = [
        np.nan_to_num(slope).clip(0, 1e100) * volumes / masses[s]
        for (s, t), slope in slopes.items()
        if s == t
    ]
    pace = first = largest(newton.comm, np.vstack([residual.stiffness / masses, *growth])) or 1.0
    for count in range(most_steps):
        if not solve_directly(newton, residual.tied(pace * masses, u), u, _ROUGH):
            if (failures := failures + 1) > _MOST_FAILURES + count / 3:
                return False
            pace *= 8
            continue
        u, before = newton.last.u, u
        change = float((_sizes(newton, u - before) / newton.sizes[:, 0]).max())
        _log.info("pseudo-time: step %d, of %.1e, changes u by %.1e", count + 1, 1 / pace, change)
        if _sizes(newton, u).max() > 1e100 or pace < 1e-30 * first:
            break
        pace /= 4 if change < _MOST_CHANGE else 1.5
        if change < next_try and count > 3:
            if solve_directly(newton, residual, u):
                return True
            next_try = change / 10
    return solve_directly(newton, residual, u)


def _sizes(newton: Newton, u: Floats) -> Floats:
    return np.array([largest(newton.comm, row) for row in u])
