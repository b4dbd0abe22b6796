"""Local extrema that the maximum principle forbids."""

from pathlib import Path

import numpy as np

from leeward.linear.sparse import Rows
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, anywhere, extremes

_SOURCE = Path(__file__).with_suffix(".c")
# The crest of a resolved ridge is a nodal maximum too, but stands out from its neighbours by O(h²) only.
_VISIBLE = 0.01


def has_wiggles(rows: Rows, u: Floats, production: Floats, free: np.ndarray) -> bool:
    """Whether a node visibly tops its neighbours with no production near it, or the reverse. Collective."""
    low, high = extremes(rows.comm, u)
    ghosted = rows.with_ghosts(u), rows.with_ghosts(production)
    height = kernels(_SOURCE).prominence(rows.size, rows.starts, rows.columns, free.view(np.uint8), *ghosted)
    return anywhere(rows.comm, height > _VISIBLE * (high - low) + 1e-12 * max(-low, high))
