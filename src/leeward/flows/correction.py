"""The small field whose addition makes a computed flow conserve mass for transport of a higher degree.

A constant stays constant and the balance closes if ∫ q ∇·b = 0 for every q of the transport's space. One
global solve of the lowest degree puts each cell's net rate right, and fields inside each cell do the rest.
Neither changes what crosses the boundary.
"""

import basix
import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr
from leeward.flows.geometry import by_cell, cells, flux_space, girth
from leeward.flows.mixed import Mixed, filled
from leeward.linear.assembly import Vector
from leeward.linear.saddle import SaddleSolver
from leeward.meshing.cells import determinants, jacobians, owned_size, points_in
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.parallel import Floats, total

_CELLS_AT_ONCE = 2000


class Correction:
    """For transport of one degree.

    Attributes:
        spaces: Those of its two unknowns.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self._domain, self._degree, self._across = domain, degree, Mixed(domain, 1)
        self.spaces = [self._across.V, flux_space(domain, degree + 1)]

    def velocity(self, unknowns: list[fem.Function]) -> Expr:
        return self._across.velocity(unknowns[0]) + unknowns[1]

    def solve(self, b: Expr) -> list[Floats]:
        """The owned values of the unknowns. Collective."""
        domain, mixed = self._domain, self._across
        drag = ufl.dot(mixed.trial, mixed.test) * girth(domain) * cells(domain, 3)
        size = abs(ufl.JacobianDeterminant(domain.mesh)) ** (1 / domain.dim)
        rates = by_cell(domain, ufl.sqrt(ufl.dot(b, b)) * girth(domain) / size, cells(domain, 2))
        closed = mixed.component(drag, domain.exterior_labels())
        least_flux = 10 * float(np.sqrt(total(domain.comm, rates @ rates)))
        solver = SaddleSolver([closed], domain.dim, may_float=True, least_flux=least_flux)
        (across,) = solver.velocities(-self._expansion(b, 0))
        b += mixed.velocity(filled(new_function(mixed.V), across))
        return [across, self._inside(-self._expansion(b, self._degree))]

    def _expansion(self, b: Expr, degree: int) -> Floats:
        Q = space_on(self._domain.mesh, "DG", degree)
        dx = cells(self._domain, degree + 5)
        return Vector(ufl.div(girth(self._domain) * b) * ufl.TestFunction(Q) * dx, Q).current()

    def _inside(self, moments: Floats) -> Floats:
        """In each cell, the least field that crosses none of its facets and has this divergence."""
        domain, mesh, V = self._domain, self._domain.mesh, self.spaces[1]
        Q, element = space_on(mesh, "DG", self._degree), V.element.basix_element
        inner = element.entity_dofs[domain.dim][0]
        points, weights = basix.make_quadrature(mesh.basix_cell(), 2 * self._degree + 2)
        # The moments of a cell sum to 0, so the first says nothing new.
        slopes = Q.element.basix_element.tabulate(1, points)[1:, :, 1:, 0]
        by_point = -np.einsum("p,dpq,pid->pqi", weights, slopes, element.tabulate(0, points)[0][:, inner])
        values = np.zeros(owned_size(V))
        for start in range(0, domain.owned_cells, _CELLS_AT_ONCE):
            chosen = np.arange(start, min(start + _CELLS_AT_ONCE, domain.owned_cells))
            # Only a symmetry makes one cell's equations differ from another's.
            radii = points_in(mesh, chosen if domain.symmetry else chosen[:1], points)[0]
            inverses = np.linalg.pinv(np.tensordot(radii**domain.radial_power, by_point, 1))
            wanted = (
                moments[Q.dofmap.list[chosen, 1:]] * np.sign(determinants(jacobians(mesh, chosen)))[:, None]
            )
            values[V.dofmap.list[chosen][:, inner]] = (inverses @ wanted[..., None])[..., 0]
        return values
