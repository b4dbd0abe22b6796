"""A linear method's steady answer, held within its bounds. docs/flux-correction.md explains how."""

from typing import NamedTuple

import numpy as np

from leeward.bounds import patches
from leeward.bounds.principle import Bounds
from leeward.bounds.ripples import Ripples
from leeward.bounds.settling import settle
from leeward.bounds.sweeps import Sweeps
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import times
from leeward.linear.strategies import SMALL, Options
from leeward.linear.upwinding import Upwinding
from leeward.problem.equation import Equation
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, anywhere, extremes, largest, total

# Shares of the range of u. The noise of an iterative solve lies below the first. A linear answer that is out
# by less than the second is within what the default promises. The third is the true residual that passes.
_NOISE, _HARMLESS, _ACCEPTED = 1e-10, 9e-10, 1e-8
# Shares of all that passes through, which the sweeps may leave unaccounted: on a small mesh, where a
# correction costs next to nothing, and on any other.
_LEAK_IF_SMALL, _LEAK = 1e-14, 1e-10
# Holding a ripple can uncover the next.
_MOST_PASSES = 4
# Where the load alone breaks a bound, nodes this many rings around may draw this multiple of what it lacks.
_LACK_RINGS, _LACK_MULTIPLE = 3, 10
# Shares of full upwinding that are added, in turn, if the sweeps do not settle.
_RETREATS = (0.01, 0.1, 1.0)


class Held(NamedTuple):
    """The values on the owned nodes, F − A u plus the fluxes, the number of nodes held, and notes."""

    u: Floats
    residual: Floats
    nodes: int
    notes: tuple[str, ...] = ()


def hold(
    equation: Equation,
    solver: LinearSolver,
    load: Floats,
    u: Floats,
    bounds: Bounds,
    locally: bool,
    petsc: Options,
) -> Held | None:
    """None if the solver's answer u needs no change. `locally` asks for local bounds too. Collective."""
    holding = _Holding(equation, solver, load, u, bounds)
    if not (holding.is_outside or locally):
        return None
    if not holding.settle_globally():
        return _retreat(equation, solver, load, bounds, petsc)
    held = holding.result()
    is_settled = holding.settle_locally() if locally else None
    if is_settled is None:
        return held if holding.is_outside else None
    note = "the wiggles between the bounds could not be removed. Refine the mesh where they show."
    return holding.result() if is_settled else held._replace(notes=(note,))


