"""Coefficients read from CSV tables and from the files of other solvers."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from mpi4py import MPI

from leeward.data.field import DataField, mapped
from leeward.data.options import Options, checked_options
from leeward.runtime.errors import InputError, about
from leeward.runtime.parallel import Comm, on_root
from leeward.runtime.text import existing_file

_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xls", ".xlsx", ".ods", ""}


def read_field(
    path: str | os.PathLike[str],
    name: str | Sequence[str] | None = None,
    *,
    comm: Comm = MPI.COMM_WORLD,
    scale: float | Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    origin: str | date | None = None,
    time: float | str | None = None,
) -> DataField:
    """Read a coefficient from a file. Collective; every rank holds the data.

    A table (.csv, .tsv, .txt, .dat; up to 250 MB) has a header that names coordinate columns among
    x, y, z and t. Values are interpolated linearly and never extrapolated. Units are not converted.

    XDMF, and any file that PyVista reads (.vtu, .vtk, .pvd, .foam, ...), may hold point or cell data.
    A run in time interpolates between the steps of a series; a steady solve takes the last one.

    Args:
        path: The file.
        name: The array or column, in any letter case, or a list of them as components. It may be
            left out if there is only one.
        comm: The ranks that make this call.
        scale: What the file's lengths are multiplied by, such as 0.001 from mm to m. Or a factor for
            each of "x", "y", "z", "t" and "value" that needs one.
        columns: The headers of a table's coordinates, such as `{"x": "Easting", "t": "Day"}`.
        origin: For a table with dates, the one at which t = 0. By default the earliest.
        time: Take the data at this one time, or at the "last", so that it does not vary.

    Raises:
        InputError: The file is missing, damaged or ambiguous, or lacks the name.
    """
    return _read(path, checked_options(name, scale, columns, origin, time), comm)


def for_dimension(given: Any, dim: int, comm: Comm) -> Any:
    """With each file read as a mesh of this dimension needs it. Collective."""

    def fitted(field: DataField) -> DataField:
        if dim < 3 and "z" in field.variables:
            raise InputError(
                f"{field._path}: its data depends on z, and the mesh is in {dim}D. Give a slice of it; or "
                'for a table say which columns are the coordinates, as in columns = { y = "z" }.'
            )
        if dim == 3 and field._ignores_z:
            return _read(field._path, replace(field._options, is_solid=True), comm)
        return field

    return mapped(given, fitted)


def _read(path: str | os.PathLike[str], options: Options, comm: Comm) -> DataField:
    def read() -> DataField:
        # Every run imports this module, and most read no file.
        from leeward.data.on_mesh import read_mesh_data
        from leeward.data.tables.columns import read_columns

        file = existing_file(path)
        if file.suffix.lower() in _TABLES:
            return DataField(file, read_columns(file, options), options)
        with about(str(file)):
            if options.columns or options.origin:
                raise InputError("columns and origin go only with a table; remove them.")
            reading = read_mesh_data(file, options)
        return DataField(file, reading, options)

    return on_root(comm, read)
