"""The layer at a boundary, and the penalty with which a cell takes up what that layer would.

docs/default-method.md derives the formulas. Arrays have an entry for each facet.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leeward.runtime.parallel import Floats
from leeward.stabilisation.parameters import CAP

# The levels at which a rate is known, from that beyond the layer to that on the boundary.
LEVELS = np.linspace(0, 1, 41) ** 3
# The mean flux into a layer that grows along a wall, or in time, is that of this rate over the time taken.
GROWING = 4 / np.pi
# A cell of up to this many thicknesses holds the layer: a fixed value then gives its flux to 2 %.
_HELD = 0.7
# Up to this |b|h/k, a fixed inlet fills no more of its cell than diffusion truly does.
_HELD_AT_INLET = 2
# From this penalty on, in units of k/h, a value is as good as fixed.
FIXING = 1e3
# The penalty, in units of k/h, that matches a wide layer.
_MATCHING = 12
# The speed at this share of its thickness gives the layer in a shear flow its true flux.
_CARRYING = 0.41
# Numbers of thicknesses are kept within these, so that no formula cancels or overflows.
_FEWEST, _MOST = 1e-2, 1e50


@dataclass(frozen=True)
class Layer:
    """What decides the layer at each facet.

    Attributes:
        h: The depth of the cell.
        k: The diffusion across the facet.
        outflow: b·n.
        losses: At each of `LEVELS`, how fast the rates undo what diffuses in: shape (levels, facets).
        swept: The linear rate that stands for the flow along the facet.
        slip: The speed along the facet, as a share of that in the middle of the cell.
        mixing: How much faster diffusion crosses the cell along the facet than across it, as a rate.
        transfer: The coefficient of a `Transfer`; 0 for a `Value`.
        stable: A penalty with which the symmetric form is stable on these cells.
    """

    h: Floats
    k: Floats
    outflow: Floats
    losses: Floats
    swept: Floats
    slip: Floats
    mixing: Floats
    transfer: Floats
    stable: float

    @cached_property
    def held(self) -> Floats:
        """From 0 where a layer is far thinner than the cell, to 1 where the cell holds every layer.

        Data that varies along the boundary makes a layer in a long cell, and a strong transfer at its edge.
        """
        along = self.h * (np.sqrt(_quotient(self.mixing, self.k)) + _quotient(self.transfer, self.k))
        crossing = self._peclet * np.where(self.outflow < 0, _HELD / _HELD_AT_INLET, 1)
        return np.minimum(_HELD / (self.theta + crossing + along), 1) ** 4

    @cached_property
    def firming(self) -> Floats:
        """The part of the penalty that grows without end as the cell comes to hold every layer."""
        return _quotient(_MATCHING * self.held, 1 - self.held)

    @cached_property
    def lumping(self) -> Floats:
        """The share of the cell's mass to lump. With none, filling one node would drain the next."""
        return (1 - self._by_flow) * (self.theta * np.sqrt(1 - self._by_sweeping) / _HELD - 1).clip(0, 1)

    @cached_property
    def symmetric(self) -> Floats:
        """The share of Nitsche's symmetric term with which the next node gets its exact value in 1D."""
        at_outlet = self._leaving * self._peclet / np.expm1(np.minimum(self._peclet, 700))
        share = at_outlet + (1 - self._by_flow) * (1 - self._thinness)
        return np.asarray(share * (share > 1e-12))

    def conductance(self, lumping: Floats, firmest: float) -> Floats:
        """The penalty, with this share of the mass lumped. What an inflow brings is left out."""
        theta = self.theta
        beyond = theta * np.maximum(theta / 2, np.sqrt(1 + theta**2 / 12))
        own, other = 1 + theta**2 * (2 + lumping) / 6, np.maximum(1 - theta**2 * (1 - lumping) / 6, 0)
        handed = other / (own + beyond)
        kept = theta / (theta**2 / 2 + other * (1 - handed))
        at_rest = self._bend * (theta - kept * (1 - handed)) / (1 - kept)
        at_rest += self._by_sweeping * (theta + 1 + self.slip - at_rest)
        at_rest += (1 - self._thinness) * (self.stable - at_rest)
        penalty = (1 - self._by_flow) * at_rest + self._by_flow * theta + self._leaving * self._at_outlet
        return np.asarray((penalty + np.minimum(self.firming, firmest)) * self.k / self.h)

    def resistance(self, firmest: float, lumping: Floats | None = None) -> Floats:
        """What the layer adds to that of a `Transfer`; 0 where the cell holds it, or the flow crosses it."""
        conductance = self.conductance(self.lumping if lumping is None else lumping, firmest)
        return _quotient(self.in_series(firmest), conductance)

    def in_series(self, firmest: float) -> Floats:
        """That resistance, as a share of the penalty's."""
        return np.where((self.firming < firmest) & (self.k > 0), 1 - self._by_flow, 0)

    @cached_property
    def _losses(self) -> Floats:
        return np.asarray(self.losses + np.outer(LEVELS, self.swept))

    @cached_property
    def _rate(self) -> Floats:
        """The linear rate whose layer takes up as much."""
        return np.asarray(_taken(self._losses)[0])

    @cached_property
    def _root(self) -> Floats:
        return np.asarray(np.sqrt(self.outflow**2 + 4 * self.k * self._rate))

    @cached_property
    def theta(self) -> Floats:
        """How many thicknesses of the layer that the rates make fit into the cell."""
        return _quotient(2 * self._rate * self.h, self._root + np.abs(self.outflow)).clip(min=_FEWEST)

    @cached_property
    def _thinness(self) -> Floats:
        return np.minimum(self.theta / _HELD, 1) ** 2

    @cached_property
    def _peclet(self) -> Floats:
        return _quotient(np.abs(self.outflow) * self.h, self.k).clip(min=_FEWEST)

    @cached_property
    def _by_flow(self) -> Floats:
        """From 0 at a wall to 1 where the flow through the facet makes the layer."""
        return _quotient(np.abs(self.outflow), np.hypot(self._root, _FEWEST * self.k / self.h))

    @cached_property
    def _by_sweeping(self) -> Floats:
        return _quotient(self.swept, self._rate).clip(0, 1)

    @cached_property
    def _leaving(self) -> Floats:
        """1 at an outlet. A cell whose τ is capped would pass on a ripple from any part of that layer."""
        tau = _quotient(self.h * np.minimum(self._peclet / 6, 1), 2 * np.abs(self.outflow))
        return np.asarray(self._by_flow * (self.outflow > 0) / np.hypot(1, CAP * self.mixing * tau))

    @cached_property
    def _at_outlet(self) -> Floats:
        """The penalty with which the last node holds the amount in an outlet's layer."""
        P, next_value = self._peclet, np.exp(-np.minimum(self._peclet, 700))
        kept = 2 * (1 / P - next_value / (1 - next_value))
        return np.asarray((kept * (P - 1) + next_value) / (1 - kept))

    @cached_property
    def _bend(self) -> Floats:
        """By what factor a nonlinear rate needs another penalty than the linear one of the same uptake."""
        linear = np.outer(LEVELS, np.ones(len(self.h)))
        shaped = np.where(self._rate > 0, _quotient(self._losses, self._rate), linear)
        return _quotient(*(_lumped_penalty(self.theta**2 * each) for each in (shaped, linear)))


