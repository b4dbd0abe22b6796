"""The nodes of a surface: their areas, the data at them, and their twins."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.coefficients.interpolated import inset
from leeward.discrete.pattern import Pattern
from leeward.discrete.weak.facets import Border
from leeward.meshing.cells import owned_size
from leeward.meshing.joints.split import split_of
from leeward.meshing.spaces import new_function
from leeward.problem.equation import Equation
from leeward.results.rules import Rule, facet_rule
from leeward.runtime.parallel import Floats, Ints

# By the dimension of the mesh: that of the rule for a weight, which may end inside a facet.
_EXACTNESS = {1: 0, 2: 200, 3: 24}
# The vertices of a quadratic triangle have no area. They get this share, to have an equation.
_LEAST = 1e-9


class SurfaceNodes:
    """Some facets, as rows (owned cell, local facet). Its methods are collective, and give owned nodes.

    Attributes:
        areas: The integral of each node's function.
        sizes: That of its absolute value.
    """

    def __init__(self, equation: Equation, facets: Ints) -> None:
        self._equation, self._facets, self._border = equation, facets, Border(equation, facets)
        self._parts = self._tested(self._border.rule)
        self.sizes = self._border.to_nodes(np.abs(self._parts).sum(axis=1))
        self.areas = np.maximum(self._border.to_nodes(self._parts.sum(axis=1)), _LEAST * self.sizes)

    def amounts(self, weight: Field | None) -> Floats:
        """The same, with a weight."""
        if weight is None or weight.uniform_value() is not None:
            return self.areas * (1.0 if weight is None else weight.uniform_value())
        domain = self._equation.domain
        rule = facet_rule(domain, self._facets, _EXACTNESS[domain.dim])
        values = Rule(domain, rule.cells, inset(domain.mesh, rule.reference)).of(weight)
        return self._border.to_nodes(np.einsum("fp,fpi->fi", values, self._tested(rule)))

    def means(self, values: Floats) -> Floats:
        """Around each node, of values for each facet or each of its points."""
        parts = (
            np.abs(self._parts).T * values.T.reshape(-1, len(values)) if len(values) else self._parts.T
        ).T
        return self._border.to_nodes(parts.sum(axis=1)) / np.where(self.sizes > 0, self.sizes, 1)

    def reader(self, field: Field) -> Callable[[], Floats | float]:
        """As `nodal` does in the cells. At degree 1 it takes means, which are right at a jump."""
        if field.uniform_value() is not None:
            return lambda: float(np.asarray(field.uniform_value()))
        if self._equation._degree == 1:
            return lambda: self.means(self._border.inside.of(field))
        nodes, x = np.flatnonzero(self.sizes), self._equation.fixed.x

        def read() -> Floats:
            values = np.zeros(len(self.sizes))
            values[nodes] = field.at_nodes(self._equation.V, nodes, x[:, nodes])
            return values

        return read

    def _tested(self, rule: Rule) -> Floats:
        """Weight times function, which is exactly 0 for the nodes off each facet."""
        is_on = np.zeros(self._border.nodes.shape)
        np.put_along_axis(is_on, self._border.closure, 1, axis=1)
        return np.asarray(rule.weights[..., None] * rule.basis(self._equation.V) * is_on[:, None])


class Twins:
    """For some owned nodes, those at their places in one piece."""

    def __init__(self, V: fem.FunctionSpace, piece: int, is_wanted: np.ndarray) -> None:
        split = split_of(V)
        assert split is not None
        self._own, self._vector = np.flatnonzero(is_wanted), new_function(V).x
        self._twins, self._numbers = split.twins(self._own, piece), np.full(owned_size(V), -1)
        self._numbers[self._own] = V.dofmap.index_map.local_to_global(self._twins)

    def __call__(self, values: Floats) -> Floats:
        """Owned values, with those of the twins in their place. Collective."""
        self._vector.array[: len(values)], values = values, values.copy()
        self._vector.scatter_forward()
        values[self._own] = self._vector.array[self._twins]
        return values

    def entries(self, pattern: Pattern) -> Floats:
        """1 where each of its nodes has its twin."""
        rows = pattern.rows
        numbers = np.concatenate([rows.first + np.arange(rows.size), rows.ghosts])[rows.columns]
        return np.asarray(1.0 * (numbers == self._numbers[rows.row_of_entries()]))
