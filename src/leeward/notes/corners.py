"""Fixed values that differ where two boundaries meet. The true flux from one to the other is infinite."""

from collections.abc import Iterator
from itertools import combinations

import basix
import numpy as np

from leeward.coefficients.interpolated import inset
from leeward.meshing.cells import inverted, jacobians, reference_vertices
from leeward.notes.crossings import Crossings
from leeward.problem.boundary import Side
from leeward.problem.equation import Equation
from leeward.results.balance import Balance
from leeward.results.ledger import on_labels
from leeward.runtime.errors import shown_point
from leeward.runtime.parallel import Floats, Ints, total

# The share of a boundary's flux that is worth a note.
_TELLING = 0.05
# Data is read this far along a facet from its vertex; values within the second share of u's range agree.
_ALONG, _AGREE = 1e-6, 1e-3


class Corners:
    """The vertices that two `Value` boundaries share; in 3D, those along their common edge. Collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, comm = equation, equation.domain.comm
        self._pairs: list[tuple[Side, Side, Ints, Floats]] = []
        if equation.domain.dim == 1 or equation.data.fields["diffusion"].is_zero():
            return
        fixed, first = equation.fixed, equation.V.dofmap.index_map.local_range[0]
        pairs = [
            (one, other, np.intersect1d(own, others, assume_unique=True))
            for (one, own), (other, others) in combinations(fixed.by_side, 2)
        ]
        # Every rank learns of these few nodes, since the facets around one may lie on several.
        everyone = comm.allgather(
            [(first + nodes.astype(np.int64), fixed.x[:, nodes]) for *_, nodes in pairs]
        )
        for (one, other, _), parts in zip(pairs, zip(*everyone, strict=True), strict=True):
            nodes, x = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
            if len(nodes):
                self._pairs.append((one, other, nodes, x))

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def jumps(self, span: float) -> Iterator[tuple[Side, Side, float, float, Floats]]:
        """For each pair that disagrees: the sides, what their corners conduct, the jump, and its place."""
        for one, other, nodes, x in self._pairs:
            (first, own), (second, others) = (self._limits(side, nodes) for side in (one, other))
            jumps = np.nan_to_num(np.abs(first - second), posinf=0)
            jumps *= jumps > _AGREE * span + 1e-12 * np.abs(np.nan_to_num(first))
            if jumps.any():
                rows = np.unique(np.vstack([own, others]), axis=0)
                each = np.bincount(rows[:, 2], self._conductances(rows[:, 0], rows[:, 1]), len(nodes))
                resistances = self._resistances(one, nodes) + self._resistances(other, nodes)
                rates = jumps * (each := total(self._equation.domain.comm, each)) / (1 + each * resistances)
                worst = np.flatnonzero(rates >= 0.999 * rates.max())
                place = x[:, worst[np.lexsort(x[::-1, worst])[0]]]
                yield one, other, float(rates.sum()), float(jumps.max()), place[: self._equation.domain.dim]

    def _resistances(self, side: Side, nodes: Ints) -> Floats:
        """What a value that is imposed weakly puts between itself and these nodes."""
        equation, conductances = self._equation, np.zeros(len(nodes))
        if equation.weak is not None:
            tied, sums = equation.weak.uptake(on_labels(equation, side.labels))
            numbers = tied + equation.V.dofmap.index_map.local_range[0]
            conductances[np.isin(nodes, numbers)] = np.abs(sums[np.isin(numbers, nodes)])
        conductances = total(equation.domain.comm, conductances)
        return np.divide(1, conductances, out=0 * conductances, where=conductances > 0)

    def _limits(self, side: Side, nodes: Ints) -> tuple[Floats, Ints]:
        """The side's data as it nears each node, and rows (cell, its vertex, index in `nodes`) there."""
        domain, V, field = self._equation.domain, self._equation.V, side.fields[0]
        facets = domain.facets_with(side.labels)
        of_facet = np.array(basix.topology(domain.mesh.basix_cell())[domain.dim - 1])
        vertices = of_facet[facets[:, 1]]
        numbers = V.dofmap.index_map.local_to_global(V.dofmap.list[facets[:, :1], vertices].ravel())
        row, column = np.nonzero(np.isin(numbers, nodes).reshape(vertices.shape))
        index = np.searchsorted(nodes, numbers.reshape(vertices.shape)[row, column])
        corners = reference_vertices(domain.mesh)[of_facet]
        near = corners + _ALONG * (corners.mean(axis=1, keepdims=True) - corners)
        values = field.sample(facets[row, 0], near.reshape(-1, domain.dim))
        values = values[np.arange(len(row)), facets[row, 1] * of_facet.shape[1] + column]
        sums = total(domain.comm, np.array([np.bincount(index, each, len(nodes)) for each in (values, None)]))
        with np.errstate(invalid="ignore"):
            return sums[0] / sums[1], np.column_stack([facets[row, 0], vertices[row, column], index])

    def _conductances(self, cells: Ints, vertices: Ints) -> Floats:
        """∫∇φ·K∇φ over each cell, for the basis function of one of its vertices."""
        mesh, element = self._equation.domain.mesh, self._equation.V.element.basix_element
        points, weights = basix.make_quadrature(mesh.basix_cell(), 2 * element.degree)
        K = self._equation.data.fields["diffusion"].sample(cells, inset(mesh, reference_vertices(mesh), 0.5))
        K = K[np.arange(len(cells)), vertices]
        K = K[:, None, None] * np.eye(mesh.topology.dim) if K.ndim == 1 else K
        sums = np.zeros(len(cells))
        for point, weight in zip(points, weights, strict=True):
            J = jacobians(mesh, cells, point[None])
            slopes = np.einsum(
                "ic,cij->cj", element.tabulate(1, point[None])[1:, 0, vertices, 0], inverted(J)
            )
            sums += (
                weight
                * self._equation.domain.volume_scales(cells, point)
                * np.einsum("ci,cij,cj->c", slopes, K, slopes)
            )
        return sums


def notes(
    equation: Equation,
    jumps: list[tuple[Side, Side, float, float, Floats]],
    crossings: Crossings,
    balance: Balance,
    elapsed: float,
) -> list[str]:
    """A note on the corner that has the greatest share in a boundary's flux, if that share tells."""
    found = []
    for one, other, rate, jump, place in jumps:
        for side, facing in ((one, other), (other, one)):
            # The balance books a part under its own name, also if it has its side's condition.
            booked = crossings.on(equation.domain.boundary_labels(side.name))
            inflows, values = crossings.inflows[booked], crossings.values[booked]
            carried, flow = total(equation.domain.comm, np.array([inflows @ values, np.abs(inflows).sum()]))
            # What the flow carries depends on the zero of u's scale, so a jump's worth of it stands in.
            size = max(abs(balance.inflow[side.name] / elapsed - carried), flow * jump)
            if rate > _TELLING * size:
                found.append((round(rate / max(size, rate), 6), side.name, facing.name, jump, place))
    if not found:
        return []
    share, name, facing_name, jump, place = max(found, key=lambda each: each[0])
    others = sorted({each[1] for each in found} - {name, facing_name})
    return [
        f"the values on {name!r} and {facing_name!r} differ by {jump:.3g} where they meet, at "
        f"{shown_point(place)}. Conduction across that corner makes up about {share:.0%} "
        f"of the flux through {name!r}, and does not settle as the mesh is refined."
        + f" Corners spoil the flux through {' and '.join(map(repr, others))} too."
        * bool(others)
        + " If you need these fluxes, give an inlet `inflow` in place of `value`, give a wall `transfer`, or "
        "let the values agree at the corner."
    ]
