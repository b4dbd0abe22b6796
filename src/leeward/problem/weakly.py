"""What the balance needs to know of the terms that are imposed weakly."""

from typing import Protocol

import numpy as np
from dolfinx import fem

from leeward.linear.assembly import Nonzeros
from leeward.runtime.parallel import Floats, Ints


class WeakTerms(Protocol):
    """`chosen` is a mask over `domain.facets`. The methods are collective, and read the present time.

    Attributes:
        is_weak: That mask for the facets that have such terms. They fix no node.
        passing: If any `Transfer` meets a thin layer: in each cell, the share of it that the layer passes.
    """

    is_weak: np.ndarray
    passing: fem.Function | None

    def inflows(self, u: fem.Function, chosen: np.ndarray) -> Floats:
        """What enters through these facets at each owned node, beyond what the forms say."""

    def uptake(self, chosen: np.ndarray) -> Nonzeros:
        """The part of their sum that is linear in u, with the opposite sign."""

    def supply(self, chosen: np.ndarray) -> float:
        """This rank's part of their sum if u is 0."""


class JointTerms(Protocol):
    """Its methods are collective, and read the present time.

    Attributes:
        thin: The facets with a layer between them and their nodes.
    """

    thin: Ints

    def crossings(self) -> list[Nonzeros]:
        """For each interface, its flux from the first region to the second, as a function of u."""

    def outflows(self) -> Floats:
        """At each owned node, the volume that leaves its piece through the joints."""
