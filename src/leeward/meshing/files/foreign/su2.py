"""SU2 meshes."""

import re
from pathlib import Path

import numpy as np

from leeward.meshing.files.elements import MAX_FILE_BYTES, Elements, element_coded, positions_by_value
from leeward.meshing.files.foreign.numbers import padded_lines, whole
from leeward.meshing.files.foreign.sets import SetMesh, as_elements
from leeward.runtime.errors import InputError
from leeward.runtime.text import read_text


def read_su2(path: Path) -> Elements:
    text = re.sub(r"%.*", "", read_text(path, limit=MAX_FILE_BYTES))
    parts = re.split(r"^[ \t]*(\w+)[ \t]*=(.*)", text, flags=re.MULTILINE)
    keys, stated = parts[1::3], dict(zip(parts[1::3], parts[2::3], strict=True))
    if keys.count("NDIME") > 1:
        raise InputError("it has several zones; expected one.")
    if keys.count("MARKER_ELEMS") != int(stated.get("NMARK", 0)):
        raise ValueError("it holds another number of markers than it announces")
    mesh, names, tags = SetMesh(np.empty(0), []), dict[int, str](), list[int]()
    for key, value, body in zip(keys, parts[2::3], parts[3::3], strict=True):
        if key == "MARKER_TAG":
            names[len(names) + 1] = value.strip()
        elif key in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            table = padded_lines(body, 9, missing=np.nan if key == "NPOIN" else -1)
            if len(table) != int(value.split()[0]):
                raise ValueError(f"{key} announces {value.strip()} lines and holds {len(table)}")
            if key == "NPOIN":
                mesh.x = table[:, : int(stated["NDIME"])]
                continue
            for code, rows in positions_by_value(whole(table[:, 0])):
                shape, width = element_coded("VTK", code)
                mesh.tables.append((shape, whole(table[np.ix_(rows, range(1, 1 + width))])))
                tags.append(0 if key == "NELEM" else len(names))
    mesh.add_tags(np.repeat(np.array(tags, int), [len(nodes) for _, nodes in mesh.tables]), names)
    return as_elements(mesh)
