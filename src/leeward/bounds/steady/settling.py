"""Driving the sweeps to their end: along the flow if that does it, and else with global corrections."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from leeward.bounds.steady.anderson import Anderson
from leeward.bounds.steady.sweeps import Sweeps
from leeward.linear.solver import LinearSolver, SingularError
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, largest, total

# Shares of the range of u: a change that wakes the neighbours, and a residual or correction that is accepted.
_WAKING, _ACCEPTED = 1e-11, 1e-10
# In 3D a node has three times as many neighbours, and each feels less of a change.
_WAKING_IN_3D = 1e-10
# The tolerance of a correction.
_ROUGH = 1e-6
# Layers of nodes across the flow. In a narrow window its front edge keeps waking its back edge.
_WINDOW_LAYERS = 80
# A window is widened if it has not moved on in this many sweeps.
_PATIENCE = 200
# Sweeps between two exchanges with the other ranks, and between two global corrections. Where a layer runs
# along a cut, more sweeps between exchanges are wasted.
_BETWEEN_EXCHANGES, _BETWEEN_CORRECTIONS = 2, 20
# Visits for each node. Sweeps that need more are up against diffusion or closed streamlines.
_MOST_VISITS = 120
# On a mesh of this many nodes, more sweeps cost less than corrections do.
_SMALL = 1000
# Corrections go on for as long as this many of them halve the error: those that are dear or only a trial,
# and the last resorts.
_FEW_TO_HALVE, _MANY_TO_HALVE = 6, 30
# A correction by A ignores that some nodes are held, and so overshoots. Less of it is slower but surer.
_CORRECTION_SHARES = (1, 0.4, 0.15)


_log = logging.getLogger("leeward")


def settle(sweeps: Sweeps, load: Floats, scale: float, dim: int, solver: LinearSolver) -> bool:
    """Whether the sweeps reached the held solution, starting from the nodes that are awake. Collective.

    `scale` is the range of u, and `solver` that of A.
    """

    def by_plain(share: float) -> None:
        sweeps.move_to(sweeps.u + share * solver.approximate(sweeps.residual(load)))

    def by_held() -> None:
        """On long cells A is far too soft for a held node, which diffusion across the flow ties."""
        matrix, is_held = sweeps.held_system()
        other = solver.of_same_kind(matrix)
        try:
            change = other.solve(sweeps.residual(load), tolerance=_ROUGH)
        finally:
            other.destroy()
        drawn = sweeps.drawn - is_held * change * sweeps.diagonal
        sweeps.move_to(sweeps.u + ~is_held * change, drawn * (drawn * sweeps.drawn > 0))

    unswept = sweeps.u.copy(), sweeps.drawn.copy()
    if _march(sweeps, load, scale, dim):
        return True
    start = sweeps.u.copy(), sweeps.drawn.copy()
    attempts: list[tuple[Callable[[], None], int]] = [(partial(by_plain, 1), _FEW_TO_HALVE)]
    attempts.append((by_held, _FEW_TO_HALVE))
    attempts += [(partial(by_plain, each), _MANY_TO_HALVE) for each in _CORRECTION_SHARES]
    for correct, patience in attempts:
        # The matrix of the held nodes may be singular.
        with suppress(SingularError, SolveError):
            if _corrected(sweeps, load, scale, correct, patience, is_mixed=correct is not by_held):
                return True
        sweeps.move_to(*start)
    sweeps.move_to(*unswept)
    with suppress(SingularError, SolveError):
        return _by_corrections_alone(sweeps, load, scale, by_held)
    return False


def _by_corrections_alone(sweeps: Sweeps, load: Floats, scale: float, correct: Callable[[], None]) -> bool:
    """Sweeps diverge on closed streamlines with little diffusion, so only nodes at a bound are visited."""
    (low, high), comm = sweeps.bounds, sweeps.rows.comm
    for _ in range(_MANY_TO_HALVE):
        before = sweeps.u.copy()
        correct()
        sweeps.wake_only(sweeps.free & ((sweeps.u < low) | (sweeps.u > high) | (sweeps.drawn != 0)))
        sweeps.run(load, np.inf, sweeps.rows.size, 1)
        if not (change := largest(comm, sweeps.u - before)) > _ACCEPTED * scale:
            return bool(np.isfinite(change))
    return False


def _march(sweeps: Sweeps, load: Floats, scale: float, dim: int) -> bool:
    comm, size = sweeps.rows.comm, sweeps.rows.size
    nodes = comm.allreduce(size)
    window = int(_WINDOW_LAYERS * (nodes / comm.size) ** (1 - 1 / dim)) + 1
    batch = _BETWEEN_CORRECTIONS if comm.size == 1 else _BETWEEN_EXCHANGES
    most_visits = _MOST_VISITS * (nodes + _SMALL)
    visits_before, mark, waited = sweeps.visits, 0, 0
    while True:
        front = sweeps.run(load, (_WAKING if dim < 3 else _WAKING_IN_3D) * scale, window, batch)
        has_moved = mark + window // 8 < front < size
        mark = front if has_moved or front < mark else mark
        busy, moved, visits = total(comm, np.array([front < size, has_moved, sweeps.visits - visits_before]))
        waited = 0 if moved else waited + batch
        if not busy:
            return True
        if visits > most_visits / 2 or (waited > _PATIENCE and window > nodes):
            sweeps.be_cautious()
        if visits > most_visits or (waited > 10 * _PATIENCE and window > nodes):
            return False
        if waited > _PATIENCE and window <= nodes:
            window, waited = 2 * window, 0


def _corrected(
    sweeps: Sweeps, load: Floats, scale: float, correct: Callable[[], None], patience: int, is_mixed: bool
) -> bool:
    comm, size = sweeps.rows.comm, sweeps.rows.size

    def state() -> Floats:
        return np.concatenate([sweeps.u, sweeps.drawn / sweeps.diagonal])

    anderson, before = Anderson(comm, 2 * size), state()
    best, rounds, deadline = np.inf, 0, patience
    while rounds < deadline:
        correct()
        sweeps.wake(sweeps.free)
        for _ in range(_BETWEEN_CORRECTIONS // _BETWEEN_EXCHANGES):
            sweeps.run(load, 0.1 * _WAKING * scale, size, _BETWEEN_EXCHANGES)
        change = state() - before
        rounds, error = rounds + 1, largest(comm, change) / scale
        if error <= _ACCEPTED:
            return True
        if not np.isfinite(error):
            break
        if error < best / 2:
            best, deadline = error, rounds + patience
            _log.info("holding the bounds: round %d, change %.1e of %.0e", rounds, error, _ACCEPTED)
        before = anderson.next(before, change) if is_mixed else before + change
        sweeps.move_to(before[:size], before[size:] * sweeps.diagonal)
    return False
