"""A metric made fit for the mesher: within its range, the same on any ranks, and fine on curved walls."""

from itertools import permutations

import numpy as np

from leeward.meshing.pieces import Piece
from leeward.meshing.remeshing.bending import bending, curved_facets
from leeward.meshing.remeshing.outline import Curves, Frame
from leeward.runtime.parallel import Floats, Ints

# The most by which the lengths of neighbouring edges differ.
GRADATION = 2.0
_MOST_STRETCH, _AT_CORNERS = 1e6, 10
# Grading ends after so many sweeps, or when no squared size is too large by more than this factor.
_SWEEPS, _EXCESS = 40, 1.3
# Edges come out longer or shorter than asked, so this leaves at least 40 on a circle.
_FACETS_TO_A_CIRCLE = 50
# How far a facet may lie from its curved wall, as a share of the cells' thickness there.
_SAG = 0.2
# In 3D, the least thickness that one pass gives, in units of how far the old facets lie from the wall.
_LEAST_IN_SAGS = 2
# Sizes are rounded to this share. Any one that round-off tips over changes the whole mesh, so it is coarse.
_STEP = 2.0**-10


def bounded(metric: Floats, least: float, stretch: float) -> Floats:
    """With sizes from `least` to 1, and no more than this stretch.

    Cells beyond what Mmg can compute with get shorter. A lower `stretch` makes them thicker, and so fewer.
    """
    values, axes = np.linalg.eigh(metric)
    values = values.clip(1, least**-2)
    values = np.maximum(values, values[:, -1:] / _MOST_STRETCH**2)
    return np.asarray(axes * np.minimum(values, values[:, :1] * stretch**2)[:, None] @ axes.mT)


def between(metrics: Floats, weights: Floats) -> Floats:
    """The metric whose sizes are this mean of the sizes of some."""
    values, axes = np.linalg.eigh(metrics)
    values = np.maximum(values, values[:, -1:] / _MOST_STRETCH**2)
    inverse = np.linalg.inv(np.tensordot(weights, axes * values[:, None] ** -0.5 @ axes.mT, 1))
    return np.asarray(inverse @ inverse.T)


def rounded(metric: Floats) -> Floats:
    """By its triangular factor: to round the entries would lose the long side of an oblique cell."""
    factor = np.linalg.cholesky(metric)
    diagonal = np.einsum("nii->ni", factor)
    sizes = np.exp(np.rint(np.log(diagonal) / _STEP) * _STEP)
    steps = _STEP * sizes[:, :, None] / sizes[:, None]
    factor = (np.rint(factor / diagonal[:, None] / steps) * steps + 0.0) * sizes[:, None]
    return np.asarray(factor @ factor.mT)


def following_walls(metric: Floats, piece: Piece, curves: Curves, frame: Frame) -> Floats:
    """With edges along curved walls short enough to follow them. Both metrics are in the frame."""
    metric = metric.copy()
    for curve, facets in curved_facets(piece, curves):
        nodes = np.unique(facets)
        normals, curvature = bending(curve, piece.x[nodes])
        across = (normals * frame.scale)[..., None]
        thickness = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(metric[nodes]), across), axis=1)
        if piece.x.shape[1] == 3:
            # Between the nodes of a coarse wall, a thin layer's metric is fine in all directions. So the
            # layer thins out over some passes, as the wall gets finer.
            ends, edges = (
                np.searchsorted(nodes, facets),
                piece.x[facets] - piece.x[np.roll(facets, 1, axis=1)],
            )
            sags, least = np.einsum("fvi,fvij,fvj->fv", edges, curvature[ends], edges) / 8, thickness.copy()
            np.maximum.at(least[:, 0], ends, _LEAST_IN_SAGS * sags)
            ray = metric[nodes] @ (normals / frame.scale)[..., None]
            share = (1 - (thickness / least) ** 2)[..., None] / (ray.mT @ (normals / frame.scale)[..., None])
            metric[nodes], thickness = metric[nodes] - share * ray @ ray.mT, least
        cap = curvature / (8 * _SAG * thickness[..., None])
        cap += curvature @ curvature * (_FACETS_TO_A_CIRCLE / (2 * np.pi)) ** 2
        metric[nodes] = _both(metric[nodes], cap * np.outer(frame.scale, frame.scale))
    return metric


def graded(metric: Floats, x: Floats, cells: Ints) -> Floats:
    """With no size that grows faster from node to node than `GRADATION` allows. Stretch is kept."""
    pairs = cells[:, list(permutations(range(cells.shape[1]), 2))].astype(np.int64)
    sources, targets = np.divmod(np.unique(pairs @ [len(x), 1]), len(x))
    growth = np.log(GRADATION) * np.linalg.norm(x[sources] - x[targets], axis=1, keepdims=True)
    metric, edges = metric.copy(), np.arange(len(sources))
    for _ in range(_SWEEPS):
        values, axes = (each[sources[edges]] for each in np.linalg.eigh(metric))
        allowed = axes * ((values**-0.5 + growth[edges]) ** -2)[:, None] @ axes.mT
        inverse = np.linalg.inv(np.linalg.cholesky(metric))[targets[edges]]
        excess = np.linalg.eigvalsh(inverse @ allowed @ inverse.mT)[:, -1]
        if not len(worst := np.argsort(-excess, kind="stable")[: (excess > _EXCESS).sum()]):
            break
        # In one sweep, a node yields to one neighbour.
        nodes, first = np.unique(targets[edges[worst]], return_index=True)
        metric[nodes] = _both(metric[nodes], allowed[worst[first]])
        edges = np.union1d(edges[worst], np.flatnonzero(np.isin(sources, nodes)))
    return metric


def blunted(metric: Floats, corners: Ints) -> Floats:
    """Round at the corners of a solid, and there not much finer than a layer's cells are wide."""
    metric, values = metric.copy(), np.linalg.eigvalsh(metric[corners])
    metric[corners] = np.minimum(values[:, 2], values[:, 1] * _AT_CORNERS**2)[:, None, None] * np.eye(3)
    return metric


def _both(metric: Floats, other: Floats) -> Floats:
    """The metric whose sizes fit into those of both. The other may be singular."""
    factor = np.linalg.cholesky(metric)
    inverse = np.linalg.inv(factor)
    values, axes = np.linalg.eigh(inverse @ other @ inverse.mT)
    axes = factor @ axes
    return np.asarray(axes * np.maximum(values, 1)[:, None] @ axes.mT)


def unit_cells(metric: Floats, x: Floats, piece: Piece) -> float:
    """Roughly how many cells the metric asks for, if sizes vary linearly between the nodes at `x`."""
    dim = x.shape[1]
    volumes = np.abs(np.linalg.det(x[piece.cells[:, 1:]] - x[piece.cells[:, :1]]))
    sizes = (np.linalg.det(metric) ** (-0.5 / dim))[piece.cells].mean(axis=1)
    return float(volumes @ sizes**-dim * np.sqrt(2**dim / (dim + 1)))
