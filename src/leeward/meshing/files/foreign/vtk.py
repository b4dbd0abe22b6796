"""Meshes in VTK's formats, through PyVista, since meshio refuses the newer versions of these."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from leeward.meshing.files.elements import Elements, positions_by_value, shape_named
from leeward.meshing.files.foreign.sets import SetMesh, as_elements
from leeward.meshing.files.pyvista_readers import PyvistaSteps, cell_offsets
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints

# What Gmsh, meshio, VMTK and OpenGeoSys call their tags.
_USUAL_TAGS = ("gmsh:physical", "CellEntityIds", "medit:ref", "su2:tag", "MaterialIDs")
# An array with more values than this numbers the cells rather than groups of them.
_MOST_TAGS = 1000


def read_vtk(path: Path) -> Elements:
    import pyvista as pv

    (block,) = PyvistaSteps(path).blocks(-1)
    if not block.n_cells:
        raise InputError("it has points but no cells, or its cells are damaged.")
    grid = block.cast_to_unstructured_grid()
    offsets, connectivity = cell_offsets(grid), np.asarray(grid.cell_connectivity)
    mesh = SetMesh(np.array(grid.points), [])
    order: list[Ints] = [np.empty(0, np.int64)]
    for key, cells in positions_by_value(np.diff(offsets).astype(np.int64) << 8 | grid.celltypes):
        code, width = key & 255, key >> 8
        name = re.sub(r"^(LAGRANGE|(BI|TRI)?QUADRATIC(_QUADRATIC)?)_", "", pv.CellType(code).name)
        if name == "POLYGON" and width < 5:
            name = "triangle" if width == 3 else "quadrilateral"
        shape = shape_named(name, width)
        columns = (
            np.array([0, 1, 3, 2, 4, 5, 7, 6][:width]) if name in ("PIXEL", "VOXEL") else np.arange(width)
        )
        mesh.tables.append((shape, connectivity[offsets[cells, None] + columns]))
        order.append(cells)
    arrays = _tag_arrays(grid.cell_data)
    if chosen := next((name for name in (*_USUAL_TAGS, *arrays) if name in arrays), None):
        if len(arrays) > 1:
            mesh.notes.append(f"of the cell data {', '.join(arrays)}, the tags are taken from {chosen}")
        tags = arrays[chosen][np.concatenate(order)]
        untagged = -1 if tags.min() < 0 else 0 if ":" in chosen else None
        mesh.add_tags(tags, _names(grid.field_data, chosen, tags), untagged)
    for name, marks in _tag_arrays(grid.point_data).items():
        if marks.min() < 0:
            for mark, own in _names({}, name, marks).items():
                mesh.node_sets[own, None] = np.flatnonzero(marks == mark)
    return as_elements(mesh)


def _tag_arrays(data: Any) -> dict[str, Ints]:
    return {
        name: np.array(array, np.int64)
        for name, array in data.items()
        if array.ndim == 1
        and (array.dtype.kind in "iu" or name in _USUAL_TAGS)
        and not name.startswith(("vtk", "gmsh:geometrical"))
        and len(np.unique(array)) <= _MOST_TAGS
    }


def _names(field_data: Any, array: str, tags: Ints) -> dict[int, str]:
    """meshio keeps Gmsh's names as pairs (number, dimension), and those of sets in the name of the array."""
    if array == "gmsh:physical":
        pairs = {name: int(pair[0]) for name, pair in field_data.items() if np.shape(pair) == (2,)}
        return {n: name for name, n in pairs.items() if list(pairs.values()).count(n) == 1}
    names = array.split("-")
    is_list = len(names) == tags.max() + 1 and (len(names) > 1 or tags.min() < 0)
    return dict(enumerate(names)) if is_list else {}
