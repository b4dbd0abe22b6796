"""SU2 and Medit meshes, through meshio."""

import io
import re
import tempfile
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from leeward.meshing.files.elements import MAX_FILE_BYTES, shape_named
from leeward.meshing.files.foreign.sets import SetMesh
from leeward.runtime.errors import InputError
from leeward.runtime.text import read_text


def through_meshio(format_name: str, content: str | Path) -> tuple[SetMesh, Any]:
    """The points and cells of a file or of its text, and all that meshio found."""
    try:
        # `meshio.read` would end the process on a damaged file.
        read = import_module(f"meshio.{format_name}").read
    except ImportError:
        raise InputError("reading it needs meshio: run `pip install meshio`.") from None
    with tempfile.TemporaryDirectory(prefix="leeward-") as folder, redirect_stderr(io.StringIO()):
        path = content if isinstance(content, Path) else Path(folder, "mesh")
        if isinstance(content, str):
            path.write_text(content + "\n", encoding="ascii", errors="replace")
        found = read(str(path))
    tables = [(shape_named(block.type, block.data.shape[-1]), block.data) for block in found.cells]
    return SetMesh(found.points, tables), found


def read_su2(path: Path) -> SetMesh:
    text = re.sub(r"%.*", "", read_text(path, limit=MAX_FILE_BYTES))
    text = re.sub(r"[ \t]+=", "=", re.sub(r"\n\s*\n", "\n", text))
    if len(re.findall("NDIME=", text)) > 1:
        raise InputError("it has several zones; expected one.")
    names: dict[int, str] = {}

    def numbered(marker: re.Match[str]) -> str:
        """meshio drops the names of markers."""
        names[len(names) + 1] = marker[1].strip()
        return f"MARKER_TAG= {len(names)}"

    mesh, found = through_meshio("su2", re.sub(r"MARKER_TAG=(.*)", numbered, text))
    announced = sum(map(int, re.findall(r"(?:NELEM|MARKER_ELEMS)=\s*(\d+)", text)))
    markers = sum(map(int, re.findall(r"NMARK=\s*(\d+)", text)))
    if announced != sum(len(nodes) for _, nodes in mesh.tables) or markers != len(names):
        raise ValueError("it holds other numbers of elements or markers than it announces")
    mesh.add_tags(np.concatenate(found.cell_data["su2:tag"]), names)
    return mesh


def read_medit(path: Path) -> SetMesh:
    content: str | Path = path
    if path.suffix.lower() == ".mesh":
        text = re.sub(r"#.*", "", read_text(path, limit=MAX_FILE_BYTES))
        if "MeshVersionFormatted" not in text:
            raise InputError("it is not a Medit mesh; expected it to start with MeshVersionFormatted.")
        # meshio wants each count on the line after its keyword, and rounds version 1 to single precision.
        text = re.sub(r"\b([A-Z][A-Za-z]{3,})\s+(\d+)\b", r"\n\1\n\2\n", text)
        content = re.sub(r"MeshVersionFormatted\s+\d+", "MeshVersionFormatted 2", text)
    mesh, found = through_meshio("medit", content)
    mesh.add_tags(np.concatenate(found.cell_data["medit:ref"]), {})
    return mesh
