"""The polynomial that has the data's true moments in a cell, or on its facets."""

from typing import Any, NamedTuple

import numpy as np

from leeward.coefficients.rough.cubature import MOST_POINTS
from leeward.coefficients.rough.readers import Places
from leeward.runtime.dense.small import solve_each
from leeward.runtime.parallel import Floats, Ints


class Projection(NamedTuple):
    """For each cell, the values at an element's nodes, and the weighted integrals of their functions."""

    cells: Ints
    nodal: Floats
    masses: Floats

    def within(self, low: Floats, high: Floats, probes: Floats | None = None) -> Floats:
        """The values, shrunk about each mean into a range: at the nodes, or where `probes` has the basis."""
        seen = self.nodal if probes is None else self.nodal @ probes.T
        mean = _means(self.nodal, self.masses)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.fmin(
                (mean - low).clip(min=0) / np.abs(mean - seen.min(axis=1)),
                (high - mean).clip(min=0) / np.abs(seen.max(axis=1) - mean),
            )
        return np.asarray(mean[:, None] + np.fmin(shares, 1)[:, None] * (self.nodal - mean[:, None]))


def project(at: Places, values: Floats, weights: Floats, element: Any, chosen: np.ndarray) -> Projection:
    """From a rule whose groups of points are sorted by cell."""
    groups, size = np.flatnonzero(chosen), element.dim
    cells, row = np.unique(at.cells[groups], return_inverse=True)
    sums, step = np.zeros((len(cells), size, size + 1)), MOST_POINTS // (size * len(values))
    for start in range(0, len(groups), step):
        own, (rows, starts) = groups[start : start + step], np.unique(row[start : start + step], True)
        basis = at.only(own).basis(element)
        both = np.concatenate([basis, values[:, own].T[..., None]], axis=2)
        sums[rows] += np.add.reduceat((basis * weights[:, own].T[..., None]).swapaxes(1, 2) @ both, starts)
    masses, diagonal = sums[..., :-1].sum(axis=2), np.einsum("cii->ci", sums[..., :-1])
    # On a facet, the other functions of the cell are 0.
    scale = diagonal.max(axis=1, keepdims=True)
    is_absent = diagonal <= 1e-22 * scale
    diagonal += is_absent * np.where(scale > 0, scale, 1)
    masses[is_absent] = 0
    nodal = solve_each(sums[..., :-1], sums[..., -1:])[..., 0]
    return Projection(cells, np.where(is_absent, _means(nodal, masses)[:, None], nodal), masses)


def _means(nodal: Floats, masses: Floats) -> Floats:
    volumes = masses.sum(axis=1)
    return np.asarray((nodal * masses).sum(axis=1) / np.where(volumes, volumes, 1))
