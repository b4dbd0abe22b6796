"""Which side of a joint a point belongs to, so that the partition among the ranks does not decide."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.meshing.cells import determinants, jacobians, reference_centre
from leeward.meshing.joints.split import Cut, split_of
from leeward.problem.joints.extent import Extent
from leeward.problem.joints.interfaces import Joint
from leeward.runtime.parallel import Floats, Ints, anywhere, total

# A point lies on a facet if the basis functions of the other nodes of its cell are below this.
ON_FACET = 1e-7


class Chooser:
    """By default: where the species exists; the first region of an interface; the side that moves it faster.

    That side sets the value at a joint whose layer is thinner than a cell.
    """

    def __init__(self, extent: Extent, joints: Sequence[Joint], velocity: Field, diffusion: Field) -> None:
        self._extent, self._joints, self._velocity, self._diffusion = extent, joints, velocity, diffusion

    def __call__(
        self, V: fem.FunctionSpace, nodes: Ints, basis: Floats, wanted: np.ndarray | None = None
    ) -> Ints:
        """The nodes of each point's cell, with twins in their place if another side has it. Collective.

        `wanted` says for each point which labels it may have. A point that is in none gets −1.
        """
        if (split := split_of(V)) is None:
            return nodes
        pieces, counts = np.arange(split.cut.pieces.max() + 1), np.abs(basis) > ON_FACET
        twins, chosen = split.twins(nodes[:, None], pieces[:, None]), split.pieces[nodes[:, 0]]
        offered = ((twins >= 0) | ~counts[:, None]).all(axis=2) & ~counts.all(axis=1)[:, None]
        offered[np.arange(len(nodes)), chosen] = True
        if wanted is not None:
            offered &= wanted @ np.equal.outer(split.cut.pieces, pieces)
        chosen = offered.argmax(axis=1)
        if anywhere(self._extent.domain.comm, (offered.sum(axis=1) > 1).any()):
            beats = self._preferences(split.cut)
            for piece in pieces:
                chosen = np.where(offered[:, piece] & beats[piece, chosen], piece, chosen)
        found = np.where(counts, twins[np.arange(len(nodes)), chosen], nodes)
        return np.where(offered.any(axis=1)[:, None], found, -1)

    def _preferences(self, cut: Cut) -> np.ndarray:
        """For each two pieces, whether the first is preferred."""
        domain, cells, count = self._extent.domain, cut.seams.facets[:, 0], cut.pieces.max() + 1
        b, K = (
            each.sample(cells, reference_centre(domain.mesh))[:, 0]
            for each in (self._velocity, self._diffusion)
        )
        sizes = np.abs(determinants(jacobians(domain.mesh, cells))) ** (1 / domain.dim)
        rates = np.nan_to_num(
            np.linalg.norm(b, axis=1) * sizes + (K if K.ndim == 1 else np.einsum("cii->c", K))
        )
        own = cut.pieces[cut.seams.own]
        sums, numbers = total(
            domain.comm, np.array([np.bincount(own, each, count) for each in (rates, None)])
        )
        mobility, exists = sums / numbers.clip(min=1), np.bincount(cut.pieces, self._extent.exists, count) > 0
        beats = np.greater.outer(mobility, 2 * mobility)
        for joint in self._joints:
            first, second = (cut.pieces[list(labels)] for labels in joint.labels)
            beats[np.ix_(first, second)], beats[np.ix_(second, first)] = True, False
        return np.where(np.not_equal.outer(exists, exists), exists[:, None], beats)
