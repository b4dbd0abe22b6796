"""The cells of a grid, numbered and partitioned along a flow.

The work is done in turned indices (i, j, k): a row of i lies across the flow, and all grow downstream.
A 1D grid has one row.
"""

from collections.abc import Sequence
from itertools import permutations, product

import basix
import numpy as np

from leeward.meshing.build import Numbered, mesh_from_parts
from leeward.meshing.domain import SIDES, Domain, MeshLayout, Names
from leeward.meshing.grids.slabs import Slabs
from leeward.runtime.parallel import Comm, Floats, Ints


def _cells_of_block(shape: str, dim: int) -> Ints:
    """The cells of one grid block, as their vertices' offsets. A simplex is a path along the edges."""
    if shape in ("triangle", "tetrahedron"):
        paths = [np.eye(dim, dtype=int)[list(order)].cumsum(axis=0) for order in permutations(range(dim))]
        return np.pad(paths, [(0, 0), (1, 0), (0, 0)])
    corners = np.array([list(product((0, 1), repeat=dim))])[..., ::-1]
    return np.pad(corners, [(0, 0), (0, 0), (0, int(dim == 1))])


class _Turn:
    """The map from the turned indices to those along x, y and z."""

    def __init__(self, axes: list[Floats], flow: Sequence[float]) -> None:
        is_line = len(axes) == 1
        self._nodes, flow = axes + [np.array([0.0, 1.0])] * is_line, [*flow, *[0.0] * is_line]
        self._counts = [len(nodes) - 1 for nodes in self._nodes]
        self._reversed = [b < 0 for b in flow]
        speeds = [abs(b) * n / np.ptp(x) for b, n, x in zip(flow, self._counts, self._nodes, strict=True)]
        self.axes = [0, 1] if is_line else np.argsort(speeds, kind="stable").tolist()
        self.counts = [self._counts[axis] for axis in self.axes]
        self.flow = [abs(flow[axis]) for axis in self.axes]

    def centres(self) -> list[Floats]:
        turned = [
            -self._nodes[axis][::-1] if self._reversed[axis] else self._nodes[axis] for axis in self.axes
        ]
        return [(nodes[1:] + nodes[:-1]) / 2 for nodes in turned]

    def offsets(self, along_axes: Ints, span: int) -> Ints:
        """Turned offsets of vertices (span 1) or of neighbours (span 0)."""
        return np.where(self._reversed, span - along_axes, along_axes)[..., self.axes].astype(np.int32)

    def back(self, indices: Sequence[Ints], of_nodes: bool) -> list[Ints]:
        turned = [indices[self.axes.index(axis)] for axis in range(len(indices))]
        return [
            count - (not of_nodes) - index if is_reversed else index
            for index, count, is_reversed in zip(turned, self._counts, self._reversed, strict=True)
        ]

    def ids(self, indices: Sequence[Ints], of_nodes: bool) -> Ints:
        """Numbers that depend on neither the flow nor the partition."""
        *others, ids = self.back(indices, of_nodes)
        for index, count in zip(others[::-1], self._counts[-2::-1], strict=True):
            ids = ids.astype(np.int64, copy=False) * (count + of_nodes) + index
        return ids


def grid_domain(
    comm: Comm, axes: list[Floats], shape: str, periodic: tuple[int, ...], flow: Sequence[float]
) -> Domain:
    dim, turn, cells = len(axes), _Turn(axes, flow), _cells_of_block(shape, len(axes))
    blocks = Slabs.along(comm, turn.centres(), turn.flow)
    corners, own, parts = turn.offsets(cells, 1), blocks.indices(*blocks.owned(), dim), len(cells)
    facets, (*ghosts, ghost_parts) = _edges_of_part(
        blocks, turn, _on_sides(shape, cells, dim), parts, periodic
    )
    cell_map = Slabs(comm, blocks.starts, parts).index_map(ghosts[0], blocks.row_of(*ghosts[1:]), ghost_parts)
    owned_ids = (turn.ids(own, False)[:, None] * parts + np.arange(parts)).ravel()
    cell_ids = np.concatenate([owned_ids, turn.ids(ghosts, False) * parts + ghost_parts])

    def of_vertices(axis: int) -> Ints:
        indices = np.empty((len(cell_ids), corners.shape[1]), np.int32)
        owned = indices[: len(owned_ids)].reshape(-1, corners[..., axis].size)
        for column, offset in enumerate(corners[..., axis].ravel()):
            np.add(own[axis], offset, out=owned[:, column])
        indices[len(owned_ids) :] = ghosts[axis][:, None] + corners[ghost_parts, :, axis]
        return indices

    i, *across = indices = [of_vertices(axis) for axis in range(len(own))]
    points = blocks.extended([True] * dim)
    node_map, node_numbers, node_i, node_row = points.number(i, points.row_of(*across))
    nodes = vertices = Numbered(node_map, node_numbers)
    if periodic:
        wraps = [axis in periodic for axis in turn.axes]
        joined = blocks.extended([not wrap for wrap in wraps[:dim]])
        i, *across = (
            index % n if wrap else index for index, n, wrap in zip(indices, turn.counts, wraps, strict=True)
        )
        vertices = Numbered(*joined.number(i, joined.row_of(*across))[:2])
    places = points.indices(node_i, node_row, dim)
    x = np.column_stack([along[index] for along, index in zip(axes, turn.back(places, True), strict=False)])
    mesh = mesh_from_parts(comm, shape, cell_map, cell_ids, vertices, nodes, turn.ids(places, True), x)
    sides = {side + 1: SIDES[side] for side in range(2 * dim) if side // 2 not in periodic}
    names = Names({name: frozenset([label]) for label, name in sides.items()}, sides)
    return Domain(mesh, MeshLayout(names, periodic=periodic), facets)


def _on_sides(shape: str, cells: Ints, dim: int) -> list[Ints]:
    """For each side of a block, rows of a cell that lies there and its local facet."""
    corners = cells[:, basix.topology(basix.CellType[shape])[dim - 1]]
    return [np.argwhere((corners[..., side // 2] == side % 2).all(axis=2)) for side in range(2 * dim)]


def _edges_of_part(
    blocks: Slabs, turn: _Turn, on_sides: list[Ints], parts: int, periodic: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """This rank's boundary facets, as a domain lists them; and its ghost cells, as rows (i, j, k, part)."""
    dim, counts = len(on_sides) // 2, np.array(turn.counts)[:, None]
    own_i, own_row = blocks.owned()
    at_edge = np.flatnonzero(blocks.at_edge(own_i, own_row, dim))
    places = np.array(blocks.indices(own_i[at_edge], own_row[at_edge], dim))
    facets, neighbours = [np.empty((0, 3), int)], [np.empty((0, len(places) + 1), int)]
    for side, on_side in enumerate(on_sides):
        outward = np.eye(len(places), dtype=int)[side // 2] * (1 if side % 2 else -1)
        beyond = places + turn.offsets(outward, 0)[:, None]
        outside = ((beyond < 0) | (beyond == counts)).any(axis=0) & (side // 2 not in periodic)
        beyond %= counts
        ghosts = beyond[:, blocks.is_foreign(beyond[0], blocks.row_of(*beyond[1:])) & ~outside]
        for (part, facet), (facing, _) in zip(on_side, on_sides[side ^ 1], strict=True):
            facets.append(
                np.column_stack(np.broadcast_arrays(at_edge[outside] * parts + part, facet, side + 1))
            )
            neighbours.append(np.column_stack(np.broadcast_arrays(*ghosts, facing)))
    return np.vstack(facets), np.unique(np.vstack(neighbours), axis=0).T.astype(np.int32)
