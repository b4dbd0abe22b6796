"""The time schemes for rates. All difference what is stored, and solve one stage after the other."""

from typing import NamedTuple

import numpy as np

from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats
from leeward.transient.schemes.catalogue import Scheme

# Hairer and Wanner's SDIRK of order 4, and its weights of order 3. It has no explicit stage: a fast rate that
# is read off a state which the bounds have touched is huge, and meaningless.
_ROWS = (
    (1 / 4, 0, 0, 0, 0),
    (1 / 2, 1 / 4, 0, 0, 0),
    (17 / 50, -1 / 25, 1 / 4, 0, 0),
    (371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4),
)
_EMBEDDED = (59 / 48, -17 / 96, 225 / 32, -85 / 12, 0)


class Butcher(NamedTuple):
    """One step, whose last stage is its result.

    Attributes:
        rows: Each stage's weights for the rates of change at the stages.
        times: The time of each stage, as a share of the step.
        explicit: The weight of the old state's imbalance.
        carry: The share of the last step's change that this step repeats.
        errors: The weights that estimate the step's error.
    """

    rows: Floats
    times: Floats
    explicit: float = 0.0
    carry: float = 0.0
    errors: Floats | None = None


SDIRK = Butcher(
    np.array(_ROWS), np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1]), errors=np.subtract(_ROWS[-1], _EMBEDDED)
)


def require_known(scheme: Scheme) -> None:
    if scheme.name != "bdf2" and (scheme.theta or 0) < 0.5:
        raise InputError(
            f"the scheme {scheme.name} came with several species, or a rate that names one; accepted: auto, "
            "backward-euler, crank-nicolson, bdf2, and theta from 0.5.",
            "scheme",
        )


def butcher(scheme: Scheme | None, ratio: float) -> Butcher:
    """`ratio` is this step over the last, or 0 if there is none to build on."""
    if scheme is None:
        return SDIRK
    if scheme.theta is not None:
        return Butcher(np.array([[scheme.theta]]), np.ones(1), explicit=1 - scheme.theta)
    return Butcher(np.array([[(1 + ratio) / (1 + 2 * ratio)]]), np.ones(1), carry=ratio**2 / (1 + 2 * ratio))
