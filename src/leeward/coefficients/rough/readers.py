"""The values of scalar data at points that differ from cell to cell."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_type

from leeward.coefficients.fields import Combined, Field, Fit, Formula, Piecewise, Pointwise, Symbolic
from leeward.coefficients.interpolated import FromCallable, FromOtherMesh, Interpolated, inset
from leeward.expressions.enclosure import enclose
from leeward.expressions.expression import tree_of
from leeward.expressions.from_ufl import Component, as_tree
from leeward.expressions.tree import Node, Number, Operation, Variable, evaluate
from leeward.meshing.cells import determinants, jacobians
from leeward.runtime.parallel import Floats, Ints, comm_of, extremes


class Places(NamedTuple):
    """Groups of points, each within one cell. Coordinates have the shape (dim, points, groups).

    The last axis of `reference` may have length 1, if all groups share their reference points.
    """

    cells: Ints
    x: Floats
    reference: Floats

    def only(self, chosen: np.ndarray | slice) -> "Places":
        shared = self.reference.shape[2] != len(self.cells)
        reference = self.reference if shared else self.reference[..., chosen]
        return Places(self.cells[chosen], self.x[..., chosen], reference)

    def basis(self, element: Any) -> Floats:
        """With shape (groups, points, functions)."""
        dim, points, groups = self.reference.shape
        if not groups:
            return np.empty((0, points, element.dim))
        table = element.tabulate(0, np.ascontiguousarray(self.reference.T).reshape(-1, dim))
        return np.asarray(table.reshape(groups, points, -1))


class Reader(ABC):
    """Its methods are collective."""

    @abstractmethod
    def values(self, at: Places) -> Floats:
        """With shape (points, groups)."""

    def enclosure(self, at: Places) -> Floats:
        """The least and the greatest value between the points of each group, as far as that is known."""
        values = self.values(at)
        return np.array([values.min(axis=0), values.max(axis=0)])


def reader_of(field: Field) -> Reader:
    if isinstance(field, Piecewise):
        return _ByRegion(field)
    if isinstance(field, Interpolated):
        return _AtPoints(field)
    if isinstance(field, Formula):
        return TreeReader(tree_of(field._expression), {"t": _Constant(field._time, ())})
    if isinstance(field, Combined):
        terms: list[Node] = [
            Operation("*", (Number(factor), Variable(str(n))), 0)
            for n, (factor, _) in enumerate(field._terms)
        ]
        root = reduce(lambda a, b: Operation("+", (a, b), 0), terms)
        return TreeReader(root, {str(n): reader_of(part) for n, part in enumerate(field.parts)})
    root, leaves = as_tree(field.as_ufl(Fit(1)))
    readers = {
        name: _Constant(leaf, index)
        if isinstance(leaf, fem.Constant)
        else Polynomial(Symbolic(field.mesh, leaf, None), index)
        for name, (leaf, index) in leaves.items()
    }
    return TreeReader(root, readers)


def may_be_rough(field: Field) -> bool:
    """Numbers, series in time and functions on no finer mesh have nothing that the mesh cannot see."""
    if field.parts:
        return any(map(may_be_rough, field.parts)) and not field.needs_facet
    if isinstance(field, FromCallable):
        return getattr(field._function, "variables", None) != {"t"}
    if isinstance(field, FromOtherMesh):
        return _volumes(field._function.function_space.mesh)[0] < _volumes(field.mesh)[1] / 4
    return bool(extract_type(field.as_ufl(Fit(1)), ufl.SpatialCoordinate)) and not field.needs_facet


def is_blind(field: Field) -> bool:
    """Whether nothing is known of it between its samples."""
    return any(isinstance(part, Interpolated) for part in field.with_parts())


def _volumes(mesh: Mesh) -> tuple[float, float]:
    """The least and the greatest Jacobian determinant. Collective."""
    return extremes(comm_of(mesh), np.abs(determinants(jacobians(mesh, slice(None)))))


class TreeReader(Reader):
    """A formula in x, y, z and other readers."""

    def __init__(self, root: Node, readers: Mapping[str, Reader]) -> None:
        self._root, self._readers = root, readers

    def values(self, at: Places) -> Floats:
        variables = {name: each.values(at) for name, each in self._readers.items()}
        found = evaluate(self._root, dict(zip("xyz", at.x, strict=False)) | variables)
        return np.broadcast_to(found, at.x.shape[1:])

    def enclosure(self, at: Places) -> Floats:
        ranges = {name: (x.min(axis=0), x.max(axis=0)) for name, x in zip("xyz", at.x, strict=False)}
        ranges |= {name: (*each.enclosure(at),) for name, each in self._readers.items()}
        return np.array([np.broadcast_to(end, len(at.cells)) for end in enclose(self._root, ranges)])


class Polynomial(Reader):
    """A component of what no tree holds, such as a function or a flow, interpolated in each cell."""

    def __init__(self, field: Field, component: Component) -> None:
        self._field, self._component = field, component
        family, variant = basix.ElementFamily.P, basix.LagrangeVariant.gll_warped
        self._element = basix.create_element(family, field.mesh.basix_cell(), 3, variant)

    def values(self, at: Places) -> Floats:
        cells, rows = np.unique(at.cells, return_inverse=True)
        nodal = self._field.sample(cells, inset(self._field.mesh, self._element.points, 1e-11))
        nodal = np.moveaxis(nodal, (0, 1), (-2, -1))[self._component][rows]
        # From its first value on, so that a constant stays exactly that.
        return np.asarray(
            nodal[:, 0] + (at.basis(self._element) @ (nodal - nodal[:, :1])[..., None])[..., 0].T
        )


class _Constant(Reader):
    def __init__(self, constant: fem.Constant, component: Component) -> None:
        self._constant, self._component = constant, component

    def values(self, at: Places) -> Floats:
        return np.full((1, 1), self._constant.value[self._component])


class _AtPoints(Reader):
    def __init__(self, field: Pointwise) -> None:
        self._field = field

    def values(self, at: Places) -> Floats:
        points = np.zeros((3, at.x[0].size))
        points[: len(at.x)] = at.x.reshape(len(at.x), -1)
        return self._field.at_points(points).reshape(at.x.shape[1:])

    def enclosure(self, at: Places) -> Floats:
        return np.full((2, 1), np.nan)


class _ByRegion(Reader):
    def __init__(self, field: Piecewise) -> None:
        self._parts, self._part_of_cell = [reader_of(part) for part in field.parts], field._part_of_cell

    def values(self, at: Places) -> Floats:
        return self._joined(at, "values", at.x.shape[1])

    def enclosure(self, at: Places) -> Floats:
        return self._joined(at, "enclosure", 2)

    def _joined(self, at: Places, method: str, rows: int) -> Floats:
        joined = np.empty((rows, len(at.cells)))
        for index, part in enumerate(self._parts):
            inside = self._part_of_cell[at.cells] == index
            joined[:, inside] = getattr(part, method)(at.only(inside))
        return joined
