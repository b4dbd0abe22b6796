"""Anderson's acceleration of a fixed-point iteration, on distributed arrays."""

import numpy as np

from leeward.runtime.parallel import Comm, Floats, total

_DEPTH = 5


class Anderson:
    """After every few plain iterations, mixes them so that their mixed correction is least.

    Mixing at every iteration is dearer, and keeps a limiter switching.
    """

    def __init__(self, comm: Comm, size: int) -> None:
        self._comm = comm
        self._corrections, self._iterates = np.zeros((2, _DEPTH + 1, size))
        self._count = 0

    def restart(self) -> None:
        self._count = 0

    def next(self, u: Floats, correction: Floats, damping: float) -> Floats:
        """The point after u, where the plain iteration is u + damping·correction."""
        iterate = self._iterates[self._count]
        np.add(u, damping * correction, out=iterate)
        self._corrections[self._count] = correction
        self._count += 1
        if self._count <= _DEPTH:
            return iterate
        self._count = 0
        differences = self._corrections[:_DEPTH]
        differences -= correction
        products = total(self._comm, differences @ self._corrections.T)
        norms = np.sqrt(np.maximum(np.diag(products), 1e-300))
        gram = products[:, :_DEPTH] / np.outer(norms, norms) + 1e-10 * np.eye(_DEPTH)
        weights = -np.linalg.solve(gram, products[:, _DEPTH] / norms) / norms
        self._iterates[:_DEPTH] -= iterate
        return iterate + weights @ self._iterates[:_DEPTH]
