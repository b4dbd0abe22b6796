"""Values seen over each node's patch: the node, and its neighbours in the matrix. All of it is collective."""

import math
from pathlib import Path

import numpy as np

from leeward.linear.sparse import Rows
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, anywhere

_SOURCE = Path(__file__).with_suffix(".c")
# A smooth crest stands out from the mean of its neighbours by up to this multiple of what those near it do.
CREST_SLACK = 1.5


def greatest(rows: Rows, values: np.ndarray, rings: int = 1) -> Floats:
    """`values` has an entry for each node, or a row of them. Several at once cost little more than one."""
    values, width = np.ascontiguousarray(values, np.float64), math.prod(values.shape[1:])
    for _ in range(rings):
        known, values = rows.with_ghosts(values) if rows.comm.size > 1 else values, np.empty(values.shape)
        kernels(_SOURCE).greatest(rows.size, rows.starts, rows.columns, width, known, values)
    return values


def least(rows: Rows, values: Floats, rings: int = 1) -> Floats:
    return -greatest(rows, -values, rings)


def smoothed(rows: Rows, values: Floats, lift: Floats | None, passes: int = 1) -> Floats:
    for _ in range(passes):
        ghosted, values = rows.with_ghosts(values), np.empty(rows.size)
        kernels(_SOURCE).smoothed(rows.size, rows.starts, rows.columns, lift, ghosted, values)
    return values


def summed(rows: Rows, values: Floats, passes: int) -> Floats:
    """The sum over each patch, again and again. Node i counts for j as much as j does for i."""
    for _ in range(passes):
        values = smoothed(rows, values, None) * np.diff(rows.starts)
    return values


def crest_slack(rows: Rows, prominence: Floats, counts: np.ndarray) -> Floats:
    """What spares a smooth crest, which stands out on two whole rings. A ripple changes sign among them."""
    return CREST_SLACK * np.nan_to_num(least(rows, np.where(counts, prominence, np.inf), 2), posinf=0).clip(
        min=0
    )


def flooded(rows: Rows, marks: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The marked nodes, and those that a path `through` open nodes joins to them."""
    while True:
        ghosted = rows.with_ghosts(marks)
        added = kernels(_SOURCE).flood(rows.size, rows.starts, rows.columns, through.view(np.uint8), ghosted)
        marks = ghosted[: rows.size] > 0
        if not anywhere(rows.comm, added):
            return marks


def moments(rows: Rows, x: Floats, period: Floats) -> tuple[Floats, Floats]:
    """Each node's velocity times its volume, and its longest edge. `x` has a row for each ghost too."""
    flow, length = np.zeros((rows.size, 3)), np.empty(rows.size)
    kernels(_SOURCE).moments(rows.size, rows.starts, rows.columns, rows.values, x, period, flow, length)
    return flow, length


def lifts(rows: Rows, x: Floats, period: Floats, slope: Floats, counts: np.ndarray) -> tuple[Floats, Floats]:
    """For each entry, the rise from the neighbour to the node; for each node, how far that is in doubt."""
    lift, doubt = np.zeros(len(rows.columns)), np.zeros(rows.size)
    ghosted = rows.with_ghosts(slope), rows.with_ghosts(counts)
    kernels(_SOURCE).lifts(rows.size, rows.starts, rows.columns, x, period, *ghosted, lift, doubt)
    return lift, doubt
