"""Functions as CSV and VTK files. Every call is collective, and rank 0 writes."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from leeward.meshing.domain import Domain
from leeward.output.nodes import Nodes, drawn_nodes
from leeward.output.writing import atomic, output_path, write_csv, write_text
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, on_root

_VTK_TYPES = {"<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "|u1": "UInt8"}


class Snapshot(NamedTuple):
    """A function on a domain at one time."""

    domain: Domain
    u: fem.Function
    time: float


def save(snapshot: Snapshot, path: str | PathLike[str]) -> None:
    """Write the format that the path's suffix names."""
    target = output_path(path, *_WRITERS)
    domain, V, suffix = snapshot.domain, snapshot.u.function_space, target.suffix.lower()
    nodes = Nodes(domain, V) if suffix == ".csv" else drawn_nodes(domain, V)
    values = nodes.values(snapshot.u)
    on_root(domain.comm, lambda: _WRITERS[suffix](target, nodes, values, snapshot.time))


class Series:
    """States on one mesh as `NAME.pvd`, with a `.vtu` for each in the folder `NAME_frames`.

    Args:
        path: The `.pvd` file.
        times: To resume a series, the `times` it had; frames written since then are replaced.

    Attributes:
        times: The time of each frame.
    """

    def __init__(self, path: str | PathLike[str], times: Sequence[float] = ()) -> None:
        self.path = output_path(path, ".pvd")
        self.times = list(times)
        self._nodes: Nodes | None = None

    def frame(self, index: int) -> Path:
        return self.path.with_name(f"{self.path.stem}_frames") / f"{index:06d}.vtu"

    def add(self, state: Snapshot) -> None:
        """Write a frame. The `.pvd` lists it only after the next `write_index`."""
        self._nodes = nodes = self._nodes or drawn_nodes(state.domain, state.u.function_space)
        values = nodes.values(state.u)
        on_root(nodes.comm, lambda: _write_vtu(self.frame(len(self.times)), nodes, values))
        self.times.append(float(state.time))

    def trim(self) -> None:
        """Remove the frames that came after `times`. Not collective: call it on rank 0."""
        frames = [self.frame(index) for index in range(len(self.times))]
        if missing := next((frame for frame in frames if not frame.is_file()), None):
            raise InputError(f"{missing} is missing, so the series cannot go on; run again without resuming.")
        for later in set(self.frame(0).parent.glob("*.vtu")).difference(frames):
            later.unlink()

    def write_index(self) -> None:
        """Write the `.pvd`. Not collective: call it on rank 0."""
        frames = (self.frame(index).relative_to(self.path.parent) for index in range(len(self.times)))
        _write_pvd(self.path, self.times, [frame.as_posix() for frame in frames])


def _write_vtu(path: Path, nodes: Nodes, values: Floats, time: float = 0.0) -> None:
    """Not collective. PyVista is not used, since importing it takes longer than most solves."""
    count, size = nodes.cells.shape
    index = np.int32 if nodes.cells.size < 2**31 else np.int64
    sections: dict[str, dict[str, np.ndarray]] = {
        "Points": {'NumberOfComponents="3"': np.pad(nodes.x, [(0, 0), (0, 3 - nodes.x.shape[1])])},
        "Cells": {
            'Name="connectivity"': nodes.cells.astype(index),
            'Name="offsets"': size * np.arange(1, count + 1, dtype=index),
            'Name="types"': np.full(count, nodes.vtk_type, np.uint8),
        },
        'PointData Scalars="u"': {'Name="u"': values},
    }
    with atomic(path) as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(values)}" NumberOfCells="{count}">\n'.encode()
        )
        for section, arrays in sections.items():
            file.write(f"<{section}>\n".encode())
            for attributes, array in arrays.items():
                kind = _VTK_TYPES[array.dtype.str]
                file.write(f'<DataArray type="{kind}" {attributes} format="binary">'.encode())
                file.write(b64encode(array.nbytes.to_bytes(8, "little") + array.tobytes()))
                file.write(b"</DataArray>\n")
            file.write(f"</{section.split()[0]}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_pvd(path: Path, times: Sequence[float], files: Sequence[str]) -> None:
    entries = "".join(
        f'<DataSet timestep="{float(time)!r}" part="0" file="{escape(file)}"/>\n'
        for time, file in zip(times, files, strict=True)
    )
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
    write_text(path, f"{head}{entries}</Collection>\n</VTKFile>\n")


def _write_pvd_and_vtu(path: Path, nodes: Nodes, values: Floats, time: float) -> None:
    _write_vtu(path.with_suffix(".vtu"), nodes, values)
    _write_pvd(path, [time], [f"{path.stem}.vtu"])


def _write_table(path: Path, nodes: Nodes, values: Floats, time: float) -> None:
    write_csv(path, [*"xyz"[: nodes.x.shape[1]], "u"], [nodes.x, values])


_WRITERS = {".pvd": _write_pvd_and_vtu, ".vtu": _write_vtu, ".csv": _write_table}
