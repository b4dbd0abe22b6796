"""Numbers read off a solution."""

from typing import Any, NamedTuple

import basix
import numpy as np
from dolfinx import fem

from leeward.coefficients.conversion import check_at
from leeward.coefficients.role import Role
from leeward.meshing.cells import owned_size
from leeward.meshing.domain import Domain
from leeward.problem.data import ProblemData
from leeward.problem.points import as_points, locate
from leeward.results.solved import Solved, on_value_boundary
from leeward.runtime.parallel import Floats, anywhere, largest, total

_CELLS_AT_ONCE = 50_000


class Errors(NamedTuple):
    """Norms of the difference from an exact solution."""

    max_nodal: float
    l2: float
    l1: float


class Probe:
    """Fixed points, located once."""

    def __init__(self, domain: Domain, points: Any, what: str = "points") -> None:
        self._comm = domain.comm
        self._points = as_points(points, domain.dim, what)
        self._locator = locate(domain, self._points, what)
        self._stated: dict[ProblemData, np.ndarray] = {}

    def __call__(self, u: fem.Function) -> Floats:
        """The values at the points, on every rank."""
        return self._comm.bcast(self._locator(u)[:, 0])

    def of(self, state: Solved) -> Floats:
        """A species at the points. On a `Value` boundary it has the stated value."""
        if state.inner is state.u:
            return self(state.u)
        if (data := state.problem.data) not in self._stated:
            locator, marks = self._locator, np.zeros(len(self._points))
            numbers = locator.spread(np.arange(len(marks) * (self._comm.rank == 0)))
            basis = locator.basis(state.u.function_space)[1][:, None]
            marks[numbers] = on_value_boundary(state, locator._cells, basis)[:, 0]
            self._stated[data] = total(self._comm, marks) > 0
        return np.where(self._stated[data], self(state.u), self(state.inner))


def errors(state: Solved, exact: Any) -> Errors:
    """The exact solution is evaluated at the quadrature points, so it may have layers and jumps."""
    u, data = state.inner, state.problem.data
    V, domain = u.function_space, data.domain
    nodal = (state.u.x.array - data.nodal_values(exact, "the exact solution", V))[: owned_size(V)]
    field = data.scalar_field(exact, "the exact solution")
    points, weights = basix.make_quadrature(domain.mesh.basix_cell(), 2 * V.ufl_element().degree + 4)
    basis = V.element.basix_element.tabulate(0, points)[0, ..., 0].T
    sums = np.zeros(2)
    for start in range(0, max(domain.comm.allgather(domain.owned_cells)), _CELLS_AT_ONCE):
        cells = slice(min(start, domain.owned_cells), min(start + _CELLS_AT_ONCE, domain.owned_cells))
        difference = np.abs(u.x.array[V.dofmap.list[cells]] @ basis - field.sample(cells, points))
        if anywhere(domain.comm, not np.isfinite(difference).all()):
            check_at(field, Role("the exact solution"), np.arange(cells.start, cells.stop), points)
        volumes = np.array([domain.volume_scales(cells, point) for point in points]).T
        sums += [(difference**power * volumes * weights).sum() for power in (2, 1)]
    square, absolute = total(domain.comm, sums)
    return Errors(largest(domain.comm, nodal), float(np.sqrt(square)), float(absolute))
