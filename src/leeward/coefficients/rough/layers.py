"""Diffusion in a cell that layers cross: their resistances add across them, and their conductances along.

Each edge conducts by the harmonic mean of k along it, as in finite volumes. That is exact for a flux across
plane layers, and nothing leaks between the nodes on the two sides of a barrier, however it cuts the cells.
A thin conductor lies between the edges, so its cells get the mean of k in its plane.
"""

from itertools import combinations
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import la

from leeward.coefficients.fields import Expr
from leeward.coefficients.interpolated import inset
from leeward.coefficients.rough.boxes import CellParts
from leeward.coefficients.rough.cubature import finite, look_at, resolved
from leeward.coefficients.rough.mended import Findings, Mended
from leeward.coefficients.rough.readers import Reader, TreeReader, reader_of
from leeward.coefficients.rough.survey import Found, Shortfalls, Survey, ranges_of, sums_of
from leeward.expressions.expression import Expression, tree_of
from leeward.meshing.cells import inverted, jacobians, points_in, reference_centre, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, Ints, anywhere, largest

# Less than this share of the greatest diffusivity counts as that share.
_LEAST = 1e-12
# Conductors meet or end in a cell if k varies in a second direction by this share, squared.
_CROSSED = 0.2
# A conductor is thin if it fills less than this share of so many rings of cells.
_THIN, _RINGS = 0.36, 5


class Layered(Mended):
    """A scalar diffusivity, which is a tensor where it is rough."""

    def as_ufl(self, plain: Expr) -> Expr:
        marker, tensor = self.functions
        if self._domain.dim == 1:
            return ufl.conditional(marker > 0.5, tensor[0, 0], plain)
        return ufl.conditional(marker > 0.5, tensor, plain * ufl.Identity(self._domain.dim))

    def _spaces(self) -> list[tuple[Any, ...]]:
        return [(int(not self._domain.mesh.ufl_cell().is_simplex), (self._domain.dim,) * 2)]

    def _surveyed(self) -> Findings:
        domain, k = self._domain, reader_of(self._field)
        centres = self._field.sample(self._pieces.cells, reference_centre(domain.mesh))[:, 0]
        least = _LEAST * largest(domain.comm, centres) or 1e-100
        resistivity, logarithm = (
            TreeReader(tree_of(Expression(text, {"least": least}, ["k"])), {"k": k})
            for text in ("1/max(k, least)", "log(max(k, least))")
        )
        resisting, conducting = (Survey(self._pieces, self._field, 2, reader=r)() for r in (resistivity, k))
        is_rough = conducting.is_rough.copy() if conducting else np.zeros(len(centres), bool)
        if resisting:
            # 1/k is rough too where a smooth k falls to 0.
            cells = np.flatnonzero(resisting.is_rough)
            values, _, hidden, shows = look_at(k, self._pieces.boxes(cells))
            has_dip = 2 / resisting.ranges[1, cells] < values.min(axis=0) - 1e-6 * np.ptp(values, axis=0)
            is_rough[cells] |= has_dip | (hidden > 0) | shows
        if not anywhere(domain.comm, is_rough.any()):
            return Findings()
        if resisting:
            # The flanks of a smooth barrier resist more than their mean says, too.
            is_rough |= resisting.is_inexact & (resisting.ranges[1] > 1.5 * resisting.ranges[0])
        cells = np.flatnonzero(is_rough)
        along, structure = centres[cells], np.zeros((len(cells), domain.dim, domain.dim))
        for found in filter(None, (resisting, conducting)):
            means, more = _seen_by(found, k, domain, cells)
            along, structure = np.where(found.is_inexact[cells], means, along), structure + more
        edges, is_even, (low, high) = _edges(domain, cells, logarithm, resistivity)
        sizes, directions = np.linalg.eigh(structure)
        n = np.einsum("ca,cab->cb", directions[..., -1], inverted(jacobians(domain.mesh, cells)))
        n /= np.linalg.norm(n, axis=1, keepdims=True)
        x = points_in(domain.mesh, cells, reference_vertices(domain.mesh))[: domain.dim].transpose(1, 2, 0)
        tensors = _by_edges(domain, x, edges, self._degree > 1)
        ambient = _blurred(domain, np.log(centres.clip(min=least)))[cells]
        is_thin = ambient < _THIN * np.log(high) + (1 - _THIN) * np.log(low)
        if domain.dim > 1:
            is_crossed = sizes[:, :-1].sum(axis=1) >= _CROSSED * sizes[:, -1]
            tensors = _with_conduction(domain, x, tensors, along, n, is_even, is_thin, is_crossed)
        sizes, directions = np.linalg.eigh(tensors)
        # An obtuse cell may have no positive tensor that suits its edges.
        lacks = (0.05 * edges.min(axis=1)[:, None, None] - sizes).clip(min=0)
        tensors += (directions * lacks[..., None, :]) @ directions.swapaxes(2, 3)
        # Only a conductor needs more than the edges, which are never too fine.
        errors = conducting.errors if conducting and anywhere(domain.comm, is_thin.any()) else Shortfalls()
        return Findings(cells, [tensors], is_rough=True, errors=errors)