class _Holding:
    def __init__(
        self, equation: Equation, solver: LinearSolver, load: Floats, u: Floats, bounds: Bounds
    ) -> None:
        self._equation, self._solver, self._load, self._u, self._bounds = equation, solver, load, u, bounds
        self._comm, self._free = equation.domain.comm, equation.fixed.free
        span = extremes(self._comm, u)
        self._scale, self.is_outside = bounds.scale(*span), bounds.excess(*span) > _HARMLESS
        self._linear_residual = solver.residual

    def settle_globally(self) -> bool:
        solver = self._solver
        self._sweeps = sweeps = Sweeps(solver.matrix, solver.rows, self._free, solver.flow_order)
        sweeps.bounds = self._bounds
        sweeps.move_to(self._u)
        self._response = times(sweeps.matrix, np.ones(len(self._free)))
        round_off = 1e-13 * sweeps.diagonal
        self._response[np.abs(self._response) < round_off] = 0
        self._is_forced = anywhere(
            self._comm, (self._free & ((self._load != 0) | (self._response != 0))).any()
        )
        if not self.is_outside:
            return True
        if self._is_forced:
            # The weights of a stabilised method are negative in places, and so may its load be.
            lack = np.zeros(len(self._free))
            for sign, bound in zip((1, -1), self._bounds, strict=True):
                if np.isfinite(bound):
                    lack = np.maximum(lack, self._free * sign * (self._response * bound - self._load))
            sweeps.most_rest = sweeps.rows.with_ghosts(
                _LACK_MULTIPLE * patches.greatest(sweeps.rows, lack, _LACK_RINGS)
            )
        noise = _NOISE * self._scale
        sweeps.wake((self._u < self._bounds.low - noise) | (self._u > self._bounds.high + noise))
        if self._settle():
            return True
        if not self._is_forced:
            return False
        # The nearest room may be further away.
        sweeps.most_rest[:] = largest(self._comm, sweeps.most_rest)
        sweeps.wake(self._free)
        return self._settle()

    def settle_locally(self) -> bool | None:
        """None if there is no wiggle to be seen."""
        ripples = Ripples(self._equation, self._sweeps, self._scale, self._solver.solve)
        if self._is_forced:
            ripples.allow_for(self._load, self._response)
        is_settled = None
        for _ in range(_MOST_PASSES):
            if not ripples.bound_more() or not (is_settled := self._settle()):
                break
        return is_settled

    def result(self) -> Held:
        sweeps = self._sweeps
        is_held = np.abs(sweeps.drawn) > _HARMLESS * self._scale * sweeps.diagonal
        return Held(*self._balanced(), self._comm.allreduce(int(is_held.sum())))

    def _balanced(self) -> tuple[Floats, Floats]:
        """u and its residual. The sweeps leave a little at each node, which adds up; one solve removes it."""
        sweeps, free = self._sweeps, self._free
        u, residual = sweeps.u.copy(), self._residual
        passing = self._scale * sweeps.diagonal[~free].sum() + np.abs(self._load).sum()
        leak = (residual - self._linear_residual) @ free
        leak, passing, nodes = total(self._comm, np.array([leak, passing, len(u)]))
        if abs(leak) <= (_LEAK if nodes > SMALL else _LEAK_IF_SMALL) * passing:
            return u, residual
        for tightening in (1e-2, None):
            correction = self._solver.approximate(self._residual)
            corrected = sweeps.u + correction
            if self._bounds.excess(*extremes(self._comm, corrected)) <= _NOISE:
                return corrected, self._residual - times(sweeps.matrix, correction)
            sweeps.wake(np.abs(residual) > 2 * np.abs(self._linear_residual))
            if tightening is None or not self._settle(tightening):
                break
            u, residual = sweeps.u.copy(), self._residual
        return u, residual

    @property
    def _residual(self) -> Floats:
        return self._sweeps.residual(self._load)

    def _settle(self, tightening: float = 1) -> bool:
        """Sweeps also come to rest where a node cannot draw what it needs, so the true residual decides."""
        sweeps, dim = self._sweeps, self._equation.domain.dim
        if not settle(sweeps, self._load, tightening * self._scale, dim, self._solver.approximate):
            return False
        excess = (np.abs(self._residual) - np.abs(self._linear_residual)).clip(min=0) * self._free
        return largest(self._comm, excess / sweeps.diagonal) <= _ACCEPTED * self._scale


def _retreat(equation: Equation, solver: LinearSolver, load: Floats, bounds: Bounds, petsc: Options) -> Held:
    """Diffusion between all nodes brings the matrix nearer to one on which the sweeps are sure to settle."""
    fixed = equation.fixed
    upwinding = Upwinding(solver.matrix, fixed.free)
    for share in _RETREATS:
        matrix = upwinding.rows.matrix(upwinding.monotone(0.0, share))
        milder = LinearSolver(matrix, fixed.nodes, fixed.x, petsc, dim=equation.domain.dim)
        holding = _Holding(equation, milder, load, milder.solve(load, fixed.values()), bounds)
        held = holding.result() if holding.settle_globally() else None
        milder.destroy()
        if held is not None:
            note = (
                f"the bounds could be held only with {share:.0%} of full upwinding added everywhere. "
                "Bounds and balance hold, but layers are wider than they need be. Refine the mesh."
            )
            return held._replace(notes=(note,))
    raise SolveError(
        f"the answer could not be held within its bounds, [{bounds.low:.6g}, {bounds.high:.6g}]. Refine the "
        "mesh where the data jumps, or name a linear method such as supg, which does not keep them."
    )
