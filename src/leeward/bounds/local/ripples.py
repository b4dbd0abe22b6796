"""Wiggles between the global bounds: where they are, and the local bounds that remove them."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from leeward.bounds import patches
from leeward.bounds.steady.sweeps import Sweeps
from leeward.discrete.rolls.loops import CLOSED, is_enclosed, runs_onward
from leeward.problem.equation import Equation
from leeward.runtime.parallel import Floats, anywhere

# Shares of the range of u. A node beyond its local bound by the first is a wiggle; by the second, it may be
# the faint tail of one. Within the third of a global bound lie only the rims of layers that are held already.
_VISIBLE, _FAINT, _RIM = 3e-4, 1e-6, 0.03
# Rings of nodes around a wiggle that get local bounds too, since holding it moves it.
_MARGIN = 4
# Passes of averaging that merge a ripple into the layer beside it, but leave a true crest standing.
_BLUR = 6
# A row is ruled by its reaction if that takes up this share of u within one cell.
_ABSORBING = 0.5
# Below this share of convection in a row, the slope that a source gives along the flow means nothing.
_STILL = 1e-3
# A source that moves its node by less than this share of the range explains no wiggle.
_NO_SOURCE = 1e-9
_SIGNS = (-1, 1)


class Ripples:
    """Finds the nodes that need local bounds. Arrays have a row for troughs and one for crests. Collective.

    Args:
        equation: What was solved.
        sweeps: The answer, held within its global bounds.
        scale: The range of u.
        solve: Applies A⁻¹.
    """

    def __init__(
        self,
        equation: Equation,
        sweeps: Sweeps,
        scale: float,
        solve: Callable[[Floats], Floats],
    ) -> None:
        self._equation, self._sweeps, self._bounds, self._scale = equation, sweeps, sweeps.bounds, scale
        self._solve, self._rows, size = solve, sweeps.rows, sweeps.rows.size
        self._inner = self._may_bound = equation.fixed.free
        self._doubt: Floats | float = 0.0
        self._allowed = np.broadcast_to(np.array([[np.inf], [-np.inf]]), (2, size))
        self._bounded = np.zeros((2, size), bool)
        self._spared: np.ndarray | None = None

    def allow_for(self, load: Floats, response: Floats) -> None:
        """A source raises u along the flow, and a strong reaction draws u to f/c, whatever is around it."""
        sweeps, rows = self._sweeps, self._rows
        flow, length = self._moments
        speed = np.linalg.norm(flow, axis=1)
        absorbs = self._inner & (response * length > _ABSORBING * speed)
        production = (load - response * sweeps.u) * (self._inner & ~absorbs)
        is_still = speed <= _STILL * sweeps.diagonal * length
        slope = flow * (production / np.where(is_still, np.inf, speed) ** 2)[:, None]
        is_sloped = anywhere(rows.comm, slope.any())
        sweeps.lift, doubt = (
            patches.lifts(rows, *self._places, slope, self._inner) if is_sloped else (None, 0.0)
        )
        self._doubt = np.where(
            is_still & (np.abs(production) > _NO_SOURCE * self._scale * sweeps.diagonal), np.inf, doubt
        )
        level = load / np.where(absorbs, response, 1)
        self._allowed = np.array(
            [s * patches.greatest(rows, np.where(absorbs, s * level, -np.inf)) for s in _SIGNS]
        )

    def allow_stated(self, stated: Floats) -> None:
        """Bound the nodes of weak values too. Each may reach what is stated at it and beside it."""
        self._may_bound, nodes, self._allowed = (
            self._sweeps.free,
            self._equation.fixed.nodes,
            self._allowed.copy(),
        )
        values = np.full(self._rows.size, -np.inf)
        for sign, allowed in zip(_SIGNS, self._allowed, strict=True):
            values[nodes] = sign * stated
            allowed[nodes] = sign * np.maximum(
                sign * allowed[nodes], patches.greatest(self._rows, values)[nodes]
            )

    def bound_more(self) -> bool:
        """Give local bounds to the wiggles that can still be seen, and wake them. Whether there were any."""
        rows, sweeps = self._rows, self._sweeps
        excess, prominence = self._excess(sweeps.u)
        crests = cache(self._blurred_crests)
        found = self._sharp_wiggles(excess, prominence)
        found = found & ~crests() if anywhere(rows.comm, found.any()) else found
        if self._spared is None and not anywhere(rows.comm, found.any()):
            return False
        faint = excess > _FAINT * self._scale
        if self._spared is None:
            self._spared = np.array([self._is_closed()] * 2)
            found = self._with_tails(found, faint)
            # What is left standing out, also in a blurred view, is a true crest.
            self._spared |= crests() & ~self._near(found, 1)
        else:
            found = self._with_tails(found | (self._bounded & faint), faint)
        if not anywhere(rows.comm, (found & faint & ~self._bounded).any()):
            return False
        self._bounded |= self._near(found.any(axis=0)[None], _MARGIN) & self._may_bound & ~self._spared
        nodes = np.flatnonzero(self._bounded.any(axis=0))
        slack = np.where(self._bounded, self._doubt + 0.1 * _FAINT * self._scale, np.inf)
        sweeps.bound_locally(nodes, slack[:, nodes], self._allowed[:, nodes])
        sweeps.wake(nodes)
        return True

    def _sharp_wiggles(self, excess: Floats, prominence: Floats) -> np.ndarray:
        """The tests run from the cheapest to the dearest, and stop once no node is left."""
        rows, u, (low, high) = self._rows, self._sweeps.u, self._bounds
        rim, visible = _RIM * self._scale, _VISIBLE * self._scale
        found = (excess > visible) & (u > low + rim) & (u < high - rim)
        for side, sign in enumerate(_SIGNS):
            if anywhere(rows.comm, found[side].any()):
                found[side] &= patches.greatest(rows, sign * u) < sign * self._bounds[side] - rim
            if anywhere(rows.comm, found[side].any()):
                found[side] &= (
                    excess[side] > patches.crest_slack(rows, sign * prominence, self._inner) + visible
                )
        return found

    def _blurred_crests(self) -> np.ndarray:
        blurred = patches.smoothed(self._rows, self._sweeps.u, self._sweeps.lift, _BLUR)
        prominence = np.outer(_SIGNS, blurred - patches.smoothed(self._rows, blurred, self._sweeps.lift))
        is_top = self._excess(blurred)[0] > -prominence
        return self._near(is_top & (prominence > _FAINT * self._scale), 2)

    def _with_tails(self, found: np.ndarray, faint: np.ndarray) -> np.ndarray:
        """Downstream a ripple grows wide and smooth, but it is still joined to its sharp beginning."""
        assert self._spared is not None
        is_open = self._near(faint, 2) & ~self._spared
        return np.array(
            [patches.flooded(self._rows, *pair) for pair in zip(found & is_open, is_open, strict=True)]
        )

    def _near(self, marks: np.ndarray, rings: int) -> np.ndarray:
        return np.array([patches.greatest(self._rows, row, rings) > 0 for row in marks])

    def _excess(self, u: Floats) -> tuple[Floats, Floats]:
        """How far each node is beyond its local bounds, and above the mean of its neighbours."""
        low, high, mean = found = self._sweeps.local_bounds(u)
        # In place, since a solve needs the most memory here.
        np.subtract(np.minimum(low, self._allowed[0], out=low), u, out=low)
        np.subtract(u, np.maximum(high, self._allowed[1], out=high), out=high)
        excess = found[:2]
        excess[:, ~self._may_bound] = -np.inf
        excess -= self._doubt
        return excess, np.subtract(u, mean, out=mean)

    def _is_closed(self) -> np.ndarray:
        if runs_onward(self._equation):
            return np.zeros(self._rows.size, bool)
        if is_enclosed(self._equation):
            # The layers at the walls set the level of all the rest.
            return np.ones(self._rows.size, bool)
        travelled = self._solve(np.linalg.norm(self._moments[0], axis=1))
        return patches.greatest(self._rows, travelled) > CLOSED * np.linalg.norm(self._equation.domain.extent)

    @cached_property
    def _places(self) -> tuple[Floats, Floats]:
        """The nodes' coordinates, and the period along each axis."""
        x = np.ascontiguousarray(self._rows.with_ghosts(self._equation.fixed.x[:, : self._rows.size].T))
        return x, self._equation.domain.periods

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return patches.moments(self._rows, *self._places)
