"""Quadrilaterals cut into triangles, and solids into tetrahedra, so that neighbours still match."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import basix
import numpy as np
from numpy.typing import NDArray

from leeward.meshing.pieces import FACET_VERTICES, signed_sizes
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

SIMPLEX = {1: "interval", 2: "triangle", 3: "tetrahedron"}
# For each diagonal of a quadrilateral, the nodes of its two triangles.
HALVES = np.array([[[0, 1, 3, 6, 8, 4], [0, 2, 3, 7, 8, 5]], [[1, 0, 2, 5, 8, 4], [1, 3, 2, 7, 8, 6]]])
# Directions to order the vertices along. No face of an ordinary mesh is level in any of them.
_UPWARD = np.array([[1.0, 1.13, 1.29], [1.31, -0.43, 0.17], [-0.19, 1.27, 0.47], [0.41, 0.23, -1.37]])


def simplices(
    x: Floats, cells: Mapping[str, Ints], anywhere: Callable[[bool], bool] = bool
) -> dict[str, Ints]:
    """For each shape the local nodes, shape (cells, parts, nodes), of the simplices that fill its cells.

    `anywhere` tells whether any rank found a fault.
    """
    if "quadrilateral" not in cells:
        return _tetrahedra(x, cells, anywhere)
    width = 3 if cells["quadrilateral"].shape[1] == 4 else 6
    whole = {"triangle": np.tile(np.arange(width), (len(cells["triangle"]), 1, 1))} if len(cells) > 1 else {}
    return whole | {"quadrilateral": _halves(x, cells["quadrilateral"])[..., :width]}


def _halves(x: Floats, quadrilaterals: Ints) -> Ints:
    """The local nodes, shape (cells, 2, 6), of the triangles along each cell's shorter inner diagonal."""
    corners = x[quadrilaterals[:, :4]]
    lengths = np.linalg.norm(corners[:, [0, 1]] - corners[:, [3, 2]], axis=2)
    for diagonal, (one, other) in enumerate(HALVES[:, :, :3]):
        sides = signed_sizes(x, quadrilaterals[:, one]), signed_sizes(x, quadrilaterals[:, other])
        lengths[sides[0] * sides[1] >= -1e-9 * (sides[0] - sides[1]) ** 2, diagonal] = np.inf
    # The margin keeps round-off from choosing between the diagonals of a rectangle.
    return HALVES[(lengths[:, 1] < (1 - 1e-6) * lengths[:, 0]).astype(int)]


def of_parts(rows: NDArray[Any], columns: Ints) -> NDArray[Any]:
    """For each part of each cell, the given columns of the cell's row."""
    return rows[np.arange(len(rows))[:, None, None], columns].reshape(-1, columns.shape[2])


@cache
def node_vertices(shape: str) -> list[frozenset[int]]:
    """For each node of a second-order cell, the vertices that it is the middle of."""
    topology = basix.topology(basix.CellType[shape])
    entities = [frozenset(entity) for of_dim in topology for entity in of_dim]
    dims = [dim for dim, of_dim in enumerate(topology) for _ in of_dim]
    return [entity for entity, dim in zip(entities, dims, strict=True) if len(entity) == 2**dim]


def facet_nodes(shape: str, count: int) -> Ints:
    """The nodes on each facet of a cell that has `count` nodes. Those at the vertices come first."""
    between = node_vertices(shape)[:count]
    return np.array(
        [[n for n, own in enumerate(between) if own <= set(side)] for side in FACET_VERTICES[shape]]
    )


def _tetrahedra(x: Floats, solids: Mapping[str, Ints], anywhere: Callable[[bool], bool]) -> dict[str, Ints]:
    """Each face is cut from its lowest vertex, and each cell is a fan from its own.

    So both cells of a face cut it alike, on whatever ranks they are.
    """
    for upward in _UPWARD:
        rank = np.empty(len(x), np.int32)
        heights = sum(along * part for along, part in zip(x.T, upward, strict=True))
        rank[np.lexsort([*x.T, heights])] = np.arange(len(x))
        parts = {shape: _fans(shape, rank[nodes]) for shape, nodes in solids.items()}
        if not anywhere(any(_are_folded(x, shape, solids[shape], parts[shape]) for shape in solids)):
            return parts
    raise InputError(
        "some cells are too warped, for their thickness, to be split into tetrahedra. Mesh with tetrahedra, "
        "or with smaller cells."
    )


def _fans(shape: str, ranks: Ints) -> Ints:
    topology = basix.topology(basix.CellType[shape])
    apexes = ranks[:, : len(topology[0])].argmin(axis=1)
    parts = np.empty((len(ranks), {"tetrahedron": 1, "pyramid": 2, "prism": 3}.get(shape, 6), 4), np.int8)
    for apex in range(len(topology[0])):
        cells, fan = np.flatnonzero(apexes == apex), []
        for face in (np.array(face) for face in topology[2] if apex not in face):
            if len(face) == 3:
                fan.append(np.broadcast_to(face, (len(cells), 1, 3)))
            else:
                lowest = ranks[cells[:, None], face].argmin(axis=1)
                fan.append(face[HALVES[np.array([0, 1, 1, 0])[lowest], :, :3]])
        parts[cells, :, 0], parts[cells, :, 1:] = apex, np.concatenate(fan, axis=1)
    if ranks.shape[1] == len(topology[0]):
        return parts
    between = node_vertices(shape)
    corners = range(len(topology[0]))
    middle = [[next(n for n, own in enumerate(between) if {a, b} <= own) for a in corners] for b in corners]
    start, end = np.array(basix.topology(basix.CellType.tetrahedron)[1]).T
    return np.concatenate([parts, np.array(middle, np.int8)[parts[..., start], parts[..., end]]], axis=2)


def are_collapsed(vertices: Ints) -> np.ndarray:
    """Whether each cell lists a vertex twice."""
    return (np.diff(np.sort(vertices), axis=1) == 0).any(axis=1)


def _are_folded(x: Floats, shape: str, nodes: Ints, parts: Ints) -> bool:
    """Whether the parts of any cell fail to turn, among each other, as in the reference cell."""
    if parts.shape[1] == 1:
        return False
    vertices, reference = of_parts(nodes, parts[..., :4]), np.asarray(basix.geometry(basix.CellType[shape]))
    sizes = signed_sizes(x, vertices) * np.sign(signed_sizes(reference, parts[..., :4].reshape(-1, 4)))
    sizes = sizes.reshape(parts.shape[:2])
    whole = sizes.sum(axis=1, keepdims=True)
    return bool(((sizes * whole <= 1e-9 * whole**2).ravel() & ~are_collapsed(vertices)).any())
