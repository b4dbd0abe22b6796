"""Parts of cells, facets or edges that can be halved without end.

A box is the image of a cube; a simplex is a cube with collapsed faces. Data is looked at on five points along
every axis. They include the rim, and the halves of a box keep them all, so what one has seen is never lost.
"""

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np

from leeward.coefficients.facet_points import from_facets
from leeward.coefficients.interpolated import INSET
from leeward.coefficients.rough.readers import Places
from leeward.meshing.cells import points_in
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Floats, Ints

_FIVE = (0.0, 0.25, 0.5, 0.75, 1.0)
# It is 0 for a cubic, and about the mean distance from one for a jump.
_MISFIT = np.array([[1, -4, 6, -4, 1]]) / 16


class CellParts(NamedTuple):
    """Cells, or facets or edges of cells.

    Attributes:
        cells: The cell of each.
        local: Which part of that cell it is.
        frames: For each such part, a corner and the ends of the axes from there, in the reference cell.
    """

    domain: Domain
    cells: Ints
    local: Ints
    frames: Floats

    @property
    def dim(self) -> int:
        return int(self.frames.shape[1] - 1)

    def reference(self, points: Floats) -> Floats:
        """Points in a piece's own coordinates, on each part of the reference cell."""
        return self.frames[:, :1] + points @ (self.frames[:, 1:] - self.frames[:, :1])

    def placed(self, rows: Ints, points: Floats) -> Places:
        """The same points, in their own coordinates, on each of these pieces."""
        reference = self.reference(points)
        cells, local, dim = self.cells[rows], self.local[rows], self.domain.dim
        x = np.empty((dim, len(points), len(rows)))
        for n, own in enumerate(reference):
            x[..., local == n] = points_in(self.domain.mesh, cells[local == n], own)[:dim].swapaxes(1, 2)
        return Places(cells, x, reference.T if len(reference) == 1 else reference.T[..., local])

    def boxes(self, rows: Ints) -> "Boxes":
        """One for each of these pieces."""
        lattice = np.indices([3] * self.dim).reshape(self.dim, -1).T / 2
        for axis in range(1, self.dim) if self.domain.mesh.ufl_cell().is_simplex else ():
            lattice[:, axis] *= 1 - lattice[:, :axis].sum(axis=1)
        at = self.placed(rows, lattice)
        nodes = np.concatenate([at.x, np.broadcast_to(at.reference, at.x.shape)])
        centres = nodes[:, :1] + (nodes - nodes[:, :1]).mean(axis=1, keepdims=True)
        return Boxes(rows, at.cells, nodes - centres, centres, np.ones((self.dim, len(rows))))


def pieces_of(domain: Domain, facets: Ints | None = None) -> CellParts:
    """These rows (cell, local facet), or else the owned cells."""
    axes, count = np.eye(domain.dim + 1, domain.dim, -1), domain.owned_cells
    if facets is None:
        return CellParts(domain, np.arange(count), np.zeros(count, np.int8), axes[None])
    return CellParts(domain, facets[:, 0], facets[:, 1], from_facets(domain.mesh, axes[:-1, :-1]))


def _on_cube(dim: int, axis: int, along: Floats, across: Floats) -> Floats:
    return np.asarray(
        reduce(lambda a, b: np.kron(a, b).astype(float), [along if n == axis else across for n in range(dim)])
    )


@cache
def _tables(dim: int, points: tuple[float, ...]) -> tuple[Floats, Floats]:
    """From a box's nodes to these points along every axis; and to the tangents there."""
    s = np.array(points)
    value = np.array([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)]).T
    slope = np.array([4 * s - 3, 4 - 8 * s, 4 * s - 1]).T
    return _on_cube(dim, 0, value, value), np.array([_on_cube(dim, n, slope, value) for n in range(dim)])


@cache
def _halves(dim: int, axis: int) -> list[Floats]:
    five = _tables(1, _FIVE)[0]
    return [_on_cube(dim, axis, half, np.eye(3)) for half in (five[:3], five[2:])]


@cache
def _misfits(dim: int) -> Floats:
    return np.array([_on_cube(dim, axis, _MISFIT, np.eye(5)) for axis in range(dim)])


