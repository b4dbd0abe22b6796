"""Anderson's acceleration of a fixed-point iteration, on distributed arrays."""

import numpy as np

from leeward.runtime.parallel import Comm, Floats, total

_DEPTH = 8
# Keeps the least-squares problem solvable when the corrections are nearly parallel.
_REGULARISATION = 1e-10


class Anderson:
    """Mixes the last few iterates so that their mixed correction is least."""

    def __init__(self, comm: Comm, size: int) -> None:
        self._comm, self._count = comm, 0
        self._corrections, self._iterates = np.zeros((2, _DEPTH, size))

    def next(self, x: Floats, correction: Floats) -> Floats:
        """The point after x, where the plain iteration is x + correction."""
        slot, self._count = self._count % _DEPTH, self._count + 1
        self._corrections[slot], self._iterates[slot] = correction, x + correction
        kept = self._corrections[: self._count]
        gram = total(self._comm, kept @ kept.T)
        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        scaled = gram / np.outer(norms, norms) + _REGULARISATION * np.eye(len(kept))
        weights = np.linalg.solve(scaled, norms.min() / norms) / norms
        return np.asarray(weights / weights.sum() @ self._iterates[: self._count])
