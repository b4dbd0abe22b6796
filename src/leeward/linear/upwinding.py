"""Discrete upwinding: the least graph Laplacian that leaves a matrix no positive off-diagonal entry."""

import numpy as np
from petsc4py import PETSc

from leeward.linear.sparse import Rows
from leeward.runtime.parallel import Floats


class Upwinding:
    """The entries a_ij and d_ij = max(0, a_ij, a_ji) along this rank's rows.

    Rows of fixed nodes are never solved, so their entries stay out of the maximum.

    Attributes:
        rows: The pattern, with a_ij as its values.
        i: The row of each entry.
        diffusion: d_ij, and 0 on the diagonal.
        free: Whether each owned and neighbouring node is free.
    """

    def __init__(self, matrix: PETSc.Mat, free: np.ndarray) -> None:
        self.rows = rows = Rows(matrix)
        transpose = matrix.transpose(PETSc.Mat())
        transposed = transpose.getValuesCSR()[2]
        transpose.destroy()
        self.i, j = rows.row_of_entries(), rows.columns
        self.free = rows.with_ghosts(free) > 0
        self.on_diagonal = np.flatnonzero(self.i == j)
        self.diffusion = np.maximum(rows.values * self.free[self.i], transposed * self.free[j]).clip(min=0)
        self.diffusion[self.on_diagonal] = 0

    def row_sums(self, entries: Floats) -> Floats:
        return np.add.reduceat(entries, self.rows.starts[:-1]) if len(entries) else np.zeros(0)

    def monotone(self, extra_diagonal: Floats | float, share: float = 1.0) -> Floats:
        """The entries of the matrix plus a share of the graph Laplacian plus a diagonal."""
        entries = self.rows.values - share * self.diffusion
        entries[self.on_diagonal] += share * self.row_sums(self.diffusion) + extra_diagonal
        return entries


def make_monotone(matrix: PETSc.Mat, free: np.ndarray, extra_diagonal: Floats) -> None:
    upwinding = Upwinding(matrix, free)
    upwinding.rows.matrix(upwinding.monotone(extra_diagonal)).copy(
        matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN
    )
