"""Medit meshes, ASCII and binary."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from leeward.meshing.files.elements import MAX_FILE_BYTES, Elements
from leeward.meshing.files.foreign.numbers import numbers_by_line, whole
from leeward.meshing.files.foreign.sets import SetMesh, as_elements
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats
from leeward.runtime.text import read_text

# The shape, the number of nodes and the code of each kind of element.
_ELEMENTS = {
    "Edges": ("interval", 2, 5),
    "EdgesP2": ("interval", 3, 25),
    "Triangles": ("triangle", 3, 6),
    "TrianglesP2": ("triangle", 6, 24),
    "Quadrilaterals": ("quadrilateral", 4, 7),
    "QuadrilateralsQ2": ("quadrilateral", 9, 27),
    "Tetrahedra": ("tetrahedron", 4, 8),
    "TetrahedraP2": ("tetrahedron", 10, 30),
    "Pyramids": ("pyramid", 5, 49),
    **dict.fromkeys(["Prisms", "Pentahedra"], ("prism", 6, 9)),
    **dict.fromkeys(["Hexahedra", "Hexaedra"], ("hexahedron", 8, 10)),
}
# Hints to a mesher, links to a geometry, and fields: none changes a cell or a reference.
_PASSED_OVER = re.compile(
    r"Mesh(Version|Support)\w+|Corners|Ridges|AngleOfCornerBound|BoundingBox|Time|Iterations|Comments"
    r"|FloatingPointPrecision|PrivateTable|BoundaryLayers|CoarseHexahedra|ReferenceStrings|[ID]RefGroups"
    r"|(Required|Parallel|Periodic|Tangent|Normal|SubDomain|Fault_|\w*SolAt|\w+OnGeometr|\w+GID)\w*"
)
# A binary file has codes in place of keywords.
_KEYWORDS = {3: "Dimension", 4: "Vertices", 46: "Polyhedra", 47: "Polygons", 82: "PeriodicVertices"}
_KEYWORDS |= {code: keyword for keyword, (_, _, code) in _ELEMENTS.items()}
_CODES_PASSED_OVER = np.r_[13:24, 26, 28, 29, 31, 32, 40:46, 48, 50, 52:86, 94, 95, 104:125, 155:191, 198]

type Section = tuple[str, Floats]  # a keyword and its numbers, the first of which is its count


def read_medit(path: Path) -> Elements:
    mesh, dim, references = SetMesh(np.empty(0), []), 0, [np.empty(0)]
    for keyword, numbers in _binary(path) if path.suffix.lower() == ".meshb" else _ascii(path):
        if keyword == "Dimension":
            (dim,) = whole(numbers)
        elif keyword == "Vertices" or keyword in _ELEMENTS:
            shape, width, _ = _ELEMENTS.get(keyword, ("", dim, 0))
            if not len(numbers) or len(numbers) - 1 != numbers[0] * (width + 1):
                raise ValueError(f"{keyword} does not hold as many rows of {width + 1} as it announces")
            table = numbers[1:].reshape(-1, width + 1)
            if shape:
                mesh.tables.append((shape, whole(table[:, :-1]) - 1))
                references.append(table[:, -1])
            elif mesh.x.size:
                raise InputError("it has several Vertices sections; expected one.")
            else:
                mesh.x = table[:, :-1]
        elif not _PASSED_OVER.fullmatch(keyword):
            raise InputError(
                f"it has the section {shown(keyword)}; expected Vertices, {', '.join(_ELEMENTS)}."
            )
        elif keyword.startswith("Periodic"):
            mesh.notes.append(f"the file's {keyword} are not used: those sides are ordinary boundaries")
    mesh.add_tags(whole(np.concatenate(references)), {})
    return as_elements(mesh)


def _ascii(path: Path) -> Iterator[Section]:
    # Identifier and Geometry are followed by a name, with quotes or without.
    words = r'#.*|"[^"\n]*"|\n[ \t]*(?:Identifier|Geometry)\s+.*'
    text = re.sub(words, "", read_text(path, limit=MAX_FILE_BYTES))
    if "MeshVersionFormatted" not in text:
        raise InputError("it is not a Medit mesh; expected it to start with MeshVersionFormatted.")
    parts = re.split(r"\s([A-Za-z]\w*)", "\n" + text)
    for keyword, body in zip(parts[1::2], parts[2::2], strict=True):
        if keyword == "End":
            return
        is_read = keyword in ("Dimension", "Vertices", *_ELEMENTS)
        yield keyword, numbers_by_line(body)[0] if is_read else np.empty(0)


def _binary(path: Path) -> Iterator[Section]:
    data = path.read_bytes()
    order = "<" if data.startswith(b"\1") else ">"
    one, version = np.frombuffer(data, order + "i4", 2)
    if one != 1 or not 1 <= version <= 4:
        raise InputError("it is not a binary Medit mesh of version 1 to 4. Text needs the suffix .mesh.")
    real, offset, integer = (
        f"{order}{k}{8 if version >= v else 4}" for k, v in zip("fii", (2, 3, 4), strict=True)
    )
    head = np.dtype([("code", order + "i4"), ("next", offset)])
    at, dim = 8, 0
    while at < len(data) and np.frombuffer(data, order + "i4", 1, at)[0] != 54:  # End
        code, following = np.frombuffer(data, head, 1, at)[0].tolist()
        keyword = _KEYWORDS.get(code, "Comments" if code in _CODES_PASSED_OVER else f"number {code}")
        start, numbers = at + head.itemsize, np.empty(0)
        if keyword == "Dimension":
            (dim,) = numbers = np.frombuffer(data, order + "i4", 1, start)
        elif keyword == "Vertices" or keyword in _ELEMENTS:
            kind, width = (integer, _ELEMENTS[keyword][1]) if keyword in _ELEMENTS else (real, dim)
            count = np.frombuffer(data, integer, 1, start)
            record = np.dtype([("own", kind, (width,)), ("reference", integer)])
            rows = np.frombuffer(data, record, count[0], start + count.nbytes)
            numbers = np.append(count, np.column_stack([rows["own"], rows["reference"]]))
        yield keyword, numbers
        if 0 != following < start or following > len(data):
            raise ValueError(f"{keyword} has no end")
        at = following or len(data)
