"""The kinds of data that a coefficient can be, each seen both as UFL and as numbers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_type

from leeward.expressions.expression import Expression
from leeward.meshing.cells import Cells, cell_nodes, local_size, points_in
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.compiling import compile_expression
from leeward.runtime.parallel import Floats, Ints

type Expr = ufl.core.expr.Expr


class Fit(NamedTuple):
    """How data that UFL cannot express enters a form: as polynomials, `bounded` not to overshoot jumps."""

    degree: int
    bounded: bool = False


class Field(ABC):
    """Data on a mesh. Its methods are collective."""

    mesh: Mesh
    shape: tuple[int, ...] = ()
    parts: Sequence["Field"] = ()

    @abstractmethod
    def as_ufl(self, fit: Fit) -> Expr:
        """The field in a form. Data that UFL cannot express is interpolated as `fit` says."""

    @abstractmethod
    def sample(self, cells: Cells, reference: Floats) -> Floats:
        """The values at reference points of these cells, with shape (cells, points, *shape)."""

    def uniform_value(self) -> Floats | None:
        """The value, if the field is of a kind that has the same one everywhere and always."""
        return None

    @property
    def varies_in_time(self) -> bool:
        return any(part.varies_in_time for part in self.parts)

    @property
    def needs_facet(self) -> bool:
        """Whether it has a value only in a boundary integral, and so cannot be sampled."""
        return any(part.needs_facet for part in self.parts)

    @property
    def moment(self) -> str:
        """For a message that names a place: the present time, if the field depends on it."""
        clocks = [getattr(part, "_time", None) for part in self.with_parts() if part.varies_in_time]
        return next((f" and t = {float(clock.value):g}" for clock in clocks if clock is not None), "")

    def with_parts(self) -> Iterator["Field"]:
        yield self
        for part in self.parts:
            yield from part.with_parts()

    def changeable(self) -> list[Floats]:
        """The arrays behind it that the user may write to."""
        return [values for part in self.parts for values in part.changeable()]

    def is_zero(self) -> bool:
        value = self.uniform_value()
        return value is not None and not value.any()

    def refresh(self) -> None:
        """Bring interpolated data up to date with the time and with the functions that it came from."""
        for part in self.parts:
            part.refresh()

    def at_nodes(self, V: fem.FunctionSpace, nodes: Ints, x: Floats) -> Floats:
        """The values of a scalar field at these nodes of a Lagrange space, whose coordinates are `x`."""
        if (value := self.uniform_value()) is not None:
            return np.full(len(nodes), value)
        wanted = np.zeros(local_size(V), dtype=bool)
        wanted[nodes] = True
        cells = np.flatnonzero(wanted[V.dofmap.list].any(axis=1))
        values = np.zeros(len(wanted))
        values[V.dofmap.list[cells]] = self.sample(cells, V.element.interpolation_points)
        return values[nodes]


def values_behind(subject: Expr | ufl.Form, but: Sequence[object] = ()) -> list[Floats]:
    """The arrays of the constants and the functions in an expression or a form."""
    leaves = [*extract_type(subject, ufl.Constant), *extract_type(subject, ufl.Coefficient)]
    kept = [leaf for leaf in leaves if not any(leaf is other for other in but)]
    return [leaf.value if isinstance(leaf, fem.Constant) else leaf.x.array for leaf in kept]


def cell_indices(mesh: Mesh, cells: Cells) -> Ints:
    return np.arange(*cells.indices(len(cell_nodes(mesh)))) if isinstance(cells, slice) else cells


class Uniform(Field):
    """A number, as a `fem.Constant` so that changing it compiles nothing."""

    def __init__(self, mesh: Mesh, constant: fem.Constant) -> None:
        self.mesh, self._constant, self.shape = mesh, constant, constant.ufl_shape

    def as_ufl(self, fit: Fit) -> Expr:
        return self._constant

    def uniform_value(self) -> Floats:
        return np.asarray(self._constant.value)

    def changeable(self) -> list[Floats]:
        return [self._constant.value]

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        count = len(cell_nodes(self.mesh)[cells])
        return np.broadcast_to(self.uniform_value(), (count, len(reference), *self.shape))


class Pointwise(Field):
    """Data that can be evaluated at any point."""

    # How far points on a facet move towards its middle, so that each sees its own side of a jump.
    facet_inset = 0.0

    @abstractmethod
    def at_points(self, x: Floats) -> Floats:
        """The values at points of shape (3, n), with shape (n, *shape)."""

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        x = self._places(cells, reference)
        return self.at_points(x.reshape(3, -1)).reshape(*x.shape[1:], *self.shape)

    def at_nodes(self, V: fem.FunctionSpace, nodes: Ints, x: Floats) -> Floats:
        return self.at_points(x)

    def _places(self, cells: Cells, reference: Floats) -> Floats:
        return points_in(self.mesh, cells, reference)


class Formula(Pointwise):
    """A parsed expression, which forms evaluate exactly at their quadrature points."""

    varies_in_time = False

    def __init__(self, mesh: Mesh, expression: Expression, time: fem.Constant) -> None:
        self.mesh, self._expression, self._time = mesh, expression, time
        self.varies_in_time = "t" in expression.variables
        self._ufl: Expr | None = None

    def as_ufl(self, fit: Fit) -> Expr:
        if self._ufl is None:
            x = ufl.SpatialCoordinate(self.mesh)
            self._ufl = self._expression.to_ufl(x, self._time, lambda value: fem.Constant(self.mesh, value))
        return self._ufl

    def at_points(self, x: Floats) -> Floats:
        return self._expression.evaluate(x, float(self._time.value))


class Symbolic(Field):
    """The user's own UFL expression or function on this mesh."""

    varies_in_time = False

    def __init__(self, mesh: Mesh, expression: Expr, time: fem.Constant) -> None:
        self.mesh, self._expression, self.shape = mesh, expression, expression.ufl_shape
        self._time = time
        constants = extract_type(expression, ufl.Constant)
        self.varies_in_time = any(constant is time for constant in constants)
        self._compiled: dict[bytes, fem.Expression] = {}

    @property
    def needs_facet(self) -> bool:
        return bool(extract_type(self._expression, ufl.classes.GeometricFacetQuantity))

    def as_ufl(self, fit: Fit) -> Expr:
        return self._expression

    def changeable(self) -> list[Floats]:
        return values_behind(self._expression, [self._time])

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        if (key := reference.tobytes()) not in self._compiled:
            self._compiled[key] = compile_expression(self.mesh, self._expression, reference)
        indices = cell_indices(self.mesh, cells).astype(np.int32)
        return self._compiled[key].eval(self.mesh, indices).reshape(len(indices), len(reference), *self.shape)