class GaussRule(NamedTuple):
    """Gauss points in boxes. Arrays end in (points, boxes).

    Attributes:
        rows: The piece of each box.
        weights: Without the girth of a symmetry.
        normals: Of facets, with either sign.
    """

    rows: Ints
    at: Places
    weights: Floats
    normals: Floats

    @staticmethod
    def joined(parts: list["GaussRule"]) -> "GaussRule":
        """In the order of the cells."""
        arrays = [
            np.concatenate(alike, axis=-1)
            for alike in zip(*((p.rows, *p.at, *p[2:]) for p in parts), strict=True)
        ]
        order = np.argsort(arrays[1], kind="stable")
        rows, cells, x, reference, weights, normals = (each[..., order] for each in arrays)
        return GaussRule(rows, Places(cells, x, reference), weights, normals)


@dataclass(frozen=True)
class Boxes:
    """Arrays end in the axis of the boxes.

    Attributes:
        rows: The piece of each.
        cells: Its cell.
        nodes: The coordinates, and then the reference coordinates, of three points along every axis. They
            count from the centre, so that round-off moves no point off a facet.
        centres: Both coordinates of the middle of its piece.
        shares: Its share of the piece along each axis.
    """

    rows: Ints
    cells: Ints
    nodes: Floats
    centres: Floats
    shares: Floats

    @staticmethod
    def joined(parts: list["Boxes"]) -> "Boxes":
        return Boxes(*(np.concatenate(alike, axis=-1) for alike in zip(*map(_arrays, parts), strict=True)))

    def only(self, chosen: np.ndarray) -> "Boxes":
        return Boxes(*(each[..., chosen] for each in _arrays(self)))

    def halved(self, axes: Ints) -> "Boxes":
        """Each box cut across its own axis; those with the axis −1 stay whole."""
        parts, dim = [self.only(axes < 0)], len(self.shares)
        for axis in range(dim):
            cut = self.only(axes == axis)
            cut.shares[axis] /= 2
            parts += [
                Boxes(cut.rows, cut.cells, h @ cut.nodes, cut.centres, cut.shares) for h in _halves(dim, axis)
            ]
        return Boxes.joined(parts)

    @cached_property
    def places(self) -> Places:
        """Where to look: just inside the piece, which so sees its own side of a jump on its rim."""
        # Less so in a thin box, which may hold a layer at the rim.
        return self._places(_FIVE, 1 - INSET * self.shares.min(axis=0).clip(min=1e-4))

    @cached_property
    def lengths(self) -> Floats:
        """Through the middle, along each axis."""
        return np.asarray(np.linalg.norm(self._tangents((0.5,))[:, :, 0], axis=1))

    @cached_property
    def volumes(self) -> Floats:
        """Roughly."""
        return np.asarray(_measures(self._tangents((0.5,)))[0][0])

    def misfits(self, values: Floats) -> Floats:
        """How far the values at `places` are from a cubic, for each axis and each line along it."""
        return np.asarray(np.abs(_misfits(len(self.shares)) @ values))

    def rule(self, count: int) -> GaussRule:
        """With this many points along every axis."""
        roots, weights = np.polynomial.legendre.leggauss(count)
        points = tuple((roots + 1) / 2)
        (scales, normals), at = _measures(self._tangents(points)), self._places(points, 1.0)
        weights = _on_cube(len(self.shares), 0, weights / 2, weights / 2)
        return GaussRule(self.rows, at, scales * weights[:, None], normals)

    def _places(self, points: tuple[float, ...], scales: Floats | float) -> Places:
        both = _tables(len(self.shares), points)[0] @ (scales * self.nodes)
        both += self.centres
        return Places(self.cells, *np.split(both, 2))

    def _tangents(self, points: tuple[float, ...]) -> Floats:
        return _tables(len(self.shares), points)[1][:, None] @ self.nodes[: len(self.nodes) // 2]


def _arrays(boxes: Boxes) -> tuple[np.ndarray, ...]:
    return boxes.rows, boxes.cells, boxes.nodes, boxes.centres, boxes.shares


def _measures(tangents: Floats) -> tuple[Floats, Floats]:
    """The length, area or volume that they span, and for a facet a unit normal."""
    none = np.empty((0, *tangents.shape[2:]))
    match tangents.shape[:2]:
        case (3, 3):
            return np.abs((tangents[0] * np.cross(tangents[1], tangents[2], axis=0)).sum(axis=0)), none
        case (2, 2):
            return np.abs(tangents[0, 0] * tangents[1, 1] - tangents[0, 1] * tangents[1, 0]), none
        case (2, 3):
            across = np.cross(tangents[0], tangents[1], axis=0)
        case (1, 2):
            across = np.array([tangents[0, 1], -tangents[0, 0]])
        case _:
            return np.linalg.norm(tangents[0], axis=0), none
    sizes = np.linalg.norm(across, axis=0)
    return sizes, across / sizes
