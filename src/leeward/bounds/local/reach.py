"""What the data and the rates let a node reach during one step. docs/flux-correction.md explains how."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from leeward.bounds.principle import NodalData
from leeward.discrete.transport import Transport
from leeward.runtime.parallel import Floats

# Growth by more than this many factors of e is as good as unbounded.
_MOST_GROWTH = 50
# The nodes see the crest of a source or a rate lower than it is, by up to this share.
UNSEEN_CREST = 0.25


class Reach:
    """For one quantity, whose first species moves by this transport. Its methods are collective."""

    def __init__(self, data: NodalData, transport: Transport) -> None:
        self._data, self._transport, self._varies = data, transport, data.varies_in_time
        self._kept: tuple[Floats, ...] | None = None

    def forget(self) -> None:
        self._kept = None

    def volumes(self, time: float) -> Floats:
        """What each node stores for a unit of u, by its capacity."""
        if self._kept is not None and not self._varies:
            return self._kept[-1]
        self._transport.equation.set_time(time)
        return self._transport.ledger.volumes()

    def unmixed(
        self,
        now: Floats,
        limits: Floats,
        dt: float,
        times: Sequence[float],
        made: Floats | None,
        storing: Floats | None,
    ) -> tuple[Floats, Floats]:
        """The least and greatest that u and its local bounds become if nothing is carried or diffused.

        `made` has the least and the most that the laws give each node. `storing` has the least and the most
        that it stores for a unit of u, if a law says that.
        """
        lows, highs, is_open = [], [], ~self._transport.equation.fixed.free
        low, high = np.array([[now, limits[0]], [now, limits[1]]])
        for time in times if self._varies else times[:1]:
            load, response, uptake, supply, volumes = self._terms(time)
            if made is None and not (load.any() or response.any()):
                lows.append(low)
                highs.append(high)
                continue
            is_open, fed = is_open | (uptake != 0), np.flatnonzero(uptake > 0)
            for held in [volumes] if storing is None else storing:
                kept, share = _relaxed(response, held, dt)
                doubt = np.outer([0, UNSEEN_CREST], kept * now + load * share - now)
                least, most = (load * share,) * 2 if made is None else (load + made) * share
                lows.append(kept * low + least + doubt.clip(max=0))
                highs.append(kept * high + most + doubt.clip(min=0))
                # What enters has not yet reacted.
                kept, share = _relaxed(uptake[fed], held[fed], dt)
                entered = kept * now[fed] + supply[fed] * share
                lows[-1][0, fed], highs[-1][0, fed] = (
                    np.minimum(lows[-1][0, fed], entered),
                    np.maximum(highs[-1][0, fed], entered),
                )
        values, limits = np.stack([reduce(np.minimum, lows), reduce(np.maximum, highs)], axis=1)
        # A boundary can send in a crest that none of these times shows.
        limits[:, is_open] = [[-np.inf], [np.inf]]
        return values, limits

    def _terms(self, time: float) -> tuple[Floats, ...]:
        """Each node's supply and decay, the boundary's part of each, and its volume."""
        if self._kept is None or self._varies:
            data = self._data
            self._kept = (
                data.load(time),
                data.response(time),
                data.uptake(time),
                data.supply(time),
                self.volumes(time),
            )
        return self._kept


def _relaxed(response: Floats, volumes: Floats, dt: float) -> tuple[Floats, Floats]:
    """The share of u that is left after a step, and what a unit of supply adds to it."""
    decay = np.maximum(response / volumes * dt, -_MOST_GROWTH)
    share = np.divide(-np.expm1(-decay), response, out=dt / volumes, where=decay != 0)
    return np.exp(-np.minimum(decay, _MOST_GROWTH)), share
