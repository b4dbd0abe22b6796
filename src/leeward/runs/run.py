"""Solving a case and writing its results."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from leeward.case.case import Case
from leeward.drawing.child_process import start_early
from leeward.output.files import Series, save
from leeward.output.pictures import animate
from leeward.output.style import Style
from leeward.output.writing import write_csv
from leeward.runs.folder import OutputFolder
from leeward.runs.history import draw_history
from leeward.runs.readings import Readings, States
from leeward.runs.summary import Outcome, summarise
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import all_or_none, on_root
from leeward.runtime.timing import Stopwatch
from leeward.solution import by_species, plot, snapshot_of

type Summary = dict[str, Any]
type Progress = Callable[[float], None]


def solve_case(case: Case, progress: Progress, follow: bool = False) -> Outcome:
    """Solve, with no files. `progress` is told the share that is done; `follow` reads every step."""
    if case.time is not None:
        from leeward.runs.in_time import run_unrecorded

        return run_unrecorded(case, progress, follow)
    from leeward.steady.solve import solve

    states = by_species(solve(case.system, case.method, petsc=case.petsc, initial=case.start, **case.adapt))
    readings = Readings(case.output, states)
    readings.read(states)
    return Outcome(states, summarise(states, case.output, readings), readings)


def run_case(case: Case, out: Path, resume: bool, progress: Progress, started: float) -> Summary:
    """Solve, and write the results into `out`. `started` is the `perf_counter` at which reading began."""
    if resume and case.time is None:
        raise InputError("--resume came with a steady case; it continues only a case with [time].")
    comm, folder, watch = case.system.domain.comm, OutputFolder(out), Stopwatch()
    watch.seconds["setup"] = time.perf_counter() - started

    def timed() -> Summary:
        summary["seconds"] |= watch.seconds | {"total": time.perf_counter() - started}
        return summary

    with ExitStack() as cleanup:
        cleanup.callback(folder.close)
        on_root(comm, folder.open)
        if case.output.picture and case.system.domain.dim == 3 and comm.rank == 0:
            start_early(cleanup)
        if case.time is None:
            states, summary, readings = solve_case(case, progress)
            on_root(comm, folder.begin)
            summary["files"], frames = [], list[float]()
        else:
            from leeward.runs.in_time import run_recorded

            (states, summary, readings), frames = run_recorded(case, folder, resume, progress, watch)
        with watch.phase("files"):
            summary["files"] += _write_files(case, states, folder.work)
        on_root(comm, lambda: folder.publish(timed()))
        for name, draw in _pictures(case, states, readings, out, frames).items():
            with watch.phase("pictures"):
                try:
                    draw(out / name)
                    summary["files"].append(name)
                except (InputError, SolveError) as error:
                    summary["notes"].append(f"{error} The other results are complete.")
            on_root(comm, lambda: folder.write_summary(timed()))
    return timed()


def _write_files(case: Case, states: States, work: Path) -> list[str]:
    solution = next(iter(states.values()))
    wanted, domain, names = case.output, solution.problem.domain, []
    if wanted.fields and case.time is None:
        save(snapshot_of(states), work / "solution.pvd")
        names += ["solution.pvd", "solution.vtu"]
    if wanted.csv:
        save(snapshot_of(states), work / "solution.csv")
        names.append("solution.csv")
    profiles, axes = dict[str, tuple[list[str], Any]](), "xyz"[: domain.dim]
    for name, points in wanted.profiles.items():
        columns = [
            np.linalg.norm(points - points[0], axis=1),
            points,
            *(s.at(points) for s in states.values()),
        ]
        profiles[f"profile_{name}.csv"] = ["distance", *axes, *states], columns
    for name, wall in wanted.walls.items():
        profiles[f"profile_{name}.csv"] = [*axes, "flux"], states[wall.of].flux_profile(wall.over)
    with all_or_none(domain.comm):
        for name, (header, columns) in profiles.items() if domain.comm.rank == 0 else ():
            write_csv(work / name, header, columns)
    return [*names, *profiles]


def _pictures(
    case: Case, states: States, readings: Readings, out: Path, frames: list[float]
) -> dict[str, Callable[[Path], None]]:
    pictures: dict[str, Callable[[Path], None]] = {}
    solution, wanted = next(iter(states.values())), case.output
    if wanted.picture and wanted.is_followed and readings.named:
        pictures[f"quantities.{wanted.picture_format}"] = lambda path: draw_history(
            readings.history, readings.named, path, wanted.labels, wanted.time_unit
        )
    options, domain = wanted.plot_options, solution.problem.domain
    shown = {name if len(states) > 1 else state.method: state for name, state in states.items()}
    if wanted.picture:
        exact = wanted.exact_of(solution.name)
        pictures[f"solution.{wanted.picture_format}"] = lambda path: plot(shown, path, exact=exact, **options)
    if wanted.picture and case.adapt:
        meshed: dict[str, Any] = options | {"mesh": True}
        pictures[f"mesh.{wanted.picture_format}"] = lambda path: plot(shown, path, **meshed)
    if wanted.animation:
        series, style = Series(out / "solution.pvd", frames), Style.checked(domain.dim, states, **options)
        last = snapshot_of(states)
        pictures["solution.gif"] = lambda path: animate(series, last, path, solution.method, style)
    return pictures
