"""Velocities in Raviart-Thomas spaces, which conserve mass in every cell."""

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr
from leeward.flows.geometry import cells, flux_space, girth, reaches_axis
from leeward.linear.assembly import Matrix
from leeward.linear.saddle import Component
from leeward.meshing.cells import facet_nodes, owned_size
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats


class Mixed:
    """A velocity of one degree, with pressures of one degree less that jump between cells.

    With symmetry and away from the axis, the unknown is the velocity times the radius, or times its square
    in a sphere. That is smooth at a well, and leaves no divergence at all.

    Attributes:
        V: The space of the unknown.
        trial: The velocity of its trial function.
        test: That of its test function.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self._domain, self._degree, self.V = domain, degree, flux_space(domain, degree)
        self._is_plain = not domain.symmetry or reaches_axis(domain)
        self.trial, self.test = (
            self.velocity(each(self.V)) for each in (ufl.TrialFunction, ufl.TestFunction)
        )

    def velocity(self, unknown: Expr) -> Expr:
        vector = unknown if unknown.ufl_shape else ufl.as_vector([unknown])
        return vector if self._is_plain else vector / girth(self._domain)

    def component(self, drag: ufl.Form, closed: frozenset[int], load: Floats | None = None) -> Component:
        """The equations with nothing passing the facets that have these labels. Collective."""
        domain, V = self._domain, self.V
        q, unknown = ufl.TestFunction(space_on(domain.mesh, "DG", self._degree - 1)), ufl.TrialFunction(V)
        flux = girth(domain) * self.trial if self._is_plain else unknown
        expansion = (
            (ufl.div(flux) if flux.ufl_shape else flux.dx(0)) * q * cells(domain, 2 * self._degree + 1)
        )
        nothing = np.zeros(owned_size(V))
        free = ~np.isin(np.arange(len(nothing)), facet_nodes(V, domain.facets_with(closed)))
        A, B = (Matrix(form, V).current() for form in (drag, expansion))
        return Component(A, B, free=free, given=nothing, load=nothing if load is None else load)


def filled(function: fem.Function, owned: Floats) -> fem.Function:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function
