"""The solves that lead to a steady state within its bounds. docs/flux-correction.md explains them."""

from collections.abc import Sequence

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.linear.strategies import Options
from leeward.methods.discretisation import is_anchored
from leeward.problem.cell_values import largest_peclet
from leeward.reactions.equations import Equations
from leeward.reactions.levels import widened
from leeward.reactions.solving import failures
from leeward.reactions.solving.damping import Search
from leeward.reactions.solving.newton import TOLERANCE, Newton
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, extremes, largest, total

# An answer that only shows where the next one needs care.
_ROUGH = 1e-4
# A method's own answer stands if it is out of its bounds by less than this share of its range.
_HARMLESS = 1e-11
# The limiter's gains, each for where Newton's method fails with the last.
_GAINS = (16.0, 4.0, 1.0)
# Beyond this cell Péclet number the first gain costs many more steps, and makes fronts little sharper.
_MOST_PECLET = 20
# How often the species take over each other's cuts, and the share of a range by which a cut is worth it.
_SHARINGS, _WORTH_SHARING = 2, 1e-3
_MOST_ROUNDS = 8


class Rounds:
    """Solves, and again whenever the answer shows that the equations need more care. Collective.

    Attributes:
        newton: Its last iterate is the answer.
        bounds: Those of each species.
        notes: What the user should know.
    """

    def __init__(self, equations: Equations, given: Sequence[Bounds], petsc: Options) -> None:
        """`given` are the bounds with no rates."""
        self._equations, self._comm, self.newton = equations, equations.comm, Newton(equations, petsc)
        self._search, self.given, self.bounds = Search(self.newton, equations), given, given
        self.notes: tuple[str, ...] = ()

    def run(self, start: Floats) -> None:
        equations = self._equations
        equations.is_amount = np.array([bounds.low >= 0 for bounds in self.given])
        self._widen(u := equations.floored(equations.with_values(start)))
        if fault := failures.not_finite(equations, u):
            raise InputError(
                f"{fault}; expected finite values where the search starts. `initial` sets that start."
            )
        if locked := failures.locked_total(equations, u):
            raise InputError(
                f"the problem is singular: {' and '.join(locked)} only turn into each other, so nothing "
                "fixes their total. Run it in time, or write one of them as the total less the others."
            )
        for _ in range(len(equations.names) + 1):
            u, were_amounts = (
                self._solved(u),
                equations.is_amount,
            )
            self.bounds = self.given
            self._widen(u)
            if (equations.is_amount == were_amounts).all():
                break
        if equations.limiters:
            self._sharpen(u)

    def _sharpen(self, upwind: Floats) -> None:
        """From the upwind answer to the method's own, or else to that with its fluxes cut."""
        equations = self._equations
        shares = [each.consistent_share() for each in equations.limiters]
        equations.spread = np.min([equations.resolved_share(upwind, self.bounds), *shares], axis=0)
        self._limit(1.0, 0.0)
        if self._search.directly(upwind, TOLERANCE):
            u = self.newton.last.u
            self._widen(u)
            ranges = (extremes(self._comm, row) for row in u)
            if all(each.excess(*span) <= _HARMLESS for each, span in zip(self.bounds, ranges, strict=True)):
                return
        is_diffusive = max(largest_peclet(each.equation) for each in equations.species) < _MOST_PECLET
        gains = _GAINS if is_diffusive else _GAINS[1:]
        if any(self._holds(upwind, gain) for gain in gains):
            return
        self._limit(0.0, 0.0)
        self._solved(upwind)
        self.notes = (
            "the bounds could be held only by upwinding everywhere. Bounds and balance hold, but fronts are "
            "wider than they need be, and mix too fast. Refine the mesh.",
        )

    def _holds(self, u: Floats, gain: float) -> bool:
        equations, search = self._equations, self._search
        kept: Floats | float = 1.0
        for count in range(_MOST_ROUNDS):
            self._limit(kept, gain)
            if not ((count or gain < _GAINS[0]) and search.directly(u, TOLERANCE)):
                self._limit(kept, gain / 4)
                is_nearer = search.directly(u, _ROUGH)
                self._limit(kept, gain)
                if not (is_nearer and search.directly(self.newton.last.u, TOLERANCE)):
                    return False
            u = self.newton.last.u
            has_changed = self._widen(u)
            if count < _SHARINGS:
                share = np.minimum(equations.spread, equations.resolved_share(u, self.bounds))
                if (lost := self._lost(u)) is not None:
                    kept, has_changed = kept * (1 - lost), True
                if has_changed := has_changed or largest(self._comm, equations.spread - share) > 0.9:
                    equations.spread = share
            if not has_changed:
                break
        return True

    def _lost(self, u: Floats) -> Floats | None:
        """What any species lost of each flux. A cut for one alone upsets their sums at the nodes."""
        scales = [Bounds.scale(*extremes(self._comm, row)) for row in u]
        pairs = list(zip(self._equations.limiters, scales, strict=True))
        if len(u) == 1 or all(
            largest(self._comm, each.shift(scale)) < _WORTH_SHARING for each, scale in pairs
        ):
            return None
        return np.asarray(np.max([each.lost(scale) for each, scale in pairs], axis=0), np.float64)

    def _limit(self, kept: Floats | float, gain: float) -> None:
        for limiter, bounds in zip(self._equations.limiters, self.bounds, strict=True):
            limiter.kept, limiter.gain, limiter.bounds = kept, gain, bounds

    def _widen(self, u: Floats) -> bool:
        """Whether any bound has moved."""
        equations, before = self._equations, self.bounds
        floored = equations.floored(u)
        self.bounds = [
            widened(self._comm, equations.sources, s, each, floored) for s, each in enumerate(before)
        ]
        equations.is_amount = np.array([each.low >= 0 for each in self.bounds])
        return self.bounds != before

    def _piling(self) -> str:
        """Beside a huge u any residual is small, but its sum shows that nothing takes away what is made."""
        equations, (u, net, residual) = self._equations, self.newton.last
        lost = total(self._comm, residual.sum(axis=1))
        # A species that has died out has rates that are all noise.
        is_there = np.array([largest(self._comm, row) for row in u]) > self.newton.sizes[:, 0] / 2
        turnovers = equations.turnovers(u, net) * is_there
        for name, each, piles in zip(
            equations.names,
            equations.species,
            (np.abs(lost) > 0.01 * turnovers) & (turnovers > 0),
            strict=True,
        ):
            if piles and not is_anchored(each.equation, each.matrix):
                return f"{name} piles up or runs out without end"
        return ""

    def _solved(self, u: Floats) -> Floats:
        equations = self._equations
        cause = self._piling() if self._search(u) else failures.diagnosis(equations, self.newton)
        if cause:
            raise SolveError(
                "no steady state was found, by Newton's method or in pseudo-time: "
                f"{cause}. There may be none, as when a reaction "
                "runs away or nothing removes a product. Run the problem in time to see, or give start "
                "values in `initial`."
            )
        return self.newton.last.u
