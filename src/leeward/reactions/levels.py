"""The bounds of reacting species: a level holds for as long as the rates there do not push past it.

Each function takes the bounds that species s would have with no rates, and values with no negative amounts.
All are collective.
"""

import math

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.reactions.kinetics import Kinetics
from leeward.runtime.parallel import Comm, Floats, anywhere, extremes

_HALVINGS, _ROUND_OFF = 12, 1e-13


def snapped(bounds: Bounds) -> Bounds:
    """Data such as cos(pi*x/2) is negative by round-off."""
    is_noise = -_ROUND_OFF * bounds.high <= bounds.low < 0 and math.isfinite(bounds.high)
    return bounds._replace(low=0.0) if is_noise else bounds


def stays_positive(comm: Comm, kinetics: Kinetics, s: int, given: Bounds, u: Floats) -> bool:
    return given.low >= 0 and _holds(comm, kinetics, s, u, 0.0, -1)


def widened(
    comm: Comm, kinetics: Kinetics, s: int, given: Bounds, u: Floats, sides: tuple[bool, bool] = (True, True)
) -> Bounds:
    """The nearest levels that hold, on these sides."""
    low, high = extremes(comm, u[s])
    spread = Bounds.scale(low, high)

    def nearest(near: float, far: float, side: int) -> float:
        if math.isinf(near) or _holds(comm, kinetics, s, u, near, side):
            return near
        if side < 0 and stays_positive(comm, kinetics, s, given, u):
            far, first = 0.0, near * 2.0**-_HALVINGS
            if not _holds(comm, kinetics, s, u, first, side):
                return far
        elif not _holds(comm, kinetics, s, u, far, side):
            return side * math.inf
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            near, far = (near, middle) if _holds(comm, kinetics, s, u, middle, side) else (middle, far)
        return far

    return Bounds(
        nearest(given.low, min(given.low, low) - spread, -1) if sides[0] else given.low,
        nearest(given.high, max(given.high, high) + spread, 1) if sides[1] else given.high,
    )


def _holds(comm: Comm, kinetics: Kinetics, s: int, u: Floats, level: float, side: int) -> bool:
    if not kinetics.made[s].any():
        return True
    with np.errstate(all="ignore"):
        value, size = kinetics.at_level(s, level, u)
        return not anywhere(comm, (side * value > _ROUND_OFF * size).any())
