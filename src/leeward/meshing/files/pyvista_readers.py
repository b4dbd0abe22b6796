"""PyVista's readers, with a damaged file turned into one InputError."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints

# PyVista crashes on some XDMF, and loading a pickle would run code.
_REFUSED = {".xdmf", ".xmf", ".xdmf2", ".xdmf3", ".xmf2", ".xmf3", ".pkl", ".pickle"}
_DAMAGED = "it is empty or damaged, or a file that it names is missing."


class PyvistaSteps:
    """The data sets of a file, by their time. It holds no reader, so it can be sent to other ranks.

    Attributes:
        times: Increasing. A file that states no time has the one time 0.
    """

    def __init__(self, path: Path) -> None:
        import pyvista as pv

        if path.suffix.lower() in _REFUSED:
            raise InputError(f"{path.suffix} files are not read; save it as .vtu or .pvd.")
        if path.suffix.lower() == ".vtk" and _stops_within_a_line(path):
            raise InputError("its last line has no line end, so it seems cut short. If it is whole, add one.")
        self._path = path
        with vtk_reading():
            reader = pv.get_reader(path)
            stated = reader.time_values if isinstance(reader, pv.TimeReader) else []
            self.times, self._steps = np.unique(np.array(stated or [0], np.float64), return_index=True)
            self._named = [path.parent / part.path for part in getattr(reader, "datasets", [])]
        self._has_times = bool(stated)
        if not np.isfinite(self.times).all():
            raise InputError("it has a time that is not a finite number.")

    def files(self, names: Sequence[str]) -> list[Path]:
        """Those that hold the steps of these arrays."""
        files = [self._path, *self._named]
        for index in (file for file in self._named if file.suffix in (".pvtu", ".vtm")):
            with suppress(OSError):
                pieces = re.findall(r'(?:Source|file)="([^"]+)"', index.read_text(errors="replace"))
                files += [index.parent / piece for piece in pieces]
        return files

    def blocks(self, index: int) -> list[Any]:
        """The data sets that hold points."""
        import pyvista as pv

        with vtk_reading():
            reader = pv.get_reader(self._path)
            if self._has_times:
                reader.set_active_time_point(int(self._steps[index]))
            data = reader.read()
        return sound_blocks(data)


def sound_blocks(data: Any) -> list[Any]:
    blocks = list(_leaves(data))
    if not blocks or not all(map(_has_sound_cells, blocks)):
        raise InputError(_DAMAGED)
    return blocks


@contextmanager
def vtk_reading() -> Iterator[None]:
    """Refuse the file if VTK complains of it, and print nothing."""
    import pyvista as pv

    try:
        with _logged() as log, pv.vtk_verbosity("off"), pv.VtkErrorCatcher():
            yield
    except FileNotFoundError as error:
        raise InputError(f"a file that it names is missing. {error}") from None
    except Exception as error:  # each reader fails in its own way
        if str(error).lstrip().startswith("ERROR"):  # VTK's own, which names a line of its source
            raise InputError(_DAMAGED) from None
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"PyVista cannot read it ({cause}). Expected .vtu, .vtk, .pvd, .csv or the like."
        ) from None
    # A binary legacy file that is cut short gets only a warning, and its arrays hold garbage.
    if any(record.levelno >= logging.ERROR or "Error" in record.getMessage() for record in log):
        raise InputError(_DAMAGED)


def cell_offsets(grid: Any) -> Ints:
    """Where each cell starts in the connectivity. PyVista's name for this changes between versions."""
    return np.asarray(grid.GetCells().GetOffsetsArray(), np.int64)


def _has_sound_cells(block: Any) -> bool:
    """VTK's readers pass on whatever the file says of its cells, and its filters then crash."""
    import pyvista as pv

    if not isinstance(block, pv.UnstructuredGrid) or not block.n_cells:
        return True
    kinds, offsets, nodes = block.celltypes, cell_offsets(block), block.cell_connectivity
    if len(offsets) != len(kinds) + 1 or offsets[0] != 0 or offsets[-1] != len(nodes):
        return False
    widths = np.diff(offsets)
    if widths.min() < 0 or (nodes.size and not 0 <= nodes.min() <= nodes.max() < block.n_points):
        return False
    for code in np.unique(kinds).tolist():
        if code not in pv.CellType:
            return False
        own = widths[kinds == code]
        try:
            fits = own == pv.CellType(code).n_points
        except ValueError:  # a type with any number of points
            fits = own > pv.CellType(code).dimension
        if not fits.all():
            return False
    return True


def _stops_within_a_line(path: Path) -> bool:
    """VTK reads an ASCII legacy file that is cut short without complaint."""
    with path.open("rb") as file:
        if b"\nASCII" not in file.read(1024).upper():
            return False
        file.seek(-1, os.SEEK_END)
        return file.read() not in (b"\n", b"\r")


@contextmanager
def _logged() -> Iterator[list[logging.LogRecord]]:
    """Collect VTK's complaints, which PyVista sends to the root logger, and print none."""
    root, collector = logging.getLogger(), BufferingHandler(capacity=sys.maxsize)
    handlers, level = root.handlers, root.level
    root.handlers = [collector]
    root.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield collector.buffer
    finally:
        root.handlers = handlers
        root.setLevel(level)


def _leaves(data: Any) -> Iterator[Any]:
    import pyvista as pv

    if isinstance(data, pv.MultiBlock | pv.PartitionedDataSet):
        for block in data:
            yield from _leaves(block)
    elif isinstance(data, pv.DataSet) and data.n_points:
        yield data
