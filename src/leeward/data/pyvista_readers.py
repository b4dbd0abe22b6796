"""PyVista's readers, with a damaged file turned into one InputError."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from leeward.runtime.errors import InputError

# PyVista crashes on XDMF as DOLFINx writes it, and loading a pickle would run code.
_REFUSED = {".xdmf", ".xmf", ".xdmf2", ".xdmf3", ".xmf2", ".xmf3", ".pkl", ".pickle"}
_DAMAGED = "it is empty or damaged, or a file that it names is missing."


def read_blocks(path: Path) -> list[Any]:
    """The data sets of a file that hold points, at its last time."""
    import pyvista as pv

    if path.suffix.lower() in _REFUSED:
        raise InputError(f"{path.suffix} files are not read as data; save it as .vtu or .pvd.")
    if path.suffix.lower() == ".vtk" and _stops_within_a_line(path):
        raise InputError("its last line has no line end, so it seems cut short. If it is whole, add one.")
    try:
        with _logged() as log, pv.vtk_verbosity("off"), pv.VtkErrorCatcher():
            reader = pv.get_reader(path)
            if isinstance(reader, pv.TimeReader) and reader.number_time_points:
                reader.set_active_time_point(reader.number_time_points - 1)
            blocks = list(_leaves(reader.read()))
    except Exception as error:  # each reader fails in its own way
        if str(error).lstrip().startswith("ERROR"):  # VTK's own, which names a line of its source
            raise InputError(_DAMAGED) from None
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"PyVista cannot read it ({cause}). Expected .vtu, .vtk, .pvd, .csv or the like."
        ) from None
    # A binary legacy file that is cut short gets only a warning, and its arrays hold garbage.
    if not blocks or any(record.levelno >= logging.ERROR or "Error" in record.getMessage() for record in log):
        raise InputError(_DAMAGED)
    return blocks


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
