"""Functions as CSV and VTK files. Every call is collective, and each rank writes its share."""

from collections.abc import Buffer, Mapping, Sequence
from html import escape
from itertools import count, takewhile
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from leeward.data.options import SPECIES_COUNT
from leeward.meshing.domain import Domain
from leeward.output.nodes import LAGRANGE_HEXAHEDRON, Nodes, drawn_nodes
from leeward.output.writing import write_csv, write_text
from leeward.runtime.disk import output_path
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, on_root
from leeward.runtime.shares.files import write_in_shares
from leeward.runtime.shares.routes import index_type, starts_of

_VTK_TYPES = {"<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "|u1": "UInt8"}

type Arrays = Mapping[str, Floats]


class Snapshot(NamedTuple):
    """Species by name, on one space and at one time.

    Attributes:
        flow: The components of the "velocity", and of what else is known of the flow, by name. For a
            file they are on that space too.
        moving: For a picture with streamlines, which owned cells are not solid.
    """

    domain: Domain
    functions: Mapping[str, fem.Function]
    time: float
    flow: Mapping[str, Sequence[fem.Function]] = {}
    moving: np.ndarray | None = None

    @property
    def space(self) -> fem.FunctionSpace:
        return next(iter(self.functions.values())).function_space

    def values(self, nodes: Nodes) -> Arrays:
        return {name: nodes.values(u) for name, u in self.functions.items()}

    def flow_values(self, nodes: Nodes) -> Arrays:
        """The velocity has three components, as VTK's vectors do."""
        arrays = {name: np.column_stack([*map(nodes.values, parts)]) for name, parts in self.flow.items()}
        return {name: _in_space(rows) if name == "velocity" else rows[:, 0] for name, rows in arrays.items()}


def save(snapshot: Snapshot, path: str | PathLike[str]) -> None:
    """Write the format that the path's suffix names, with a column or an array for each function."""
    target = output_path(path, *_WRITERS)
    domain, V, suffix = snapshot.domain, snapshot.space, target.suffix.lower()
    nodes = (
        Nodes(domain, V, with_cells=False, in_shares=True)
        if suffix == ".csv"
        else drawn_nodes(domain, V, in_shares=True)
    )
    # Programs unpack the columns of a table, so it has those of the species alone.
    values, flow = snapshot.values(nodes), {} if suffix == ".csv" else snapshot.flow_values(nodes)
    _WRITERS[suffix](target, nodes, values, flow, snapshot.time)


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
        self._nodes = nodes = self._nodes or drawn_nodes(state.domain, state.space, in_shares=True)
        values, flow = state.values(nodes), state.flow_values(nodes)
        _write_vtu(self.frame(len(self.times)), nodes, values, flow)
        self.times.append(float(state.time))

    def trim(self) -> None:
        """Remove the frames that came after `times`. Not collective: call it on rank 0."""
        frames = [self.frame(index) for index in range(len(self.times))]
        if missing := next((frame for frame in frames if not frame.is_file()), None):
            raise InputError(f"{missing} is missing, so the series cannot go on; run again without resuming.")
        for later in reversed([*takewhile(Path.is_file, map(self.frame, count(len(frames))))]):
            later.unlink()

    def write_index(self) -> None:
        """Write the `.pvd`. Not collective: call it on rank 0."""
        frames = (self.frame(index).relative_to(self.path.parent) for index in range(len(self.times)))
        _write_pvd(self.path, self.times, [frame.as_posix() for frame in frames])


def _in_space(rows: Floats) -> Floats:
    return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])


def _write_vtu(path: Path, nodes: Nodes, values: Arrays, flow: Arrays, time: float = 0.0) -> None:
    """PyVista is not used: it writes on one rank, and importing it takes longer than most solves."""
    comm, (cells, size) = nodes.comm, nodes.cells.shape
    starts = starts_of(comm, cells)
    index = index_type(starts[-1] * size)
    flow = {name: array for name, array in flow.items() if name not in values}
    vectors = ' Vectors="velocity"' * ("velocity" in flow)
    sections: dict[str, dict[str, np.ndarray]] = {
        "Points": {'NumberOfComponents="3"': _in_space(nodes.x)},
        "Cells": {
            'Name="connectivity"': nodes.cells.astype(index, copy=False),
            'Name="offsets"': size * np.arange(*starts[comm.rank : comm.rank + 2] + 1, dtype=index),
            'Name="types"': np.full(cells, nodes.vtk_type, np.uint8),
        },
        f'PointData Scalars="{escape(next(iter(values)))}"{vectors}': {
            f'Name="{escape(name)}"' + ' NumberOfComponents="3"' * (array.ndim - 1): array
            for name, array in {**values, **flow}.items()
        },
    }
    counted = (
        f'<DataArray type="Int32" Name="{SPECIES_COUNT}" NumberOfTuples="1" format="ascii">{len(values)}'
    )
    header = f"<FieldData>\n{counted}</DataArray>\n</FieldData>\n" * bool(flow)
    # VTK takes the nodes of a Lagrange hexahedron in an older file to be in another order.
    version = "2.2" if nodes.vtk_type == LAGRANGE_HEXAHEDRON else "1.0"
    text = (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="UnstructuredGrid" version="{version}" byte_order="LittleEndian" '
        'header_type="UInt64">\n'
        f"<UnstructuredGrid>\n{header}"
        f'<Piece NumberOfPoints="{comm.allreduce(len(nodes.x))}" NumberOfCells="{starts[-1]}">\n'
    )
    data, offset, is_first = list[Buffer](), 0, comm.rank == 0
    for section, arrays in sections.items():
        text += f"<{section}>\n"
        for attributes, array in arrays.items():
            kind, length = _VTK_TYPES[array.dtype.str], comm.allreduce(array.nbytes)
            text += f'<DataArray type="{kind}" {attributes} format="appended" offset="{offset}"/>\n'
            data += [length.to_bytes(8, "little") * is_first, array.ravel().data]
            offset += 8 + length
        text += f"</{section.split()[0]}>\n"
    text += '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    write_in_shares(
        comm, path, [text.encode() * is_first, *data, b"\n</AppendedData>\n</VTKFile>\n" * is_first]
    )


def _write_pvd(path: Path, times: Sequence[float], files: Sequence[str]) -> None:
    entries = "".join(
        f'<DataSet timestep="{float(time)!r}" part="0" file="{escape(file)}"/>\n'
        for time, file in zip(times, files, strict=True)
    )
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
    write_text(path, f"{head}{entries}</Collection>\n</VTKFile>\n")


def _write_pvd_and_vtu(path: Path, nodes: Nodes, values: Arrays, flow: Arrays, time: float) -> None:
    _write_vtu(path.with_suffix(".vtu"), nodes, values, flow)
    on_root(nodes.comm, lambda: _write_pvd(path, [time], [f"{path.stem}.vtu"]))


def _write_table(path: Path, nodes: Nodes, values: Arrays, flow: Arrays, time: float) -> None:
    write_csv(nodes.comm, path, [*"xyz"[: nodes.x.shape[1]], *values], [nodes.x, *values.values()])


_WRITERS = {".pvd": _write_pvd_and_vtu, ".vtu": _write_vtu, ".csv": _write_table}
