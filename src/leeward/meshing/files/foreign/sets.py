"""Sets of cells, of their sides and of nodes, turned into the groups that Gmsh would have."""

from dataclasses import dataclass, field
from itertools import count

import numpy as np

from leeward.meshing.files.elements import (
    DIMENSION,
    VERTEX_COUNT,
    ElementBlock,
    Elements,
    positions_by_value,
    require_listed,
)
from leeward.meshing.labels import label_by_membership
from leeward.meshing.pieces import set_keys
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

_SIDE_SHAPE = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}

type Sides = dict[str, list[list[int]]]  # for each shape, the vertices of each side
type Key = tuple[str, int | None]  # the name of a set, which may be empty, and its number if it has one


def sides_of(**solids: str) -> Sides:
    """From a word of digits for each side. Programs agree on the sides of all but the solids."""
    words = {"point": "", "interval": "0 1", "triangle": "01 12 20", "quadrilateral": "01 12 23 30"} | solids
    return {shape: [list(map(int, word)) for word in own.split()] for shape, own in words.items()}


_EXODUS_SIDES = sides_of(
    tetrahedron="013 123 032 021",
    pyramid="014 124 234 304 0321",
    prism="0143 1254 0352 021 345",
    hexahedron="0154 1265 2376 0473 0321 4567",
)


@dataclass
class SetMesh:
    """Elements are numbered from 0 through the tables in turn.

    Attributes:
        tables: The shape and the nodes of each run of like elements.
        side_sets: Rows of an element and one of its sides, counted from 0.
        sides: How those are numbered; by default as in Exodus.
    """

    x: Floats
    tables: list[tuple[str, Ints]]
    element_sets: dict[Key, Ints] = field(default_factory=dict)
    side_sets: dict[Key, Ints] = field(default_factory=dict)
    node_sets: dict[Key, Ints] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sides: Sides = field(default_factory=_EXODUS_SIDES.copy)

    def add_tags(self, tags: Ints, names: dict[int, str], untagged: int | None = 0) -> None:
        """Sets from one number for each element."""
        for tag, members in positions_by_value(tags):
            if tag != untagged:
                self.element_sets[names.get(tag, ""), tag] = members

    def by_table(self, values: np.ndarray) -> list[np.ndarray]:
        """One value for each element, cut up as the elements are."""
        return np.split(values, np.cumsum([len(nodes) for _, nodes in self.tables], dtype=int))[:-1]

    def dimensions(self) -> Ints:
        return np.repeat([DIMENSION[shape] for shape, _ in self.tables], [len(n) for _, n in self.tables])

    def outer_sides(self) -> list[tuple[Ints, int, Ints]]:
        """The sides that only one cell has, in runs: the cells, which side of them, and its vertices."""
        dims = self.dimensions()
        runs = [
            (cells, nodes, local, side)
            for (shape, nodes), cells in zip(self.tables, self.by_table(np.arange(len(dims))), strict=True)
            for local, side in enumerate(self.sides[shape] if DIMENSION[shape] == dims.max() else [])
        ]
        keys = [set_keys(nodes[:, side]) for _, nodes, _, side in runs]
        _, inverse, counts = np.unique(np.concatenate(keys), return_inverse=True, return_counts=True)
        outer = np.split(counts[inverse] == 1, np.cumsum([len(each) for each in keys[:-1]], dtype=int))
        return [
            (c[own], local, n[own][:, side]) for (c, n, local, side), own in zip(runs, outer, strict=True)
        ]


def as_elements(mesh: SetMesh) -> Elements:
    x = np.asarray(mesh.x, np.float64)
    tables: list[tuple[str, Ints]] = [(shape, np.asarray(nodes, np.int64)) for shape, nodes in mesh.tables]
    if x.ndim != 2 or not 1 <= x.shape[1] <= 3 or not any(len(nodes) for _, nodes in tables):
        raise InputError("it has no points or no cells.")
    for _, nodes in tables:
        require_listed(nodes, len(x))
    elements = Elements(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))), [], notes=mesh.notes)
    dim = max(DIMENSION[shape] for shape, nodes in tables if len(nodes))
    stated = (key[1] for sets in (mesh.element_sets, mesh.side_sets, mesh.node_sets) for key in sets)
    spare = count(1 + max(filter(None, stated), default=0))
    numbers: dict[tuple[int, Key], int] = {}

    def number(of_dim: int, key: Key) -> int:
        if (of_dim, key) not in numbers:
            taken = [number for (other, _), number in numbers.items() if other == of_dim]
            numbers[of_dim, key] = next(spare) if key[1] is None or key[1] in taken else key[1]
            if key[0]:
                elements.names[of_dim, numbers[of_dim, key]] = key[0]
        return numbers[of_dim, key]

    def add_sides(key: Key, sides: Ints) -> None:
        group = number(dim - 1, key)
        elements.blocks.append(ElementBlock(_SIDE_SHAPE[sides.shape[1]], sides, group, (group,)))

    start = 0
    for shape, nodes in tables:
        memberships = []
        for key, members in mesh.element_sets.items():
            if (own := members[(members >= start) & (members < start + len(nodes))] - start).size:
                memberships.append((own, [number(DIMENSION[shape], key)]))
        labels, groups = label_by_membership(len(nodes), memberships)
        for label, rows in positions_by_value(labels):
            of_rows = tuple(sorted(groups[label]))
            elements.blocks.append(ElementBlock(shape, nodes[rows], max(of_rows, default=0), of_rows))
        for key, pairs in mesh.side_sets.items():
            cell, side = pairs[(pairs[:, 0] >= start) & (pairs[:, 0] < start + len(nodes))].T
            if cell.size and DIMENSION[shape] == dim:
                if not 0 <= side.min() <= side.max() < len(mesh.sides[shape]):
                    raise ValueError(f"the set {key[0] or key[1]!r} has a side that a {shape} lacks")
                for local, chosen in positions_by_value(side):
                    add_sides(key, nodes[cell[chosen] - start][:, mesh.sides[shape][local]])
        start += len(nodes)

    # Programs repeat a boundary as a set of nodes, and the sides say it more exactly.
    known = {key[0].casefold() or key[1] for of_dim, key in numbers if of_dim == dim - 1}
    node_sets = {
        key: nodes for key, nodes in mesh.node_sets.items() if (key[0].casefold() or key[1]) not in known
    }
    if node_sets and dim:
        outline, inner = [nodes for _, _, nodes in mesh.outer_sides()], np.zeros(len(x), bool)
        for shape, nodes in tables:
            inner[nodes[:, : VERTEX_COUNT[shape]]] |= DIMENSION[shape] == dim
        inner[np.concatenate(outline, axis=None)] = False
        for key, members in node_sets.items():
            # A set with nodes inside the mesh stands for a region.
            for outer in [] if inner[members].any() else outline:
                if len(chosen := outer[np.isin(outer, members).all(axis=1)]):
                    add_sides(key, chosen)
    named = {name.casefold() for name in elements.names.values()}
    for name in (name for name, _ in mesh.side_sets if name and name.casefold() not in named):
        elements.notes.append(f"the surface {name!r} has no side of a cell, and is left out")
    return elements
