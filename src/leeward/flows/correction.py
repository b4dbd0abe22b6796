"""The small field whose addition makes a computed flow conserve mass for transport of a higher degree.

A constant stays constant and the balance closes if ∫ q ∇·b = 0 for every q of the transport's space. One
global solve of the lowest degree puts each cell's net rate right, and fields inside each cell do the rest.
Neither changes what crosses the boundary. Before both, what crosses a curved wall is taken away.
"""

from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr
from leeward.flows.geometry import boundary, by_cell, filled, flux_space, girth, nodes_on, owned_among
from leeward.flows.mixed import Mixed, MixedEquations
from leeward.flows.room import NO_FACETS, Room
from leeward.flows.solving.newton import FlowNewton
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import restricted
from leeward.meshing.cells import determinants, jacobians, owned_size, points_in
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, Ints, anywhere, total

_CELLS_AT_ONCE = 2000


class Passage:
    """Finds the unknowns on some facets that let a given flow out through them. Collective."""

    def __init__(self, room: Room, V: fem.FunctionSpace, trial: Expr, facets: Ints) -> None:
        domain, self._V = room.domain, V
        self._n, self._own = ufl.FacetNormal(domain.mesh), owned_among(V, nodes_on(V, facets))
        test = ufl.TestFunction(V)
        self._weight = girth(domain) * (ufl.dot(test, self._n) if test.ufl_shape else test)
        matrix = Matrix(ufl.dot(trial, self._n) * self._weight * boundary(domain, facets), V).current()
        self._solver = LinearSolver(restricted(matrix, self._own, self._own), np.empty(0, np.int32), dim=1)

    def load(self, outflow: Expr, ds: ufl.Measure) -> Vector:
        return Vector(outflow * self._weight * ds, self._V)

    def values(self, load: Floats) -> Floats:
        values = np.zeros(len(load))
        values[self._own] = self._solver.solve(load[self._own])
        return values


class _Across(MixedEquations):
    """The least flow that brings given rates into the cells."""

    rates: Floats

    def __init__(self, room: Room) -> None:
        super().__init__(room, mixed := Mixed(room.domain, 1), NO_FACETS)
        self.momentum = ufl.dot(mixed.velocity(self.b), mixed.test) * girth(room.domain) * room.measure(3)

    def given(self) -> Floats:
        return np.zeros(self.count)

    def source(self) -> Floats:
        return self.rates


class Correction:
    """For transport of one degree in the flow b, whose divergence should be `expansion`, or else 0.

    Its methods are collective.

    Attributes:
        velocity: The field.
    """

    def __init__(self, room: Room, degree: int, b: Expr, expansion: Expr | None, leaking: Ints) -> None:
        self._room, self._degree, domain, self._across = room, degree, room.domain, _Across(room)
        self._parts = [new_function(V) for V in (self._across.mixed.V, flux_space(domain, degree + 1))]
        self.velocity = self._across.mixed.velocity(self._parts[0]) + self._parts[1]
        excess = ufl.div(girth(domain) * (b + self.velocity))
        excess -= 0 if expansion is None else girth(domain) * expansion
        self._excesses = [
            Vector(
                excess * ufl.TestFunction(Q := space_on(domain.mesh, "DG", each)) * room.measure(each + 5), Q
            )
            for each in (0, degree)
        ]
        size = abs(ufl.JacobianDeterminant(domain.mesh)) ** (1 / domain.dim)
        self._rates, self._newton = ufl.sqrt(ufl.dot(b, b)) * girth(domain) / size, FlowNewton(self._across)
        self._leak: tuple[Passage, Vector] | None = None
        if anywhere(domain.comm, len(leaking)):
            V = self._parts[1].function_space
            crossing = Passage(room, V, ufl.TrialFunction(V), leaking)
            outflow = ufl.dot(b, ufl.FacetNormal(domain.mesh))
            self._leak = crossing, crossing.load(-outflow, boundary(domain, leaking))

    def solve(self) -> list[Floats]:
        """The owned values of its two parts, for the present b."""
        across, domain = self._across, self._room.domain
        sealed = np.zeros(owned_size(self._parts[1].function_space))
        if self._leak:
            sealed = self._leak[0].values(self._leak[1].current())
        self.show([np.zeros(across.count), sealed])
        rates = by_cell(domain, self._rates, self._room.measure(2))
        across.least_speed = 10 * float(np.sqrt(total(domain.comm, rates @ rates)))
        across.rates = -self._excesses[0].current()
        if (x := self._newton.solve(np.zeros(across.size), 1e-6)) is None:
            raise SolveError("the flow could not be made to conserve mass; expected a less distorted mesh.")
        self.show([x[: across.count], sealed])
        return [x[: across.count], sealed + self._inside(-self._excesses[1].current())]

    def show(self, values: list[Floats]) -> None:
        for part, own in zip(self._parts, values, strict=True):
            filled(part, own)

    def _inside(self, moments: Floats) -> Floats:
        """In each cell, the least field that crosses none of its facets and has this divergence."""
        domain, mesh, V = self._room.domain, self._room.domain.mesh, self._parts[1].function_space
        Q, inner = space_on(mesh, "DG", self._degree), V.element.basix_element.entity_dofs[domain.dim][0]
        values, (points, by_point) = np.zeros(owned_size(V)), self._tables
        for start in range(0, len(self._room.owned), _CELLS_AT_ONCE):
            chosen = self._room.owned[start : start + _CELLS_AT_ONCE]
            # Only a symmetry makes one cell's equations differ from another's.
            radii = points_in(mesh, chosen if domain.symmetry else chosen[:1], points)[0]
            inverses = np.linalg.pinv(np.tensordot(radii**domain.radial_power, by_point, 1))
            wanted = (
                moments[Q.dofmap.list[chosen, 1:]] * np.sign(determinants(jacobians(mesh, chosen)))[:, None]
            )
            values[V.dofmap.list[chosen][:, inner]] = (inverses @ wanted[..., None])[..., 0]
        return values

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """Quadrature points, and what each adds to the moments of the inner functions."""
        mesh, element = self._room.domain.mesh, self._parts[1].function_space.element.basix_element
        points, weights = basix.make_quadrature(mesh.basix_cell(), 2 * self._degree + 2)
        # The moments of a cell sum to 0, so the first says nothing new.
        slopes = space_on(mesh, "DG", self._degree).element.basix_element.tabulate(1, points)[1:, :, 1:, 0]
        inner = element.tabulate(0, points)[0][:, element.entity_dofs[mesh.topology.dim][0]]
        return np.asarray(points), -np.einsum("p,dpq,pid->pqi", weights, slopes, inner)
