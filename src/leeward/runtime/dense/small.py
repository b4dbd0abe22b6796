"""A small dense system for each node or cell. LAPACK spends longer on being called than on such a system."""

from pathlib import Path

import numpy as np

from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats

_SOURCE = Path(__file__).with_suffix(".c")


def solve_each(matrices: Floats, loads: Floats) -> Floats:
    """Shapes (n, m, m) and (n, m, loads), or the same loads for all. NaN where a matrix has no inverse."""
    found = np.array(np.broadcast_to(loads, (len(matrices), *loads.shape[-2:])), np.float64, order="C")
    kernels(_SOURCE).solve_each(*found.shape, np.ascontiguousarray(matrices), found)
    return found


def inverses(matrices: Floats) -> Floats:
    """A matrix that has none gets zeros."""
    found = solve_each(matrices, np.eye(matrices.shape[1]))
    found[np.isnan(found)] = 0
    return found
