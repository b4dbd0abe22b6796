"""The cells of a mesh file: of one kind, each listed once, checked, and ordered for locality."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np

from leeward.meshing.cells import determinants
from leeward.meshing.domain import Names
from leeward.meshing.files.elements import DIMENSION, VERTEX_COUNT, ElementBlock, Elements, positions_by_value
from leeward.meshing.files.node_orders import in_dolfinx_order
from leeward.meshing.files.one_shape import are_convex, corner_sizes, of_one_shape, refuse_degenerate
from leeward.meshing.labels import label_by_membership, name_labels
from leeward.meshing.partition.order import in_local_order
from leeward.meshing.pieces import BATCH, set_keys, signed_sizes
from leeward.meshing.refinement.splitting import SIMPLEX
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Comm, Floats, Ints, all_or_none, anywhere, extremes, gathered
from leeward.runtime.shares.routes import Lookup, Sorting, in_turns, index_type, levelling, sorted_keys

# A shape, and the nodes and the labels of its cells.
type _Table = tuple[str, Ints, Ints]


@dataclass(frozen=True)
class ValidCells:
    """This rank's share of the valid cells, and of the nodes that they use.

    Attributes:
        near: Finds the rows of `nodes` in arrays such as `x`.
        positive: For each cell, whether it has the orientation of the reference cell.
        numbers: For a share of the file's nodes, their numbers here; the count of nodes if they are unused.
    """

    shape: str
    nodes: Ints
    x: Floats
    near: Lookup
    positive: np.ndarray
    labels: Ints
    regions: Names
    numbers: Ints


def collect_cells(comm: Comm, elements: Elements) -> ValidCells:
    """The cells of the highest dimension. What is changed is added to `elements.notes`. Collective."""
    dim = max((DIMENSION[block.shape] for block in elements.blocks), default=0)
    if dim == 0:
        raise InputError("it has no cells. Mesh the geometry, and put it in a physical group.")
    blocks = [block for block in elements.blocks if DIMENSION[block.shape] == dim]
    if dim > 1 and len({block.nodes.shape[1] > VERTEX_COUNT[block.shape] for block in blocks}) > 1:
        raise InputError("it mixes cells of first and second order; expected one order.")
    x = levelling(comm, len(elements.x)).there(elements.x)
    tables, groups = _each_once(comm, blocks, index_type(comm.allreduce(len(x))))
    names = {number: name for (of_dim, number), name in elements.names.items() if of_dim == dim}
    regions = name_labels(groups, names, range(len(groups)) if any(groups) else ())
    x = _flat_coordinates(comm, x, tables, dim, elements.notes)
    (shape, nodes, labels), x = _solvable(comm, x, tables, elements.notes)

    x, numbers, nodes, order = in_local_order(comm, x, nodes)
    near = Lookup(comm, len(x), nodes)
    positive = _orientation(comm, shape, near(x), near.local)
    return ValidCells(shape, nodes, x, near, positive, order.there(labels), regions, numbers)


def _each_once(
    comm: Comm, blocks: list[ElementBlock], index: type
) -> tuple[list[_Table], list[frozenset[int]]]:
    """Even shares of each shape, block after block; and the groups of each label."""
    listed = []
    for shape in sorted({block.shape for block in blocks}):
        own = {turn: block.nodes for turn, block in enumerate(blocks) if block.shape == shape}
        # An element with nodes in its middle may stand beside one without.
        width = min(nodes.shape[1] for nodes in own.values())
        route, order = in_turns(comm, [len(nodes) for nodes in own.values()])
        nodes = route.there(np.concatenate([nodes[:, :width] for nodes in own.values()], dtype=index))
        turns = route.there(np.repeat(np.array(list(own), np.int32), [len(nodes) for nodes in own.values()]))
        listed.append((shape, nodes[order], turns[order]))
    keys = np.concatenate([set_keys(nodes[:, : VERTEX_COUNT[shape]]) for shape, nodes, _ in listed])
    turns = np.concatenate([turns for _, _, turns in listed])

    def labelled(cells: Ints, turns: Ints, count: int) -> tuple[Ints, list[frozenset[int]]]:
        members = dict(positions_by_value(turns))
        pairs = ((cells[members.get(turn, cells[:0])], block.groups) for turn, block in enumerate(blocks))
        return label_by_membership(count, pairs, comm)

    if anywhere(comm, (np.diff(sorted_keys(comm, keys)) == 0).any()):
        alike = Sorting(comm, keys)
        is_first = np.diff(found := alike.there(keys), prepend=found[:1] - 1) != 0
        cell_of = np.cumsum(is_first) - 1
        labels, groups = labelled(cell_of, alike.there(turns), int(is_first.sum()))
        labels, kept = alike.back(labels[cell_of]), alike.back(is_first)
    else:
        (labels, groups), kept = labelled(np.arange(len(keys)), turns, len(keys)), np.ones(len(keys), bool)
    starts = np.cumsum([len(nodes) for _, nodes, _ in listed])[:-1]
    parts = zip(listed, np.split(labels, starts), np.split(kept, starts), strict=True)
    return [
        (shape, nodes.compress(is_kept, axis=0), own[is_kept]) for (shape, nodes, _), own, is_kept in parts
    ], groups


def _flat_coordinates(comm: Comm, x: Floats, tables: list[_Table], dim: int, notes: list[str]) -> Floats:
    used = np.logical_or.reduce([Lookup(comm, len(x), nodes).is_asked() for _, nodes, _ in tables])
    low, high = np.array([extremes(comm, along.compress(used)) for along in x.T]).T
    if not np.abs([low, high]).max() < 1e100:
        raise InputError("it has a node whose coordinates are not finite numbers.")
    extent = high - low
    if extent[dim:].max(initial=0) > 1e-9 * extent.max():
        if dim == 2:
            raise InputError(
                f"it is not flat: z runs from {low[2]:.6g} to {high[2]:.6g}. "
                "Expected a mesh in the x-y plane, or of volumes. Gmsh saves only the elements of physical "
                "groups: add a Physical Volume, and mesh with `gmsh -3`."
            )
        raise InputError(
            "it has only lines, and they do not lie along the x axis. Gmsh saves only the elements of "
            "physical groups: add a Physical Surface or set Mesh.SaveAll = 1."
        )
    for axis in range(dim, 3):
        if abs(low[axis]) > 1e-9 * extent.max():
            notes.append(f"the mesh lies at {'xyz'[axis]} = {low[axis]:.6g}, which is ignored")
    return np.ascontiguousarray(x[:, :dim])


def _solvable(comm: Comm, x: Floats, tables: list[_Table], notes: list[str]) -> tuple[_Table, Floats]:
    """Of one shape, in DOLFINx's order of nodes. Rank 0 takes over cells that are curved or get split."""
    (shape, nodes, labels), dim = tables[0], x.shape[1]
    if len(tables) == 1 and nodes.shape[1] == VERTEX_COUNT[shape] and shape not in ("prism", "pyramid"):
        nodes = in_dolfinx_order(shape, nodes)
        near = None if shape == SIMPLEX[dim] else Lookup(comm, len(x), nodes)
        if near is None or not anywhere(comm, not are_convex(near(x), near.local)):
            return (shape, nodes, labels), x
    x, tables = gathered(comm, x), [(shape, gathered(comm, a), gathered(comm, b)) for shape, a, b in tables]
    with all_or_none(comm):
        if comm.rank == 0:
            shape, nodes, labels, x = of_one_shape(x, tables, notes)
            if nodes.shape[1] > VERTEX_COUNT[shape]:
                nodes = _checked_curved(shape, x, nodes, notes)
    shape, none, notes[:] = comm.bcast((shape, nodes[:0], notes))
    return ((shape, none, labels[:0]) if comm.rank else (shape, nodes, labels)), x


