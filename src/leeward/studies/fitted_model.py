"""What a case gives for each measured value, as a smooth function of some constants."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from leeward.case.case import Case
from leeward.meshing.domain import Domain
from leeward.meshing.refinement.uniform import refined_uniformly
from leeward.runs.run import solve_case
from leeward.runs.summary import Outcome
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats
from leeward.studies.convergence import with_finer_steps
from leeward.studies.measurements import Measurements
from leeward.studies.variants import Variants

# With more times than this, the steps land on so many of them, and the others are interpolated.
_MOST_LANDINGS = 200
# So loose that no step is cut, unless it fails outright.
_ANY_ERROR = 0.9
_ROUGH = 3e-3


class FittedModel:
    """Steps and adapted meshes change by jumps, which derivatives would magnify. So `settle` lets Leeward
    choose them once, and every call after it uses the same. Its methods are collective.

    Attributes:
        runs: The number of solves so far.
        outcome: That of the last `settle`.
    """

    outcome: Outcome

    def __init__(self, variants: Variants, names: Sequence[str], data: Measurements) -> None:
        self._variants, self._data, self._keys = variants, data, [f"constants.{name}" for name in names]
        times = np.unique(data.times)
        self._landings = tuple(times[:: -math.ceil(len(times) / _MOST_LANDINGS)][::-1].tolist())
        self._steps: tuple[float, ...] = ()
        self._domain: Domain | None = None
        self.runs = 0

    @property
    def is_adaptive(self) -> bool:
        """Whether `settle` chooses anything."""
        return bool(self._steps or self._domain)

    def settle(self, values: Floats, roughly: bool = False) -> Floats:
        """`roughly` takes longer steps, which are good enough far from the answer."""
        self._domain = None
        case = self._case(values)
        if roughly and case.time is not None:
            case = replace(case, time=case.time | {"tolerance": max(case.time.get("tolerance", 0), _ROUGH)})
        self.outcome = outcome = self._solved(case)
        if case.adapt:
            self._domain = next(iter(outcome.states.values())).problem.domain
        if case.time is not None and "step" not in case.time:
            steps = outcome.readings.history.times
            if self._is_named(case):
                # Such a scheme judges each step by its halves, and keeps those.
                steps = np.union1d(steps, (steps[1:] + steps[:-1]) / 2)
            self._steps = tuple(steps.tolist())
        return self._read(outcome)

    def __call__(self, values: Floats) -> Floats:
        case = self._case(values)
        if case.time is not None and self._steps:
            settings = case.time | {"step": case.span[1] - case.span[0], "tolerance": _ANY_ERROR}
            steps = tuple(time for time in self._steps if time > case.span[0])
            case = replace(case, time=settings, output=replace(case.output, times=steps))
        return self._read(self._solved(case))

    def finer(self, values: Floats) -> Floats:
        """With the cells and the steps halved."""
        domain = self._domain and refined_uniformly(self._domain)
        return self._read(self._solved(with_finer_steps(self._case(values, 1, domain), 1)))

    def _case(self, values: Floats, halvings: int = 0, domain: Domain | None = None) -> Case:
        changes = zip(self._keys, values.tolist(), strict=True)
        case = self._variants.case(changes, halvings=halvings, domain=domain or self._domain)
        if case.time is None:
            return case
        settings = case.time | {"end": self._landings[-1]}
        if not self._is_named(case):
            # It would only hide the steps that fill it.
            settings.pop("step", None)
        return replace(case, time=settings, output=replace(case.output, times=self._landings))

    def _is_named(self, case: Case) -> bool:
        scheme = (case.time or {}).get("scheme", "").lower()
        return scheme != "auto" or case.method.name not in ("auto", "afc")

    def _solved(self, case: Case) -> Outcome:
        self.runs += 1
        return solve_case(case, follow=True)

    def _read(self, outcome: Outcome) -> Floats:
        history, data = outcome.readings.history, self._data
        values = np.empty(len(data.values))
        for column, name in enumerate(data.names):
            own = data.columns == column
            values[own] = _interpolated(history.times, history[name], data.times[own])
            if not np.isfinite(values[own]).all():
                raise SolveError(f"{name!r} has no value at some of the data.")
        return self._variants.comm.bcast(values)


def _interpolated(times: Floats, values: Floats, at: Floats) -> Floats:
    """Exact at the times themselves, and with no overshoot beside a jump."""
    known = np.isfinite(values)
    if np.isin(at, times).all() or known.sum() < 2:
        return values[np.searchsorted(times, at).clip(max=len(times) - 1)]
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(times[known], values[known], extrapolate=False)(at)
