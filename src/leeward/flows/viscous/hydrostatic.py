"""The part of a buoyancy that a pressure can hold, which is taken out of the flow's equations.

A linear pressure cannot hold the weight of a layered fluid, and what it leaves would stir that fluid.
"""

import numpy as np
import ufl

from leeward.coefficients.fields import Expr, Symbolic
from leeward.flows.geometry import filled, girth, owned_among, owned_values
from leeward.flows.room import Room
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal, diagonal
from leeward.meshing.cells import Cells, node_coordinates
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.parallel import Floats, total


class Hydrostatic:
    """Its methods are collective.

    Attributes:
        pressure: The quadratic function whose slope is nearest to the force, with a mean of 0.
    """

    def __init__(self, room: Room, force: Expr) -> None:
        domain, V = room.domain, space_on(room.domain.mesh, "Lagrange", 2)
        u, v, dx = ufl.TrialFunction(V), ufl.TestFunction(V), room.measure(4 + domain.radial_power)
        self.pressure, self._comm, r = new_function(V), domain.comm, girth(domain)
        self._load, self._version = Vector(ufl.dot(force, ufl.grad(v)) * r * dx, V), 0
        self._sizes = Vector(v * r * dx, V).current()
        matrix = Matrix(ufl.dot(ufl.grad(u), ufl.grad(v)) * r * dx, V).current()
        # Nothing else fixes its level.
        add_to_diagonal(matrix, 1e-12 * diagonal(matrix))
        outside = np.flatnonzero(~owned_among(V, V.dofmap.list[room.owned]))
        x = node_coordinates(V) if domain.dim == 3 else None
        self._solver = LinearSolver(matrix, outside, x, dim=domain.dim, repeated=domain.dim < 3)

    def refresh(self) -> None:
        load = self._load.current()
        if self._version != self._load.version:
            values = self._solver.solve(load, guess=owned_values(self.pressure))
            amount, size = total(self._comm, np.array([self._sizes @ values, self._sizes.sum()]))
            filled(self.pressure, values - amount / size)
            self._version = self._load.version


class WholePressure(Symbolic):
    """A flow's own pressure with that part."""

    def __init__(self, own: Expr, part: Hydrostatic) -> None:
        super().__init__(part.pressure.function_space.mesh, own + part.pressure, None)
        self._part = part

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        self._part.refresh()
        return super().sample(cells, reference)