class Stacked(Field):
    """A vector or a tensor, given component by component."""

    def __init__(self, parts: Sequence[Field]) -> None:
        self.mesh, self.parts, self.shape = parts[0].mesh, parts, (len(parts), *parts[0].shape)

    def as_ufl(self, fit: Fit) -> Expr:
        return ufl.as_tensor([part.as_ufl(fit) for part in self.parts])

    def uniform_value(self) -> Floats | None:
        values = [part.uniform_value() for part in self.parts]
        return None if any(value is None for value in values) else np.array(values)

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        if (value := self.uniform_value()) is not None:
            return np.broadcast_to(value, (len(cell_nodes(self.mesh)[cells]), len(reference), *self.shape))
        return np.stack([part.sample(cells, reference) for part in self.parts], axis=2)


class Combined(Field):
    """A sum of scalar fields, each with a factor."""

    def __init__(self, *terms: tuple[float, Field]) -> None:
        self._terms, self.parts = terms, [part for _, part in terms]
        self.mesh = self.parts[0].mesh

    def as_ufl(self, fit: Fit) -> Expr:
        return sum(factor * part.as_ufl(fit) for factor, part in self._terms)

    def uniform_value(self) -> Floats | None:
        values = Stacked(self.parts).uniform_value()
        return None if values is None else np.asarray(values @ [factor for factor, _ in self._terms])

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        return np.sum([factor * part.sample(cells, reference) for factor, part in self._terms], axis=0)


class Multiplied(Field):
    """A field times a scalar one."""

    def __init__(self, factor: Field, field: Field) -> None:
        self.mesh, self.parts, self.shape = field.mesh, (factor, field), field.shape

    def as_ufl(self, fit: Fit) -> Expr:
        return self.parts[0].as_ufl(fit) * self.parts[1].as_ufl(fit)

    def uniform_value(self) -> Floats | None:
        factor, value = (part.uniform_value() for part in self.parts)
        return None if factor is None or value is None else factor * value

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        factor, values = (part.sample(cells, reference) for part in self.parts)
        return np.asarray((factor.T * values.T).T)


class Piecewise(Field):
    """One field for each region. Among tensors, a scalar stands for that multiple of the identity."""

    def __init__(self, parts: Sequence[Field], part_of_cell: Ints) -> None:
        self.mesh, self.parts, self._part_of_cell = parts[0].mesh, parts, part_of_cell
        self.shape = max(part.shape for part in parts)
        self._index = new_function(space_on(self.mesh, "DG", 0))
        self._index.x.array[self._index.function_space.dofmap.list[:, 0]] = part_of_cell

    def as_ufl(self, fit: Fit) -> Expr:
        pieces = [
            part.as_ufl(fit) * (1 if part.shape == self.shape else ufl.Identity(self.shape[0]))
            for part in self.parts
        ]
        chosen = pieces[0]
        for index, piece in enumerate(pieces[1:]):
            chosen = ufl.conditional(self._index > index + 0.5, piece, chosen)
        return chosen

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        indices = cell_indices(self.mesh, cells)
        values = np.empty((len(indices), len(reference), *self.shape))
        for index, part in enumerate(self.parts):
            inside = self._part_of_cell[indices] == index
            piece = part.sample(indices[inside], reference)
            values[inside] = (
                piece if part.shape == self.shape else piece[..., None, None] * np.eye(self.shape[0])
            )
        return values

    def at_nodes(self, V: fem.FunctionSpace, nodes: Ints, x: Floats) -> Floats:
        """Where regions meet, the later one holds."""
        touched = la.vector(V.dofmap.index_map, len(self.parts))
        by_part = touched.array.reshape(-1, len(self.parts))
        by_part[V.dofmap.list, self._part_of_cell[:, None]] = 1
        touched.scatter_reverse(la.InsertMode.add)
        touched.scatter_forward()
        chosen = ((by_part[nodes] > 0) * np.arange(len(self.parts))).max(axis=1)
        values = np.empty(len(nodes))
        for index, part in enumerate(self.parts):
            values[chosen == index] = part.at_nodes(V, nodes[chosen == index], x[:, chosen == index])
        return values