def swept(h: Floats, k: Floats, at_wall: Floats, at_centre: Floats, length: Floats) -> tuple[Floats, Floats]:
    """`Layer.swept` and `Layer.slip` on a wall of this length, from the velocities there and in the cell.

    Those have a row for their part along the wall, and one for that towards it.
    """
    speed = at_centre[0]
    for _ in range(4):
        depth = _CARRYING * np.sqrt(_quotient(k * length, GROWING * speed))
        speed = at_wall[0] + (at_centre[0] - at_wall[0]) * np.minimum(2 * depth / h, 1)
    # Towards a stagnation point the flow is slow, but it presses the layer against the wall.
    pressed = (at_centre[1] - at_wall[1]) / h
    return GROWING * np.maximum(speed / length, pressed), _quotient(at_wall[0], at_centre[0]).clip(0, 1)


def _taken(losses: Floats) -> Floats:
    """Twice the integral of the losses from each level up."""
    steps = (losses[1:] + losses[:-1]) * np.diff(LEVELS)[:, None]
    return np.vstack([steps[::-1].cumsum(axis=0)[::-1], 0 * losses[0]])


def _lumped_penalty(losses: Floats) -> Floats:
    """The node's level is that at which its half cell makes up for the part of the layer above it."""
    gaps, facets = np.sqrt(_taken(losses)) - losses / 2, np.arange(losses.shape[1])
    last = np.minimum(len(LEVELS) - 1 - (gaps[::-1] > 0).argmax(axis=0), len(LEVELS) - 2)
    share = _quotient(gaps[last, facets], gaps[last, facets] - gaps[last + 1, facets]).clip(0, 1)
    loss = losses[last, facets] + share * (losses[last + 1, facets] - losses[last, facets])
    return _quotient(loss, 2 * (1 - LEVELS[last] - share * np.diff(LEVELS)[last]))


def _quotient(top: Floats, bottom: Floats) -> Floats:
    """With 0/0 as 0."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(top / bottom).clip(-_MOST, _MOST))
