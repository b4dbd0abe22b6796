"""The monotone scheme that flux correction starts from."""

import numpy as np
import ufl

from leeward.bounds.principle import NodalData
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.upwinding import Upwinding
from leeward.meshing.cells import facet_nodes
from leeward.problem.equation import Equation
from leeward.problem.weak_form import load, losses, transport
from leeward.runtime.parallel import Floats


class LowOrder:
    """Galerkin transport, lumped reaction and boundary uptake, and discrete upwinding.

    Attributes:
        forms: The transport, the losses and the load in UFL.
        data: The load and the bounds.
        upwinding: The transport matrix and its artificial diffusion.
        losses: The lumped terms, on the owned nodes.
        entries: The low-order matrix, along `upwinding.rows`.
        version: How often those three have been computed.
    """

    def __init__(self, problem: Equation) -> None:
        V, fixed = problem.V, problem.fixed
        self.problem, self.V, self.fixed = problem, V, fixed
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.forms = transport(problem, u, v), losses(problem, 1, v), load(problem, v)
        self._transport, self._losses = Matrix(self.forms[0], V), Vector(self.forms[1], V)
        self._reaction = Vector(problem.reaction * v * problem.dx, V)
        self.data = NodalData(problem)
        self._versions, self.version = (0, 0), 0
        self.update()

    def update(self) -> None:
        """Follow the problem's present data. Collective."""
        matrix = self._transport.current()
        self.losses: Floats = self._losses.current()
        if self._transport.version != self._versions[0]:
            # The fixed rows are upwinded too, which keeps the diffusion even next to them.
            self.upwinding = Upwinding(matrix, np.ones(len(self.losses), bool))
        if self._versions != (versions := (self._transport.version, self._losses.version)):
            self.entries = self.upwinding.monotone(self.losses)
            self._versions = versions
            self.version += 1

    @property
    def diagonal(self) -> Floats:
        return np.asarray(self.entries[self.upwinding.on_diagonal])

    def on_boundary(self) -> np.ndarray:
        """For each owned node, whether it is on the boundary. Collective."""
        domain = self.problem.domain
        nodes = facet_nodes(self.V, domain.facets_with(domain.exterior_labels()))
        return np.isin(np.arange(len(self.losses)), nodes)

    def reaction(self) -> Floats:
        """The part of `losses` that is not on the boundary. Collective."""
        return self._reaction.current()
