"""Gmsh's formats 2.2 and 4.1, ASCII and binary.

Gmsh itself is kept away from these files: it runs whatever it does not recognise as a script, and it
merges the groups of a 2.2 file whose elements share an entity.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leeward.meshing.files.elements import ElementBlock, Elements, element_coded, positions_by_value, runs
from leeward.meshing.files.node_orders import GMSH, in_common_order
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Ints
from leeward.runtime.text import decode

_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_RESAVE = "Save it again with `gmsh FILE -save -format msh41 -o NEW.msh`."


class _Section:
    """The numbers of a section in turn. `byte_order` is empty for text."""

    def __init__(self, body: bytes | memoryview, byte_order: str, text_type: type = np.float64) -> None:
        self.byte_order = byte_order
        self.rest: NDArray[Any] = (
            np.frombuffer(body, np.uint8) if byte_order else np.fromstring(bytes(body), text_type, sep=" ")
        )

    def take(self, kind: str, count: int) -> NDArray[Any]:
        length = count * np.dtype(kind).itemsize if self.byte_order else count
        if not 0 <= length <= len(self.rest):
            raise ValueError("a section is shorter than its header says")
        taken, self.rest = self.rest[:length], self.rest[length:]
        if self.byte_order:
            taken = taken.view(self.byte_order + kind)
        return taken.astype(np.float64 if kind == "f8" else np.int64, copy=False)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])


@np.errstate(invalid="raise")
def read_msh(path: Path) -> Elements:
    data = path.read_bytes()
    # As Gmsh saves it, a file may be binary, and only its names are text.
    sections = _sections(data if _SECTION.match(data) else decode(data).encode())
    header, _, one = bytes(sections["MeshFormat"]).partition(b"\n")
    version, binary, size = header.decode("ascii").split()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it has Gmsh format {shown(version)}; expected 2.2 or 4.1. {_RESAVE}")
    if "PartitionedEntities" in sections:
        raise InputError("it is partitioned. Save it in one piece: Leeward partitions it for the ranks.")
    for needed in ("Nodes", "Elements"):
        if needed not in sections and (version == "4.1" or f"Parametric{needed}" not in sections):
            raise InputError(f"it has no ${needed} section. Mesh the geometry in Gmsh before saving.")
    if size not in ("4", "8") or binary not in ("0", "1"):
        raise ValueError(f"its header is {shown(header.decode())}")
    byte_order = "" if binary == "0" else "<" if one.startswith(b"\1") else ">"
    elements = (
        _read_4(sections, byte_order, f"i{size}") if version == "4.1" else _read_2(sections, byte_order)
    )
    for dim, number, name in re.findall(
        r'(\d+)\s+(\d+)\s+"(.*)"', decode(bytes(sections.get("PhysicalNames", b"")))
    ):
        elements.names[int(dim), int(number)] = name.strip()
    if bytes(sections.get("Periodic", b"")).strip(b"0\0 \r\n"):
        elements.notes.append("the file's periodic links are not used: those sides are ordinary boundaries")
    return elements


def _sections(data: bytes) -> dict[str, memoryview]:
    sections: dict[str, memoryview] = {}
    position = 0
    while opening := _SECTION.match(data, position):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        if name in ("NOD", "NOE"):
            raise InputError(f"it has Gmsh format 1; expected 2.2 or 4.1. {_RESAVE}")
        end = data.find(closing, opening.end())
        if end < 0:
            raise ValueError(f"${name} has no end")
        if name in ("Nodes", "Elements") and name in sections:
            raise InputError(f"it has several ${name} sections; expected one. {_RESAVE}")
        sections[name] = memoryview(data)[opening.end() : end]
        position = end + len(closing)
    if "MeshFormat" not in sections:
        raise InputError(f"it is not a Gmsh mesh: it starts with {shown(data[:30])}; expected $MeshFormat.")
    if data[position:].strip(b" \t\r\n\0\x1a"):
        raise ValueError(f"{shown(data[position : position + 30])} stands outside every section")
    return sections


def _row_finder(tags: Ints) -> Callable[[Ints], Ints]:
    """The map from the tags of nodes, which may have gaps, to their rows."""
    order = np.argsort(tags).astype(np.int32)
    ordered = tags[order]
    if (np.diff(ordered) == 0).any():
        raise ValueError("two nodes have the same number")
    gapless = len(tags) > 0 and int(ordered[-1]) - int(ordered[0]) == len(tags) - 1

    def rows(wanted: Ints) -> Ints:
        found = wanted - ordered[0] if gapless else np.searchsorted(ordered, wanted)
        if (ordered.take(found, mode="clip") != wanted).any():
            raise ValueError("an element has a node that is not listed")
        return order[found]

    return rows


def _read_4(sections: dict[str, memoryview], byte_order: str, size: str) -> Elements:
    groups: dict[tuple[int, int], tuple[int, ...]] = {}
    if "Entities" in sections:
        numbers = _Section(sections["Entities"], byte_order)
        for dim, count in enumerate(numbers.take(size, 4)):
            for _ in range(count):
                entity = numbers.one("i4")
                numbers.take("f8", 6 if dim else 3)
                groups[dim, entity] = tuple(np.abs(numbers.take("i4", numbers.one(size))).tolist())
                if dim:
                    numbers.take("i4", numbers.one(size))

    numbers = _Section(sections["Nodes"], byte_order)
    tags, x, entities = [np.empty(0, np.int64)], [np.empty((0, 3))], [np.empty((0, 2), np.int32)]
    for _ in range(numbers.take(size, 4)[0]):
        dim, entity, parametric = numbers.take("i4", 3).tolist()
        count, width = numbers.one(size), 3 + (dim if parametric else 0)
        tags.append(numbers.take(size, count))
        x.append(numbers.take("f8", count * width).reshape(count, width)[:, :3])
        entities.append(np.full((count, 2), (dim, entity), np.int32))
    rows = _row_finder(np.concatenate(tags))

    numbers = _Section(sections["Elements"], byte_order, np.int64)
    block_count, element_count = numbers.take(size, 4)[:2]
    blocks = []
    for _ in range(block_count):
        dim, entity, kind = numbers.take("i4", 3).tolist()
        count, (shape, width) = numbers.one(size), element_coded("Gmsh", kind)
        table = numbers.take(size, count * (width + 1)).reshape(count, width + 1)
        nodes = in_common_order(shape, rows(table[:, 1:]), GMSH)
        blocks.append(ElementBlock(shape, nodes, entity, groups.get((dim, entity), ())))
    _check_count(blocks, element_count)
    return Elements(np.concatenate(x), blocks, node_entities=np.concatenate(entities))


def _read_2(sections: dict[str, memoryview], byte_order: str) -> Elements:
    line, _, body = bytes(sections.get("Nodes", sections.get("ParametricNodes", b""))).partition(b"\n")
    if "Nodes" not in sections:
        tags, x = _parametric_nodes(body, byte_order)
        if len(tags) != int(line):
            raise ValueError(f"it announces {int(line)} nodes and holds {len(tags)}")
    elif byte_order:
        record = np.dtype([("tag", byte_order + "i4"), ("x", byte_order + "f8", 3)])
        nodes = np.frombuffer(body, record, int(line))
        tags, x = nodes["tag"], nodes["x"]
    else:
        table = _Section(body, "").take("f8", 4 * int(line)).reshape(-1, 4)
        tags, x = table[:, 0], table[:, 1:]
    rows = _row_finder(tags.astype(np.int64))

    line, _, body = bytes(sections["Elements"]).partition(b"\n")
    blocks = []
    for kind, marks, connectivity in _tables_2(body, byte_order):
        shape, _ = element_coded("Gmsh", kind)
        connectivity = in_common_order(shape, connectivity, GMSH)
        # The first two marks, where present, are the physical group and the entity.
        group, entity = np.abs(np.pad(marks[:, :2], ((0, 0), (0, 2 - min(marks.shape[1], 2))))).T
        for key, chosen in positions_by_value(group << 32 | entity):
            groups = (key >> 32,) if key >> 32 else ()
            blocks.append(ElementBlock(shape, rows(connectivity[chosen]), key & 0xFFFFFFFF, groups))
    _check_count(blocks, int(line))
    return Elements(x.astype(np.float64), blocks)


def _parametric_nodes(body: bytes, byte_order: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Rows of (number, x, y, z, dimension, entity), with one parameter on a curve and two on a surface."""
    # In a binary file, a real number takes the room of two whole ones.
    real = 2 if byte_order else 1
    data = np.frombuffer(body, byte_order + "i4", len(body) // 4) if byte_order else _Section(body, "").rest
    end = 1 + 3 * real
    tables = runs(data, slice(end, end + 1), lambda dim: end + 2 + real * (0, 1, 2, 0)[int(dim[0])])
    # Joining would put the words in this machine's byte order.
    table = np.concatenate([table[:, :end] for table in tables], dtype=data.dtype)
    x = np.ascontiguousarray(table[:, 1:])
    return table[:, 0], x.view(byte_order + "f8") if byte_order else x


def _tables_2(body: bytes, byte_order: str) -> Iterator[tuple[int, Ints, Ints]]:
    """The type, the marks and the nodes of each run of like elements."""

    def width(kind: int, marks: int, count: int = 1) -> int:
        if marks < 0 or count < 1:
            raise ValueError("an element has a negative length")
        return count * (1 + marks + element_coded("Gmsh", kind)[1])

    if byte_order:
        # A header (type, count, marks) precedes `count` rows of (number, marks, nodes).
        data = np.frombuffer(body, byte_order + "i4", len(body) // 4).astype(np.int64)
        for run in runs(data, slice(0, 3), lambda head: 3 + width(*head[[0, 2, 1]].tolist())):
            kind, _, marks = run[0, :3].tolist()
            table = run[:, 3:].reshape(-1, width(kind, marks))
            yield kind, table[:, 1 : 1 + marks], table[:, 1 + marks :]
    else:
        # Rows of (number, type, count of marks, marks, nodes).
        data = _Section(body, "", np.int64).rest
        for run in runs(data, slice(1, 3), lambda head: 2 + width(*head[[0, 1]].tolist())):
            kind, marks = run[0, 1:3].tolist()
            yield kind, run[:, 3 : 3 + marks], run[:, 3 + marks :]


def _check_count(blocks: list[ElementBlock], announced: int) -> None:
    found = sum(len(block.nodes) for block in blocks)
    if found != announced:
        raise ValueError(f"it announces {announced} elements and holds {found}")
