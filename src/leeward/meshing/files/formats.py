"""Reading a mesh file into a domain."""

import os
from difflib import get_close_matches
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from mpi4py import MPI

from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain
from leeward.meshing.files.cells import collect_cells
from leeward.meshing.files.elements import MAX_FILE_BYTES, Elements, refusing_damage
from leeward.meshing.files.facets import label_facets
from leeward.meshing.marking.conditions import Conditions
from leeward.meshing.marking.parts import with_parts
from leeward.meshing.partition.cuts import as_streaming
from leeward.meshing.partition.distribution import distribute
from leeward.meshing.pieces import Piece
from leeward.meshing.symmetry import with_symmetry
from leeward.runtime.errors import InputError, positive_number, shown
from leeward.runtime.parallel import Comm, all_or_none

# The format and the reader of each suffix. Only the one that is needed is imported.
_READERS = {
    **dict.fromkeys([".msh", ".msh2", ".msh4", ".gmsh"], ("a Gmsh mesh", "msh:read_msh")),
    ".geo": ("a Gmsh script", "geo:read_geo"),
    **dict.fromkeys([".xdmf", ".xmf"], ("XDMF", "xdmf:read_xdmf")),
    **dict.fromkeys([".vtu", ".vtk"], ("VTK", "foreign.vtk:read_vtk")),
    ".inp": ("Abaqus input", "foreign.abaqus:read_abaqus"),
    **dict.fromkeys([".exo", ".e", ".ex2", ".g", ".gen"], ("Exodus", "foreign.exodus:read_exodus")),
    **dict.fromkeys([".mesh", ".meshb"], ("a Medit mesh", "foreign.medit:read_medit")),
    ".su2": ("an SU2 mesh", "foreign.su2:read_su2"),
}
_ALIASES = (".msh2", ".msh4", ".gmsh", ".xmf")
# A text file of triangles, the longest kind, spends about this much on each node.
_FILE_BYTES_PER_NODE = 150


def read_mesh(
    path: str | os.PathLike[str],
    *,
    comm: Comm = MPI.COMM_WORLD,
    scale: float = 1.0,
    symmetry: str | None = None,
    boundaries: Conditions = None,
    flow: Any = None,
) -> Domain:
    """Read a mesh of one, two or three dimensions, with its named boundaries and regions. Collective.

    Args:
        path: A Gmsh mesh (`.msh`, format 2.2 or 4.1, ASCII or binary), a Gmsh script (`.geo`),
            XDMF (`.xdmf`), VTK (`.vtu`, `.vtk`), Abaqus (`.inp`), Exodus (`.exo`, `.e`),
            Medit (`.mesh`, `.meshb`) or SU2 (`.su2`).
        comm: The ranks that share the mesh. They all read a large XDMF file, and the first reads any other.
        scale: What the file's coordinates are multiplied by, such as 0.001 from mm to m.
        symmetry: As for `grid`.
        boundaries: Parts to cut out of the file's boundaries, as for `grid`, in the scaled coordinates.
        flow: About the velocity: a number or an expression for each axis, or a function of `x`. The mesh is
            cut along its streamlines, which makes solves on many ranks faster. It does not change the answer.

    Returns:
        The domain. A group without a name goes by its number, and boundary that is in no group by
        `untagged`. Its `notes` say what was changed, such as mixed cells split into one shape.

    Raises:
        InputError: The file is missing, corrupt or too large, or its mesh is not valid.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the mesh file is {shown(path)}; expected a path.")
    scale, streaming = positive_number("scale", scale), as_streaming(flow)
    try:
        elements = _in_shares(comm, Path(path))
        if scale != 1:
            elements.x = elements.x * scale
            elements.curve_points = {curve: x * scale for curve, x in elements.curve_points.items()}
        cells = collect_cells(comm, elements)
        facet_labels, layout = label_facets(comm, elements, cells)
    except InputError as error:
        raise InputError(f"mesh file {str(path)!r}: {error}") from None
    piece, notes = Piece(cells.shape, cells.nodes, cells.x, cells.labels, facet_labels), elements.notes
    del elements, cells
    require_memory(comm, comm.allreduce(len(piece.x)))
    return with_parts(with_symmetry(distribute(comm, piece, layout, notes, streaming), symmetry), boundaries)


def _in_shares(comm: Comm, path: Path) -> Elements:
    with all_or_none(comm):
        try:
            elements = _read_elements(path, comm.size > 1) if comm.rank == 0 else None
        except OSError as error:
            raise InputError(f"it cannot be read ({error}).") from None
        except MemoryError:
            raise InputError("the mesh is too large for the memory.") from None
    if (emptied := comm.bcast(elements and elements.emptied())) is None:
        from leeward.meshing.files.xdmf import read_xdmf

        return read_xdmf(path, comm)
    return elements or emptied


def _read_elements(path: Path, has_help: bool) -> Elements | None:
    """None if the other ranks should help."""
    if not path.is_file():
        raise InputError("it is not a file." if path.exists() else f"it does not exist.{_nearest_file(path)}")
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise InputError(f"it has {size / 1e9:.3g} GB; the limit is {MAX_FILE_BYTES / 1e9:g} GB.")
    require_memory(MPI.COMM_SELF, size / _FILE_BYTES_PER_NODE)
    if path.suffix.lower() not in _READERS:
        accepted = ", ".join(suffix for suffix in _READERS if suffix not in _ALIASES)
        raise InputError(f"its suffix is {shown(path.suffix)}; expected {accepted}.")
    format_name, reader = _READERS[path.suffix.lower()]
    read = resolve_name(f"{__package__}.{reader}")
    with refusing_damage(format_name):
        if has_help and format_name == "XDMF" and resolve_name(f"{__package__}.xdmf:is_worth_sharing")(path):
            return None
        elements: Elements = read(path)
    elements.blocks = [block for block in elements.blocks if len(block.nodes)]
    return elements


def _nearest_file(path: Path) -> str:
    names = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    return "".join(f" Did you mean {name!r}?" for name in get_close_matches(path.name, names, 1, 0.8))
