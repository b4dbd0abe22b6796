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
    data, time = problem.data, fem.Constant(domain.mesh, problem.data.now)
    moved = Problem(domain, time=time, **_transplant(data.given, Converter(domain, time), data.given_time))
    # Always from the user's own data, so that interpolation errors do not pile up.
    moved.data.given, moved.data.given_time = data.given, data.given_time
    return moved


def _transplant(given: Any, convert: Converter, clock: fem.Constant) -> Any:
    """Only UFL is tied to a mesh. Its constants and functions keep their values, but for the clock."""
    if isinstance(given, Mapping):
        return {key: _transplant(value, convert, clock) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_transplant(part, convert, clock) for part in given]
    if isinstance(given, Value | Natural | Dispersion | Stokes | Laminar | Darcy | Well | Interface):
        return replace(given, **_transplant(vars(given), convert, clock))  # type: ignore[type-var]
    if isinstance(given, ufl.core.expr.Expr) and not isinstance(given, fem.Function):
        leaves = sorted(traverse_unique_terminals(given), key=repr)
        moved = {old: convert.time if old is clock else _moved(old, convert) for old in leaves}
        return ufl.replace(given, {old: new for old, new in moved.items() if new is not None})
    return given


def _moved(leaf: Expr, convert: Converter) -> Expr | None:
    mesh = convert.domain.mesh
    if isinstance(leaf, fem.Constant):
        return fem.Constant(mesh, leaf.value.copy())
    if isinstance(leaf, fem.Function):
        field = convert(leaf, Role(f"the function {leaf.name}", (leaf.ufl_shape,)))
        return field.as_ufl(Fit(max(leaf.ufl_element().embedded_superdegree, 1)))
    return type(leaf)(mesh.ufl_domain()) if isinstance(leaf, ufl.geometry.GeometricQuantity) else None
