"""The few cells that can set the stability limit."""

from collections.abc import Sequence

import numpy as np

from leeward.meshing.cells import cell_ids, inverted, jacobians, points_in, reference_vertices
from leeward.problem.cell_values import at_centres
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.transient.stability.lattice import Frozen


class WorstCells:
    """Finds the cells that lead by some measure of stiffness. The answer is the same on any ranks."""

    def __init__(self, problem: Problem) -> None:
        domain = problem.domain
        self._problem = problem
        self._ids = cell_ids(domain.mesh)
        self._jacobians = jacobians(domain.mesh, slice(domain.owned_cells))
        # The gradients of the reference coordinates; a simplex has one more that counts as much.
        self._slopes = inverted(self._jacobians)
        if domain.shape in ("triangle", "tetrahedron"):
            self._slopes = np.concatenate([self._slopes, self._slopes.sum(axis=1, keepdims=True)], axis=1)

        # The weight of a symmetry makes a cell at the axis up to 2 or 3 times as stiff.
        radii = points_in(domain.mesh, slice(domain.owned_cells), reference_vertices(domain.mesh))[0]
        self._crowding = 1 + domain.radial_power * np.ptp(radii, axis=1) / (
            radii.max(axis=1) if domain.symmetry else 1
        )

    def at(self, times: Sequence[float]) -> list[Frozen]:
        """Collective."""
        leaders: list[tuple[int, float, int, Frozen]] = []
        for time in times:
            self._problem.set_time(time)
            b, K, c = (at_centres(self._problem, name) for name in ("velocity", "diffusion", "reaction"))
            s = at_centres(self._problem, "capacity") if "capacity" in self._problem.data.fields else 1.0
            # Growth that the equation itself has is not an instability.
            b, K, c = (b.T / s).T, (K.T * self._crowding / s).T, np.maximum(c, 0) / s
            for measure, scores in enumerate(self._measures(b, K, c) if len(c) else []):
                tied = np.flatnonzero(scores == scores.max())
                cell = tied[self._ids[tied].argmin()]
                frozen = Frozen(*(np.array(values[cell]) for values in (self._jacobians, b, K, c)))
                leaders.append((measure, float(scores[cell]), -int(self._ids[cell]), frozen))
        everyone = [leader for part in self._problem.domain.comm.allgather(leaders) for leader in part]
        best = {leader[0]: leader[3] for leader in sorted(everyone, key=lambda leader: leader[:3])}
        cells: list[Frozen] = []
        for cell in best.values():
            if not any(are_alike(cell, other, 1e-12) for other in cells):
                cells.append(cell)
        return cells

    def _measures(self, b: Floats, K: Floats, c: Floats) -> Floats:
        slopes = self._slopes
        crossings = np.abs(np.einsum("cai,ci->ac", slopes, b))
        if K.ndim == 1:
            spreading = K * np.einsum("cai,cai->c", slopes, slopes)
        else:
            spreading = np.einsum("cai,cij,caj->c", slopes, K, slopes)
        passing = crossings.sum(axis=0)
        # Schemes that need diffusion to hold convection are limited by Co·Pe or by Co³·Pe.
        peclet = passing / (spreading + 1e-12 * passing + 1e-300)
        overall = 2 * passing + 12 * spreading + c
        alone = [passing, crossings.max(axis=0), spreading, c]
        measures = [overall, *alone, passing * peclet, passing * np.cbrt(peclet)]
        # Where a measure is zero throughout, it points to no cell of its own.
        # Single precision makes ties of what differs by round-off.
        return (np.array(measures) + 1e-9 * overall).astype(np.float32)


def are_alike(one: Frozen, other: Frozen, share: float) -> bool:
    return all(np.abs(a - b).max() <= share * np.abs(b).max() for a, b in zip(one, other, strict=True))
