"""The one place where what a user gives becomes a checked field."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.dispersion import Dispersion, Dispersive, coefficients_of
from leeward.coefficients.facet_points import onto_facets
from leeward.coefficients.fields import Field, Formula, Piecewise, Stacked, Symbolic, Uniform, cell_indices
from leeward.coefficients.following import Following, States, following_in
from leeward.coefficients.interpolated import FromCallable, FromOtherMesh, inset
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression, notes_on_spelling, tree_of
from leeward.expressions.tree import names_in
from leeward.meshing.cells import (
    local_size,
    node_coordinates,
    points_in,
    reference_centre,
    reference_vertices,
)
from leeward.meshing.domain import UNTAGGED, Domain
from leeward.runtime.errors import InputError, about, concerning, finite_number, shown, shown_point
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere, comm_of, extremes

_OTHER_REGIONS = "default"


@dataclass(frozen=True)
class Converter:
    """Turns data into fields on one domain, with one clock."""

    domain: Domain
    time: fem.Constant
    velocity: Field | None = None
    constants: Mapping[str, float] | None = None
    # On the formulas that it has read. Its copies add to the same list.
    notes: list[str] = dataclass_field(default_factory=list)
    # If formulas may name the species, what stands for those.
    states: States | None = None
    # If the species does not fill the domain, its cells: a dict by region may leave out the others.
    filled: np.ndarray | None = None
    # What computes the fields that are given by objects of these types, and the species that they may name.
    species: Sequence[str] = ()
    computed: Mapping[type, Callable[[Any, "Converter", Role], Field]] = dataclass_field(default_factory=dict)

    def __call__(self, given: Any, role: Role) -> Field:
        mesh = self.domain.mesh
        with concerning(role.key or role.name):
            field = self._convert(given, role)
        if field.shape == () and role.shapes == ((1,),):
            field = Stacked([field])
        if field.shape not in role.shapes:
            raise InputError(
                f"{role.name} is {shown(given)}, of shape {field.shape}; "
                f"expected {role.expected()} on this {mesh.geometry.dim}D mesh.",
                role.key or role.name,
            )
        return field

    def parsed(self, given: str | Expression, species: Sequence[str] = ()) -> Expression:
        expression = Expression(given, self.constants, species) if isinstance(given, str) else given
        self.notes.extend(note for note in notes_on_spelling(expression) if note not in self.notes)
        return expression

    def _convert(self, given: Any, role: Role) -> Field:
        mesh = self.domain.mesh
        if compute := self.computed.get(type(given)):
            with about(role.name):
                return compute(given, replace(self, computed={}, filled=None), role)
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if isinstance(given, str | Expression):
            return self._formula(given, role)
        if isinstance(given, Real):
            return Uniform(mesh, fem.Constant(mesh, finite_number(role.name, given)))
        if isinstance(given, ufl.core.expr.Expr):
            return self._symbolic(given, role)
        if isinstance(given, Mapping):
            return self._by_region(given, role)
        if isinstance(given, Dispersion) and self.velocity is not None and role.nonnegative:
            parts = []
            for name, value in coefficients_of(given, role.name).items():
                part_role = replace(role, name=f"the {name} part of {role.name}", shapes=((),))
                parts.append(self(value, part_role))
                check_values(parts[-1], part_role)
            return Dispersive([self.velocity, *parts])
        if isinstance(given, list | tuple) and given:
            parts = [self._convert(part, Role(role.name, cells=role.cells)) for part in given]
            if len({part.shape for part in parts}) == 1:
                return Stacked(parts)
        # A data file may have gaps.
        if require := getattr(given, "_require_values", None):
            with all_or_none(comm_of(mesh)):
                require(lambda: self._centres(role))
        if callable(given):
            return FromCallable(mesh, given, self.time, role)
        raise InputError(
            f"{role.name} is {shown(given)}; expected {role.expected()}, made of numbers, expressions, "
            "callables, UFL expressions or DOLFINx functions, or a dict of those by region."
        )

    def _centres(self, role: Role) -> Floats:
        """Those of the cells in which data is used."""
        mesh = self.domain.mesh
        cells = cell_indices(mesh, role.where)
        cells = cells if self.filled is None else cells[self.filled[cells]]
        return points_in(mesh, cells, reference_centre(mesh))[..., 0]

    def _formula(self, given: str | Expression, role: Role) -> Field:
        with about(role.name):
            expression = self.parsed(given, () if self.states is None else self.states.names)
            if expression.unknowns and self.states is None:
                raise InputError(f"{shown(expression.text)} names a species; expected known data.")
            if not (expression.variables or expression.unknowns):
                return self._convert(expression.value(), role)
        dim = self.domain.dim
        if lacking := sorted(expression.variables.intersection("xyz"[dim:])):
            raise InputError(
                f"{role.name} is {shown(expression.text)}, with {lacking[0]}; a {dim}D problem has only "
                f"{', '.join('xyz'[:dim])} and t."
                + " With symmetry, x is the radius and y runs along the axis."
                * bool(self.domain.symmetry)
            )
        if expression.unknowns and self.states is not None:
            return Following(self.domain.mesh, expression, self.time, self.states, role)
        return Formula(self.domain.mesh, expression, self.time)

    def _symbolic(self, given: ufl.core.expr.Expr, role: Role) -> Field:
        mesh = self.domain.mesh
        if (
            isinstance(given, fem.Function)
            and given.function_space.mesh.ufl_domain() is not mesh.ufl_domain()
        ):
            return FromOtherMesh(mesh, given, role)
        if isinstance(given, fem.Constant) and given is not self.time:
            return Uniform(mesh, given)
        if any(domain is not mesh.ufl_domain() for domain in ufl.domain.extract_domains(given)):
            raise InputError(
                f"{role.name} is a UFL expression on another mesh; expected one on the problem's mesh. "
                "A fem.Function, a callable or a string works on any mesh."
            )
        if ufl.algorithms.extract_arguments(given):
            raise InputError(f"{role.name} holds a test or trial function; expected known data.")
        if isinstance(given, ufl.classes.Condition):
            given = ufl.conditional(given, 1.0, 0.0)
        if not ufl.domain.extract_domains(given):
            numbers = [given((0.0,), component=index) for index in np.ndindex(given.ufl_shape)]
            return self._convert(np.reshape(numbers, given.ufl_shape), role)
        field = Symbolic(mesh, given, self.time)
        if field.needs_facet and not role.integrated:
            raise InputError(
                f"{role.name} uses the normal or size of a facet; only the data of flux conditions may."
            )
        return field

    def _by_region(self, given: Mapping[Any, Any], role: Role) -> Field:
        domain, keys = self.domain, list(given)
        part_of_cell = np.full(domain.local_cells, -1)
        fallback = _OTHER_REGIONS in keys and _OTHER_REGIONS not in domain.regions
        for index, key in enumerate(keys):
            if fallback and key == _OTHER_REGIONS:
                continue
            with about(role.name):
                inside = domain.region_mask(key)
            if (other := max(domain.comm.allgather(part_of_cell[inside].max(initial=-1)))) >= 0:
                raise InputError(
                    f"{role.name} is given on the regions {keys[other]!r} and {key!r}, which overlap; "
                    "expected one value for each cell."
                )
            part_of_cell[inside] = index
        if fallback:
            part_of_cell[part_of_cell < 0] = keys.index(_OTHER_REGIONS)
        left_out = (part_of_cell < 0) & (self.filled is None or self.filled)
        if anywhere(domain.comm, left_out.any()):
            lacking = [
                n for n in domain.regions if anywhere(domain.comm, left_out[domain.region_mask(n)].any())
            ]
            named = ", ".join(repr(name) for name in lacking if name != UNTAGGED)
            each = f"a value for {named}, or " * bool(named and UNTAGGED not in lacking)
            raise InputError(
                f"{role.name} is given on {shown(keys)}, which leaves cells out; expected {each}a key "
                f"{_OTHER_REGIONS!r} with the value for all other cells."
            )
        parts = [
            self(given[key], role.within(part_of_cell == n, f"{role.name} in {key!r}"))
            for n, key in enumerate(keys)
        ]
        if anywhere(domain.comm, (part_of_cell < 0).any()):
            part_of_cell[part_of_cell < 0] = len(parts)
            parts.append(self(np.ones(()) * role.positive + np.zeros(role.shapes[0]), role))
        return Piecewise(parts, part_of_cell)


def check_values(field: Field, role: Role) -> None:
    """Refuse NaN, infinity, and a negative or unsymmetric value where the role forbids one."""
    mesh = field.mesh
    reference = reference_centre(mesh)
    if role.nonnegative:
        reference = np.vstack([reference, inset(mesh, reference_vertices(mesh), 1e-3)])
    if field.needs_facet or following_in(field):
        return
    if role.facets is None:
        check_at(field, role, cell_indices(mesh, role.where), reference)
        return
    for facet, points in enumerate(onto_facets(mesh, reference, 1e-3)):
        cells = role.facets[role.facets[:, 1] == facet, 0]
        if anywhere(comm_of(mesh), len(cells)):
            check_at(field, role, cells, points)


def one_number(field: Field, name: str) -> float:
    """The present value of a field that may vary only in time. Collective."""
    if (value := field.uniform_value()) is not None:
        low = high = float(value)
    else:
        given = getattr(field, "_expression", getattr(field, "_function", None))
        cells = slice(1 if getattr(given, "variables", None) == {"t"} else None)
        low, high = extremes(comm_of(field.mesh), field.sample(cells, reference_centre(field.mesh)))
    if not np.isfinite(high - low):
        raise InputError(f"{name} is not finite{field.moment}; expected a finite number.")
    if high - low > 1e-12 * abs(high):
        raise InputError(f"{name} varies in space; expected one number, which may vary in time.")
    return high


def check_at(field: Field, role: Role, cells: Ints, reference: Floats) -> None:
    mesh, uniform = field.mesh, field.uniform_value() is not None
    cells = cells[: 1 if uniform else None]
    values = field.sample(cells, reference)
    with concerning(role.key or role.name), all_or_none(comm_of(mesh)):
        wrong, expected = _first_fault(values, role)
        if wrong.any():
            cell, point = np.argwhere(wrong)[0]
            x = points_in(mesh, cells[cell : cell + 1], reference)[: mesh.geometry.dim, 0, point]
            place = "" if uniform else f" at {shown_point(x)}"
            raise InputError(
                f"{role.name} is {values[cell, point].tolist()}{place}{field.moment}; "
                f"expected {expected}.{_hint(field)}"
            )


def _hint(field: Field) -> str:
    if isinstance(field, Formula) and {"exp", "erfc"} <= names_in(tree_of(field._expression)):
        return " If exp(a)*erfc(b) overflows, write exp(a - b**2)*erfcx(b)."
    return ""


def _first_fault(values: Floats, role: Role) -> tuple[np.ndarray, str]:
    components = tuple(range(2, values.ndim))
    if not np.isfinite(values).all() or not role.nonnegative:
        return ~np.isfinite(values).all(axis=components), "finite values"
    if not components:
        return (values <= 0, "more than 0") if role.positive else (values < 0, "0 or more")
    slack = 1e-12 * np.abs(values).max(axis=components)
    unsymmetric = np.abs(values - values.swapaxes(2, 3)).max(axis=components) > slack
    indefinite = np.linalg.eigvalsh(values)[..., 0] < -slack
    return unsymmetric | indefinite, "a symmetric positive semidefinite tensor"


def finite_at_nodes(field: Field, role: Role, V: fem.FunctionSpace, nodes: Ints, x: Floats) -> Floats:
    values = field.at_nodes(V, nodes, x)
    with concerning(role.key or role.name), all_or_none(comm_of(V.mesh)):
        if not np.isfinite(values).all():
            first = np.flatnonzero(~np.isfinite(values))[0]
            place = shown_point(x[: V.mesh.geometry.dim, first])
            raise InputError(
                f"{role.name} is {values[first]} at {place}{field.moment}; "
                f"expected finite values.{_hint(field)}"
            )
    return values


def finite_everywhere(field: Field, role: Role, V: fem.FunctionSpace) -> Floats:
    """The values at all owned and ghost nodes."""
    return finite_at_nodes(field, role, V, np.arange(local_size(V)), node_coordinates(V))
