"""Two short cuts around DOLFINx's assembler: the room for a matrix, and one computation for like cells."""

from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import extract_type

from leeward.meshing.cells import cell_nodes
from leeward.runtime.communicators import petsc_comm
from leeward.runtime.compiling import compile_form
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Ints, comm_of
from leeward.runtime.shares.routes import route_to, starts_of

_SOURCE = Path(__file__).with_suffix(".c")
# What stays the same when a cell is shifted.
_OF_SHAPE = (
    ufl.Jacobian,
    ufl.JacobianInverse,
    ufl.JacobianDeterminant,
    ufl.CellDiameter,
    ufl.CellVolume,
    ufl.FacetNormal,
)


def fills_cells(form: ufl.Form, V: fem.FunctionSpace) -> bool:
    """Whether it joins just the nodes of each cell, for a scalar on V."""
    spaces, integrals = [each.ufl_function_space() for each in form.arguments()], form.integrals()
    return (
        V.dofmap.index_map_bs == 1
        and all(each is V for each in spaces)
        and {each.integral_type() for each in integrals} <= {"cell", "exterior_facet"}
        and {each.subdomain_id() for each in form.integrals_by_type("cell")} == {"everywhere"}
    )


def matrix_on_cells(V: fem.FunctionSpace) -> PETSc.Mat:
    """Zeros for such a form, in a fifth of the time that DOLFINx takes. Collective."""
    comm, index_map = petsc_comm(comm_of(V.mesh)), V.dofmap.index_map
    cells = V.dofmap.list[: V.mesh.topology.index_map(V.mesh.topology.dim).size_local]
    (first, last), width = index_map.local_range, cells.shape[1]
    size, numbers = last - first, np.concatenate([np.arange(first, last), index_map.ghosts])
    i, j = _at_cuts(V, cells, numbers) if comm.size > 1 else np.empty((2, 0), int)
    is_own = (j >= first) & (j < last)
    pairs = (np.column_stack([i, *[j] * (width - 1)])[is_own] - first).astype(np.int32)
    starts, columns = np.zeros(size + 1, np.int32), np.empty((len(cells) + len(pairs)) * width**2, np.int32)
    kernels(_SOURCE).join_nodes(size, width, len(cells), cells, len(pairs), pairs, starts, columns)
    columns.resize(starts[-1], refcheck=False)
    blocks = [(starts, columns), (np.searchsorted(i[~is_own], np.arange(first, last + 1)), j[~is_own])]
    own, other = (
        (*(a.astype(PETSc.IntType, copy=False) for a in each), np.zeros(len(each[1]))) for each in blocks
    )
    sizes = [(size, index_map.size_global)] * 2
    matrix = PETSc.Mat().createAIJWithArrays(sizes, (own, other) if comm.size > 1 else own, comm=comm)
    matrix.setLGMap(to_global := PETSc.LGMap().create(numbers.astype(PETSc.IntType), comm=comm), to_global)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix


def _at_cuts(V: fem.FunctionSpace, cells: Ints, numbers: Ints) -> Ints:
    """The sorted rows and columns of this rank's entries from any cell that has a ghost."""
    comm, size, width = comm_of(V.mesh), V.dofmap.index_map.size_local, cells.shape[1]
    near = numbers[cells[np.unique(np.flatnonzero(cells >= size) // width)]]
    keys = np.unique(near[:, :, None] * (count := V.dofmap.index_map.size_global) + near[:, None])
    route = route_to(comm, np.searchsorted(starts_of(comm, size), keys // count, side="right") - 1)
    return np.array(np.divmod(np.unique(route.there(keys)), count))


def recalling(form: ufl.Form, plain: fem.Form) -> fem.Form:
    """For one assembly of a form that `fills_cells`. On an even grid with even data, one cell serves all."""
    integrands = (each.integrand() for each in form.integrals_by_type("cell"))
    found = (
        each for integrand in integrands for each in extract_type(integrand, ufl.classes.GeometricQuantity)
    )
    cell_kernels = plain.ufcx_form.form_integral_offsets[1]
    if cell_kernels != 1 or not all(isinstance(each, _OF_SHAPE) for each in found):
        return plain
    V, (integral,) = form.arguments()[0].ufl_function_space(), plain.ufcx_form.form_integrals[0:1]
    ffi, kernel = kernels(_SOURCE).ffi, integral.tabulate_tensor_float64
    coefficients = sum(each.function_space.element.space_dimension for each in plain._cpp_object.coefficients)
    sizes = 3 * cell_nodes(V.mesh).shape[1], coefficients, V.element.space_dimension**2
    stand_in = kernels(_SOURCE).recall(int(ffi.cast("intptr_t", kernel)), *sizes)
    # DOLFINx takes the address when it makes a form.
    integral.tabulate_tensor_float64 = ffi.cast(ffi.typeof(kernel), stand_in)
    try:
        return compile_form(form)
    finally:
        integral.tabulate_tensor_float64 = kernel
