"""Layers whose width comes from the mesh, and not from the diffusion.

A cell's slope differs from the mean slope at its vertices by about h u″/2. Two ratios follow from that kink:
the width of the layers in cells, and how much a stabilised method smooths them beside the true diffusion.
"""

from functools import cached_property, reduce

import basix
import numpy as np
from dolfinx import fem, la

from leeward.meshing.cells import determinants, inverted, jacobians, owned_size, reference_centre
from leeward.problem.equation import Equation
from leeward.runtime.parallel import Floats, Ints, extremes, largest, total

THIN = (
    "a layer is so thin that the mesh, and not the diffusion, sets its width. Numbers that depend on it, "
    "such as mixing or a peak, may be far off. `leeward converge` measures their error, and "
    "`accuracy = 0.01` under [adapt] makes a mesh that gives 1 %."
)

# There is no layer unless u changes over some cell by this share of its range, and of its size.
_STEEP, _NOISE = 0.03, 1e-8
# The errors of the steps leave ripples of this share of the range of a run.
_OF_RUN = 1e-4
# Cells count from this share of the steepest one.
_GENTLE = 1 / 30
# A layer of fewer cells than this is never resolved.
_NARROW = 2.5
# Over n cells, the mesh spreads a jump to at most this many times n^(1/4) cells. A wider layer is real.
_SPREAD = 1.85
# Between those widths, the note comes when the mesh smooths by this share of what the diffusion does.
_SMOOTHING = 0.5


class ThinLayers:
    """Sums over the states that it is shown. Its methods are collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, mesh = equation, equation.domain.mesh
        hats = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
        self._slopes = hats.tabulate(1, reference_centre(mesh))[1:, 0, :, 0].T
        self._sums = np.zeros(5)

    def look(
        self, u: fem.Function, duration: float = 1.0, elapsed: float = np.inf, span: float = 0.0
    ) -> None:
        """The state stands for this `duration` of a run, in whose `elapsed` time u has had this `span`."""
        domain, V, comm = self._equation.domain, u.function_space, self._equation.domain.comm
        vertices = V.dofmap.list[: domain.owned_cells, : len(self._slopes)]
        values = [u.x.array[column] for column in vertices.T]
        jumps = reduce(np.maximum, values) - reduce(np.minimum, values)
        (low, high), steepest = extremes(comm, u.x.array), largest(comm, jumps)
        if (
            not steepest > max(_STEEP * (high - low), _NOISE * max(-low, high), _OF_RUN * span)
            or max(-low, high) > 1e100
            or self._equation.data.extent.surface
        ):
            return
        # No mesh resolves the peak at a point source, and it does no harm further off.
        counts = np.ones(len(jumps), bool)
        if self._equation.data.point_sources:
            is_fed = np.zeros(len(u.x.array), bool)
            is_fed[: owned_size(V)] = self._equation.with_point_sources(np.zeros(owned_size(V))) != 0
            at_source = is_fed[V.dofmap.list[: domain.owned_cells]].any(axis=1)
            counts = ~_widened(V, vertices, _widened(V, vertices, at_source))
            steepest = largest(comm, jumps[counts])
        cells = np.flatnonzero(_widened(V, vertices, counts & (jumps > _GENTLE * steepest)))
        parts = self._parts(u, cells.astype(np.int32), vertices[cells], elapsed)[:, counts[cells]]
        self._sums += duration * total(comm, parts.sum(axis=1))

    def notes(self) -> list[str]:
        variation, kinks, by_diffusion, by_mesh, cells_a_length = self._sums
        if not kinks:
            return []
        degree = self._equation.V.ufl_element().degree
        width, crossed = degree * variation / kinks, degree * self._length * cells_a_length / variation
        is_smoothed = width < _SPREAD * crossed**0.25 and by_mesh / degree**4 > _SMOOTHING * by_diffusion
        return [THIN] if width < _NARROW or is_smoothed else []

    @cached_property
    def _length(self) -> float:
        domain = self._equation.domain
        return float(domain.extent.max())

    def _parts(self, u: fem.Function, cells: Ints, vertices: Ints, elapsed: float) -> Floats:
        """By cell: |∇u|, the kink where diffusion is too slow to round it, the smoothing by diffusion and by
        the mesh, and |∇u| times the cells in a unit of length along the flow."""
        domain, fields = self._equation.domain, self._equation.data.fields
        b, K, c, s = (
            fields[name].sample(cells, reference_centre(domain.mesh))[:, 0] if name in fields else np.ones(1)
            for name in ("velocity", "diffusion", "reaction", "capacity")
        )
        J = jacobians(domain.mesh, cells)
        inverse = inverted(J)
        slopes = np.einsum("cij,ci->cj", inverse, u.x.array[vertices] @ self._slopes)
        crossings = np.abs(np.einsum("cij,cj->ci", inverse, b))
        rates = crossings.sum(axis=1) / 2 + (np.abs(c) + s / elapsed) / 4
        sums = at_nodes(u.function_space, vertices, np.column_stack([slopes, np.ones(len(cells))]))

        def diffused(g: Floats) -> Floats:
            return K * (g * g).sum(axis=1) if K.ndim == 1 else np.einsum("ci,cij,cj->c", g, K, g)

        kinks, by_mesh = np.zeros((2, len(cells)))
        for column in vertices.T:
            kink = sums[column, :-1] / sums[column, -1:] - slopes
            squares = np.einsum("cij,ci->cj", J, kink) ** 2
            kinks += np.linalg.norm(kink, axis=1) * (rates * squares.sum(axis=1) > diffused(kink))
            by_mesh += (crossings * squares).sum(axis=1) / 3
        count = vertices.shape[1]
        sizes, speeds = np.linalg.norm(slopes, axis=1), np.linalg.norm(b, axis=1)
        densities = crossings.max(axis=1) / np.where(speeds, speeds, 1)
        parts = [sizes, kinks / count, diffused(slopes), by_mesh / count, sizes * densities]
        return np.array(parts) * np.abs(determinants(J))


def _widened(V: fem.FunctionSpace, vertices: Ints, chosen: np.ndarray) -> np.ndarray:
    """The chosen cells, and those that touch them."""
    is_near = at_nodes(V, vertices[chosen], np.ones((chosen.sum(), 1)))[:, 0] > 0
    return reduce(np.logical_or, (is_near[column] for column in vertices.T))


def at_nodes(V: fem.FunctionSpace, vertices: Ints, rows: Floats) -> Floats:
    """For each owned and ghost node, the sum of the rows of these cells around it, on all ranks."""
    vector = la.vector(V.dofmap.index_map, rows.shape[1])
    sums = vector.array.reshape(-1, rows.shape[1])
    for n, column in enumerate(rows.T):
        sums[:, n] = np.bincount(vertices.ravel(), column.repeat(vertices.shape[1]), len(sums))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return sums.copy()
