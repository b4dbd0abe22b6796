"""Velocities in Raviart-Thomas spaces, which conserve mass in every cell."""

import numpy as np
import ufl

from leeward.coefficients.fields import Expr
from leeward.flows.geometry import flux_space, girth, nodes_on, owned_among, reaches_axis
from leeward.flows.room import Room
from leeward.flows.solving.equations import FlowEquations
from leeward.linear.saddle.blocks import Freedom
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Ints


class Mixed:
    """A velocity of one degree, with pressures of one degree less that jump between cells.

    With symmetry and away from the axis, the unknown is the velocity times the radius, or times its square
    in a sphere. That is smooth at a well, and leaves no divergence at all.

    Attributes:
        V: The space of the unknown.
        Q: That of the pressure.
        trial: The velocity of its trial function.
        test: That of its test function.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self._domain, self.degree, self.V = domain, degree, flux_space(domain, degree)
        self.Q = space_on(domain.mesh, "DG", degree - 1)
        self._is_plain = not domain.symmetry or reaches_axis(domain)
        self.trial, self.test = (
            self.velocity(each(self.V)) for each in (ufl.TrialFunction, ufl.TestFunction)
        )

    def velocity(self, unknown: Expr) -> Expr:
        vector = unknown if unknown.ufl_shape else ufl.as_vector([unknown])
        return vector if self._is_plain else vector / girth(self._domain)

    def expansion(self, unknown: Expr) -> Expr:
        """The divergence, with the weight of a symmetry."""
        flux = girth(self._domain) * unknown if self._is_plain else unknown
        return ufl.div(flux) if flux.ufl_shape else flux.dx(0)


class MixedEquations(FlowEquations):
    """The flow is free to cross the `opened` facets, and no others at the edge of the room."""

    def __init__(self, room: Room, mixed: Mixed, opened: Ints) -> None:
        V, self.mixed = mixed.V, mixed
        free = owned_among(V, V.dofmap.list[room.owned]) & ~owned_among(V, nodes_on(V, room.walls(opened)))
        dx = room.measure(2 * mixed.degree + 1)
        expansion = mixed.expansion(ufl.TrialFunction(V)) * ufl.TestFunction(mixed.Q) * dx
        super().__init__(room, V, expansion, Freedom(np.asarray(free)), room.pieces, opened[:, 0])
        self.trial = mixed.trial
