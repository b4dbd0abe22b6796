"""A linear method's steady answer, held within its bounds. docs/flux-correction.md explains how."""

from typing import NamedTuple

import numpy as np

from leeward.bounds import patches
from leeward.bounds.local.ripples import Ripples
from leeward.bounds.principle import Bounds
from leeward.bounds.steady.settling import settle
from leeward.bounds.steady.sweeps import Sweeps
from leeward.discrete.transport import Transport
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import times
from leeward.linear.strategies import SMALL
from leeward.meshing.joints.split import split_of
from leeward.runtime.parallel import Comm, Floats, anywhere, extremes, largest, total

# Shares of the range of u. The noise of an iterative solve lies below the first. A linear answer that is out
# by less than the second is within what the default promises. The third is the true residual that passes.
_NOISE, _HARMLESS, _ACCEPTED = 1e-10, 9e-10, 1e-8
# Shares of all that passes through, which the sweeps may leave unaccounted: on a small mesh, where a
# correction costs next to nothing, and on any other.
_LEAK_IF_SMALL, _LEAK = 1e-14, 1e-10
# The next nonlinear solve moves the answer again, so its stand-in is held to this share of those.
_CARE = 0.05
# While a stand-in is far out, these shares of its excess will do: as an aim, and where the sweeps stall.
_OF_EXCESS, _PROGRESS = 1e-6, 0.1
# Holding a ripple can uncover the next.
_MOST_PASSES = 4
# Where the load alone breaks a bound, nodes this many rings around may draw this multiple of what it lacks.
_LACK_RINGS, _LACK_MULTIPLE = 3, 10


class Scalar(NamedTuple):
    """A u = F, solved.

    Attributes:
        transport: Its mesh and its fixed nodes.
        solver: That of A.
        load: F.
        u: The answer.
        residual: F − A u.
        bounds: Those to hold it within.
        scale: The size of its range.
        sources: The part of F that is no earlier correction.
        carried: If it stands in for nonlinear equations: what of each species goes with a node's fluxes.
    """

    transport: Transport
    solver: LinearSolver
    load: Floats
    u: Floats
    residual: Floats
    bounds: Bounds
    scale: float
    sources: Floats
    carried: Floats | None = None


class Held(NamedTuple):
    """The values on the owned nodes, which of them were held, and notes.

    `gains` is F − A u plus the fluxes. For a scalar that carries species, it is the fluxes of each.
    `crossed` has this rank's part of what they move of each across each interface.
    """

    u: Floats
    gains: Floats
    nodes: np.ndarray
    crossed: dict[str, Floats]
    notes: tuple[str, ...] = ()


class Unsettled(Exception):
    """The sweeps did not reach an answer within the global bounds. Its text, if any, names them."""


def is_outside(comm: Comm, u: Floats, bounds: Bounds, scale: float, stands_in: bool) -> bool:
    low, high = extremes(comm, u)
    return max(bounds.low - low, high - bounds.high) > _HARMLESS * scale * (_CARE if stands_in else 1)


def hold(scalar: Scalar, locally: bool) -> Held | None:
    """None if the answer needs no change. `locally` asks for local bounds too. Collective."""
    holding = _Holder(scalar)
    if not (holding.is_outside or locally):
        return None
    if not holding.settle_globally():
        raise Unsettled(f", [{scalar.bounds.low:g}, {scalar.bounds.high:g}]")
    held = holding.result()
    is_settled = holding.settle_locally() if locally else None
    if is_settled is None:
        return held if holding.is_outside else None
    note = "the wiggles between the bounds could not be removed. Refine the mesh where they show."
    return holding.result() if is_settled else held._replace(notes=(note,))


