"""The elements of a mesh file, as every reader hands them over."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints

MAX_FILE_BYTES = 4_000_000_000
# For each shape, how its name starts in other programs, and its numbers of nodes.
_SHAPES = {
    "point": (("point", "vertex", "sphere", "circle"), (1,)),
    "interval": (("interval", "line", "curve", "edge", "bar", "beam", "truss"), (2, 3)),
    "triangle": (("tri", "shell"), (3, 6)),
    "quadrilateral": (("quad", "pixel", "shell"), (4, 8, 9)),
    "tetrahedron": (("tet",), (4, 10)),
    "pyramid": (("pyr",), (5, 13, 14)),
    "prism": (("wedge", "prism"), (6, 15, 18)),
    "hexahedron": (("hex", "voxel"), (8, 20, 27)),
}
DIMENSION = dict(zip(_SHAPES, (0, 1, 2, 2, 3, 3, 3, 3), strict=True))
VERTEX_COUNT = {shape: counts[0] for shape, (_, counts) in _SHAPES.items()}
KNOWN_SHAPES = "lines, triangles, quadrilaterals, tetrahedra, pyramids, prisms or hexahedra of order 1 or 2"


@dataclass(frozen=True)
class Block:
    """Elements of one shape, on one geometric entity, that belong to the same groups.

    Each row of `nodes` holds rows of the coordinates, in the order that VTK and XDMF share.
    """

    shape: str
    nodes: Ints
    entity: int
    groups: tuple[int, ...]


@dataclass
class Elements:
    """What a file holds. An element may be listed several times, and a node may be unused.

    Attributes:
        x: Coordinates, shape (n, 3).
        blocks: Cells, facets and points alike.
        names: The name of a group, by dimension and number.
        node_entities: For each node, the dimension and the number of the entity that it lies inside.
        curve_points: Dense samples along a curve entity, where the geometry is known.
        notes: What the reader assumed or left out.
    """

    x: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_entities: Ints | None = None
    curve_points: dict[int, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def shape_named(name: str, node_count: int) -> str:
    """The shape of an element that another program calls by this name."""
    for shape, (starts, counts) in _SHAPES.items():
        if name.lower().startswith(starts) and node_count in counts:
            return shape
    raise InputError(
        f"it has cells of the type {shown(name)} with {node_count} nodes; expected {KNOWN_SHAPES}."
    )


def set_keys(nodes: Ints, columns: Ints | None = None) -> Ints:
    """A number for the set of nodes in each row, or in each of some lists of its columns.

    It is a sum of random numbers, so the order of the nodes does not matter. It leaves one bit free.
    """
    salt = np.random.default_rng(0).integers(2**63, size=int(nodes.max(initial=0)) + 1)
    keys = sum(salt[nodes[:, column]] for column in (range(nodes.shape[1]) if columns is None else columns.T))
    return np.asarray(keys) >> 1


def positions_by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct value, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
        if len(positions):
            yield int(values[positions[0]]), positions


def runs(data: Ints, header: slice, width_of: Callable[[Ints], int]) -> Iterator[Ints]:
    """Cut records of varying width into tables of consecutive records with the same header."""
    while len(data):
        width = width_of(data[header])
        table = data[: len(data) // width * width].reshape(-1, width)
        if not len(table):
            raise ValueError("the last element is incomplete")
        # The window doubles, so that a short run costs little however much data follows it.
        count = 1
        while count < len(table):
            differs = (table[count : 2 * count, header] != data[header]).any(axis=1)
            if differs.any():
                count += int(differs.argmax())
                break
            count += len(differs)
        yield table[:count]
        data = data[count * width :]
