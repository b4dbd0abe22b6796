"""The bounded stepper: which kind of flux-corrected step to take, and how long it may be."""

import math
from collections.abc import Sequence

import numpy as np

from leeward.bounds.afc import AFC
from leeward.bounds.corrected_transport import CorrectedSteps, TimeScales
from leeward.linear.strategies import Options
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats
from leeward.runtime.timing import Stopwatch
from leeward.transient.schemes.catalogue import AUTO, Scheme
from leeward.transient.stepper import State

EXPLICIT, IMPLICIT, DAMPED = "ssp-rk2", "crank-nicolson", "backward-euler"
# Shares of the time scales that an explicit step takes when it is Leeward's choice.
_OF_LIMIT, _OF_REACTION = 0.9, 0.03
# Diffusion or reaction is stiff when it cuts the explicit step to this share of what the flow allows.
_STIFF = 0.1
_MOST_SUBSTEPS = 50


def suits(scheme: Scheme | None) -> bool:
    return scheme is None or scheme.name == EXPLICIT or (scheme.theta or 0) >= 0.5


class CorrectedStepper:
    """Flux-corrected transport. With no scheme named, each step is explicit unless the problem is stiff."""

    depth, method = 1, AFC.name
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        problem: Problem,
        method: AFC,
        scheme: Scheme | None,
        lumped: bool,
        petsc: Options,
        watch: Stopwatch,
    ) -> None:
        if scheme is not None and not suits(scheme):
            raise InputError(
                f"afc came with the scheme {scheme.name}; "
                "accepted: auto, ssp-rk2, crank-nicolson, backward-euler, and theta from 1/2 on."
            )
        if method.limiter != "standard":
            raise InputError(
                f"limiter is {method.limiter!r}, which is for steady problems; expected 'standard'."
            )
        method.check(problem)
        self.equation = method.equation_on(problem, method.space(problem.domain))
        self._steps = CorrectedSteps(self.equation, lumped, petsc)
        self.ledger = self._steps.ledger
        self._named, self._watch = scheme, watch
        self._theta = 0.5 if scheme is None else scheme.theta
        self.order = 2 if scheme is None else scheme.order
        # A named explicit scheme may be allowed past its limit.
        self.bounded = self._theta is not None
        self._used: dict[str, int] = {}

    @property
    def scheme(self) -> str:
        return self._named.name if self._named else " and ".join(self._used) or AUTO

    @property
    def iterations(self) -> int:
        return self._steps.iterations

    @property
    def description(self) -> str:
        steps = self._steps
        share = f"limiter in {steps.limited_steps} of {sum(self._used.values())} computed steps"
        return f"{steps.solver or 'explicit'}; {share}"

    def advance(self, past: Sequence[State], dt: float, end: float) -> tuple[Floats, Floats]:
        start, u = past[-1].time, past[-1].u
        with self._watch.phase("assemble"):
            self._steps.notice_changes()
        with self._watch.phase("solve"):
            if self._theta is None:
                return self._explicit(u, start, dt, end, 1)[:2]
            if self._named is None:
                scales = self._steps.move_to(start)
                count = max(1, math.ceil(dt / _accurate(scales) - 1e-9))
                while not _is_stiff(scales) and count <= _MOST_SUBSTEPS:
                    new, amounts, limit = self._explicit(u, start, dt, end, count)
                    if dt <= count * limit:
                        return new, amounts
                    count = math.ceil(dt / (_OF_LIMIT * limit))
            new, amounts = self._steps.implicit(u, start, dt, end, self._theta)
            self._count(IMPLICIT)
            if self._named is None and self._steps.rings(new - u, dt):
                self._count(DAMPED)
                return self._steps.implicit(u, start, dt, end, 1.0)
            return new, amounts

    def limit(self, times: Sequence[float], step: float) -> float:
        scales = [self._steps.move_to(time) for time in times]
        # Production makes an implicit step change sign once it is as long as the time of growth.
        return min(each.explicit if self._theta is None else each.growth / 2 for each in scales)

    def preferred_step(self, time: float) -> float | None:
        if self._steps.varies_in_time or (self._named is not None and self._theta is not None):
            return None
        self._steps.notice_changes()
        scales = self._steps.move_to(time)
        return None if _is_stiff(scales) else _accurate(scales)

    def destroy(self) -> None:
        self._steps.destroy()

    def _explicit(
        self, u: Floats, start: float, dt: float, end: float, count: int
    ) -> tuple[Floats, Floats, float]:
        times = [start + dt * k / count for k in range(count)] + [end]
        total, limit = np.zeros(self.ledger.size), math.inf
        for k in range(count):
            u, amounts, met = self._steps.explicit(u, times[k], dt / count, times[k + 1])
            total, limit = total + amounts, min(limit, met)
            self._count(EXPLICIT)
        return u, total, limit

    def _count(self, name: str) -> None:
        self._used[name] = self._used.get(name, 0) + 1


def _accurate(scales: TimeScales) -> float:
    return min(_OF_LIMIT * scales.explicit, _OF_REACTION * min(scales.reaction, scales.growth))


def _is_stiff(scales: TimeScales) -> bool:
    return _accurate(scales) < _STIFF * _OF_LIMIT * scales.flow
