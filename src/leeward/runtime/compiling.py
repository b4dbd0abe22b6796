"""Compilation of forms and expressions, by rank 0 first."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import cpp, fem, jit
from dolfinx.mesh import Mesh
from ffcx.naming import compute_signature

from leeward.runtime.cache import in_cache
from leeward.runtime.parallel import Comm, Floats, Ints, all_or_none, anywhere, comm_of, lasting
from leeward.runtime.subdomains import Facets, with_one_numbering

# Nothing here changes a result: the cell parameters rely on IEEE arithmetic, so no -ffast-math.
_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-Wno-unused-variable"]
_FLAGS += os.environ.get("LEEWARD_CFLAGS", "").split()
_REAL = {"scalar_type": np.float64}

# Python never unloads compiled code, so loading it afresh for every solve would leak memory.
_LOADED: dict[str, Any] = {}


def _loaded(comm: Comm, subject: Any, build: Callable[[dict[str, Any]], Any]) -> Any:
    """What `build` makes of the options of the compiler, once for each form or expression. Collective."""
    signature, options = compute_signature([subject], ""), {"timeout": 1, "cffi_extra_compile_args": _FLAGS}
    if anywhere(comm, signature not in _LOADED):
        for turn in (comm.rank == 0, comm.rank > 0):
            with all_or_none(comm):
                if turn and signature not in _LOADED:
                    # FFCx lists its whole folder for each form that it loads.
                    _LOADED[signature] = in_cache(
                        lambda folder: build(options | {"cache_dir": folder / signature[:2]})
                    )
    return _LOADED[signature]


def compile_expression(mesh: Mesh, expression: ufl.core.expr.Expr, reference: Floats) -> fem.Expression:
    """An expression with no test or trial function, for evaluation at these reference points."""
    subject = expression, reference
    compiled, module = _loaded(
        comm_of(mesh), subject, lambda how: jit.ffcx_jit(MPI.COMM_SELF, subject, _REAL, how)[:2]
    )
    address = int(module.ffi.cast("uintptr_t", module.ffi.addressof(compiled)))
    given = ufl.algorithms.extract_coefficients(expression)
    positions = [compiled.original_coefficient_positions[k] for k in range(compiled.num_coefficients)]
    constants = [constant._cpp_object for constant in ufl.algorithms.analysis.extract_constants(expression)]
    # Its constructor would load the code again.
    built = fem.Expression.__new__(fem.Expression)
    built._ufcx_expression, built._ufl_expression, built._argument_space = compiled, expression, None
    built._cpp_object = cpp.fem.create_expression_float64(
        address, [given[k]._cpp_object for k in positions], constants, [], None
    )
    return built


def compile_form(form: ufl.Form, facets: Facets | None = None) -> fem.Form:
    """Compile a form; `facets` replaces the (cell, local facet) lists of Leeward's boundary measures."""
    form = with_one_numbering(form, facets)
    mesh, integrals = form.ufl_domains()[0].ufl_cargo(), form.integrals()

    def build(options: dict[str, Any]) -> fem.forms.CompiledForm:
        # Kept without its UFL, which would keep the mesh alive.
        return replace(fem.compile_form(MPI.COMM_SELF, form, _REAL, options), ufl_form=None)

    compiled = replace(_loaded(lasting(mesh.comm), form, build), ufl_form=form)
    if all(isinstance(i.subdomain_data(), Facets) and i.subdomain_id() != "everywhere" for i in integrals):
        return _on_listed_facets(form, compiled.ufcx_form, compiled.module)
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    data = [{each: each for each in given} for given in (form.coefficients(), form.constants())]
    return fem.create_form(compiled, spaces, Mesh(mesh, None), _subdomains(form, compiled.ufcx_form), *data)


def _subdomains(form: ufl.Form, compiled: Any) -> dict[fem.IntegralType, list[tuple[int, Ints]]]:
    subdomains = {}
    for name, data in {each.integral_type(): each.subdomain_data() for each in form.integrals()}.items():
        kind = fem.IntegralType[name]
        first, last = (compiled.form_integral_offsets[kind.value + end] for end in (0, 1))
        ids = [compiled.form_integral_ids[index] for index in range(first, last)]
        subdomains[kind] = fem.forms.get_integration_domains(kind, data, ids)
    return subdomains


def _on_listed_facets(form: ufl.Form, compiled: Any, module: Any) -> fem.Form:
    """A boundary form on known facets. `fem.create_form` would first number every facet of the mesh."""
    listed = dict(form.integrals()[0].subdomain_data())
    count = compiled.num_coefficients
    kernels = []
    for index in range(compiled.form_integral_offsets[len(fem.IntegralType)]):
        integral = compiled.form_integrals[index]
        active = np.array([k for k in range(count) if integral.enabled_coefficients[k]], dtype=np.int8)
        kernel = int(module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64))
        entities = listed.get(compiled.form_integral_ids[index], np.empty(0, np.int32))
        kernels.append((index, kernel, entities, active))
    built = cpp.fem.Form_float64(
        [argument.ufl_function_space()._cpp_object for argument in form.arguments()],
        {fem.IntegralType.exterior_facet: kernels},
        [form.coefficients()[compiled.original_coefficient_positions[k]]._cpp_object for k in range(count)],
        [constant._cpp_object for constant in form.constants()],
        False,
        [],
        form.ufl_domains()[0].ufl_cargo(),
    )
    return fem.Form(built, compiled, module=module)
