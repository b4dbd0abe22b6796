"""What a new mesh must keep of an old one: its walls and joints, their ridges and their corners."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from leeward.meshing.files.elements import components
from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import FACET_VERTICES, Piece, set_keys
from leeward.meshing.refinement.curves import WIDEST_ARC_FACET
from leeward.runtime.parallel import Floats, Ints

type Curves = Mapping[int, Callable[[Floats], Floats]]

# Neighbours that turn by less than this angle are taken for one flat wall with rounded coordinates.
_FLAT = 1e-5


@dataclass(frozen=True)
class Frame:
    """Coordinates in which the domain fills about a unit box."""

    origin: Floats
    scale: Floats

    def into(self, x: Floats) -> Floats:
        return (x - self.origin) / self.scale

    def out_of(self, x: Floats) -> Floats:
        return self.origin + x * self.scale


@dataclass(frozen=True)
class Outline:
    """The facets that bound a domain or a region or have a name, in patches that are flat or on one curve.

    Attributes:
        facets: The nodes of each such facet.
        patches: The patch of each.
        ridges: In 3D, the ends of the edges at which patches end.
        lines: For each ridge, its line. Lines end at corners, and are straight between flat patches.
        corners: The nodes that cannot move.
        labels: The facet label of each patch.
        is_sharp: For each line, whether the surface folds, branches or ends there.
        has_fins: Whether any facet has the same region on both sides.
    """

    facets: Ints
    patches: Ints
    ridges: Ints
    lines: Ints
    corners: Ints
    labels: Ints
    is_sharp: np.ndarray
    has_fins: bool


def outline_of(piece: Piece, curves: Curves, frame: Frame, fixed: Ints) -> Outline:
    """The nodes in `fixed` count as corners."""
    x, sides = frame.into(piece.x), FACET_VERTICES[piece.shape]
    noise = 16 * np.finfo(float).eps * (1 + np.abs(frame.origin / frame.scale).max())
    keys, table = set_keys(piece.cells, sides).ravel(), piece.facet_labels.ravel()
    _, first, twins, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    regions = piece.cell_labels.repeat(len(sides))
    is_border, is_named = counts == 1, table[first] != NO_LABEL
    is_border[twins[regions != regions[first][twins]]] = True
    has_fins = bool((is_named & ~is_border).any())
    cell, side = np.divmod(np.sort(first[is_border | is_named]), len(sides))
    facets, labels = piece.cells[cell[:, None], sides[side]], piece.facet_labels[cell, side]
    is_curved = np.isin(labels, list(curves))
    patches, ends, beside = _joined(x, facets, labels, np.where(is_curved, np.inf, _FLAT), noise)
    of_patches = np.empty(patches.max() + 1, np.int32)
    of_patches[patches] = labels
    if x.shape[1] == 2:
        return Outline(
            facets,
            patches,
            facets[:0],
            patches[:0],
            np.union1d(ends, fixed),
            of_patches,
            is_curved[:0],
            has_fins,
        )

    _, first, ridge = np.unique(set_keys(ends), return_index=True, return_inverse=True)
    between, turns = np.zeros(len(first), np.int64), np.full(len(first), _FLAT)
    np.add.at(between, ridge, set_keys(patches[beside, None]))
    # Where a curved patch meets another, the two say where the rim lies, however coarse it is.
    turns[ridge[is_curved[beside]]] = 2 * WIDEST_ARC_FACET
    lines, corners, _ = _joined(x, ends[first], between, turns, noise)
    folds = _joined(x, facets, 0 * labels, np.where(is_curved, WIDEST_ARC_FACET, _FLAT), noise)[1]
    is_sharp = np.bincount(lines, np.isin(set_keys(ends[first]), set_keys(folds))) > 0
    return Outline(
        facets, patches, ends[first], lines, np.union1d(corners, fixed), of_patches, is_sharp, has_fins
    )


def _joined(x: Floats, simplices: Ints, kinds: Ints, turns: Floats, noise: float) -> tuple[Ints, Ints, Ints]:
    """Groups of edges or triangles of one kind that meet in pairs, and turn by less than `turns` there.

    Returns:
        The group of each; the nodes of the sides at which groups end; and the simplex of each such side.
    """
    width = simplices.shape[1]
    if not len(simplices):
        return simplices[:, 0], simplices[:, 1:], simplices[:, 0]
    sides = simplices[:, list(combinations(range(width), width - 1))].reshape(-1, width - 1)
    tips, keys = simplices[:, ::-1].ravel(), set_keys(sides)
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    pairs = order[starts[counts == 2] + np.array([[0], [1]])]
    base = x[sides[pairs[0]]]
    arms, slack = x[tips[pairs]] - base[:, 0], np.ones(pairs.shape)
    if width == 3:
        hinge = base[:, 1] - base[:, 0]
        along = (arms * hinge).sum(axis=2) / (hinge**2).sum(axis=1)
        arms, slack = arms - along[..., None] * hinge, 1 + np.abs(along)
    heights = np.linalg.norm(arms, axis=2)
    turn = np.linalg.norm((arms / heights[..., None]).sum(axis=0), axis=1)
    one, other = pairs // width
    allowed = np.maximum(turns[one], turns[other]) + noise * (slack / heights).sum(axis=0)
    goes_on = (kinds[one] == kinds[other]) & (turn < allowed)
    ends = np.setdiff1d(np.arange(len(sides)), pairs[:, goes_on])
    return components([pairs[:, goes_on].T // width], len(simplices)), sides[ends], ends // width
