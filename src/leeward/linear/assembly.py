"""Assembled forms that are assembled again only when their data has changed."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import cpp, fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from leeward.linear.forms.cells import fills_cells, matrix_on_cells, recalling
from leeward.meshing.cells import local_size, owned_size
from leeward.runtime.changes import Watch
from leeward.runtime.communicators import petsc_comm
from leeward.runtime.compiling import compile_form
from leeward.runtime.errors import NotFiniteError
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, comm_of
from leeward.runtime.subdomains import Facets

# Up to this many, the short cuts of a matrix save less than they cost.
_FEW_NODES = 5000


class _Assembled:
    """Watches the values behind a form, so that time, a user's constants and a user's functions all count."""

    def __init__(
        self,
        form: ufl.Form | int,
        V: fem.FunctionSpace,
        facets: Facets | None = None,
        unwatched: Sequence[fem.Function] = (),
    ) -> None:
        self._V, self._form, self._facets = V, form, facets
        self._comm = comm_of(V.mesh)
        self._compiled: fem.Form | None = None
        self.is_empty = not isinstance(form, ufl.Form) or form.empty()
        watched = []
        if isinstance(form, ufl.Form):
            watched = [c.value for c in form.constants()] + [
                f.x.array for f in form.coefficients() if not any(f is other for other in unwatched)
            ]
        self._watch = Watch(self._comm, watched)

    @property
    def version(self) -> int:
        """The number of assemblies so far."""
        return self._watch.version

    @property
    def compiled(self) -> fem.Form:
        if self._compiled is None:
            self._compiled = compile_form(self._form, self._facets)
        return self._compiled

    def _require_finite(self, size: float) -> None:
        if anywhere(self._comm, not np.isfinite(size)):
            raise NotFiniteError(
                "a term of the equation is NaN or infinite somewhere; expected finite values. Look for a "
                "coefficient with an infinite slope, numbers so large that they overflow, or a division by "
                "zero in a custom form or in boundary data that uses the normal."
            )


class _Linear(_Assembled):
    """A linear form; the number 0 stands for one with no terms."""

    _ghosted: la.Vector | None = None

    def _assemble(self) -> Floats:
        width = self._V.dofmap.index_map_bs
        if self.is_empty or self._comm.size == 1:
            values = np.zeros(local_size(self._V) * width)
            if not self.is_empty:
                fem.assemble_vector(values, self.compiled)
        else:
            ghosted = self._ghosted or la.vector(self._V.dofmap.index_map, width)
            fem.assemble_vector(ghosted.array, self.compiled)
            ghosted.scatter_reverse(la.InsertMode.add)
            values = ghosted.array
            # A form that is assembled again and again keeps its pattern of communication.
            if self.version > 1:
                values, self._ghosted = values.copy(), ghosted
                ghosted.array[:] = 0
        self._require_finite(values.sum())
        return values[: owned_size(self._V) * width]


class Vector(_Linear):
    def current(self) -> Floats:
        """The entries of the owned nodes. Each assembly makes a new array; do not write to it. Collective."""
        if self._watch.has_changed():
            self._values = self._assemble()
        return self._values


class Nonzeros(NamedTuple):
    """The few entries of a vector that are not zero."""

    nodes: Ints
    values: Floats

    def __matmul__(self, u: Floats) -> float:
        return float(self.values @ u[self.nodes])


class BoundaryVector(_Linear):
    def current(self) -> Nonzeros:
        """As for a `Vector`, but only the entries that are not zero. Collective."""
        if self._watch.has_changed():
            values = self._assemble()
            nodes = np.flatnonzero(values != 0)
            self._nonzeros = Nonzeros(nodes, values[nodes])
        return self._nonzeros

    def sum(self) -> float:
        """This rank's part of the form's value for the test function 1. Collective."""
        return float(self.current().values.sum())


class Matrix(_Assembled):
    """A bilinear form, with no Dirichlet conditions applied."""

    _matrix: PETSc.Mat

    def current(self) -> PETSc.Mat:
        """The matrix. Each assembly makes a new one. Collective."""
        if self._watch.has_changed():
            comm, form, V = petsc_comm(self._comm), self._form, self._V
            is_large = V.dofmap.index_map.size_global > _FEW_NODES
            is_quick = is_large and self._facets is None and fills_cells(form, V)
            if self.version > 1:
                self._matrix = self._matrix.duplicate()
            else:
                self._matrix = matrix_on_cells(V) if is_quick else _empty_matrix(comm, self.compiled)
            petsc.assemble_matrix(self._matrix, recalling(form, self.compiled) if is_quick else self.compiled)
            self._matrix.assemble()
            self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            self._require_finite(self._matrix.norm(PETSc.NormType.FROBENIUS))
        return self._matrix


def _empty_matrix(comm: Comm, form: fem.Form) -> PETSc.Mat:
    pattern = fem.create_sparsity_pattern(form)
    pattern.finalize()
    # DOLFINx never lets go of the handle that it returns, so the matrix moves to one that Python can drop.
    handle = cpp.la.petsc.create_matrix(comm, pattern, None)
    matrix = copy.copy(handle)
    handle.destroy()
    return matrix
