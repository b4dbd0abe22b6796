"""Newton's method at each node by itself, for equations that tie a node's species but not its neighbours."""

from collections.abc import Callable

import numpy as np

from leeward.discrete.kinetics import Slopes
from leeward.discrete.terms import LEAST
from leeward.runtime.dense.small import solve_each
from leeward.runtime.parallel import Floats, Ints

# A fast rate halves its amounts in each iteration, and a root of small order is slower still.
_MOST_ITERATIONS = 80

# The residuals and their slopes, from the values at some nodes.
type Local = Callable[[Floats, Ints], tuple[Floats, Slopes]]


def solve_locally(
    equations: Local, start: Floats, nodes: Ints, free: np.ndarray, is_amount: np.ndarray, accepted: Floats
) -> Floats:
    """`start`, with these nodes moved until their residuals are `accepted`. One that finds no root stays.

    It never communicates, and a node's result does not depend on the others.
    """
    result, u, count = start.copy(), start[:, nodes], len(start)
    for _ in range(_MOST_ITERATIONS):
        residual, slopes = equations(u, nodes)
        residual = np.where(free[:, nodes], residual, 0)
        is_done = (np.abs(residual) <= accepted[:, nodes]).all(axis=0)
        result[:, nodes[is_done]] = u[:, is_done]
        matrices = np.zeros((len(nodes), count, count))
        for (s, t), slope in slopes.items():
            matrices[:, s, t] = np.where(free[s, nodes], slope, s == t)
        change = solve_each(matrices, residual.T[..., None])[..., 0].T
        if not (goes_on := ~is_done & np.isfinite(change).all(axis=0)).any():
            break
        nodes, u, moved = nodes[goes_on], u[:, goes_on], (u - change)[:, goes_on]
        # A slope says nothing of the other side of zero.
        crosses = is_amount[:, None] & (((u > LEAST) & (moved < 0)) | ((u < 0) & (moved > LEAST)))
        u = np.where(crosses, 0.0, moved)
    return result
