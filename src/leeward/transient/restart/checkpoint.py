"""Checkpoint files: NumPy archives with no pickles, whose values are stored cell by cell.

docs/formats.md describes the format. Every format that was ever written must stay readable.
"""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from dolfinx import fem, la

from leeward.flows.geometry import filled
from leeward.meshing.cells import cell_ids, owned_size
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, comm_of, on_root
from leeward.runtime.shares.archive import read_rows, write_archive
from leeward.runtime.shares.routes import Lookup, Sorting
from leeward.runtime.text import existing_file

FORMAT = 3
_KIND, SPECIES = "leeward checkpoint", "values"


def writable_path(comm: Comm, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"checkpoint is {shown(given)}; expected the path of a file.")
    path = Path(given)

    def check() -> None:
        try:
            if path.exists():
                existing_file(path)
            folder = Path(os.path.realpath(path)).parent
            if not folder.is_dir() or not os.access(folder, os.W_OK):
                raise InputError(
                    f"the checkpoint {path} cannot be written; expected a writable folder for it.",
                    "checkpoint",
                )
        except OSError as error:
            raise InputError(
                f"the checkpoint {path} cannot be written: {error.strerror}.", "checkpoint"
            ) from None

    on_root(comm, check)
    return path


def write(
    path: Path,
    header: dict[str, Any],
    fields: Mapping[str, tuple[fem.FunctionSpace, Sequence[Floats]]],
    others: Mapping[str, Any],
) -> None:
    """Replace the file in one move, so that a kill leaves the old one or the new one. Collective."""
    mesh = fields[SPECIES][0].mesh
    comm, ids, by_cell = comm_of(mesh), cell_ids(mesh), dict[str, list[Floats]]()
    order = Sorting(comm, ids)
    for name, (V, states) in fields.items():
        u, rows = fem.Function(V), _entries(V)[: len(ids)]
        by_cell[name] = [order.there(filled(u, owned).x.array[rows]) for owned in states]
    text = json.dumps({"kind": _KIND, "format": FORMAT, **header})
    try:
        write_archive(comm, path, {"header": np.frombuffer(text.encode(), np.uint8), **others}, by_cell)
    except InputError as error:
        raise SolveError(f"the checkpoint {error}") from None


def read_header(comm: Comm, path: Path) -> dict[str, Any] | None:
    """The header, or None if there is no file. Collective."""

    def read() -> dict[str, Any] | None:
        if not path.exists():
            return None
        try:
            header = json.loads(entry(path, "header").tobytes())
        except ValueError:
            raise damaged(path) from None
        if not isinstance(header, dict) or header.get("kind") != _KIND:
            raise damaged(path)
        if header.get("format") not in (1, 2, FORMAT):
            raise InputError(
                f"{path} has checkpoint format {shown(header.get('format'))}; this Leeward reads formats "
                f"1 to {FORMAT}. Resume it with the newer Leeward that wrote it.",
                "checkpoint",
            )
        try:
            header = _from_format_1(header) if header["format"] == 1 else header
            return _from_format_2(header) if header["format"] < 3 else header
        except (KeyError, TypeError, AttributeError):
            raise damaged(path) from None

    return on_root(comm, read)


def _from_format_1(header: dict[str, Any]) -> dict[str, Any]:
    """It has one species, no texts and no bounds, and its step control measured u from zero."""
    pace = {key: given for key, given in header["pace"].items() if key != "peak"}
    species = {key: header[key] for key in ("range", "first_content", "envelope")}
    return header | {
        "fingerprint": header["fingerprint"] | {"texts": {}},
        "pace": pace | {"trial": pace["step"], "peaks": [0.0], "awaited": [0.0]},
        "species": [species | {"bounds": header["range"]}],
        "limits": False,
    }


def _from_format_2(header: dict[str, Any]) -> dict[str, Any]:
    """It has no bounds for sums of species, and does not say on which side of a jump it read the data."""
    return header | {"sums": [], "states": [each | {"read": each["time"]} for each in header["states"]]}


def read_states(path: Path, V: fem.FunctionSpace, count: int, name: str = SPECIES) -> list[Floats]:
    """The values on the owned nodes. Collective."""
    comm = comm_of(V.mesh)
    cells = V.mesh.topology.index_map(V.mesh.topology.dim)
    ids, width = cell_ids(V.mesh), V.dofmap.index_map_bs
    rows = _entries(V)[: len(ids)]
    values = read_rows(comm, path, name, (count, cells.size_global, rows.shape[1]), damaged(path))
    if anywhere(comm, not np.isfinite(values).all()):
        raise damaged(path)
    places = Lookup(comm, values.shape[1], Sorting(comm, ids).places())
    # A node's owner may have it in ghost cells only, so the cells' owners hand it on.
    seen, states = la.vector(V.dofmap.index_map, width), []
    seen.array[rows] = 1
    seen.scatter_reverse(la.InsertMode.add)
    for by_cell in values:
        u = la.vector(V.dofmap.index_map, width)
        u.array[rows] = places(by_cell)[places.local]
        u.scatter_reverse(la.InsertMode.add)
        states.append((u.array / np.maximum(seen.array, 1))[: owned_size(V) * width])
    return states


def _entries(V: fem.FunctionSpace) -> Ints:
    """Those of each cell, with a vector's components side by side."""
    width, nodes = V.dofmap.index_map_bs, V.dofmap.list
    return np.asarray(width * nodes[..., None] + np.arange(width)).reshape(-1, width * nodes.shape[1])


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged, or is not a Leeward checkpoint. Run again without resuming.", "checkpoint"
    )


def entry(path: Path, name: str) -> np.ndarray:
    try:
        with ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, MemoryError, BadZipFile, zlib.error):
        raise damaged(path) from None
