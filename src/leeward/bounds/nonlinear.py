"""The nonlinear iteration of steady flux correction."""

import logging
import time
from dataclasses import dataclass

import numpy as np

from leeward.bounds.anderson import Anderson
from leeward.bounds.low_order import LowOrder
from leeward.bounds.steady_fluxes import SteadyFluxes
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import times
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, extremes, largest

# How much of the distance to its neighbours' extreme an edge may take, by limiter. 2 keeps linear
# functions on good meshes; more is sharper and needs more damping.
COMPRESSION = {"standard": 3.5, "sharp": 6.0}
TOLERANCE = 1e-10
# The limiter is blind to scale, so ripples far too small to matter can cycle for ever. Differences below
# this share of the range get no antidiffusion, which ends them.
_DEAD_ZONE = 1e-6
_RETREATS = 8

_log = logging.getLogger("leeward")


@dataclass(frozen=True)
class Corrected:
    """The nodal values, the residual of the last low-order solve, and how it went."""

    u: Floats
    residual: Floats
    iterations: int
    notes: tuple[str, ...]


def correct(
    scheme: LowOrder, solver: LinearSolver, limiter: str, guess: Floats | None, tolerance: float = TOLERANCE
) -> Corrected:
    """Iterate u ← u + ω L⁻¹ r(u) until L⁻¹ r is below `tolerance` times the range of u.

    Where that stalls, the limiter retreats step by step towards the low-order scheme, and a note says so.
    Every step of the retreat keeps the maximum principle and conservation.
    """
    comm, fixed = scheme.problem.domain.comm, scheme.fixed
    fluxes, values = SteadyFluxes(scheme), fixed.values()
    u = solver.solve(fluxes.load, values)
    low, high = extremes(comm, u)
    # A large offset leaves fewer digits for the variation.
    spread, scale = (max(high - low, share * max(-low, high), 1e-300) for share in (1e-7, 1e-4))
    if guess is not None:
        u = np.where(fixed.free, guess, u)
    anderson = Anderson(comm, len(u))
    compression, dead_zone = COMPRESSION[limiter], _DEAD_ZONE
    # An error has to be carried out of the domain, about a cell in each iteration.
    patience = 60 + int(solver.matrix.size[0] ** 0.5)
    iteration, reported = 0, time.perf_counter()
    for retreat in range(_RETREATS + 1):
        best, deadline = np.inf, iteration + patience
        while iteration < deadline:
            residual = fluxes.residual(u, compression, dead_zone * spread)
            correction = solver.approximate(residual)
            change = largest(comm, correction) / scale
            if change <= tolerance:
                # One checked solve: it makes the balance exact, whatever the iteration left.
                u = solver.solve(residual + times(solver.matrix, u), values, guess=u)
                return Corrected(
                    u, solver.residual, iteration, _retreat_note(retreat, compression, dead_zone)
                )
            if not np.isfinite(change):
                raise SolveError(f"flux correction diverged in iteration {iteration}.")
            if change < best / 2:
                best, deadline = change, iteration + patience
            iteration += 1
            if comm.rank == 0 and time.perf_counter() > reported + 1:
                reported = time.perf_counter()
                _log.info("flux correction: iteration %d, change %.1e of %.0e", iteration, change, tolerance)
            u = anderson.next(u, correction, damping=min(1.2 / compression, 0.8))
        anderson.restart()
        if best < 1e-5 and dead_zone < 1e-4:
            dead_zone *= 10
        else:
            compression *= 0.7
    raise SolveError(
        f"flux correction did not converge: after {iteration} iterations the change is {change:.1e} of the "
        f"range, and {tolerance:.0e} is needed. Try a finer or better mesh, or the linear method sheu."
    )


def _retreat_note(retreat: int, compression: float, dead_zone: float) -> tuple[str, ...]:
    if not retreat:
        return ()
    return (
        f"flux correction stalled, and converged with a milder limiter (compression {compression:.2g}, "
        f"dead zone {dead_zone:.0e}). Bounds and balance hold; layers may be a little wider.",
    )
