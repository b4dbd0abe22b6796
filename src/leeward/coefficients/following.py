"""Coefficients that name the species. A form sees them at a state that the solver sets."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from leeward.coefficients.fields import Field, Symbolic
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression, tree_of
from leeward.expressions.symbolic import to_ufl
from leeward.meshing.spaces import new_function, space_on

_NO_FLOOR = -np.finfo(float).max


class States(dict[str, fem.Function]):
    """A polynomial in each cell, for those of the known `names` that a formula uses."""

    def __init__(self, mesh: Mesh, names: Sequence[str], degree: int = 1) -> None:
        self._mesh, self.names, self._degree = mesh, names, degree

    def __missing__(self, name: str) -> fem.Function:
        self[name] = state = new_function(space_on(self._mesh, "DG", self._degree), name)
        state.x.array[:] = 1
        return state

    def fill(self, values: Mapping[str, fem.Function | Field | float]) -> None:
        for name, state in self.items():
            given, W = values[name], state.function_space
            if isinstance(given, fem.Function):
                V = given.function_space
                table = V.element.basix_element.tabulate(0, W.element.interpolation_points)[0, ..., 0]
                state.x.array[W.dofmap.list] = given.x.array[V.dofmap.list] @ table.round(14).T
            elif isinstance(given, Field):
                state.x.array[W.dofmap.list] = given.sample(slice(None), W.element.interpolation_points)
            else:
                state.x.array[:] = given

    @contextmanager
    def at(self, values: Mapping[str, fem.Function | float]) -> Iterator[None]:
        """With these fields or numbers for a while."""
        kept = [state.x.array.copy() for state in self.values()]
        self.fill(values)
        try:
            yield
        finally:
            for state, old in zip(self.values(), kept, strict=True):
                state.x.array[:] = old


class Following(Symbolic):
    """A formula in the species. Where its role forbids a negative value, forms see 0 in place of one.

    Attributes:
        formula: As it was given.
        cells: Those that it was given for.
    """

    def __init__(
        self, mesh: Mesh, formula: Expression, time: fem.Constant, states: States, role: Role
    ) -> None:
        self.formula, self.cells, self._least = formula, role.where, 0.0 if role.nonnegative else _NO_FLOOR
        self._floor = fem.Constant(mesh, self._least)
        symbols = dict(zip("xyz", ufl.SpatialCoordinate(mesh), strict=False), t=time)
        symbols |= {name: states[name] for name in sorted(formula.unknowns)}
        value = to_ufl(tree_of(formula), symbols, lambda number: fem.Constant(mesh, number))
        super().__init__(mesh, ufl.conditional(value < self._floor, self._floor, value), time)


def following_in(field: Field) -> list[Following]:
    return [part for part in field.with_parts() if isinstance(part, Following)]


@contextmanager
def as_stated(field: Field) -> Iterator[None]:
    """Let its negative values show."""
    for part in (parts := following_in(field)):
        part._floor.value = _NO_FLOOR
    try:
        yield
    finally:
        for part in parts:
            part._floor.value = part._least
