"""A matrix made ready for one strategy: its fixed nodes eliminated, and its rows scaled."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.linear.sparse import as_vectors
from leeward.runtime.parallel import Floats


class Prepared(NamedTuple):
    """The matrix for PETSc, what its rows were multiplied by, and the context of a Python preconditioner."""

    matrix: PETSc.Mat
    scale: Floats | None = None
    preconditioner: object = None


def eliminated(matrix: PETSc.Mat, free: np.ndarray, scale: Floats | None = None) -> Prepared:
    """A copy. With no scale, a symmetric matrix stays symmetric."""
    copy = matrix.copy()
    fixed = (np.flatnonzero(~free) + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    if scale is None:
        copy.zeroRowsColumns(fixed)
    else:
        with as_vectors(matrix, scale, scale) as (left, _):
            copy.diagonalScale(left)
        copy.zeroRows(fixed)
    return Prepared(copy, scale)


def in_place(matrix: PETSc.Mat, scale: Floats, preconditioner: object) -> Prepared:
    """With no copy. The scale, and whatever the preconditioner returns, must be 0 at the fixed nodes."""
    shell = PETSc.Mat().createPython(matrix.sizes, _RowScaled(matrix, scale), matrix.comm)
    shell.setUp()
    return Prepared(shell, scale, preconditioner)


class _RowScaled:
    def __init__(self, matrix: PETSc.Mat, scale: Floats) -> None:
        self._matrix, self._scale = matrix, scale

    def mult(self, shell: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        with y as product:
            product *= self._scale
