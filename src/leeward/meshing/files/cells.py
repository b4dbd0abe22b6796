"""The cells of a mesh file: of one kind, each listed once, checked, and ordered for locality."""

import math
from dataclasses import dataclass
from functools import reduce

import basix
import numpy as np

from leeward.meshing.cells import determinants
from leeward.meshing.domain import Names
from leeward.meshing.files.elements import DIMENSION, VERTEX_COUNT, ElementBlock, Elements, set_keys
from leeward.meshing.files.one_shape import corner_sizes, of_one_shape, refuse_degenerate
from leeward.meshing.labels import label_by_membership, name_labels
from leeward.meshing.pieces import signed_sizes
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

# Cells that are measured at once. Their arrays stay in the cache.
_BATCH = 8192


@dataclass(frozen=True)
class ValidCells:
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


def collect_cells(elements: Elements) -> ValidCells:
    """The cells of the highest dimension. What is changed is added to `elements.notes`."""
    dim = max((DIMENSION[block.shape] for block in elements.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError("it has no cells. Mesh the geometry, and put it in a physical group.")
    blocks = [block for block in elements.blocks if DIMENSION[block.shape] == dim and len(block.nodes)]
    if dim > 1 and len({block.nodes.shape[1] > VERTEX_COUNT[block.shape] for block in blocks}) > 1:
        raise InputError("it mixes cells of first and second order; expected one order.")
    x = _flat_coordinates(elements, blocks, dim)

    keys = np.concatenate([set_keys(block.nodes[:, : VERTEX_COUNT[block.shape]]) for block in blocks])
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
    tables = []
    for shape in sorted({block.shape for block in blocks}):
        chosen = np.repeat([block.shape == shape for block in blocks], [len(block.nodes) for block in blocks])
        own = [block.nodes for block in blocks if block.shape == shape]
        # An element with nodes in its middle may stand beside one without.
        width = min(nodes.shape[1] for nodes in own)
        nodes = np.concatenate([nodes[:, :width] for nodes in own]).compress(kept[chosen], axis=0)
        tables.append((shape, nodes, label_of[cell_of[chosen & kept]]))
    shape, nodes, labels, x = of_one_shape(x, tables, elements.notes)
    positive = _orientation(shape, x, nodes)
    if nodes.shape[1] > VERTEX_COUNT[shape]:
        nodes = _checked_curved(shape, x, nodes, positive, elements.notes)

    file_nodes, order = local_order(x, nodes)
    renumbered = np.empty(len(x), np.int32)
    renumbered[file_nodes] = np.arange(len(file_nodes))
    nodes = renumbered[nodes].take(order, axis=0)
    return ValidCells(
        shape, nodes, x.take(file_nodes, axis=0), positive[order], labels[order], regions, file_nodes
    )


def _flat_coordinates(elements: Elements, blocks: list[ElementBlock], dim: int) -> Floats:
    used = np.zeros(len(elements.x), bool)
    for block in blocks:
        used[block.nodes] = True
    x = elements.x.compress(used, axis=0)
    if not (np.abs(x) < 1e100).all():
        raise InputError("it has a node whose coordinates are not finite numbers.")
    extent = np.array([np.ptp(column) for column in x.T])
    if extent[dim:].max(initial=0) > 1e-9 * extent.max():
        if dim == 2:
            raise InputError(
                f"it is not flat: z runs from {x[:, 2].min():.6g} to {x[:, 2].max():.6g}. "
                "Expected a mesh in the x-y plane, or of volumes. Gmsh saves only the elements of physical "
                "groups: add a Physical Volume, and mesh with `gmsh -3`."
            )
        raise InputError(
            "it has only lines, and they do not lie along the x axis. Gmsh saves only the elements of "
            "physical groups: add a Physical Surface or set Mesh.SaveAll = 1."
        )
    for axis in range(dim, 3):
        if abs(x[0, axis]) > 1e-9 * extent.max():
            elements.notes.append(f"the mesh lies at {'xyz'[axis]} = {x[0, axis]:.6g}, which is ignored")
    return np.where(used[:, None], elements.x[:, :dim], 0.0)


def _orientation(shape: str, x: Floats, nodes: Ints) -> np.ndarray:
    vertices = nodes[:, : VERTEX_COUNT[shape]]
    batches = np.array_split(vertices, len(vertices) // _BATCH + 1)
    signs = np.concatenate([_signs(shape, x, batch) for batch in batches])
    refuse_degenerate(x, vertices, signs == 0)
    return signs > 0


def _signs(shape: str, x: Floats, vertices: Ints) -> Ints:
    """The sign of each cell's size; 0 if round-off in the coordinates could account for that size."""
    spans, reaches = [], []
    for column in x.T:
        values = column[np.ascontiguousarray(vertices.T)]
        low, high = values.min(axis=0), values.max(axis=0)
        spans.append(high - low)
        reaches.append(np.maximum(high, -low))
    if shape == "interval":
        size = x[vertices[:, 1], 0] - x[vertices[:, 0], 0]
    elif shape in ("triangle", "tetrahedron"):
        size = signed_sizes(x, vertices)
    else:
        size = corner_sizes(x, vertices).mean(axis=0)
    noise = sum(math.prod([reach, *spans[:axis], *spans[axis + 1 :]]) for axis, reach in enumerate(reaches))
    return np.sign(size).astype(np.int8) * (np.abs(size) > 2e-15 * noise)


def _checked_curved(shape: str, x: Floats, nodes: Ints, positive: np.ndarray, notes: list[str]) -> Ints:
    """Second-order cells, or their vertices alone if none is curved."""
    cell_type, count = basix.CellType[shape], VERTEX_COUNT[shape]
    linear, quadratic = (basix.create_element(basix.ElementFamily.P, cell_type, degree) for degree in (1, 2))
    points = x[nodes] - x[nodes[:, :1]]
    straight = linear.tabulate(0, quadratic.points)[0, :, :, 0] @ points[:, :count]
    if (np.abs(points - straight).max(axis=(1, 2)) <= 1e-9 * np.abs(points).max(axis=(1, 2))).all():
        notes.append("the second-order cells are all straight, so only their vertices are kept")
        return nodes[:, :count]
    samples = basix.make_quadrature(cell_type, 4)[0]
    folded = np.zeros(len(nodes), bool)
    for slopes in quadratic.tabulate(1, samples)[1:, :, :, 0].swapaxes(0, 1):
        folded |= (determinants(slopes @ points) > 0) != positive
    refuse_degenerate(x, nodes[:, :count], folded)
    return nodes


def local_order(x: Floats, nodes: Ints) -> tuple[Ints, Ints]:
    """The used nodes along a Z-order curve, and the cells in the order of their first nodes."""
    used = np.zeros(len(x), bool)
    used[nodes] = True
    rows = np.flatnonzero(used)
    if x.shape[1] == 1:
        keys = x[rows, 0]
    else:
        points = x[rows] - x[rows[0]]
        points -= points.min()
        dim = x.shape[1]
        bits = (points * ((2 ** (63 // dim) - 1) / points.max())).astype(np.int64)
        for run in (16, 8, 4, 2, 1):
            # Runs of bits move apart, to leave room for those of the other axes.
            mask = sum(1 << bit for bit in range(63) if bit % (dim * run) < run)
            bits = (bits | bits << run * (dim - 1)) & mask
        keys = np.bitwise_or.reduce([along << shift for shift, along in enumerate(bits.T[::-1])])
    rows = rows[np.argsort(keys, kind="stable")]
    rank = np.empty(len(x), np.int32)
    rank[rows] = np.arange(len(rows))
    # The cell's own number breaks ties, so that every machine finds the same order.
    first = reduce(np.minimum, (rank[column] for column in nodes.T))
    return rows, np.sort(first.astype(np.int64) << 32 | np.arange(len(nodes))) & 0xFFFFFFFF
