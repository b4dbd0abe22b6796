"""Restricted additive Schwarz with each rank's subdomain, overlap included, in flow order.

PETSc's own version keeps the overlap apart from the owned rows, which spoils ILU along the whole cut.
"""

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from petsc4py import PETSc

from leeward.linear.ordering import Csr, FlowOrder
from leeward.linear.sparse import Rows, as_vectors, ghosted_map
from leeward.runtime.parallel import Floats

# Layers of nodes. A cut along the flow needs about the width to which the scheme smears a jump.
_OVERLAP = 16


class Schwarz:
    """The context of a PETSc Python preconditioner. The local ILU's options have the prefix `sub_`."""

    def __init__(self, matrix: PETSc.Mat, free: np.ndarray, x: Floats) -> None:
        block, index_map = _subdomain(matrix)
        self._size, self._buffer = len(free), la.vector(index_map)
        places = np.array([self._extended(along[: self._size]) for along in x])
        self._flow = FlowOrder(block, self._extended(free), places)
        self.late, self.order = self._flow.late, self._flow.order[self._flow.order < self._size]

    def scale(self, scale: Floats) -> None:
        self._block = self._flow.take_matrix(self._extended(scale))

    def setUp(self, pc: PETSc.PC) -> None:
        self._local = PETSc.PC().create(PETSc.COMM_SELF)
        self._local.setOptionsPrefix(f"{pc.getOptionsPrefix()}sub_")
        self._local.setOperators(self._block)
        self._local.setFromOptions()
        self._local.setUp()
        self._gather, self._pick = (
            self._flow.order.astype(np.intp),
            self._flow.place[: self._size].astype(np.intp),
        )
        self._rhs, self._result = np.empty((2, len(self._gather)))

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._buffer.array[: self._size] = residual.array_r
        self._buffer.scatter_forward()
        np.take(self._buffer.array, self._gather, out=self._rhs, mode="clip")
        with as_vectors(self._block, self._rhs, self._result) as (b, x):
            self._local.apply(b, x)
        np.take(self._result, self._pick, out=correction.array_w, mode="clip")

    def _extended(self, owned: np.ndarray) -> Floats:
        self._buffer.array[: self._size] = owned
        self._buffer.scatter_forward()
        return np.array(self._buffer.array)


def _subdomain(matrix: PETSc.Mat) -> tuple[Csr, IndexMap]:
    """The square block of the owned nodes and then the overlap, and the map that fills the overlap."""
    rows = Rows(matrix)
    strip = PETSc.IS().createGeneral(rows.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF)
    matrix.increaseOverlap(strip, _OVERLAP - 1)
    strip.sort()
    near = strip.getIndices().astype(np.int64)
    is_foreign = (near < rows.first) | (near >= rows.first + rows.size)
    overlap = near[is_foreign]
    local = np.where(is_foreign, rows.size + np.cumsum(is_foreign) - 1, near - rows.first).astype(np.int32)
    foreign_rows = PETSc.IS().createGeneral(overlap.astype(PETSc.IntType), PETSc.COMM_SELF)
    starts, columns, values = matrix.createSubMatrices(foreign_rows, strip)[0].getValuesCSR()
    to_ghosts = np.flatnonzero(rows.columns >= rows.size)
    rows.columns[to_ghosts] = (
        rows.size + np.searchsorted(overlap, rows.ghosts)[rows.columns[to_ghosts] - rows.size]
    )
    block = (
        np.concatenate([rows.starts, rows.starts[-1] + starts[1:]], dtype=np.int32),
        np.concatenate([rows.columns, local[columns]]),
        np.concatenate([rows.values, values]),
    )
    return block, ghosted_map(matrix, overlap)
