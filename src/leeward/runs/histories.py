"""Probes, energy and balance, step by step, as CSV files that can be cut back and continued."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import ufl

from leeward.linear.assembly import Matrix
from leeward.linear.sparse import times
from leeward.meshing.cells import owned_size
from leeward.output.writing import csv_header, csv_rows
from leeward.problem.equation import Equation
from leeward.results.probes import Probe
from leeward.runtime.disk import atomic, full_disk
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import all_or_none, on_root
from leeward.solution import Solution

_ROWS_HELD = 1000
_BYTES_AT_ONCE = 1 << 20
_TERMS = ("source", "reaction", "storage", "remainder")


class Histories:
    """`energy.csv`, `balance.csv` and, if there are points, `probes.csv`. Every call is collective.

    Args:
        folder: Where the files go.
        state: Any state of the run.
        points: The probes.
        sizes: To resume, what `flush` returned; rows written since then are dropped.
    """

    def __init__(
        self, folder: Path, state: Solution, points: Sequence[Sequence[float]], sizes: Mapping[str, int]
    ) -> None:
        domain, V = state.problem.domain, state.u.function_space
        self._folder, self._comm, self._owned = folder, domain.comm, owned_size(V)
        dx = Equation(state.problem, V).dx
        self._mass = Matrix(ufl.TrialFunction(V) * ufl.TestFunction(V) * dx, V).current()
        self._probe = Probe(domain, points) if points else None
        headers = {
            "energy.csv": ["t", "energy", "min", "max"],
            "balance.csv": ["t", *(f"inflow_{name}" for name in state.balance.inflow), *_TERMS],
        }
        if points:
            headers["probes.csv"] = ["t", *(f"u({' '.join(f'{x:.12g}' for x in p)})" for p in points)]
        self._rows: dict[str, list[list[float]]] = {name: [] for name in headers}
        with all_or_none(self._comm):
            for name, header in headers.items() if self._comm.rank == 0 else ():
                _begin(folder / name, header, sizes.get(name))

    def add(self, state: Solution) -> None:
        u, balance = state.u.x.array[: self._owned], state.balance
        with np.errstate(over="ignore", invalid="ignore"):
            energy = self._comm.allreduce(float(u @ times(self._mass, u))) / 2
        self._rows["energy.csv"].append([state.time, energy, state.min, state.max])
        terms = [getattr(balance, term) for term in _TERMS]
        self._rows["balance.csv"].append([state.time, *balance.inflow.values(), *terms])
        if self._probe is not None:
            self._rows["probes.csv"].append([state.time, *self._probe(state.u)])
        if len(self._rows["energy.csv"]) >= _ROWS_HELD:
            self.flush()

    def flush(self) -> dict[str, int]:
        """Put all rows on the disk, and return the size of each file by its name."""
        held, self._rows = self._rows, {name: [] for name in self._rows}
        return on_root(self._comm, lambda: {n: _append(self._folder / n, rows) for n, rows in held.items()})


def _begin(path: Path, header: list[str], size: int | None) -> None:
    """Always a new file, since the old one may be linked to from finished results."""
    if size is not None and (not path.is_file() or path.stat().st_size < size):
        raise InputError(f"{path} is missing or shorter than at the checkpoint; run again without resuming.")
    with atomic(path) as new:
        if size is None:
            new.write(csv_header(header))
            return
        with path.open("rb") as old:
            for done in range(0, size, _BYTES_AT_ONCE):
                new.write(old.read(min(_BYTES_AT_ONCE, size - done)))


def _append(path: Path, rows: list[list[float]]) -> int:
    try:
        with path.open("ab") as file:
            file.write(csv_rows(np.array(rows)) if rows else b"")
            file.flush()
            os.fsync(file.fileno())
            return file.tell()
    except OSError as error:
        raise full_disk(path, error) or SolveError(
            f"{path} could not be written: {error.strerror}."
        ) from None
