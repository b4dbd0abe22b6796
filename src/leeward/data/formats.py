"""Coefficients read from CSV tables and from the files of other solvers."""

import os
from collections.abc import Mapping, Sequence
from datetime import date

from mpi4py import MPI

from leeward.data.columns import read_columns
from leeward.data.field import DataField
from leeward.data.on_mesh import read_mesh_data
from leeward.data.options import checked_options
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
    x, y and t. Values are interpolated linearly and never extrapolated. Units are not converted.

    XDMF, and any file that PyVista reads (.vtu, .vtk, .pvd, .foam, ...), may hold point or cell data.
    A run in time interpolates between the steps of a series; a steady solve takes the last one.

    Args:
        path: The file.
        name: The array or column, in any letter case, or a list of them as components. It may be
            left out if there is only one.
        comm: The ranks that make this call.
        scale: What the file's lengths are multiplied by, such as 0.001 from mm to m. Or a factor for
            each of "x", "y", "t" and "value" that needs one.
        columns: The headers of a table's coordinates, such as `{"x": "Easting", "t": "Day"}`.
        origin: For a table with dates, the one at which t = 0. By default the earliest.
        time: Take the data at this one time, or at the "last", so that it does not vary.

    Raises:
        InputError: The file is missing, damaged or ambiguous, or lacks the name.
    """
    options = checked_options(name, scale, columns, origin, time)

    def read() -> DataField:
        file = existing_file(path)
        if file.suffix.lower() in _TABLES:
            return DataField(file, *read_columns(file, options), options)
        with about(str(file)):
            if options.columns or options.origin:
                raise InputError("columns and origin go only with a table; remove them.")
            data, names = read_mesh_data(file, options)
        return DataField(file, data, names, [], options)

    return on_root(comm, read)
