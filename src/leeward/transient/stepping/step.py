"""What goes into a step, and what comes out."""

from typing import NamedTuple

import numpy as np

from leeward.bounds.levels import snapped
from leeward.bounds.principle import Bounds
from leeward.flows.flow import FlowState
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats


class TooLong(SolveError):
    """A step failed in a way that a shorter one may not."""


class Holding(NamedTuple):
    """Rates at the nodes, such as those at which the fixed ones take in what holds them.

    Attributes:
        time: The time for which the step gives them.
        rates: What it gives.
        at_end: Those at the end of the step.
    """

    time: float
    rates: Floats
    at_end: Floats


class Rest(NamedTuple):
    """What a run that has nearly stopped changing knows of where it goes. Arrays are as a level's.

    Attributes:
        stage: First "slow". Then the steady answer is "unknown", or "far", or "near" so that steps seek it.
        u: That answer, or else the state that was slow.
        lack: What the equations of a step lack there. It stays the same for as long as the data does.
        load: What steps add to their load.
        rates: This rank's part of what that adds to the ledgers' rates.
    """

    stage: str
    u: Floats
    lack: Floats
    load: Floats
    rates: Floats


class TimeLevel(NamedTuple):
    """The solution at one time, and the step that led to it.

    Attributes:
        time: The time.
        read: The time of the data that u belongs to: just before, if the data may jump.
        u: The values on the owned nodes, with a row for each species. Nothing writes to them.
        step: The size of that step; 0 at the start.
        amounts: This rank's part of the ledgers' rates, integrated over that step.
        bounds: What the data has allowed each quantity so far.
        limits: For each, the lower and the upper bound of each node in that step, if it had local ones.
        holding: What holds the fixed nodes, if a step has told.
        scheme: That of the step, if Leeward chose it.
        changes: Likewise how fast each species changes, and then each law: its value, if it is a rate.
        rest: Where the run goes, once it has nearly stopped.
        flows: The states of the flows that the run moves on.
    """

    time: float
    read: float
    u: Floats
    step: float
    amounts: Floats
    bounds: tuple[Bounds, ...]
    limits: Floats | None = None
    holding: Holding | None = None
    scheme: str = ""
    changes: Holding | None = None
    rest: Rest | None = None
    flows: tuple[FlowState, ...] = ()

    @property
    def is_amount(self) -> np.ndarray:
        """For each species, whether it has been 0 or more so far."""
        return np.array([snapped(each).low >= 0 for each in self.bounds[: len(self.u)]])


class Step(NamedTuple):
    """What a step gives.

    Attributes:
        level: The new time level.
        error: Its estimated error at the nodes, if the scheme has an estimate of its own.
        moved: How far holding the bounds moved each node.
        lost: The mean of each species that found no room within them.
        rough: How uncertain the mesh leaves each node, where a front steepens itself.
        drift: The error of the flows and of their coupling to the species, as a share.
    """

    level: TimeLevel
    error: Floats | None = None
    moved: Floats | None = None
    lost: Floats | None = None
    rough: Floats | None = None
    drift: float = 0.0
