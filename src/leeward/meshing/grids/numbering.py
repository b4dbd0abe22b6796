"""The cells of a grid, numbered and partitioned along a flow.

The work is done in turned indices (i, j): row j lies across the flow, and both indices grow downstream.
"""

from collections.abc import Sequence

import numpy as np

from leeward.meshing.build import Numbered, mesh_from_parts
from leeward.meshing.domain import Domain, Layout, Names
from leeward.meshing.grids.slabs import Slabs
from leeward.runtime.parallel import Comm, Floats, Ints

_SIDES = ("left", "right", "bottom", "top")
_OUTWARD = ((-1, 0), (1, 0), (0, -1), (0, 1))
# The cells of one grid square, as their vertices' offsets along x and y.
_CELLS = {
    "interval": [[(0, 0), (1, 0)]],
    "quadrilateral": [[(0, 0), (1, 0), (0, 1), (1, 1)]],
    "triangle": [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]],
}
# For each side of a square: which of its cells lies there, and with which local facet.
_ON_SIDE = {
    "interval": [(0, 0), (0, 1)],
    "quadrilateral": [(0, 1), (0, 2), (0, 0), (0, 3)],
    "triangle": [(1, 2), (0, 0), (0, 2), (1, 0)],
}


class _Turn:
    """The map from the turned indices to those along x and y."""

    def __init__(self, axes: list[Floats], flow: Sequence[float]) -> None:
        flow = [*flow, 0.0][:2]
        self._nodes = [*axes, np.array([0.0, 1.0])][:2]
        self._counts = [len(nodes) - 1 for nodes in self._nodes]
        self._reversed = [b < 0 for b in flow]
        speeds = [abs(b) * n / np.ptp(x) for b, n, x in zip(flow, self._counts, self._nodes, strict=True)]
        self.axes = [1, 0] if len(axes) == 2 and speeds[0] > speeds[1] else [0, 1]
        self.counts = [self._counts[axis] for axis in self.axes]
        self.flow = abs(flow[self.axes[0]]), abs(flow[self.axes[1]])

    def centres(self) -> list[Floats]:
        turned = [
            -self._nodes[axis][::-1] if self._reversed[axis] else self._nodes[axis] for axis in self.axes
        ]
        return [(nodes[1:] + nodes[:-1]) / 2 for nodes in turned]

    def offsets(self, along_xy: Ints, span: int) -> Ints:
        """Turned offsets of vertices (span 1) or of neighbours (span 0)."""
        return np.where(self._reversed, span - along_xy, along_xy)[..., self.axes].astype(np.int32)

    def back(self, i: Ints, j: Ints, of_nodes: bool) -> list[Ints]:
        turned = [(i, j)[self.axes[axis]] for axis in (0, 1)]
        last = [count - (not of_nodes) for count in self._counts]
        return [last[axis] - turned[axis] if self._reversed[axis] else turned[axis] for axis in (0, 1)]

    def ids(self, i: Ints, j: Ints, of_nodes: bool) -> Ints:
        """Numbers that depend on neither the flow nor the partition."""
        column, row = self.back(i, j, of_nodes)
        return row.astype(np.int64) * (self._counts[0] + of_nodes) + column


def grid_domain(
    comm: Comm, axes: list[Floats], shape: str, periodic: tuple[int, ...], flow: Sequence[float]
) -> Domain:
    dim, turn = len(axes), _Turn(axes, flow)
    across, along = turn.centres()
    squares = Slabs.along(comm, across, along, flow=turn.flow)
    corners, own = turn.offsets(np.array(_CELLS[shape]), 1), squares.owned()
    parts = len(corners)
    facets, ghosts = _edges_of_part(squares, turn, shape, periodic)
    cell_map = Slabs(comm, squares.starts, parts).index_map(*ghosts)
    owned_ids = (turn.ids(*own, False)[:, None] * parts + np.arange(parts)).ravel()
    cell_ids = np.concatenate([owned_ids, turn.ids(ghosts[0], ghosts[1], False) * parts + ghosts[2]])

    def of_vertices(axis: int) -> Ints:
        indices = np.empty((len(cell_ids), corners.shape[1]), np.int32)
        owned = indices[: len(owned_ids)].reshape(-1, corners[..., axis].size)
        for column, offset in enumerate(corners[..., axis].ravel()):
            np.add(own[axis], offset, out=owned[:, column])
        indices[len(owned_ids) :] = ghosts[axis][:, None] + corners[ghosts[2], :, axis]
        return indices

    i, j = of_vertices(0), of_vertices(1)
    node_map, node_numbers, node_i, node_j = squares.extended(True, dim == 2).number(i, j)
    nodes = vertices = Numbered(node_map, node_numbers)
    if periodic:
        wraps = [axis in periodic for axis in turn.axes]
        joined = squares.extended(not wraps[0], dim == 2 and not wraps[1])
        wrapped = [
            index % n if wrap else index for index, n, wrap in zip((i, j), turn.counts, wraps, strict=True)
        ]
        vertices = Numbered(*joined.number(*wrapped)[:2])
    x = np.column_stack(
        [along[index] for along, index in zip(axes, turn.back(node_i, node_j, True), strict=False)]
    )
    mesh = mesh_from_parts(
        comm, shape, cell_map, cell_ids, vertices, nodes, turn.ids(node_i, node_j, True), x
    )
    sides = {side + 1: _SIDES[side] for side in range(2 * dim) if side // 2 not in periodic}
    names = Names({name: frozenset([label]) for label, name in sides.items()}, sides)
    return Domain(mesh, Layout(names, periodic=periodic), facets)


def _edges_of_part(squares: Slabs, turn: _Turn, shape: str, periodic: tuple[int, ...]) -> tuple[Ints, Ints]:
    """This rank's boundary facets, as a domain lists them; and its ghost cells, as rows of i, j and part."""
    (own_i, own_j), (ni, nj) = squares.owned(), turn.counts
    at_edge = np.flatnonzero(squares.at_edge(own_i, own_j))
    facets, neighbours = [np.empty((0, 3), int)], [np.empty((0, 3), int)]
    for side, (part, facet) in enumerate(_ON_SIDE[shape]):
        step = turn.offsets(np.array(_OUTWARD[side]), 0)
        i, j = own_i[at_edge] + step[0], own_j[at_edge] + step[1]
        outside = ((i < 0) | (i == ni) | (j < 0) | (j == nj)) & (side // 2 not in periodic)
        cells = at_edge[outside] * len(_CELLS[shape]) + part
        facets.append(np.column_stack(np.broadcast_arrays(cells, facet, side + 1)))
        i, j = i % ni, j % nj
        ghost = squares.is_foreign(i, j) & ~outside
        neighbours.append(
            np.column_stack(np.broadcast_arrays(i[ghost], j[ghost], _ON_SIDE[shape][side ^ 1][0]))
        )
    return np.vstack(facets), np.unique(np.vstack(neighbours), axis=0).T.astype(np.int32)
