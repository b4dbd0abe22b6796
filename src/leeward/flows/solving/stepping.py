"""A step in time for a flow with inertia, by TR-BDF2 (Hosea and Shampine, 1996)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leeward.flows.solving.equations import FlowEquations
from leeward.flows.solving.newton import FlowNewton
from leeward.runtime.parallel import Floats

_IMPLICIT, _EARLIER = 1 - 0.5**0.5, 0.125**0.5
_STAGE = 2 * _IMPLICIT
_ERROR = np.array([4 * _EARLIER - 1, -1, 2 * _IMPLICIT]) / 3
# The share of a step in which a flow that has no past takes up its data.
_SUDDEN = 1e-3


class FlowStep(NamedTuple):
    """The unknowns at the start, the stage and the end; and at the end their slope and their error."""

    stages: tuple[Floats, Floats, Floats]
    slope: Floats
    error: Floats

    def at(self, share: float) -> Floats:
        weights = np.polyval(np.linalg.inv(np.vander([0, _STAGE, 1])), np.clip(share, 0, 1))
        return self.stages[-1] if share >= 1 else np.asarray(weights @ self.stages)


def step(
    newton: FlowNewton,
    equations: FlowEquations,
    x: Floats,
    slope: Floats | None,
    dt: float,
    move: Callable[[float], None],
    tolerance: float,
    guess: FlowStep | None = None,
) -> FlowStep | None:
    """None if Newton's method fails. `move` brings the data to a share of the step. Collective."""
    is_velocity = np.arange(len(x)) < equations.count

    def stage(share: float, rate: float, anchor: Floats, start: Floats, aim: float) -> list[Floats]:
        move(share)
        found = newton.solve(equations.with_given(start), aim, rate, anchor)
        return [] if found is None else [found, rate * (found - anchor) * is_velocity]

    if slope is None:
        # The first takes up a jump in the data, and the second finds the slope after it.
        for share in (_SUDDEN, 2 * _SUDDEN):
            if not (found := stage(share, 1 / (_SUDDEN * dt), x, x, _SUDDEN * tolerance)):
                return None
            x, slope = found
        assert slope is not None
        x = x - 2 * _SUDDEN * dt * slope
    rate, slopes = 1 / (_IMPLICIT * dt), [slope]
    start = guess.stages[1] if guess else x + _STAGE * dt * slope
    if not (found := stage(_STAGE, rate, x + slope / rate, start, tolerance)):
        return None
    middle, slopes = found[0], [*slopes, found[1]]
    start = middle + (1 - _STAGE) * dt * (slopes[1] + (1 - _STAGE) / (2 * _STAGE) * (slopes[1] - slope))
    anchor = x + _EARLIER * dt * (slope + slopes[1])
    if not (found := stage(1, rate, anchor, guess.stages[2] if guess else start, tolerance)):
        return None
    # What the step damps anyway is no error.
    error = newton.solver(found[0]).solve(rate * equations.stored(dt * _ERROR @ [*slopes, found[1]]), 0.05)
    return FlowStep((x, middle, found[0]), found[1], error)
