"""What the data lets u reach during one step. docs/flux-correction.md explains how."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl

from leeward.bounds.principle import Bounds, NodalData, own_bounds
from leeward.methods.discretisation import Discretisation
from leeward.problem.changes import Changes
from leeward.problem.weak_form import load, losses
from leeward.runtime.parallel import Floats

# Growth by more than this many factors of e is as good as unbounded.
_MOST_GROWTH = 50
# The hats see the crest of a source lower than it is, by up to this share.
_LUMPING_ERROR = 0.25


class Reach:
    """Its methods are collective, and move the problem's time."""

    def __init__(self, system: Discretisation, volumes: Callable[[], Floats]) -> None:
        self._system, self._volumes = system, volumes
        self._equation = equation = system.equation
        self._data, v = NodalData(equation), ufl.TestFunction(equation.V)
        level = [side.fields[0].as_ufl(equation._fit) * v * equation.dx for side in equation.data.sides]
        flow = ufl.inner(equation.velocity, equation.velocity) * equation.capacity * v * equation.dx
        self._changes = Changes(equation, [losses(equation, 1, v), load(equation, v), flow, *level])
        self._is_steady = not equation.data.varies_in_time() and system.method.load_is_data
        data = equation.data
        fields = [*data.fields.values(), *(field for side in data.natural_sides for field in side.fields)]
        self._rates_vary = data.point_sources.vary_in_time() or any(field.varies_in_time for field in fields)
        self._kept: Bounds | None = None
        self._rates: tuple[Floats, Floats, np.ndarray] | None = None
        # A user's form may bring sources and sinks that the nodal data does not show.
        self.is_whole = own_bounds(system)[0] == np.inf

    def notice_changes(self) -> None:
        if self._changes.happened():
            self._kept = self._rates = None

    def bounds(self, before: Bounds, times: Sequence[float]) -> Bounds:
        """The global bounds of a step that starts within `before`."""
        if self._is_steady and self._kept is not None and self._kept.including(*before) == self._kept:
            return self._kept
        bounds = before
        for time in times[:1] if self._is_steady else times:
            self._equation.set_time(time)
            bounds = bounds.including(*self._data.bounds(before))
            if not self.is_whole:
                bounds = bounds.including(*own_bounds(self._system))
        self._kept = bounds
        return bounds

    def unmixed(
        self, now: Floats, limits: Floats, dt: float, times: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """The least and greatest that u and its local bounds become if nothing is carried or diffused."""
        lows, highs, is_open = [], [], ~self._equation.fixed.free
        for time in times if self._rates_vary else times[:1]:
            supply, rate, is_fed = self._rates_at(time)
            low, high = np.array([now, limits[0]]), np.array([now, limits[1]])
            if supply.any() or rate.any():
                decay = np.maximum(rate * dt, -_MOST_GROWTH)
                gain = supply * np.divide(
                    -np.expm1(-decay), rate, out=np.full(len(now), dt), where=decay != 0
                )
                kept = np.exp(-np.minimum(decay, _MOST_GROWTH))
                doubt = np.outer([0, _LUMPING_ERROR], kept * now + gain - now)
                low, high = kept * low + gain + doubt.clip(max=0), kept * high + gain + doubt.clip(min=0)
                is_open = is_open | is_fed
            lows.append(low)
            highs.append(high)
        values, limits = np.array([np.min(lows, axis=0), np.max(highs, axis=0)]).swapaxes(0, 1)
        # A boundary can send in a crest that none of these times shows.
        limits[:, is_open] = [[-np.inf], [np.inf]]
        return values, limits

    def _rates_at(self, time: float) -> tuple[Floats, Floats, np.ndarray]:
        """Each node's supply and rate of decay, and whether it trades with the surroundings."""
        if self._rates is None or self._rates_vary:
            self._equation.set_time(time)
            data, volumes = self._data, self._volumes()
            self._rates = data.load() / volumes, data.response() / volumes, data.uptake() != 0
        return self._rates
