"""A problem's data, rebuilt for another mesh of the same geometry."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from leeward.coefficients.conversion import Converter
from leeward.coefficients.dispersion import Dispersion
from leeward.coefficients.fields import Expr, Fit
from leeward.coefficients.role import Role
from leeward.flows.kinds import Darcy, Laminar, Stokes, Well
from leeward.meshing.domain import Domain
from leeward.problem.conditions import Natural, Value
from leeward.problem.joints.interfaces import Interface
from leeward.problem.problem import Problem


def moved_to(problem: Problem, domain: Domain) -> Problem:
    time = fem.Constant(domain.mesh, problem.data.now)
    moved = Problem(domain, time=time, **_transplant(problem.data.given, Converter(domain, time)))
    # Always from the user's own data, so that interpolation errors do not pile up.
    moved.data.given = problem.data.given
    return moved


def _transplant(given: Any, convert: Converter) -> Any:
    """Only UFL is tied to a mesh. Constants and functions inside it are taken at their present values."""
    if isinstance(given, Mapping):
        return {key: _transplant(value, convert) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_transplant(part, convert) for part in given]
    if isinstance(given, Value | Natural | Dispersion | Stokes | Laminar | Darcy | Well | Interface):
        return replace(given, **_transplant(vars(given), convert))  # type: ignore[type-var]
    if isinstance(given, ufl.core.expr.Expr) and not isinstance(given, fem.Function):
        leaves = sorted(traverse_unique_terminals(given), key=repr)
        return ufl.replace(given, {old: new for old in leaves if (new := _moved(old, convert)) is not None})
    return given


def _moved(leaf: Expr, convert: Converter) -> Expr | None:
    mesh = convert.domain.mesh
    if isinstance(leaf, fem.Constant):
        return fem.Constant(mesh, leaf.value.copy())
    if isinstance(leaf, fem.Function):
        field = convert(leaf, Role(f"the function {leaf.name}", (leaf.ufl_shape,)))
        return field.as_ufl(Fit(max(leaf.ufl_element().embedded_superdegree, 1)))
    return type(leaf)(mesh.ufl_domain()) if isinstance(leaf, ufl.geometry.GeometricQuantity) else None
