"""Probes, quantities, energy and balance, step by step, as CSV files that can be cut back and continued."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import ufl
from petsc4py import PETSc

from leeward.case.output import Output, point_name
from leeward.linear.assembly import Matrix
from leeward.linear.sparse import times
from leeward.meshing.cells import owned_size
from leeward.output.writing import csv_line, csv_rows
from leeward.problem.equation import Equation
from leeward.runs.readings import Readings, States
from leeward.runtime.disk import atomic, writing_to
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import all_or_none, on_root
from leeward.solution import Solution

QUANTITIES = "quantities.csv"
_ROWS_HELD = 1000
_TERMS = ("source", "reaction", "storage", "remainder")


def step_files(wanted: Output) -> list[str]:
    histories = ["energy.csv", "balance.csv", *["probes.csv"] * bool(wanted.points)]
    return [*histories * wanted.history, *[QUANTITIES] * wanted.is_followed]


class StepFiles:
    """The CSV files of a run in time. Every call is collective.

    Args:
        folder: Where the files go.
        states: Any state of the run.
        wanted: What to follow.
        readings: The points and quantities, which the caller reads before each `add`.
        sizes: To resume, what `flush` returned; rows written since then are dropped.
    """

    def __init__(
        self, folder: Path, states: States, wanted: Output, readings: Readings, sizes: Mapping[str, int]
    ) -> None:
        self._folder, self._readings = folder, readings
        self._comm = next(iter(states.values())).problem.domain.comm
        self._masses = {name: _mass(state) for name, state in states.items() if wanted.history}
        self._points = [name for species in states for name in wanted.point_columns(species)]
        self._named = [
            *(name for species in states for name in wanted.named_columns(species)),
            *wanted.quantities,
        ]

        def each(columns: Callable[[Solution], Sequence[str]]) -> list[str]:
            return [point_name(n, name, states) for name, state in states.items() for n in columns(state)]

        places = [" ".join(f"{x:.12g}" for x in point) for point in wanted.points]
        headers = {
            "energy.csv": each(lambda _: ["energy", "min", "max"]),
            "balance.csv": each(
                lambda s: [
                    *(f"inflow_{n}" for n in s.balance.inflow),
                    *_TERMS,
                    *s.balance.reactions,
                    *(f"across_{n}" for n in s.balance.interfaces),
                ]
            ),
            "probes.csv": [f"{name}({place})" for name in states for place in places],
            QUANTITIES: self._named,
        }
        self._rows: dict[str, list[list[float]]] = {name: [] for name in step_files(wanted)}
        with all_or_none(self._comm):
            for name in self._rows if self._comm.rank == 0 else ():
                _begin(folder / name, ["t", *headers[name]], sizes.get(name))
        if QUANTITIES in sizes:
            readings.restore(self._named, on_root(self._comm, lambda: _read(folder / QUANTITIES)))

    def add(self, states: States) -> None:
        rows: dict[str, list[float]] = {"energy.csv": [], "balance.csv": []}
        for name, mass in self._masses.items():
            state, balance = states[name], states[name].balance
            u = state.inner.x.array[: owned_size(state.u.function_space)]
            with np.errstate(over="ignore", invalid="ignore"):
                energy = self._comm.allreduce(float(u @ times(mass, u))) / 2
            rows["energy.csv"] += [energy, state.min, state.max]
            rows["balance.csv"] += [
                *balance.inflow.values(),
                *(getattr(balance, term) for term in _TERMS),
                *balance.reactions.values(),
                *balance.interfaces.values(),
            ]
        latest, time = self._readings.latest, next(iter(states.values())).time
        rows |= {
            "probes.csv": [latest[n] for n in self._points],
            QUANTITIES: [latest[n] for n in self._named],
        }
        for name, held in self._rows.items():
            held.append([time, *rows[name]])
        if len(held) >= _ROWS_HELD:
            self.flush()

    def flush(self) -> dict[str, int]:
        """Put all rows on the disk, and return the size of each file by its name."""
        held, self._rows = self._rows, {name: [] for name in self._rows}
        return on_root(self._comm, lambda: {n: _append(self._folder / n, rows) for n, rows in held.items()})


def _mass(state: Solution) -> PETSc.Mat:
    V = state.u.function_space
    return Matrix(ufl.TrialFunction(V) * ufl.TestFunction(V) * Equation(state.problem, V).dx, V).current()


def _read(path: Path) -> list[list[float]]:
    try:
        return [list(map(float, line.split(b","))) for line in path.read_bytes().splitlines()[1:]]
    except ValueError:
        raise InputError(
            f"{path} has been changed since the checkpoint; run again without resuming."
        ) from None


def _begin(path: Path, header: list[str], size: int | None) -> None:
    """Always a new file, since the old one may be linked to from finished results."""
    if size is not None and (not path.is_file() or path.stat().st_size < size):
        raise InputError(f"{path} is missing or shorter than at the checkpoint; run again without resuming.")
    with atomic(path) as new:
        if size is None:
            new.write(csv_line(header))
            return
        with path.open("rb") as old:
            shutil.copyfileobj(old, new)
        new.truncate(size)


def _append(path: Path, rows: list[list[float]]) -> int:
    with writing_to(path), path.open("ab") as file:
        file.write(csv_rows(np.array(rows)) if rows else b"")
        file.flush()
        os.fsync(file.fileno())
        return file.tell()
