"""The control for a run."""

from collections.abc import Sequence

import numpy as np

from leeward.transient.control.attempts import Attempts
from leeward.transient.control.chosen import ChosenSteps
from leeward.transient.control.given import GivenSteps

type Control = ChosenSteps | GivenSteps

# With no step given, one is at most this share of the run, so that histories and frames show its course.
LONGEST_SHARE = 1 / 32
_SAMPLED_TIMES = 17


def make_control(attempts: Attempts, duration: float) -> Control:
    if (step := attempts.request.step) is not None:
        return GivenSteps(attempts, step, duration)
    # As if the flow crossed the mesh once. A first step that is far too long would need a factorisation.
    domain = attempts.stepper.discretisation.system.domain
    return ChosenSteps(attempts, duration / domain.global_cells ** (1 / domain.dim), LONGEST_SHARE * duration)


def refuse_unstable(attempts: Attempts, duration: float, times: Sequence[float]) -> None:
    """Refuse a step that is unsafe somewhere on the way. `times` are the present and those to land on."""
    if len(times) > 1:
        longest = min(attempts.request.step or LONGEST_SHARE * duration, np.diff(times).max())
        attempts.safe_limit(np.linspace(times[0], times[-1], _SAMPLED_TIMES).tolist(), longest)
