"""A matrix made ready for one strategy: its fixed nodes eliminated, and its rows scaled and ordered."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from leeward.linear.ordering import FlowOrder
from leeward.linear.overlap import Schwarz
from leeward.linear.sparse import Rows, as_vectors
from leeward.runtime.parallel import Floats

# Beyond this mean share of late inflow, streamlines close and ILU does not converge.
_MOST_LATE = 0.02


@dataclass
class Prepared:
    """The matrix for PETSc, with what takes a right-hand side to it and a solution back."""

    matrix: PETSc.Mat
    scale: Floats | None = None
    flow: FlowOrder | None = None
    preconditioner: Schwarz | None = None

    def through(self, solve: Callable[[Floats], Floats], rhs: Floats) -> Floats:
        if self.scale is not None:
            rhs = rhs * self.scale
        if self.flow is None:
            return solve(rhs)
        return solve(rhs.take(self.flow.order)).take(self.flow.place)


def eliminated(matrix: PETSc.Mat, free: np.ndarray, scale: Floats | None = None) -> Prepared:
    """In the given order. With no scale, a symmetric matrix stays symmetric."""
    copy = matrix.copy()
    fixed = (np.flatnonzero(~free) + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    if scale is None:
        copy.zeroRowsColumns(fixed)
    else:
        with as_vectors(matrix, scale, scale) as (left, _):
            copy.diagonalScale(left)
        copy.zeroRows(fixed)
    return Prepared(copy, scale)


def along_flow(
    matrix: PETSc.Mat, free: np.ndarray, scale: Floats, x: Floats, closed_too: bool
) -> Prepared | None:
    """In flow order; None if the flow has no order, unless `closed_too`."""
    comm, most_late = matrix.comm.tompi4py(), np.inf if closed_too else _MOST_LATE * matrix.size[0]
    if comm.size == 1:
        rows = Rows(matrix)
        flow = FlowOrder((rows.starts, rows.columns, rows.values), free, x)
        del rows
        return Prepared(flow.take_matrix(scale), scale, flow) if flow.late <= most_late else None
    schwarz = Schwarz(matrix, free, x)
    if comm.allreduce(schwarz.late) > most_late:
        return None
    schwarz.scale(scale)
    return Prepared(eliminated(matrix, free, scale).matrix, scale, preconditioner=schwarz)
