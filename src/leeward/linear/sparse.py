"""PETSc matrices seen from NumPy: products with arrays, and this rank's rows."""

import ctypes
import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from leeward.runtime.communicators import ghosted_map, petsc_comm
from leeward.runtime.parallel import Comm, Floats, Ints

# Not attributes of the matrices: PETSc loses track of what is dropped while it frees another object.
_VIEWS: dict[int, list[PETSc.Vec]] = {}


@contextmanager
def as_vectors(matrix: PETSc.Mat, x: Floats, y: Floats) -> Iterator[list[PETSc.Vec]]:
    """PETSc views of two arrays of owned entries. They are kept, as making one is collective and slow."""
    if (views := _VIEWS.get(id(matrix))) is None:
        views = [PETSc.Vec().createWithArray(a, (len(a), matrix.size[0]), comm=matrix.comm) for a in (x, y)]
        _VIEWS[id(matrix)] = views
        weakref.finalize(matrix, _VIEWS.pop, id(matrix)).atexit = False
    for view, values in zip(views, (x, y), strict=True):
        view.placeArray(values)
    try:
        yield views
    finally:
        for view in views:
            view.resetArray()


def as_vector(matrix: PETSc.Mat, owned: Floats) -> PETSc.Vec:
    """A new vector on the ranks of a matrix. Collective."""
    return PETSc.Vec().createWithArray(owned, comm=matrix.comm).copy()


def times(matrix: PETSc.Mat, values: Floats, *, transposed: bool = False) -> Floats:
    """The product of a square matrix and a vector, both ends given by their owned entries. Collective."""
    result = np.empty(len(values))
    with as_vectors(matrix, np.ascontiguousarray(values), result) as (x, y):
        (matrix.multTranspose if transposed else matrix.mult)(x, y)
    return result


def product(matrix: PETSc.Mat, values: Floats, *, transposed: bool = False) -> Floats:
    """As `times`, for a matrix of any shape."""
    x, y = matrix.createVecs()[:: -1 if transposed else 1]
    x.array[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(x, y)
    result = np.array(y.array_r)
    x.destroy()
    y.destroy()
    return result


def diagonal(matrix: PETSc.Mat) -> Floats:
    entries = np.empty(matrix.local_size[0])
    with as_vectors(matrix, entries, entries) as (view, _):
        matrix.getDiagonal(view)
    return entries


def add_to_diagonal(matrix: PETSc.Mat, entries: Floats) -> None:
    with as_vectors(matrix, entries, entries) as (view, _):
        matrix.setDiagonal(view, PETSc.InsertMode.ADD_VALUES)


def scale(matrix: PETSc.Mat, rows: Floats, columns: Floats) -> None:
    with as_vectors(matrix, rows, columns) as views:
        matrix.diagonalScale(*views)


def restricted(matrix: PETSc.Mat, rows: np.ndarray, columns: np.ndarray) -> PETSc.Mat:
    """A new matrix of the owned rows and columns that two masks select. Collective."""
    starts = matrix.getOwnershipRange()[0], matrix.getOwnershipRangeColumn()[0]
    chosen = [
        PETSc.IS().createGeneral((start + np.flatnonzero(mask)).astype(PETSc.IntType), matrix.comm)
        for start, mask in zip(starts, (rows, columns), strict=True)
    ]
    return matrix.createSubMatrix(*chosen)


class Rows:
    """The rows that this rank owns, in CSR form with local columns: the owned nodes, then their neighbours.

    These ghosts are more than the mesh's, which lack the nodes of cells that touch at a vertex only.
    """

    def __init__(self, matrix: PETSc.Mat, *, borrowed: bool = False) -> None:
        """`borrowed` rows may be the matrix's own arrays: do not write to them, nor let them outlive it."""
        self.comm: Comm = matrix.comm.tompi4py()
        is_lent = borrowed and matrix.type == "seqaij" and matrix.size[0]
        arrays: tuple[Any, ...] = _own_arrays(matrix) if is_lent else matrix.getValuesCSR()
        starts, columns, self.values = arrays
        self.starts, self.columns = starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
        self.first, last = matrix.getOwnershipRange()
        self.size = last - self.first
        self.ghosts: Ints = np.empty(0, np.int64)
        if self.comm.size > 1:
            foreign = np.flatnonzero((columns < self.first) | (columns >= last))
            ghosts, position = np.unique(columns[foreign], return_inverse=True)
            self.ghosts = ghosts.astype(np.int64)
            self.columns -= self.first
            self.columns[foreign] = self.size + position
        self._index_map = ghosted_map(self.comm, self.size, self.ghosts)
        self._buffers: dict[int, la.Vector] = {}

    def buffer(self, width: int = 1) -> la.Vector:
        """A new vector on the owned nodes and their neighbours, with `width` entries for each."""
        return la.vector(self._index_map, width)

    def with_ghosts(self, owned: np.ndarray) -> Floats:
        """Values on the owned nodes, followed by those of their neighbours on other ranks. Collective."""
        if self.comm.size == 1:
            return np.array(owned, dtype=np.float64)
        width = math.prod(owned.shape[1:])
        if width not in self._buffers:
            self._buffers[width] = self.buffer(width)
        buffer = self._buffers[width]
        buffer.array[: owned.size] = owned.ravel()
        buffer.scatter_forward()
        return np.array(buffer.array).reshape(-1, *owned.shape[1:])

    def row_of_entries(self) -> Ints:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def matrix(self, values: Floats) -> PETSc.Mat:
        """A matrix of the same pattern with these entries."""
        numbers = np.concatenate([self.first + np.arange(self.size), self.ghosts]).astype(PETSc.IntType)
        return from_csr(self.comm, self.starts, numbers[self.columns], values)


def _own_arrays(matrix: PETSc.Mat) -> tuple[Ints, Ints, Floats]:
    """petsc4py only hands out copies."""
    index = np.ctypeslib.as_ctypes_type(PETSc.IntType)
    pointers = [ctypes.POINTER(kind)() for kind in (index, index, ctypes.c_double)]
    get = ctypes.PyDLL(PETSc.__file__).MatSeqAIJGetCSRAndMemType
    if code := get(ctypes.c_void_p(matrix.handle), *map(ctypes.byref, pointers), None):
        raise PETSc.Error(code)
    starts = np.ctypeslib.as_array(pointers[0], (matrix.size[0] + 1,))
    columns, values = (np.ctypeslib.as_array(pointer, (starts[-1],)) for pointer in pointers[1:])
    return starts, columns, values


def from_csr(comm: Comm, starts: Ints, global_columns: Ints, values: Floats) -> PETSc.Mat:
    """A square matrix from each rank's rows, whose columns are sorted. One rank uses the arrays in place."""
    size = (len(starts) - 1, PETSc.DETERMINE)
    csr = (starts.astype(PETSc.IntType, copy=False), global_columns.astype(PETSc.IntType, copy=False), values)
    comm = petsc_comm(comm)
    if comm.size == 1:
        matrix = PETSc.Mat().createAIJWithArrays((size, size), csr, comm=comm)
    else:
        matrix = PETSc.Mat().createAIJ((size, size), csr=csr, comm=comm)
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return matrix