def _orientation(comm: Comm, shape: str, x: Floats, nodes: Ints) -> np.ndarray:
    vertices = nodes[:, : VERTEX_COUNT[shape]]
    batches = np.array_split(vertices, len(vertices) // BATCH + 1)
    signs = np.concatenate([_signs(shape, x, batch) for batch in batches])
    refuse_degenerate(x, vertices, signs == 0, comm)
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


def _checked_curved(shape: str, x: Floats, nodes: Ints, notes: list[str]) -> Ints:
    """Second-order cells, or their vertices alone if none is curved."""
    cell_type, count = basix.CellType[shape], VERTEX_COUNT[shape]
    linear, quadratic = (basix.create_element(basix.ElementFamily.P, cell_type, degree) for degree in (1, 2))
    points = x[nodes] - x[nodes[:, :1]]
    straight = linear.tabulate(0, quadratic.points)[0, :, :, 0] @ points[:, :count]
    if (np.abs(points - straight).max(axis=(1, 2)) <= 1e-9 * np.abs(points).max(axis=(1, 2))).all():
        notes.append("the second-order cells are all straight, so only their vertices are kept")
        return nodes[:, :count]
    samples = basix.make_quadrature(cell_type, 4)[0]
    positive, folded = _orientation(MPI.COMM_SELF, shape, x, nodes), np.zeros(len(nodes), bool)
    for slopes in quadratic.tabulate(1, samples)[1:, :, :, 0].swapaxes(0, 1):
        folded |= (determinants(slopes @ points) > 0) != positive
    refuse_degenerate(x, nodes[:, :count], folded)
    return nodes
