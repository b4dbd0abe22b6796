"""Nodes along a Z-order curve, and cells by their first nodes. Checkpoints list the cells in this order."""

from functools import reduce

import numpy as np

from leeward.meshing.pieces import BATCH
from leeward.runtime.parallel import Comm, Floats, Ints, extremes
from leeward.runtime.shares.routes import Lookup, Sorting, index_type


def in_local_order(comm: Comm, x: Floats, cells: Ints) -> tuple[Floats, Ints, Ints, Sorting]:
    """Shares of the used nodes, the new number of each row of `x`, shares of the cells, and their way there.

    An unused node gets the count of the others. The result is the same on any number of ranks. Collective.
    """
    listed = Lookup(comm, len(x), cells)
    used = x.compress(is_used := listed.is_asked(), axis=0)
    nodes = Sorting(comm, used[:, 0] if x.shape[1] == 1 else _z_keys(comm, used))
    numbers = np.full(len(x), nodes.starts[-1], index_type(nodes.starts[-1]))
    numbers[is_used] = nodes.places()
    cells = listed(numbers).take(listed.local)
    order = Sorting(comm, reduce(np.minimum, cells.T))
    return nodes.there(used), numbers, order.there(cells), order


def _z_keys(comm: Comm, x: Floats) -> Ints:
    dim, points = x.shape[1], x - np.concatenate(comm.allgather(x[:1]))[0]
    low, high = extremes(comm, points)
    factor, keys = (2 ** (63 // dim) - 1) / (high - low or 1), np.zeros(len(x), np.int64)
    masks = {run: sum(1 << bit for bit in range(63) if bit % (dim * run) < run) for run in (16, 8, 4, 2, 1)}
    for start in range(0, len(x), BATCH):
        bits = ((points[start : start + BATCH].T - low) * factor).astype(np.int64, order="C")
        for run, mask in masks.items():
            # Runs of bits move apart, to leave room for those of the other axes.
            bits = (bits | bits << run * (dim - 1)) & mask
        for shift, along in enumerate(bits[::-1]):
            keys[start : start + BATCH] |= along << shift
    return keys
