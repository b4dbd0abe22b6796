"""The cells on one side of some seams, and what they say about their layers."""

import numpy as np

from leeward.discrete.weak.facets import Border
from leeward.discrete.weak.layers import LEVELS, Layer
from leeward.meshing.joints.seams import Seams
from leeward.problem.equation import Equation
from leeward.runtime.parallel import Floats, extremes

# Two materials differ if a coefficient changes by this share of its greater value.
_CONTRAST = 2 / 3


class Banks:
    """Arrays have a row for each of the seams' rows. Its methods are collective.

    Args:
        equation: A species.
        seams: The facets, each from both sides.
        duration: That of the run.
        is_alone: Whether the layers may follow its reaction. No sum of such species would be a tracer.
    """

    def __init__(self, equation: Equation, seams: Seams, duration: float, is_alone: bool) -> None:
        self._equation, self._seams, self._duration, self._is_alone = equation, seams, duration, is_alone
        self.border, self._lengths = Border(equation, seams.facets), np.ones(len(seams.own))
        for a, b in seams.pairs:
            own = (np.minimum(seams.own, seams.other) == a) & (np.maximum(seams.own, seams.other) == b)
            ends = [extremes(equation.domain.comm, along[own]) for along in self.border.rule.x]
            self._lengths[own] = max(high - low for low, high in ends) or np.finfo(np.float32).max

    def layer(self) -> Layer:
        """At the present time."""
        none = np.zeros(len(self._lengths))
        return self.border.layer(
            self._lengths, self._duration, None if self._is_alone else np.outer(LEVELS, none), none
        )

    def beyond(self, values: Floats) -> Floats:
        return self._seams.beyond(self._equation.domain.comm, values)

    def differ(self, layer: Layer) -> np.ndarray:
        """Whether the two sides are different materials to this species."""
        border, fields = self.border, self._equation.data.fields
        names = [
            name
            for name in ["capacity"] * (self._duration < np.inf) + ["reaction"] * self._is_alone
            if name in fields
        ]
        scalars = np.column_stack(
            [layer.k, *(np.abs(border.mean(border.inside.of(fields[n]))) for n in names)]
        )
        others, b = self.beyond(scalars), border.mean(border.inside.of(fields["velocity"]))
        # At a wall with no slip, both speeds are round-off.
        speeds = np.maximum(np.linalg.norm(b, axis=1), self.speeds())
        slips = np.linalg.norm(b - self.beyond(b), axis=1) > _CONTRAST * np.maximum(
            speeds, self.beyond(speeds)
        )
        return np.asarray(
            slips | (np.abs(scalars - others) > _CONTRAST * np.maximum(scalars, others)).any(axis=1)
        )

    def speeds(self) -> Floats:
        """In the middle of each cell."""
        return np.linalg.norm(self.border.centre.of(self._equation.data.fields["velocity"])[:, 0], axis=1)
