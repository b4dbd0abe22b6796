"""The choice of the cells that are worth a closer look. On a fine mesh it costs one value for each node."""

import numpy as np

from leeward.coefficients.fields import Field, Pointwise
from leeward.coefficients.interpolated import Interpolated, inset
from leeward.coefficients.narrow.boxes import Boxes
from leeward.coefficients.narrow.readers import Places, Reader
from leeward.meshing.cells import cell_nodes, determinants, jacobians, points_in, reference_vertices
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, extremes, total

_CELLS_AT_ONCE = 30_000
# The points for a first look at data that has no enclosure, by dimension; and the most for any first look.
_BLIND_POINTS, _MOST_POINTS = {1: 2**14, 2: 2**17, 3: 2**18}, 2**19
# A peak that fills one cell is not looked for, if it is less than this share of the whole.
_NEGLIGIBLE = 1e-4


class PeakSearch:
    """Its methods are collective.

    Attributes:
        is_zero: Whether the last search saw 0 at all vertices.
    """

    def __init__(self, domain: Domain, field: Field, reader: Reader) -> None:
        self._domain, self._field, self._reader = domain, field, reader
        mesh = domain.mesh
        self._vertices = cell_nodes(mesh)[: domain.owned_cells, : len(reference_vertices(mesh))]
        self._is_blind = any(isinstance(part, Interpolated) for part in field.with_parts())
        self._spread: Boxes | None = None
        self.is_zero = False
        self._chunks = [
            slice(min(start, domain.owned_cells), min(start + _CELLS_AT_ONCE, domain.owned_cells))
            for start in range(0, max(domain.comm.allgather(domain.owned_cells)), _CELLS_AT_ONCE)
        ]

    def __call__(self) -> tuple[Boxes, float, float]:
        """Boxes that fill those cells; the data's background level; and ∫|f − level| over the other cells."""
        domain, comm = self._domain, self._domain.comm
        low, middle, high = self._at_vertices()
        least, most = extremes(comm, low)[0], extremes(comm, high)[1]
        level, self.is_zero = float(np.clip(0, least, most)), least == most == 0
        if self._is_blind and domain.global_cells * 5**domain.dim <= _MOST_POINTS:
            return self._everywhere(), level, 0.0
        sizes, spreads = np.abs(middle - level), high - low
        typical = np.inf
        # Clipped again and again, so that a peak at one node does not hide the others.
        for _ in range(3):
            typical = comm.allreduce(np.minimum(sizes, typical).sum()) / domain.global_cells
        is_steep = (spreads > 0.3 * typical) & (spreads > 0.3 * sizes) & (spreads > 1e-12 * abs(level))
        needs = np.where(is_steep, spreads, 0)
        if not self._is_blind or self._field.parts:
            needs = np.maximum(needs, self._hidden(low, high, typical + 1e-12 * abs(level)))
        if not anywhere(comm, needs.any()):
            return Boxes.filling(domain.mesh, np.empty(0, np.int32)), level, 0.0
        volumes = self._volumes()
        chosen = greatest(comm, needs * volumes, _MOST_POINTS // 5**domain.dim)
        rest = comm.allreduce(float(sizes @ (volumes * ~chosen)))
        return Boxes.filling(domain.mesh, np.flatnonzero(chosen)), level, rest

    def _at_vertices(self) -> Floats:
        """The least, the mean and the greatest value at each cell's vertices."""
        field, found = self._field, np.empty((3, self._domain.owned_cells))
        nodal = (
            finite(field.at_points(field.mesh.geometry.x.T.copy())) if isinstance(field, Pointwise) else None
        )
        for chunk in self._chunks:
            if nodal is None:
                values = finite(self._reader.values(self._corners(chunk)))
            else:
                values = nodal[np.ascontiguousarray(self._vertices[chunk].T)]
            found[:, chunk] = values.min(axis=0), values.mean(axis=0), values.max(axis=0)
        return found

    def _hidden(self, low: Floats, high: Floats, typical: float) -> Floats:
        """How far the enclosure passes the values at the vertices, where they do not explain it."""
        domain, hidden = self._domain, np.zeros(len(low))
        if isinstance(self._field, Pointwise) and typical:
            ends = np.array([extremes(domain.comm, x) for x in domain.mesh.geometry.x.T[: domain.dim]])[
                ..., None
            ]
            width = np.ptp(self._reader.enclosure(Places(np.zeros(1, np.int32), ends, ends)))
            if width < _NEGLIGIBLE * typical * domain.global_cells:
                return hidden
        for chunk in self._chunks:
            excess = beyond(self._reader.enclosure(self._corners(chunk)), low[chunk], high[chunk])
            hidden[chunk] = np.where(excess > np.maximum(high[chunk] - low[chunk], 0.3 * typical), excess, 0)
        return hidden

    def _corners(self, chunk: slice) -> Places:
        mesh = self._domain.mesh
        reference = inset(mesh, reference_vertices(mesh))
        x = np.ascontiguousarray(points_in(mesh, chunk, reference)[: self._domain.dim].swapaxes(1, 2))
        return Places(np.arange(chunk.start, chunk.stop), x, reference.T[..., None])

    def _volumes(self) -> Floats:
        domain = self._domain
        unit = 1 / np.prod(np.arange(1, domain.dim + 1)) if domain.mesh.ufl_cell().is_simplex else 1
        return unit * np.abs(determinants(jacobians(domain.mesh, slice(domain.owned_cells))))

    def _everywhere(self) -> Boxes:
        """All cells, with the large ones divided so that the points are spread evenly."""
        domain = self._domain
        if self._spread is None:
            boxes, volumes = Boxes.filling(domain.mesh, np.arange(domain.owned_cells)), self._volumes()
            largest = 1.37 * domain.comm.allreduce(volumes.sum()) * 5**domain.dim / _BLIND_POINTS[domain.dim]
            while (is_large := volumes[boxes.cells] > largest).any():
                boxes = boxes.halved(np.where(is_large, longest(boxes.lengths), -1))
                volumes = np.where(volumes > largest, volumes / 2, volumes)
            self._spread = boxes
        return self._spread


def finite(values: Floats) -> Floats:
    """A point on a singularity carries no weight."""
    return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0)


def beyond(enclosure: Floats, low: Floats, high: Floats) -> Floats:
    """How far an enclosure sticks out of a range; 0 where it is unknown."""
    return np.asarray(np.fmax(np.fmax(enclosure[1] - high, low - enclosure[0]), 0).clip(max=1e150))


def longest(lengths: Floats) -> Ints:
    """The axis of the greatest length, or the first of those that differ from it by round-off."""
    return np.asarray((lengths >= 0.999 * lengths.max(axis=0)).argmax(axis=0))


def greatest(comm: Comm, needs: Floats, most: int) -> np.ndarray:
    """Which positive needs are the greatest on all ranks, in whole powers of two, up to `most` of them."""
    is_positive = needs > 0
    if comm.allreduce(int(is_positive.sum())) <= most:
        return is_positive
    ranks = 1024 - np.frexp(needs)[1]
    counts = total(comm, np.bincount(ranks[is_positive], minlength=2100).astype(float))
    return np.asarray(is_positive & (ranks < np.searchsorted(counts.cumsum(), most, "right")))
