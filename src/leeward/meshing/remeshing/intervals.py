"""New nodes on a line, evenly spaced in a metric."""

import numpy as np

from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import Piece
from leeward.meshing.remeshing.sizes import GRADATION
from leeward.runtime.parallel import Floats, Ints


def equidistributed(piece: Piece, sizes: Floats, fixed: Ints) -> Piece:
    """Each cell of `piece` runs from left to right, and `sizes` are the lengths wanted at its nodes."""
    x, order = piece.x[:, 0], np.argsort(piece.x[piece.cells[:, 0], 0])
    (left, right), regions, labels = piece.cells[order].T, piece.cell_labels[order], piece.facet_labels[order]
    sizes = _graded(x, sizes)
    # The size is linear in each old cell, so the new cells there grow geometrically.
    growth = np.log(sizes[right] / sizes[left])
    growth[growth == 0] = 1e-30
    counts = (x[right] - x[left]) / sizes[left] * growth / np.expm1(growth)
    passed = np.concatenate([[0], np.cumsum(counts)])

    begins = (labels[:, 0] != NO_LABEL) | np.isin(left, fixed)
    begins[1:] |= regions[1:] != regions[:-1]
    first = np.flatnonzero(begins)
    last = np.append(first[1:], len(left)) - 1
    lengths = passed[last + 1] - passed[first]
    parts = np.maximum(np.rint(lengths), 1).astype(int)
    run, starts, ends = np.arange(len(parts)).repeat(parts), np.cumsum(parts) - parts, np.cumsum(parts) - 1
    wanted = passed[first[run]] + (np.arange(len(run)) - starts[run]) * (lengths / parts)[run]
    cell = np.searchsorted(passed, wanted, side="right") - 1
    share = np.expm1(growth[cell] * (wanted - passed[cell]) / counts[cell]) / np.expm1(growth[cell])
    places = np.concatenate([x, x[left[cell]] + share * (x[right] - x[left])[cell]])

    cells = len(x) + np.column_stack([np.arange(len(run)), np.arange(len(run)) + 1])
    table = np.full(cells.shape, NO_LABEL, np.int32)
    cells[starts, 0], table[starts, 0] = left[first], labels[first, 0]
    cells[ends, 1], table[ends, 1] = right[last], labels[last, 1]
    return Piece(piece.shape, cells, places[:, None], regions[first[run]], table)


def _graded(x: Floats, sizes: Floats) -> Floats:
    order = np.argsort(x, kind="stable")
    ramp, sizes = np.log(GRADATION) * (x[order] - x.min()), sizes[order]
    from_left = np.minimum.accumulate(sizes - ramp) + ramp
    from_right = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    return np.asarray(np.minimum(from_left, from_right)[np.argsort(order)])