class _Holder:
    def __init__(self, scalar: Scalar) -> None:
        self._solver, self._load, self._u, self._linear_residual = scalar[1:5]
        self._equation, self._weak = scalar.transport.equation, scalar.transport.weak
        self._ties = scalar.transport.ties
        self._bounds, self._scale, self._sources, self._carried = scalar[5:]
        self._comm, self._free = self._equation.domain.comm, scalar.transport.fixed.free
        self._care, stands_in = 1.0, self._carried is not None
        self.is_outside = is_outside(self._comm, self._u, self._bounds, self._scale, stands_in)
        self._excess = 0.0
        if stands_in:
            self._excess = largest(self._comm, self._u - self._u.clip(*self._bounds))
            self._care = max(_CARE, _OF_EXCESS * self._excess / (_NOISE * self._scale))

    def settle_globally(self) -> bool:
        solver = self._solver
        self._sweeps = sweeps = Sweeps(solver.matrix, solver.rows, self._free, solver.flow_order)
        sweeps.bounds = self._bounds
        if split := split_of(self._equation.V):
            sweeps.pieces = sweeps.rows.with_ghosts(split.pieces[: len(self._free)])
        sweeps.move_to(self._u)
        whole = times(sweeps.matrix, np.ones(len(self._free)))
        self._response, load = whole.copy(), self._load
        if self._weak is not None and self._carried is None:
            # What imposes a value weakly is no source.
            self._response -= self._weak.response()
            self._sources = load = load - self._weak.load()
        for response in (whole, self._response):
            response[np.abs(response) < 1e-13 * sweeps.diagonal] = 0
        self._is_forced = anywhere(self._comm, (self._free & ((load != 0) | (self._response != 0))).any())
        if not self.is_outside:
            return True
        # The weights of a stabilised method and of a weak value are negative in places, and so may a load be.
        lack = np.zeros(len(self._free))
        for sign, bound in zip((1, -1), self._bounds, strict=True):
            if np.isfinite(bound):
                lack = np.maximum(lack, self._free * sign * (whole * bound - self._load))
        lack[lack < 1e-13 * self._scale * sweeps.diagonal] = 0
        if is_lacking := anywhere(self._comm, lack.any()):
            sweeps.most_rest = sweeps.rows.with_ghosts(
                _LACK_MULTIPLE * patches.greatest(sweeps.rows, lack, _LACK_RINGS)
            )
        noise = _NOISE * self._care * self._scale
        sweeps.wake((self._u < self._bounds.low - noise) | (self._u > self._bounds.high + noise))
        if self._settle():
            return True
        if not is_lacking:
            return False
        # The nearest room may be further away.
        sweeps.most_rest[:] = largest(self._comm, sweeps.most_rest)
        sweeps.wake(self._free)
        return self._settle()

    def settle_locally(self) -> bool | None:
        """None if there is no wiggle to be seen."""
        ripples = Ripples(self._equation, self._sweeps, self._scale, self._solver.solve)
        if self._is_forced:
            ripples.allow_for(self._sources, self._response)
        if self._weak is not None and self._carried is None:
            ripples.allow_stated(self._equation.fixed.values())
        is_settled = None
        for _ in range(_MOST_PASSES):
            if not ripples.bound_more() or not (is_settled := self._settle()):
                break
        return is_settled

    def result(self) -> Held:
        sweeps = self._sweeps
        is_held = np.abs(sweeps.drawn) > _HARMLESS * self._scale * sweeps.diagonal
        u, gains = (
            self._balanced() if self._carried is None else (sweeps.u.copy(), sweeps.gains(self._carried))
        )
        carried = np.ones((len(u), 1)) if self._carried is None else self._carried
        directions = self._ties.directions(sweeps.rows) if self._ties else {}
        return Held(
            u, gains, is_held, {name: sweeps.moved(each, carried) for name, each in directions.items()}
        )

    def _balanced(self) -> tuple[Floats, Floats]:
        """u and its residual. The sweeps leave a little at each node, which adds up; one solve removes it."""
        sweeps, free = self._sweeps, self._free
        u, residual = sweeps.u.copy(), self._residual
        is_inner = self._equation.fixed.free
        passing = self._scale * sweeps.diagonal[~is_inner].sum() + np.abs(self._load) @ is_inner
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
        scale = tightening * self._care * self._scale
        accepted = _ACCEPTED * self._scale * settle(sweeps, self._load, scale, dim, self._solver)
        excess = (np.abs(self._residual) - np.abs(self._linear_residual)).clip(min=0) * self._free
        return largest(self._comm, excess / sweeps.diagonal) < max(accepted, _PROGRESS * self._excess)
