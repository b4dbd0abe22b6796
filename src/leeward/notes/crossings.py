"""The flow through each facet of the boundary, from one point on it. It needs no compiled form."""

from collections.abc import Iterable

import numpy as np
from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.coefficients.interpolated import INSET, inset
from leeward.meshing.cells import reference_centre
from leeward.problem.problem import Problem
from leeward.results.rules import facet_middles, facet_rule
from leeward.runtime.parallel import Floats


class Crossings:
    """This rank's exterior facets at the present time. Making it is collective.

    Attributes:
        cells: The cell of each.
        labels: Its label.
        areas: Its normal, times its size: shape (facets, dim).
        velocities: b in its middle.
        inflows: The volume that the flow carries in through it, in unit time.
        values: u in its middle, if it was given.
    """

    def __init__(self, problem: Problem, u: fem.Function | None = None) -> None:
        domain = problem.domain
        rows = domain.facets[
            np.isin(domain.facets[:, 2], list(domain.exterior_labels() - domain.layout.axis))
        ]
        self.cells, self._sides, self.labels = rows.T
        self._middles, rule = facet_middles(domain), facet_rule(domain, rows[:, :2])
        assert rule.normals is not None
        self.areas: Floats = rule.weights * rule.normals[:, 0]
        self._rule, self._velocity = rule, problem.data.fields["velocity"]
        self.read_flow()
        if u is not None:
            self.values = self.read(u)

    def read_flow(self) -> None:
        """Take the velocity at the present time. Collective."""
        b, inside = (
            self.of(self._velocity),
            self._velocity.sample(self.cells, reference_centre(self._velocity.mesh)),
        )
        # It is read just inside the cell, where a flow at a wall has not quite stopped.
        moves = np.linalg.norm(b, axis=1) > 100 * INSET * np.nan_to_num(
            np.linalg.norm(inside[:, 0], axis=1), posinf=0
        )
        self.velocities = b * moves[:, None]
        self.inflows: Floats = -(self.velocities * self.areas).sum(axis=1)

    def read(self, u: fem.Function) -> Floats:
        """A function in the middle of each facet."""
        return self._rule.values(u)[:, 0]

    def of(self, field: Field) -> Floats:
        """A coefficient in the middle of each facet; 0 where it is not finite. Collective."""
        values = field.sample(self.cells, inset(field.mesh, self._middles))
        return np.nan_to_num(values[np.arange(len(values)), self._sides], posinf=0, neginf=0)

    def on(self, labels: Iterable[int]) -> np.ndarray:
        return np.isin(self.labels, list(labels))
