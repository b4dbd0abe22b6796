"""The nodes and elements of an Abaqus part, in the place of its instance."""

import re
from dataclasses import dataclass, field

import numpy as np

from leeward.meshing.files.elements import shape_named
from leeward.meshing.files.foreign.abaqus_cards import Card
from leeward.meshing.files.foreign.numbers import numbers_by_line, padded_lines, whole
from leeward.runtime.errors import InputError, choose, shown
from leeward.runtime.parallel import Floats, Ints

# Types differ in their physics too. The number in the name is that of the nodes, but for a beam's.
_TYPE = re.compile(
    r"(?:(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX)(?P<line>[23])|(?:B[23]|D?SAX)(?P<beam>[123])"
    r"|(?:CP[SE]G?T?|C?G?AX|(?:DCC?|AC)AX|(?:DCC?|AC|EMC|COH)2D)(?P<plane>[34689])"
    r"|(?:S?FM3D|[MR]3D|D?S|STRI)(?P<shell>[34689])"
    r"|(?:(?:D?C+|AC|EMC|FC|Q)3D|SC)(?P<solid>[4568]|10|15|20)(?!\d))\w*"
)
_SOLIDS = {4: "tetrahedron", 5: "pyramid", 6: "prism", 8: "hexahedron", 10: "tetrahedron", 15: "prism"}


@dataclass
class Instance:
    """The cards of an instance, after those of its part. The assembly's own are the instance with no name.

    Attributes:
        labels: For "NSET" and "ELSET", the numbers in the file of its nodes or elements, in increasing order.
        indices: Where each of those is in the whole mesh.
        listed: The numbers that each card of nodes or elements defines.
    """

    name: str
    cards: list[Card] = field(default_factory=list)
    placement: str = ""
    labels: dict[str, Ints] = field(default_factory=dict)
    indices: dict[str, Ints] = field(default_factory=dict)
    listed: dict[int, Ints] = field(default_factory=dict)

    def find(self, kind: str, labels: Ints) -> Ints:
        known, at = self.labels[kind], np.searchsorted(self.labels[kind], labels)
        if (absent := labels[known.take(at, mode="clip") != labels] if known.size else labels).size:
            what, where = "node" if kind == "NSET" else "element", f" in {self.name!r}" * bool(self.name)
            raise InputError(f"the {what} {absent[0]} is used, but not defined{where}.")
        return self.indices[kind][at]

    def mesh(self, first_node: int, first_element: int) -> tuple[Floats, list[tuple[str, Ints, bool]]]:
        """Its points; and for each run of like elements the shape, the nodes, and whether they are shells."""
        x, tables, origin, axes = [np.empty((0, 3))], [], np.zeros(3), np.eye(3)
        for at, card in enumerate(self.cards):
            if card.keyword == "SYSTEM":
                origin, axes = _system(card.data)
            elif card.keyword == "NODE":
                nodes = padded_lines(card.data, 4)
                self.listed[at] = whole(nodes[:, 0])
                x.append(origin + _rectangular(nodes[:, 1:], card.parameters.get("SYSTEM", "R")) @ axes)
            elif card.keyword == "ELEMENT":
                shape, rows, is_shell = _elements(card)
                self.listed[at] = rows[:, 0]
                tables.append((shape, rows[:, 1:], is_shell))
        for kind, keyword, first in (("NSET", "NODE", first_node), ("ELSET", "ELEMENT", first_element)):
            own = (labels for at, labels in self.listed.items() if self.cards[at].keyword == keyword)
            labels = np.concatenate([np.empty(0, np.int64), *own])
            # The last definition of a node holds.
            self.labels[kind], from_end, counts = np.unique(labels[::-1], True, return_counts=True)
            self.indices[kind] = first + len(labels) - 1 - from_end
            if kind == "ELSET" and (counts > 1).any():
                raise InputError(f"the element {self.labels[kind][counts.argmax()]} is defined twice.")
        tables = [(shape, self.find("NSET", labels), is_shell) for shape, labels, is_shell in tables]
        return _placed(np.concatenate(x), self.placement), tables


def _elements(card: Card) -> tuple[str, Ints, bool]:
    """The shape, rows of a number and the nodes, and whether they are shells."""
    name = card.required("TYPE")
    if not (found := _TYPE.fullmatch(name.upper())):
        raise InputError(
            f"it has elements of the type {shown(name)}; expected lines, plane or shell elements, or solids "
            "with 4, 5, 6, 8, 10, 15 or 20 nodes."
        )
    family = str(found.lastgroup)
    width = 3 - int(found[family]) % 2 if family == "beam" else int(found[family])
    if family in ("line", "beam"):
        shape = "interval"
    else:
        shape = _SOLIDS.get(width, "hexahedron") if family == "solid" else shape_named("shell", width)
    values, columns = numbers_by_line(card.data)
    # An element may take several lines, but starts one.
    if len(values) % (width + 1) or columns[:: width + 1].any():
        raise InputError(f"an element of the type {name} does not have a number and {width} nodes.")
    rows = whole(values).reshape(-1, width + 1)
    # Abaqus lists the middle node of a line second.
    return shape, rows[:, [0, 1, 3, 2]] if (shape, width) == ("interval", 3) else rows, family == "shell"


def _rectangular(x: Floats, system: str) -> Floats:
    """From (r, θ, z), or (r, θ, φ) with φ above the x-y plane, in degrees."""
    system = choose("SYSTEM of *NODE", system, ["R", "RC", "C", "S"])
    if system.startswith("R"):
        return x
    r, theta, phi = x[:, 0], *np.radians(x[:, 1:].T)
    r, z = (r, x[:, 2]) if system == "C" else (r * np.cos(phi), r * np.sin(phi))
    return np.column_stack([r * np.cos(theta), r * np.sin(theta), z])


def _system(data: str) -> tuple[Floats, Floats]:
    """The origin and the axes, from the origin, a point on the x axis and one in the x-y plane."""
    rows = padded_lines(data, 6, missing=np.nan)
    if not len(rows) or np.isnan(rows[0, 3]):
        return np.nansum(rows[:1, :3], axis=0), np.eye(3)
    origin, on_axis, *in_plane = np.nan_to_num(rows).reshape(-1, 3)
    along = on_axis - origin if in_plane else (on_axis - origin) * [1, 1, 0]
    normal = np.cross(along, in_plane[0] - origin) if in_plane else np.array([0, 0, 1])
    axes = np.array([along, np.cross(normal, along), normal])
    if not axes[1].any():
        raise InputError("the points of a *SYSTEM lie on one line; expected them to span its x-y plane.")
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _placed(x: Floats, data: str) -> Floats:
    """Shifted by the first line; then turned about the axis through two points, by degrees."""
    for line, row in enumerate(padded_lines(data, 7)):
        start, axis, angle = row[:3], row[3:6] - row[:3], np.radians(row[6])
        if line == 0 and not row[3:].any():
            x = x + start
        elif angle and not axis.any():
            raise InputError("an *INSTANCE is turned about one point; expected two on the axis.")
        elif angle:
            axis /= np.linalg.norm(axis)
            across = np.cross(axis, x - start)
            x = x + np.sin(angle) * across + (1 - np.cos(angle)) * np.cross(axis, across)
    return x
