"""A metric made fit for the mesher: within its range, the same on any ranks, and fine on curved walls."""

import numpy as np

from leeward.meshing.pieces import Piece
from leeward.meshing.remeshing.bending import bending, curved_facets
from leeward.meshing.remeshing.outline import Curves, Frame
from leeward.runtime.parallel import Floats

# The most by which the lengths of neighbouring edges differ.
GRADATION = 2.0
_MOST_STRETCH = 1e6
# Edges come out longer or shorter than asked, so this leaves at least 40 on a circle.
_FACETS_TO_A_CIRCLE = 50
# How far a facet may lie from its curved wall, as a share of the cells' thickness there.
_SAG = 0.2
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
        factor = np.linalg.cholesky(metric[nodes])
        thickness = np.linalg.norm(np.linalg.solve(factor, (normals * frame.scale)[..., None]), axis=1)
        cap = curvature / (8 * _SAG * thickness[..., None])
        cap += curvature @ curvature * (_FACETS_TO_A_CIRCLE / (2 * np.pi)) ** 2
        inverse = np.linalg.inv(factor) * frame.scale
        values, axes = np.linalg.eigh(inverse @ cap @ inverse.mT)
        axes = factor @ axes
        metric[nodes] = axes * np.maximum(values, 1)[:, None] @ axes.mT
    return metric


def unit_cells(metric: Floats, x: Floats, piece: Piece) -> float:
    """Roughly how many cells the metric asks for, if sizes vary linearly between the nodes at `x`."""
    dim = x.shape[1]
    volumes = np.abs(np.linalg.det(x[piece.cells[:, 1:]] - x[piece.cells[:, :1]]))
    sizes = (np.linalg.det(metric) ** (-0.5 / dim))[piece.cells].mean(axis=1)
    return float(volumes @ sizes**-dim * np.sqrt(2**dim / (dim + 1)))
