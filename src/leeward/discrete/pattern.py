"""Matrices as arrays of entries on one pattern, so that they can be added and changed row by row."""

from functools import cached_property
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from leeward.linear.sparse import Rows, times
from leeward.linear.upwinding import Upwinding
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats

_SOURCE = Path(__file__).with_suffix(".c")


class Pattern:
    """The entries that the matrices of all species have room for.

    Attributes:
        rows: This rank's rows.
        comm: PETSc's communicator for them.
        on_diagonal: Where each row has its own node.
    """

    def __init__(self, *matrices: PETSc.Mat) -> None:
        self._blank = matrices[0].duplicate()
        for matrix in matrices[1:]:
            self._blank.axpy(1, matrix.duplicate(), PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        self.rows, self.comm = Rows(self._blank), self._blank.comm
        self._row = self.rows.row_of_entries()
        self.on_diagonal = np.flatnonzero(self._row == self.rows.columns)

    def operator(self, matrix: PETSc.Mat | Floats) -> "Operator":
        """From a matrix, or from a diagonal. Collective."""
        if isinstance(matrix, np.ndarray):
            return Operator(self, np.zeros(len(self._row)), 0 * matrix).plus_diagonal(matrix)
        column_sums = times(matrix, np.ones(self.rows.size), transposed=True)
        if matrix.getInfo()["nz_used"] != self._blank.getInfo()["nz_used"]:
            matrix, narrower = self._blank.duplicate(), matrix
            matrix.axpy(1, narrower, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return Operator(self, np.asarray(matrix.getValuesCSR()[2]), column_sums)

    def row_sums(self, entries: Floats) -> Floats:
        return np.bincount(self._row, entries, self.rows.size).astype(np.float64, copy=False)


class Operator:
    """A matrix on a pattern. It is never changed, and its methods are collective."""

    def __init__(self, pattern: Pattern, entries: Floats, column_sums: Floats) -> None:
        self._pattern, self.entries, self.column_sums = pattern, entries, column_sums

    def __matmul__(self, values: Floats) -> Floats:
        rows, result = self._pattern.rows, np.empty(len(values))
        arrays = self.entries, self.row_sums, rows.with_ghosts(values), result
        kernels(_SOURCE).product(rows.size, rows.starts, rows.columns, *arrays)
        return result

    @cached_property
    def row_sums(self) -> Floats:
        sums = self._pattern.row_sums(self.entries)
        return np.where(np.abs(sums) < 1e-13 * self._sizes, 0.0, sums)

    @cached_property
    def stiffness(self) -> Floats:
        """How strongly each row ties its node."""
        return (self._sizes + np.abs(self.row_sums)) / 2

    @cached_property
    def nodal(self) -> Floats:
        """What stands for it at each node alone. The column sums of a quadratic cell may be 0."""
        diagonal = self.entries[self._pattern.on_diagonal]
        return np.where(np.abs(self.column_sums) >= np.abs(diagonal), self.column_sums, diagonal)

    def matrix(self) -> PETSc.Mat:
        return self._pattern.rows.matrix(self.entries)

    def plus(self, other: "Operator", factor: float = 1.0) -> "Operator":
        sums = self.column_sums + factor * other.column_sums
        return Operator(self._pattern, self.entries + factor * other.entries, sums)

    def plus_diagonal(self, diagonal: Floats) -> "Operator":
        entries = self.entries.copy()
        entries[self._pattern.on_diagonal] += diagonal
        return Operator(self._pattern, entries, self.column_sums + diagonal)

    def by_columns(self, factors: Floats) -> "Operator":
        rows = self._pattern.rows
        return Operator(
            self._pattern, self.entries * rows.with_ghosts(factors)[rows.columns], self.column_sums * factors
        )

    def lumping(self, shares: Floats) -> "Operator":
        """What moves these shares of each column onto its own node. It conserves."""
        rows = self._pattern.rows
        taken = Operator(self._pattern, -self.entries * rows.with_ghosts(shares)[rows.columns], 0 * shares)
        return Operator(self._pattern, taken.plus_diagonal(shares * self.column_sums).entries, 0 * shares)

    def upwinded(self, shares: Floats) -> "Operator":
        """With these nodal shares of the diffusion that leaves no entry between nodes positive."""
        rows, edges = self._pattern.rows, self._upwinding
        ghosted = rows.with_ghosts(shares)
        diffusion = edges.diffusion * np.maximum(ghosted[edges.i], ghosted[rows.columns])
        entries = self.entries - diffusion
        entries[self._pattern.on_diagonal] += self._pattern.row_sums(diffusion)
        return Operator(self._pattern, entries, self.column_sums)

    @cached_property
    def _upwinding(self) -> Upwinding:
        return Upwinding(self.matrix(), np.ones(len(self.column_sums), bool))

    @cached_property
    def _sizes(self) -> Floats:
        return self._pattern.row_sums(np.abs(self.entries))
