"""Parts of cells that can be halved without end, each with a rule of five points along every axis.

A box is the image of a cube; a simplex is a cube with collapsed faces. The rule includes the rim, and the
halves of a box keep all its points, so what one point has seen is never lost.
"""

from functools import cache, cached_property, reduce
from typing import Self

import numpy as np
from dolfinx.mesh import Mesh

from leeward.coefficients.interpolated import INSET
from leeward.coefficients.narrow.readers import Places
from leeward.meshing.cells import determinants, points_in, reference_centre
from leeward.runtime.parallel import Floats, Ints

_FIVE = np.linspace(0, 1, 5)
_BOOLE, _SIMPSON = np.array([7, 32, 12, 32, 7]) / 90, np.array([1, 0, 4, 0, 1]) / 6
# The parabola through three values, and its slope, at the five points.
_THROUGH = np.linalg.inv(np.vander(_FIVE[::2], 3))
_VALUE = np.vander(_FIVE, 3) @ _THROUGH
_SLOPE = np.column_stack([2 * _FIVE, np.ones(5), np.zeros(5)]) @ _THROUGH
# It is 0 for a cubic, and about the mean distance from one for a jump.
_MISFIT = np.array([[1, -4, 6, -4, 1]]) / 16


def _on_cube(dim: int, axis: int, along: Floats, across: Floats) -> Floats:
    return np.asarray(
        reduce(lambda a, b: np.kron(a, b).astype(float), [along if n == axis else across for n in range(dim)])
    )


@cache
def _tables(dim: int) -> tuple[Floats, Floats, Floats]:
    slopes, misfits = (
        np.array([_on_cube(dim, axis, *pair) for axis in range(dim)])
        for pair in ((_SLOPE, _VALUE), (_MISFIT, np.eye(5)))
    )
    return _on_cube(dim, 0, _VALUE, _VALUE), slopes, misfits


@cache
def _rule(dim: int) -> tuple[Floats, Floats]:
    """The weights, and by what share each exceeds that of the next coarser rule."""
    return _on_cube(dim, 0, _BOOLE, _BOOLE), 1 - _on_cube(dim, 0, _SIMPSON / _BOOLE, _SIMPSON / _BOOLE)


@cache
def _halves(dim: int, axis: int) -> list[Floats]:
    return [_on_cube(dim, axis, half, np.eye(3)) for half in (_VALUE[:3], _VALUE[2:])]


def _lengths(x: Floats) -> Floats:
    return np.asarray(np.linalg.norm(_tables(len(x))[1][:, 5 ** len(x) // 2] @ (x - x[:, :1]), axis=0))


class Boxes:
    """Boxes in the cells of a mesh.

    Attributes:
        cells: The cell of each.
        nodes: The coordinates, and then the reference coordinates, of three points along every axis:
            shape (2 dim, 3 ** dim, boxes).
        centres: Both coordinates of the cell's centre: shape (2 dim, 1, boxes).
    """

    def __init__(self, cells: Ints, nodes: Floats, centres: Floats) -> None:
        self.cells, self.nodes, self.centres, self.dim = cells, nodes, centres, len(nodes) // 2

    @classmethod
    def filling(cls, mesh: Mesh, cells: Ints) -> Self:
        """One box for each cell."""
        dim = mesh.topology.dim
        reference = np.indices([3] * dim).reshape(dim, -1).T / 2
        for axis in range(1, dim) if mesh.ufl_cell().is_simplex else ():
            reference[:, axis] *= 1 - reference[:, :axis].sum(axis=1)
        reference = np.vstack([reference, reference_centre(mesh)])
        x = points_in(mesh, cells, reference)[:dim].swapaxes(1, 2)
        both = np.concatenate([x, np.broadcast_to(reference.T[..., None], x.shape)])
        return cls(cells, np.ascontiguousarray(both[:, :-1]), both[:, -1:])

    @staticmethod
    def joined(parts: list["Boxes"]) -> "Boxes":
        arrays = zip(*((part.cells, part.nodes, part.centres) for part in parts), strict=True)
        return Boxes(*(np.concatenate(alike, axis=-1) for alike in arrays))

    def only(self, chosen: np.ndarray) -> "Boxes":
        return Boxes(self.cells[chosen], self.nodes[..., chosen], self.centres[..., chosen])

    def halved(self, axes: Ints) -> "Boxes":
        """Each box cut across its own axis; those with the axis −1 stay whole."""
        parts = [self.only(axes < 0)]
        for axis in range(self.dim):
            cut = self.only(axes == axis)
            parts += [Boxes(cut.cells, half @ cut.nodes, cut.centres) for half in _halves(self.dim, axis)]
        return Boxes.joined(parts)

    @property
    def reference(self) -> Floats:
        """The reference coordinates of the rule's points: shape (dim, points, boxes)."""
        return _tables(self.dim)[0] @ self.nodes[self.dim :]

    @cached_property
    def places(self) -> Places:
        """Where to read the data: just inside the cell, which so sees its own side of a jump on a facet."""
        # Less so in a thin box, which may hold a layer at the facet.
        shares = INSET * _lengths(self.nodes[self.dim :]).min(axis=0).clip(min=1e-4)
        both = _tables(self.dim)[0] @ (self.nodes + shares * (self.centres - self.nodes))
        return Places(self.cells, both[: self.dim], both[self.dim :])

    @cached_property
    def weights(self) -> Floats:
        """Of the rule's points, with shape (points, boxes). They sum to the volume."""
        x = self.nodes[: self.dim]
        J = _tables(self.dim)[1][:, None] @ (x - x[:, :1])
        scales = J if self.dim == 1 else determinants(J.reshape(self.dim, self.dim, -1).transpose(2, 0, 1))
        return np.abs(scales).reshape(J.shape[2:]) * _rule(self.dim)[0][:, None]

    @cached_property
    def lengths(self) -> Floats:
        """Through the middle, along each axis: shape (dim, boxes)."""
        return _lengths(self.nodes[: self.dim])

    def misfits(self, values: Floats) -> Floats:
        """How far values at the rule's points are from a cubic along each axis: shape (dim, boxes)."""
        return np.asarray(np.abs(_tables(self.dim)[2] @ values).mean(axis=1))

    def doubts(self, values: Floats) -> Floats:
        """The rule's integral less that of the next coarser rule."""
        return np.asarray(_rule(self.dim)[1] @ (self.weights * values))
