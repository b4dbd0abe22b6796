"""Restricted additive Schwarz, with each subdomain factored in flow order.

PETSc's own version keeps the overlap apart from the owned rows, which spoils the factors along the whole cut.
Its ILU also needs a reordered copy of the matrix, and keeps entries by their place and not by their size.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.linear.along_flow.subdomain import LOOPS, Subdomain
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats


class Dropping(NamedTuple):
    """What incomplete factors leave out.

    Attributes:
        below: Entries smaller than this share of their row.
        kept: The share of them that is added to the pivot, so that the row keeps its sum.
        fill: Any new entry, once the factors are this many times as large as the matrix.
    """

    below: float
    kept: float
    fill: float


class FlowFactors:
    """The context of a PETSc Python preconditioner, for the matrix whose rows are multiplied by `scale`."""

    def __init__(self, part: Subdomain, scale: Floats, dropping: Dropping) -> None:
        self._part, self._loops = part, kernels(LOOPS)
        self._order = order = part.order[part.free[part.order]]
        size, place = len(order), np.full(part.size, -1, np.int32)
        place[order] = np.arange(size, dtype=np.int32)
        entries = len(part.blocks[2]) + len(part.blocks[6]) * (part.size > part.owned)
        # Only what is written becomes memory. A column and its value take the bytes of one float here.
        room = min(int((dropping.fill + 1) * entries) + size, 2**31 - 1)
        self._factors = (
            *(np.zeros(size + 1, np.int32), np.empty(room), np.zeros(size + 1, np.int32), np.empty(room)),
            np.zeros(size),
        )
        self._work = np.empty(size)
        self._loops.factor(
            *part.blocks, size, order, place, part.extended(scale), *dropping, room, *self._factors
        )

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        part, order = self._part, self._order
        correction.zeroEntries()
        rhs = part.extended(residual.array_r)
        self._loops.substitute(
            part.owned, len(order), order, *self._factors, rhs, self._work, correction.array_w
        )
