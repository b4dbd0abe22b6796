"""The cells of a mesh file: of one kind, each listed once, checked, and ordered for locality."""

from dataclasses import dataclass

import numpy as np

from leeward.meshing.domain import Names
from leeward.meshing.files.elements import DIMENSION, Block, Elements
from leeward.meshing.labels import label_by_membership, name_labels
from leeward.meshing.pieces import FACET_VERTICES, doubled_areas, halves, of_halves
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

_TO_DOLFINX = {
    "interval": [0, 1],
    "triangle": [0, 1, 2, 4, 5, 3],
    "quadrilateral": [0, 1, 3, 2, 4, 7, 5, 6, 8],
}
# The corners of a quadrilateral, as triangles that all turn the same way if it is convex.
_CORNERS = [[0, 1, 2], [1, 3, 0], [3, 2, 1], [2, 0, 3]]


@dataclass(frozen=True)
class Cells:
    """Valid cells, and the nodes that they use.

    Attributes:
        positive: For each cell, whether it has the orientation of the reference cell.
        file_nodes: For each node, its row in the file's coordinates.
    """

    shape: str
    nodes: Ints
    x: Floats
    positive: np.ndarray
    labels: Ints
    regions: Names
    file_nodes: Ints


def place(point: Floats) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point)})"


