"""The way to a steady flow that lasts: by Newton's method, with steps in time where that fails."""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from leeward.flows.solving.newton import TOLERANCE, FlowNewton
from leeward.flows.solving.stability import Growth, growth
from leeward.runtime.parallel import Floats

_MOST_STEPS, _MOST_KICKS = 160, 3
# A step that fails is cut by ever more, until it has been by this much at once.
_LAST_CUT = 128
# Each step is solved until this share of it is left, and is sized for this contraction.
_ROUGHLY, _CONTRACTION = 0.1, 0.45
# Newton's method is tried once a step changes less than this.
_SETTLING = 0.2

_log = logging.getLogger("leeward")


class Disturbances(Protocol):
    """Its methods are collective."""

    def seed(self) -> Floats:
        """A smooth disturbance with no symmetry."""

    def pace(self, x: Floats) -> float:
        """About the rate at which this flow deforms the fluid."""

    def kicked(self, x: Floats, mode: Floats) -> Floats:
        """With enough of a mode to leave this state soon."""


class Settled(NamedTuple):
    """A root, and what would grow in it."""

    x: Floats
    growth: Growth | None


def marched(
    newton: FlowNewton, x: Floats, dt: float, tolerance: float = TOLERANCE, is_leaving: bool = False
) -> Floats | None:
    """The root that ever longer steps lead to. Collective.

    Long steps would fall back to a state that `is_leaving`, so they stay short until they change less.
    """
    cut, before, bar, longest = 4, 0.0, _SETTLING, dt if is_leaving else np.inf
    for _ in range(_MOST_STEPS):
        if (new := newton.solve(x, tolerance, 1 / dt, x, _ROUGHLY)) is None:
            if cut > _LAST_CUT:
                break
            dt, cut = dt / cut, 2 * cut
            continue
        change, x, contraction, cut = newton.norm(new - x), new, newton.contraction, 4
        _log.debug("flow: a step of %.2e changed %.2e, with a contraction of %.2f", dt, change, contraction)
        if change < before:
            longest = np.inf
        if change < min(before, bar) or change < tolerance:
            if (root := newton.solve(x, tolerance)) is not None:
                return root
            bar = change / 3
        before, dt = change, min(dt * float(np.clip(_CONTRACTION / (contraction + 1e-9), 0.5, 4)), longest)
    return None


def lasting(newton: FlowNewton, x: Floats, ways: Disturbances, tolerance: float = TOLERANCE) -> Settled:
    """From a root to one that lasts, as far as what grows in it does not oscillate. Collective."""
    for count in range(_MOST_KICKS + 1):
        found = growth(newton, x, ways.seed(), ways.pace(x))
        _log.debug("flow: the fastest growth is %s", found and found.rate)
        if found is None or found.period or count == _MOST_KICKS:
            break
        other = marched(newton, ways.kicked(x, found.mode), 0.4 / found.rate.real, tolerance, is_leaving=True)
        if other is None:
            break
        x = other
    return Settled(x, found)
