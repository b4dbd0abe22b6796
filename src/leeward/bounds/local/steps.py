"""Bounds for each node in one step, which keep wiggles off the levels between the global ones."""

from pathlib import Path

import numpy as np

from leeward.bounds import patches
from leeward.linear.sparse import Rows
from leeward.problem.cell_values import largest_peclet
from leeward.problem.equation import Equation
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, Ints, anywhere

_SOURCE = Path(__file__).with_suffix(".c")
_SIGNS = np.array([[-1.0], [1.0]])
_RINGS = 2
# Between these numbers of cells crossed in a step, the rings cease to hold all that can reach a node.
_NEAR, _FAR = 1.8, 2.4
# A shock takes back its ripples from this far. As shares of its height, they lie between the other two.
_SHOCK_RINGS, _FAINT, _RIPPLE = 8, 1e-9, 0.2


class StepBounds:
    """Arrays have a row for the low side and one for the high. Its methods are collective."""

    def __init__(self, rows: Rows, equation: Equation, means: tuple[Floats, np.ndarray]) -> None:
        """`means` are the mesh's `linear_means`."""
        self._rows, self._pattern, self._loops = rows, (rows.starts, rows.columns), kernels(_SOURCE)
        self._weights, is_inner = means
        # Where diffusion rules every cell, a ridge is no wiggle but a narrow plume.
        self._ridges = equation.data.fields["velocity"].varies_in_time or largest_peclet(equation) > 1
        self._is_free, self._counts = equation.fixed.free, is_inner & equation.fixed.free

    def __call__(self, u: Floats, values: Floats, limits: Floats, crossed: Floats) -> Floats:
        """The bounds for the linear answer u.

        Args:
            u: That answer.
            values: What the old values have become by sources and reaction alone.
            limits: The same for the last step's bounds. Without them, a crest could creep up step by step.
            crossed: How many cells the flow and diffusion cross in this step, at each node.
        """
        hollows = np.where(self._counts, -_SIGNS * self._above_mean(u), -np.inf)
        near = patches.greatest(self._rows, np.vstack([_SIGNS * values, _SIGNS * limits, hollows]).T)
        nearby = patches.greatest(self._rows, near, _RINGS - 1)
        values, limits, hollows = np.ascontiguousarray(nearby.T).reshape(3, 2, -1)
        # A ripple turns over on the second ring by as much as it stands out on the first. A crest does not.
        hollows = (hollows + near.T[-2:]) / 2
        slack = -patches.CREST_SLACK * np.where(np.isfinite(hollows), np.minimum(hollows, 0), 0)
        bounds = np.minimum(values + slack, limits)
        far = np.flatnonzero(crossed > _NEAR)
        values, slack, tight = (each.take(far, axis=1) for each in (values, slack, bounds))
        loose = np.maximum(values + slack, _SIGNS * u[far] - (self._leads(u, far) - slack).clip(min=0))
        eased = tight + ((crossed[far] - _NEAR) / (_FAR - _NEAR)).clip(max=1) * (loose - tight)
        bounds[0, far], bounds[1, far] = eased
        return np.asarray(_SIGNS * bounds)

    def sharpened(self, u: Floats, volumes: Floats, share: float) -> Floats:
        """With this share of the ripples beside each shock moved into it. The content and the range stay.

        Beside a shock the old values span all levels, so no bound from them can tell a ripple.
        """
        rows, everywhere = self._rows, np.arange(len(u))
        for _ in range(_SHOCK_RINGS):
            near = patches.greatest(rows, (_SIGNS * u).T)
            room, (bottom, top) = near.T - _SIGNS * u, patches.greatest(rows, near, _SHOCK_RINGS).T
            is_smooth = patches.least(rows, (_SIGNS * self._above_mean(u)).T).T > 0
            is_ripple = (self._leads(u, everywhere) > _FAINT * (top + bottom)) & ~is_smooth
            # Above the middle of the shock only a trough is out of place, and below it only a crest.
            is_ripple &= (_SIGNS * (2 * u - top + bottom) < 0) & (room[::-1] < _RIPPLE * (top + bottom))
            if not anywhere(rows.comm, is_ripple.any()):
                break
            cuts, between = (
                share * (_SIGNS * room[::-1] * is_ripple).sum(axis=0),
                room.min(axis=0) * self._is_free,
            )
            takers = patches.summed(rows, volumes * between**2, _SHOCK_RINGS)
            claims = np.divide(volumes * cuts, takers, out=0 * takers, where=takers > 0)
            strain = 2 * between * patches.summed(rows, np.abs(claims), _SHOCK_RINGS)
            claims /= np.maximum(patches.greatest(rows, strain, _SHOCK_RINGS), 1)
            u = u - claims * takers / volumes + between**2 * patches.summed(rows, claims, _SHOCK_RINGS)
        return u

    def roughness(self, u: Floats) -> Floats:
        """About the largest fourth difference around each node, which is tiny where the mesh resolves u."""
        bend = self._above_mean(u) * self._counts
        is_inner = patches.least(self._rows, 1.0 * self._counts) > 0
        return patches.greatest(self._rows, np.abs(self._above_mean(bend)) * is_inner, _RINGS)

    def _above_mean(self, u: Floats) -> Floats:
        above = np.empty(len(u))
        self._loops.stand_out(len(u), *self._pattern, self._weights, self._rows.with_ghosts(u), above)
        return above

    def _leads(self, u: Floats, nodes: Ints) -> Floats:
        leads, listed = np.empty((2, len(nodes))), nodes.astype(np.int32)
        self._loops.leads(len(nodes), listed, *self._pattern, self._rows.with_ghosts(u), self._ridges, *leads)
        return leads * self._counts[nodes]


def linear_means(rows: Rows, equation: Equation) -> tuple[Floats, np.ndarray]:
    """Weights for a mean of the neighbours that is exact for linear u, and the nodes where there are such."""
    domain, weights, is_inner = equation.domain, np.empty(len(rows.columns)), np.empty(rows.size, bool)
    x = np.ascontiguousarray(rows.with_ghosts(equation.fixed.x[:, : rows.size].T))
    arrays = rows.starts, rows.columns, x, domain.periods, weights, is_inner.view(np.uint8)
    kernels(_SOURCE).linear_means(rows.size, *arrays)
    return weights, is_inner