def collect_cells(elements: Elements) -> Cells:
    """The cells of the highest dimension. What is changed is added to `elements.notes`."""
    dim = max((DIMENSION[block.shape] for block in elements.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError("it has no cells. Mesh the geometry, and put its surfaces in a physical group.")
    blocks = [block for block in elements.blocks if DIMENSION[block.shape] == dim and len(block.nodes)]
    if dim == 2 and len({block.nodes.shape[1] > 4 for block in blocks}) > 1:
        raise InputError("it mixes cells of first and second order; expected one order.")
    x = _flat_coordinates(elements, blocks, dim)

    # A sum of random numbers identifies a cell, in whatever order its vertices are listed.
    salt = np.random.default_rng(0).integers(2**62, size=len(x), dtype=np.uint64)
    keys = np.concatenate([salt[b.nodes[:, : len(FACET_VERTICES[b.shape])]].sum(axis=1) for b in blocks])
    if (np.diff(np.sort(keys)) == 0).any():
        _, first, cell_of = np.unique(keys, return_index=True, return_inverse=True)
    else:
        first = cell_of = np.arange(len(keys))
    starts = np.cumsum([len(block.nodes) for block in blocks])[:-1]
    memberships = zip(np.split(cell_of, starts), (block.groups for block in blocks), strict=True)
    label_of, groups = label_by_membership(len(first), memberships)
    names = {number: name for (of_dim, number), name in elements.names.items() if of_dim == dim}
    regions = name_labels(groups, names, range(len(groups)) if any(groups) else ())

    kept = np.zeros(len(keys), bool)
    kept[first] = True
    by_shape = {}
    for shape in sorted({block.shape for block in blocks}):
        chosen = np.repeat([block.shape == shape for block in blocks], [len(block.nodes) for block in blocks])
        nodes = np.concatenate([block.nodes for block in blocks if block.shape == shape])[kept[chosen]]
        if nodes.shape[1] == 8:
            centres = x[nodes[:, 4:]].sum(axis=1) / 2 - x[nodes[:, :4]].sum(axis=1) / 4
            nodes, x = np.column_stack([nodes, len(x) + np.arange(len(nodes))]), np.vstack([x, centres])
        by_shape[shape] = nodes[:, _TO_DOLFINX[shape][: nodes.shape[1]]], label_of[cell_of[chosen & kept]]
    shape, nodes, labels = _of_one_shape(x, by_shape, elements.notes)
    positive = _orientation(shape, x, nodes)
    if nodes.shape[1] > 4:
        nodes = _checked_curved(shape, x, nodes, positive, elements.notes)

    file_nodes, order = _local_order(x, nodes)
    renumbered = np.empty(len(x), np.int32)
    renumbered[file_nodes] = np.arange(len(file_nodes))
    nodes = renumbered[nodes][order]
    return Cells(shape, nodes, x[file_nodes], positive[order], labels[order], regions, file_nodes)


def _flat_coordinates(elements: Elements, blocks: list[Block], dim: int) -> Floats:
    used = np.zeros(len(elements.x), bool)
    for block in blocks:
        used[block.nodes] = True
    x = elements.x[used]
    if not (np.abs(x) < 1e100).all():
        raise InputError("it has a node whose coordinates are not finite numbers.")
    extent = np.array([np.ptp(column) for column in x.T])
    if extent[dim:].max() > 1e-9 * extent.max():
        if dim == 2:
            raise InputError(
                f"it is not flat: z runs from {x[:, 2].min():.6g} to {x[:, 2].max():.6g}. "
                "Expected a mesh in the x-y plane."
            )
        raise InputError(
            "it has only lines, and they do not lie along the x axis. Gmsh saves only the elements of "
            "physical groups: add a Physical Surface or set Mesh.SaveAll = 1."
        )
    for axis in range(dim, 3):
        if abs(x[0, axis]) > 1e-9 * extent.max():
            elements.notes.append(f"the mesh lies at {'xyz'[axis]} = {x[0, axis]:.6g}, which is ignored")
    return np.where(used[:, None], elements.x[:, :dim], 0.0)


def _corner_areas(x: Floats, quadrilaterals: Ints) -> Floats:
    return np.array([doubled_areas(x, quadrilaterals[:, corner]) for corner in _CORNERS])


def _of_one_shape(
    x: Floats, by_shape: dict[str, tuple[Ints, Ints]], notes: list[str]
) -> tuple[str, Ints, Ints]:
    if "quadrilateral" not in by_shape:
        ((shape, (nodes, labels)),) = by_shape.items()
        return shape, nodes, labels
    nodes, labels = by_shape["quadrilateral"]
    corners = _corner_areas(x, nodes)
    area = corners.sum(axis=0)
    reflex = (corners * area < -1e-9 * area**2).sum(axis=0)
    collapsed = (np.diff(np.sort(nodes[:, :4]), axis=1) == 0).any(axis=1)
    crossed = (np.sign(corners).sum(axis=0) == 0) | collapsed
    _refuse_degenerate(x, nodes[:, :4], crossed)
    if len(by_shape) == 1 and not reflex.any():
        return "quadrilateral", nodes, labels
    reason = (
        "the mesh mixes triangles and quadrilaterals" if len(by_shape) > 1 else "some cells are not convex"
    )
    notes.append(f"{reason}: {len(nodes)} quadrilaterals were split into triangles")
    nodes = of_halves(nodes, halves(x, nodes)[..., : 3 if nodes.shape[1] == 4 else 6])
    triangles, of_triangles = by_shape.get("triangle", (nodes[:0], labels[:0]))
    return "triangle", np.concatenate([triangles, nodes]), np.concatenate([of_triangles, labels.repeat(2)])


def _refuse_degenerate(x: Floats, vertices: Ints, degenerate: np.ndarray) -> None:
    if degenerate.any():
        raise InputError(
            f"{degenerate.sum()} of its cells are degenerate (of zero size, or folded), the first at "
            f"{place(x[vertices[degenerate.argmax()]].mean(axis=0))}. Mesh that part again."
        )


def _orientation(shape: str, x: Floats, nodes: Ints) -> np.ndarray:
    vertices = nodes[:, : len(FACET_VERTICES[shape])]
    # A size is degenerate if round-off in the coordinates could account for it.
    spans, reaches = [], []
    for column in x.T:
        values = column[np.ascontiguousarray(vertices.T)]
        low, high = values.min(axis=0), values.max(axis=0)
        spans.append(high - low)
        reaches.append(np.maximum(high, -low))
    if shape == "interval":
        size, noise = x[nodes[:, 1], 0] - x[nodes[:, 0], 0], reaches[0]
    else:
        size = doubled_areas(x, nodes) if shape == "triangle" else _corner_areas(x, nodes).mean(axis=0)
        noise = spans[0] * reaches[1] + spans[1] * reaches[0]
    _refuse_degenerate(x, vertices, np.abs(size) <= 2e-15 * noise)
    return size > 0


def _checked_curved(shape: str, x: Floats, nodes: Ints, positive: np.ndarray, notes: list[str]) -> Ints:
    """Second-order cells, or their vertices alone if none is curved."""
    import basix

    cell_type, count = basix.CellType[shape], len(FACET_VERTICES[shape])
    linear, quadratic = (basix.create_element(basix.ElementFamily.P, cell_type, degree) for degree in (1, 2))
    points = x[nodes] - x[nodes[:, :1]]
    straight = linear.tabulate(0, quadratic.points)[0, :, :, 0] @ points[:, :count]
    if (np.abs(points - straight).max(axis=(1, 2)) <= 1e-9 * np.abs(points).max(axis=(1, 2))).all():
        notes.append("the second-order cells are all straight, so only their vertices are kept")
        return nodes[:, :count]
    samples = basix.make_quadrature(cell_type, 4)[0]
    first, second = (slopes @ points for slopes in quadratic.tabulate(1, samples)[1:, :, :, 0])
    jacobians = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    _refuse_degenerate(x, nodes[:, :count], ((jacobians > 0) != positive[:, None]).any(axis=1))
    return nodes


def _local_order(x: Floats, nodes: Ints) -> tuple[Ints, Ints]:
    """The used nodes along a Z-order curve, and the cells in the order of their first nodes."""
    used = np.zeros(len(x), bool)
    used[nodes] = True
    rows = np.flatnonzero(used)
    if x.shape[1] == 1:
        keys = x[rows, 0]
    else:
        points = x[rows] - x[rows[0]]
        points -= points.min()
        bits = (points * ((2**31 - 1) / points.max())).astype(np.int64)
        for shift in (16, 8, 4, 2, 1):
            bits = (bits | bits << shift) & ((2**64 - 1) // (2**shift + 1))
        keys = bits[:, 0] << 1 | bits[:, 1]
    rows = rows[np.argsort(keys, kind="stable")]
    rank = np.empty(len(x), np.int64)
    rank[rows] = np.arange(len(rows))
    # The cell's own number breaks ties, so that every machine finds the same order.
    order = np.sort(np.minimum.reduce([rank[column] for column in nodes.T]) << 32 | np.arange(len(nodes)))
    return rows, order & 0xFFFFFFFF