def _seen_by(found: Found, k: Reader, domain: Domain, cells: Ints) -> tuple[Floats, Floats]:
    """The mean of k, and Σ G Gᵀ for G = ∫ φ ∇f with some φ that are 0 on the rim. In layers G is along n."""
    own = found.boxes_in(cells)
    at, rows, count = found.rule.at.only(own), np.searchsorted(cells, found.rule.rows[own]), len(cells)
    shares, f, X = _shares(rows, found.rule.weights[:, own]), found.values[:, own], at.reference
    rest = 1 - X.sum(axis=0, keepdims=True) if domain.mesh.ufl_cell().is_simplex else 1 - X
    varying = f / sums_of(rows, shares * f, count)[rows].clip(min=1e-300) - 1
    bubble, relative = shares * varying * X.prod(axis=0) * rest.prod(axis=0), 1 / X - 1 / rest
    offsets, units = X - reference_centre(domain.mesh).T[..., None], np.eye(len(X))[..., None, None]
    slopes = [relative, *(4 * (units + offsets[:, None] * relative))]
    G = np.array([[sums_of(rows, bubble * part, count) for part in slope] for slope in slopes])
    return sums_of(rows, shares * finite(k.values(at)), count), np.einsum("jac,jbc->cab", G, G)


def _edges(
    domain: Domain, cells: Ints, logarithm: Reader, resistivity: Reader
) -> tuple[Floats, np.ndarray, Floats]:
    """Between each two vertices: the harmonic mean of k, and whether k is even. Then its whole range."""
    frames = np.array([*combinations(inset(domain.mesh, reference_vertices(domain.mesh)), 2)])
    edges, count = np.arange(len(cells) * len(frames)), len(cells)
    boxes = CellParts(domain, cells[edges // len(frames)], edges % len(frames), frames).boxes(edges)
    for _ in range(4):
        boxes = boxes.halved(np.zeros(len(boxes.rows), int))
    for reader in (logarithm, resistivity):
        boxes = resolved(domain.comm, reader, boxes, 1e-11)[0]
    rows, at, weights, _ = boxes.rule(3)
    values, shares, girths = finite(resistivity.values(at)), _shares(rows, weights), domain.girth(at.x[0])
    base, top = ranges_of(rows, values, len(edges))
    # A shell resists by its own area, and the form has that of the whole cell.
    excess = shares * (values - base[rows]) * (sums_of(rows, shares * girths, 0)[rows] / girths).clip(max=4)
    means, shape = 1 / (base + sums_of(rows, excess, len(edges))), (count, len(frames))
    extent = 1 / ranges_of(rows // len(frames), values, count)[::-1]
    return means.reshape(shape), (top < 2 * base).reshape(shape), extent


def _by_edges(domain: Domain, x: Floats, edges: Floats, is_constant: bool) -> Floats:
    """Σ ω k e eᵀ over the edges e, where Σ ω e eᵀ = I: for a simplex, or for each corner of a cube."""
    dim, vertices, tensors = domain.dim, range(x.shape[1]), []
    pairs, is_simplex = [*combinations(vertices, 2)], domain.mesh.ufl_cell().is_simplex
    for corner in [[*vertices]] if is_simplex else [[v, *(v ^ 1 << a for a in range(dim))] for v in vertices]:
        slopes = np.linalg.inv(x[:, corner[1:]] - x[:, corner[:1]]).swapaxes(1, 2)
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        i, j = np.triu_indices(dim + 1, 1)
        k = edges[:, [pairs.index((min(pair), max(pair))) for pair in combinations(corner, 2)]]
        weights, e = -(slopes[:, i] * slopes[:, j]).sum(axis=2), x[:, corner][:, j] - x[:, corner][:, i]
        # An open edge opposite an obtuse angle would outweigh all others.
        weights *= (weights > 0) | (k < 10 * k.min(axis=1, keepdims=True))
        tensors.append(np.einsum("ce,cea,ceb->cab", weights * k, e, e))
    found = np.stack(tensors, axis=1)
    if is_constant and not is_simplex:
        # A node inside the cell must not hang on either side of a barrier.
        found[:] = np.linalg.pinv(np.linalg.pinv(found).mean(axis=1, keepdims=True))
    return found


def _with_conduction(
    domain: Domain,
    x: Floats,
    tensors: Floats,
    along: Floats,
    n: Floats,
    is_even: np.ndarray,
    is_thin: np.ndarray,
    is_crossed: np.ndarray,
) -> Floats:
    """With the mean of k along each edge that is parallel to the layers, and in a thin conductor's plane."""
    pairs = [*combinations(range(x.shape[1]), 2)]
    for start, end in basix.topology(domain.mesh.basix_cell())[1]:
        t = (e := x[:, end] - x[:, start]) / np.linalg.norm(e, axis=1, keepdims=True)
        own = np.einsum("ca,cvab,cb->cv", t, tensors, t).clip(min=1e-300)
        is_parallel = (
            is_even[:, pairs.index((start, end))] & (np.abs((t * n).sum(axis=1)) < 1e-3) & ~is_crossed
        )
        gains = is_parallel[:, None] * (along[:, None] * (own / own.mean(axis=1, keepdims=True)) - own)
        tensors = tensors + np.einsum("cv,ca,cb->cvab", gains, t, t)
    across = np.where(is_crossed, along, np.einsum("ca,cvab,cb->cv", n, tensors, n).mean(axis=1))
    plane = along[:, None, None] * np.eye(domain.dim) + np.einsum("c,ca,cb->cab", across - along, n, n)
    return np.where(is_thin[:, None, None, None], plane[:, None], tensors)


def _blurred(domain: Domain, values: Floats) -> Floats:
    """Means over a few rings of cells."""
    dofmap = space_on(domain.mesh, "Lagrange", 1).dofmap
    sums, nodes = la.vector(dofmap.index_map, 2), dofmap.list[: len(values)]
    table = sums.array.reshape(-1, 2)
    for _ in range(_RINGS):
        for column, terms in enumerate((values, np.ones(len(values)))):
            table[:, column] = np.bincount(nodes.ravel(), terms.repeat(nodes.shape[1]), len(table))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        values = (table[nodes, 0] / table[nodes, 1]).mean(axis=1)
    return values


def _shares(rows: Ints, weights: Floats) -> Floats:
    return np.asarray(weights / sums_of(rows, weights, 0)[rows])
