"""Coefficients read from CSV tables and from the files of other solvers."""

import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from leeward.data.on_mesh import MeshData, read_mesh_data
from leeward.data.scattered import Samples
from leeward.data.tables import bare_name, coordinate, read_table
from leeward.runtime.errors import InputError, about, shown, unknown
from leeward.runtime.parallel import Comm, Floats, on_root
from leeward.runtime.text import existing_file

_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xls", ".xlsx", ".ods", ""}


class DataField:
    """Data from a file, as a function of position and time. `read_field` makes one.

    Attributes:
        variables: Those of "x", "y" and "t" that the data depend on.
        varies_in_time: Whether "t" is among them.
        components: The number of values at a point.
        knots: The increasing times at which there are rows or frames; empty if nothing varies in time.
        digest: A short hex string that changes with the content in use.
    """

    def __init__(self, path: Path, data: MeshData | Samples, names: list[str]) -> None:
        self._path, self._data, self._names = path, data, ", ".join(map(repr, names))
        self.variables = frozenset(data.axes)
        self.varies_in_time = "t" in self.variables
        self.components, self.knots, self.digest = data.components, data.knots, data.digest

    def __repr__(self) -> str:
        return f"DataField({self._names} in {str(self._path)!r})"

    def __call__(self, x: Floats, t: float = 0.0) -> Floats:
        """The values at points `x` of shape (3, n): shape (n,) for a scalar, else (components, n).

        Raises:
            InputError: A point lies outside the data. The call is local, and so is the error.
        """
        x = np.asarray(x, dtype=np.float64)
        if x.ndim != 2 or not 1 <= len(x) <= 3:
            raise InputError(f"the points have shape {x.shape}; expected (3, n).")
        x = np.pad(x, ((0, 3 - len(x)), (0, 0)))
        with about(f"{self._names} in {self._path}"):
            values = self._data(x, float(t)) if x.size else np.empty((0, self.components))
        return np.ascontiguousarray(values[:, 0] if self.components == 1 else values.T)


def read_field(
    path: str | os.PathLike[str], name: str | Sequence[str] | None = None, *, comm: Comm = MPI.COMM_WORLD
) -> DataField:
    """Read a coefficient from a file. Collective; every rank holds all the data.

    A table (.csv, .tsv, .txt, .dat; up to 250 MB) has a header that names coordinate columns among
    x, y and t. Points in x and y may be scattered; with t they must fill a grid. Values are
    interpolated linearly and never extrapolated. Units in headers are ignored, not converted.

    Any other file is read by PyVista (.vtu, .vtk, .pvtu, the last step of a .pvd, ...), and may hold
    point or cell data. A point outside its mesh takes the nearest value if it is within a quarter of
    the nearest edge's length and 2 % of the mesh's size, as when two meshes follow one curve.

    Args:
        path: The file.
        name: The array or column, in any letter case, or a list of them as components. It may be
            left out if there is only one.
        comm: The ranks that make this call.

    Raises:
        InputError: The file is missing, damaged or ambiguous, or lacks the name.
    """
    names = [name] if isinstance(name, str) else name
    if names is not None and not (
        isinstance(names, Sequence) and names and all(isinstance(entry, str) for entry in names)
    ):
        raise InputError(
            f"name is {shown(name)}; expected the name of an array or column, or a list of them."
        )

    def read() -> DataField:
        file = existing_file(path)
        if file.suffix.lower() in _TABLES:
            return DataField(file, *_read_columns(file, names))
        with about(str(file)):
            return DataField(file, *read_mesh_data(file, names))

    return on_root(comm, read)


def _read_columns(path: Path, names: Sequence[str] | None) -> tuple[Samples, list[str]]:
    table = read_table(path)
    with about(str(path)):
        columns = [_column(name, table.headers) for name in names] if names else [_only_column(table.headers)]
        axes = _axes(table.headers, columns)
    points = np.column_stack([table.numbers(column) for column in axes.values()])
    values = np.column_stack([table.numbers(column) for column in columns])
    with about(str(path)):
        samples = Samples(list(axes), points, values, lambda row: f"line {table.rows[row][0]}")
    return samples, [table.headers[column] for column in columns]


def _column(name: str, headers: list[str]) -> int:
    """The column with this name: as it is written, else without its unit, else in any letter case."""
    for spell in (str, bare_name, str.casefold, lambda header: bare_name(header).casefold()):
        wanted = name.strip() if spell in (str, bare_name) else name.strip().casefold()
        found = [column for column, header in enumerate(headers) if spell(header) == wanted]
        if len(found) > 1:
            listed = " and ".join(shown(headers[column]) for column in found)
            raise InputError(
                f"the columns {listed} all match {shown(name)}; rename one, or give its full name."
            )
        if found:
            return found[0]
    raise unknown("column", name, headers)


def _only_column(headers: list[str]) -> int:
    found = [column for column, header in enumerate(headers) if not coordinate(header)]
    found = found or [column for column, header in enumerate(headers) if bare_name(header) == "T"]
    if len(found) != 1:
        raise InputError(
            f"it has {len(found)} value columns; name the one to use. Found: {', '.join(headers)}."
        )
    return found[0]


def _axes(headers: list[str], values: list[int]) -> dict[str, int]:
    """The column of each coordinate. Beside another column of times, T is a temperature."""
    axes = {}
    for axis in "xyt":
        found = [i for i, header in enumerate(headers) if coordinate(header) == axis and i not in values]
        if len(found) > 1:
            found = [column for column in found if bare_name(headers[column]) != "T"] or found
        if len(found) > 1:
            listed = " and ".join(shown(headers[column]) for column in found)
            raise InputError(f"the columns {listed} all give {axis}; keep one.")
        if found:
            axes[axis] = found[0]
    if not axes:
        raise InputError(f"no coordinate column (x, y or t) is left among {', '.join(headers)}.")
    return axes
