"""The elements of a mesh file, as every reader hands them over."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from errno import errorcode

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
# The codes that each format has for a shape with a number of nodes.
CODES = {
    ("point", 1): {"Gmsh": 15, "VTK": 1, "XDMF": 1},
    ("interval", 2): {"Gmsh": 1, "VTK": 3, "XDMF": 2},
    ("interval", 3): {"Gmsh": 8, "VTK": 21, "XDMF": 34},
    ("triangle", 3): {"Gmsh": 2, "VTK": 5, "XDMF": 4},
    ("triangle", 6): {"Gmsh": 9, "VTK": 22, "XDMF": 36},
    ("quadrilateral", 4): {"Gmsh": 3, "VTK": 9, "XDMF": 5},
    ("quadrilateral", 8): {"Gmsh": 16, "VTK": 23, "XDMF": 37},
    ("quadrilateral", 9): {"Gmsh": 10, "VTK": 28, "XDMF": 35},
    ("tetrahedron", 4): {"Gmsh": 4, "VTK": 10, "XDMF": 6},
    ("tetrahedron", 10): {"Gmsh": 11, "VTK": 24, "XDMF": 38},
    ("pyramid", 5): {"Gmsh": 7, "VTK": 14, "XDMF": 7},
    ("pyramid", 13): {"Gmsh": 19, "VTK": 27, "XDMF": 39},
    ("pyramid", 14): {"Gmsh": 14},
    ("prism", 6): {"Gmsh": 6, "VTK": 13, "XDMF": 8},
    ("prism", 15): {"Gmsh": 18, "VTK": 26, "XDMF": 40},
    ("prism", 18): {"Gmsh": 13, "VTK": 32, "XDMF": 41},
    ("hexahedron", 8): {"Gmsh": 5, "VTK": 12, "XDMF": 9},
    ("hexahedron", 20): {"Gmsh": 17, "VTK": 25, "XDMF": 48},
    ("hexahedron", 27): {"Gmsh": 12, "VTK": 29, "XDMF": 50},
}
KNOWN_SHAPES = "lines, triangles, quadrilaterals, tetrahedra, pyramids, prisms or hexahedra of order 1 or 2"


@dataclass(frozen=True)
class ElementBlock:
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

    On several ranks, each has every block, with some of its rows, and some of the coordinates.

    Attributes:
        x: Coordinates, shape (n, 3).
        blocks: Cells, facets and points alike.
        names: The name of a group, by dimension and number.
        node_entities: On rank 0, for each node, the dimension and number of the entity that it lies inside.
        curve_points: On rank 0, dense samples along a curve entity, where the geometry is known.
        notes: What the reader assumed or left out.
    """

    x: Floats
    blocks: list[ElementBlock]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_entities: Ints | None = None
    curve_points: dict[int, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def emptied(self) -> "Elements":
        """For a rank that has read none of it."""
        blocks = [replace(block, nodes=block.nodes[:0]) for block in self.blocks]
        return Elements(self.x[:0], blocks, self.names, notes=self.notes)


@contextmanager
def refusing_damage(format_name: str) -> Iterator[None]:
    """Turn whatever a damaged file raises, in a reader or in its libraries, into an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in errorcode:
            raise InputError(f"it cannot be read ({error}).") from None
        # Other errors speak of the reader's own variables, and not of the file.
        is_telling = isinstance(error, ValueError | OSError | SyntaxError)
        cause = f" ({str(error)[:200].strip()})" if is_telling else ""
        raise InputError(f"it is corrupt, cut short or not {format_name}{cause}.") from None


def place(point: Floats) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point)})"


def require_listed(nodes: Ints, count: int) -> None:
    if nodes.size and not 0 <= nodes.min() <= nodes.max() < count:
        raise ValueError("an element has a node that is not listed")


def element_coded(format_name: str, code: int) -> tuple[str, int]:
    """The shape and the number of nodes of the element that has this code in a format."""
    for element, codes in CODES.items():
        if codes.get(format_name) == code:
            return element
    raise InputError(f"it has elements of {format_name} type {code}; expected {KNOWN_SHAPES}.")


def shape_named(name: str, node_count: int) -> str:
    """The shape of an element that another program calls by this name."""
    for shape, (starts, counts) in _SHAPES.items():
        if name.lower().startswith(starts) and node_count in counts:
            return shape
    raise InputError(
        f"it has cells of the type {shown(name)} with {node_count} nodes; expected {KNOWN_SHAPES}."
    )


def positions_by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct value, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
        if len(positions):
            yield int(values[positions[0]]), positions


def components(rows: list[Ints], count: int) -> Ints:
    """For each of `count` nodes, the number of its connected part. The nodes in a row are connected."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = np.hstack([[nodes[:, 0].repeat(nodes.shape[1]), nodes.ravel()] for nodes in rows])
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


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
