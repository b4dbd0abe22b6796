"""Solving a case and writing its results."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from leeward.bounds.afc import AUTO
from leeward.case.case import Case
from leeward.case.quantities import PEAKS
from leeward.drawing.child_process import start_early
from leeward.output.files import Series, save
from leeward.output.pictures import animate
from leeward.output.style import Style
from leeward.output.writing import write_csv
from leeward.results.probes import Probe
from leeward.results.timing import Stopwatch
from leeward.runs.folder import OutputFolder
from leeward.runs.history import draw_history
from leeward.runs.readings import Readings, States
from leeward.runs.summary import Outcome, Report, summarise
from leeward.runs.unfinished import Unfinished
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import on_root
from leeward.solution import by_species, pictured, plot, snapshot_of

type Progress = Callable[[float], None]


def solve_case(
    case: Case, progress: Progress = lambda share: None, follow: bool = False, with_errors: bool = False
) -> Outcome:
    """Solve, with no files. `progress` is told the share that is done; `follow` reads every step.

    On an adapted mesh the numbers always have their errors; on a given mesh only if steady and `with_errors`.
    """
    if case.adapt or (with_errors and case.time is None and case.output.names):
        from leeward.runs.accuracy import adapted_in_time, steady_with_errors

        return steady_with_errors(case) if case.time is None else adapted_in_time(case, follow)[0]
    if case.time is not None:
        from leeward.runs.in_time import run_unrecorded

        return run_unrecorded(case, progress, follow)
    from leeward.steady.solve import solve

    states = by_species(solve(case.system, case.method, petsc=case.petsc, initial=case.start))
    readings = Readings(case.output, states)
    readings.read(states)
    return Outcome(states, summarise(states, case.output, readings), readings)


def run_case(case: Case, folder: OutputFolder, resume: bool, progress: Progress, started: float) -> Report:
    """Solve, and write the results. `started` is the `perf_counter` at which reading began."""
    if resume and case.time is None:
        raise InputError("--resume came with a steady case; it continues only a case with [time].")
    comm, wanted, watch = case.system.domain.comm, case.output, Stopwatch()
    watch.seconds["setup"] = time.perf_counter() - started
    names, pictures, series = ["solution.pvd", "solution.vtu"] * wanted.fields, _picture_names(case), None
    if case.time is not None:
        from leeward.runs.in_time import growing_files, run_recorded

        names = growing_files(case)
    names += ["solution.csv"] * wanted.csv + [f"profile_{n}.csv" for n in wanted.profiles | wanted.walls]
    folder.claim(comm, [*names, *pictures])

    @contextmanager
    def timed(phase: str) -> Iterator[None]:
        with watch.phase(phase):
            yield
        summary["seconds"] |= watch.seconds | {"total": time.perf_counter() - started}

    with Unfinished(folder) as work, ExitStack() as cleanup:
        if wanted.picture and case.system.domain.dim == 3 and comm.rank == 0:
            start_early(cleanup)
        if case.time is None:
            states, summary, readings = solve_case(case, progress, with_errors=True)
        else:
            if case.adapt:
                from leeward.runs.accuracy import on_its_mesh

                with watch.phase("passes"):
                    case = on_its_mesh(case, on_root(comm, work.checkpoints) if resume else ())
            (states, summary, readings), series = run_recorded(case, work, resume, progress, watch)
        with timed("files"):
            _write_files(case, states, folder.stage)
        summary["files"] = names
        summary["notes"] += on_root(comm, work.notes)
        draw = timed("pictures")(partial(_draw, case, states, readings, series))
        folder.deliver(summary, dict.fromkeys(pictures, draw))
    return summary


def _write_files(case: Case, states: States, stage: Path) -> None:
    wanted, domain = case.output, next(iter(states.values())).problem.domain

    def write_profile(name: str, header: list[str], columns: Any) -> None:
        on_root(domain.comm, lambda: write_csv(MPI.COMM_SELF, stage / f"profile_{name}.csv", header, columns))

    if wanted.fields and case.time is None:
        save(snapshot_of(states), stage / "solution.pvd")
    if wanted.csv:
        save(snapshot_of(states, with_flow=False), stage / "solution.csv")
    axes = "xyz"[: domain.dim]
    for name, points in wanted.profiles.items():
        distances = np.linalg.norm(points - points[0], axis=1)
        columns = [distances, points, *map(Probe(domain, points).of, states.values())]
        write_profile(name, ["distance", *axes, *states], columns)
    for name, wall in wanted.walls.items():
        write_profile(name, [*axes, "flux"], states[wall.of].flux_profile(wall.over))


def _picture_names(case: Case) -> list[str]:
    wanted = case.output
    has_curves = (
        wanted.point_names
        or wanted.wells
        or any(each.kind not in PEAKS for each in wanted.quantities.values())
    )
    stems = [
        *["quantities"] * bool(wanted.is_followed and has_curves),
        "solution",
        *["mesh"] * bool(case.adapt),
    ]
    stills = [f"{stem}.{wanted.picture_format}" for stem in stems]
    return stills * wanted.picture + ["solution.gif"] * wanted.animation


def _draw(case: Case, states: States, readings: Readings, series: Series | None, path: Path) -> None:
    solution, wanted = next(iter(states.values())), case.output
    options: dict[str, Any] = wanted.plot_options
    # The default's inner names mean nothing to a user who chose no method.
    title = "" if case.method.name == AUTO else solution.method
    shown = {name if len(states) > 1 else title: state for name, state in states.items()}
    if path.stem == "quantities":
        draw_history(readings.history, readings.named, path, wanted.labels, wanted.time_unit)
    elif path.stem == "mesh":
        plot(shown, path, **dict[str, Any](options, mesh=True))
    elif series is not None and path.suffix == ".gif":
        style = Style.checked(solution.problem.domain.dim, states, **options)
        animate(series, pictured(states, style), path, title, style)
    else:
        plot(shown, path, exact=wanted.exact_of(solution.name), **options)
