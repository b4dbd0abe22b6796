"""The values of a scalar field at points that differ from cell to cell."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_type

from leeward.coefficients.fields import Expr, Field, Fit, Formula, Piecewise, Pointwise, Symbolic
from leeward.coefficients.interpolated import FromCallable, FromOtherMesh, Interpolated
from leeward.coefficients.narrow.from_ufl import Component, as_tree
from leeward.expressions.enclosure import enclose
from leeward.expressions.expression import tree_of
from leeward.expressions.tree import evaluate
from leeward.meshing.cells import determinants, jacobians
from leeward.runtime.parallel import Floats, Ints, comm_of, extremes


class Places(NamedTuple):
    """Groups of points, each within one cell. Coordinates have the shape (dim, points, groups).

    The last axis of `reference` may have length 1, if all groups share their reference points.
    """

    cells: Ints
    x: Floats
    reference: Floats

    def only(self, chosen: np.ndarray) -> "Places":
        shared = self.reference.shape[2] != len(self.cells)
        reference = self.reference if shared else self.reference[..., chosen]
        return Places(self.cells[chosen], self.x[..., chosen], reference)


class Reader(ABC):
    """Its methods are collective."""

    @abstractmethod
    def values(self, at: Places) -> Floats:
        """With shape (points, groups)."""

    def enclosure(self, at: Places) -> Floats:
        """The least and the greatest value between the points of each group; NaN where that is unknown."""
        return np.full((2, len(at.cells)), np.nan)


def reader_of(field: Field) -> Reader:
    if isinstance(field, Piecewise):
        return _ByRegion(field)
    return _SampledReader(field) if isinstance(field, Interpolated) else _Tree(field)


def may_be_narrow(field: Field) -> bool:
    """Numbers, series in time and functions on no finer mesh have nothing that the mesh cannot see."""
    if field.parts:
        return any(map(may_be_narrow, field.parts))
    if isinstance(field, FromCallable):
        return getattr(field._function, "variables", None) != {"t"}
    if isinstance(field, FromOtherMesh):
        return _volumes(field._function.function_space.mesh)[0] < _volumes(field.mesh)[1] / 4
    return isinstance(field, Interpolated) or bool(extract_type(field.as_ufl(Fit(1)), ufl.SpatialCoordinate))


def _volumes(mesh: Mesh) -> tuple[float, float]:
    """The least and the greatest Jacobian determinant. Collective."""
    return extremes(comm_of(mesh), np.abs(determinants(jacobians(mesh, slice(None)))))


def in_three_rows(x: Floats) -> Floats:
    points = np.zeros((3, x[0].size))
    points[: len(x)] = x.reshape(len(x), -1)
    return points


class _SampledReader(Reader):
    def __init__(self, field: Pointwise) -> None:
        self._field = field

    def values(self, at: Places) -> Floats:
        return self._field.at_points(in_three_rows(at.x)).reshape(at.x.shape[1:])


class _Tree(Reader):
    def __init__(self, field: Field) -> None:
        variables: dict[str, tuple[Expr, Component]]
        if isinstance(field, Formula):
            self._tree, variables = tree_of(field._expression), {"t": (field._time, ())}
        else:
            self._tree, variables = as_tree(field.as_ufl(Fit(1)))
        self._constants = {
            name: pair for name, pair in variables.items() if isinstance(pair[0], fem.Constant)
        }
        self._others = {
            name: _Polynomial(field.mesh, *pair)
            for name, pair in variables.items()
            if name not in self._constants
        }

    def values(self, at: Places) -> Floats:
        return np.broadcast_to(evaluate(self._tree, self._numbers() | self._arrays(at)), at.x.shape[1:])

    def enclosure(self, at: Places) -> Floats:
        ranges = {name: (values.min(axis=0), values.max(axis=0)) for name, values in self._arrays(at).items()}
        ends = enclose(self._tree, ranges | {name: (value, value) for name, value in self._numbers().items()})
        return np.array([np.broadcast_to(end, len(at.cells)) for end in ends])

    def _numbers(self) -> dict[str, float]:
        return {name: float(constant.value[index]) for name, (constant, index) in self._constants.items()}

    def _arrays(self, at: Places) -> dict[str, Floats]:
        return dict(zip("xyz", at.x, strict=False)) | {name: each(at) for name, each in self._others.items()}


class _Polynomial:
    """A part of UFL that no tree holds, such as a function or its gradient, interpolated in each cell."""

    def __init__(self, mesh: Mesh, expression: Expr, component: Component) -> None:
        self._field = Symbolic(mesh, expression[component] if component else expression, None)
        degree = expression.ufl_element().embedded_superdegree if isinstance(expression, fem.Function) else 3
        self._element = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), max(degree, 1), basix.LagrangeVariant.gll_warped
        )

    def __call__(self, at: Places) -> Floats:
        dim, points, groups = at.reference.shape
        nodal = self._field.sample(at.cells, self._element.points)
        if not len(at.cells):
            return np.empty((points, 0))
        basis = self._element.tabulate(0, np.ascontiguousarray(at.reference.reshape(dim, -1).T))[0]
        return np.asarray(np.einsum("pgk,gk->pg", basis.reshape(points, groups, -1), nodal))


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
