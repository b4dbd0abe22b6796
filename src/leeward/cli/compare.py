"""`leeward compare`."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from leeward.bounds.afc import AUTO
from leeward.case.case import Case, is_form_file, method_named, read_case
from leeward.cli.run import point_labels
from leeward.cli.terminal import figure, progress, say, table
from leeward.drawing.canvas import FORMATS
from leeward.runs.folder import OutputFolder
from leeward.runs.run import Summary, solve_case
from leeward.runtime.errors import InputError, SolveError, about, choose, shown
from leeward.solution import Solution, plot


def compare(path: Path, out: Path | None, changes: list[str], methods: str) -> None:
    entries = [entry.strip() for entry in methods.split(",") if entry.strip()]
    if not entries:
        raise InputError(f"--methods is {shown(methods)}; expected names, as in galerkin,supg.")
    with OutputFolder(out or Path("out", path.stem), "compare") as folder:
        case = read_case(path, changes)
        variants, wanted = {entry: _variant(case, entry, path.parent) for entry in entries}, case.output
        picture, found = f"comparison.{wanted.picture_format}", dict[str, list[str]](files=[], notes=[])
        if wanted.picture:
            folder.claim(case.system.domain.comm, [picture])
        solutions, failed = _solved(case, variants)
        if solutions and wanted.picture:
            draw = partial(plot, solutions, exact=wanted.exact, **wanted.plot_options)
            folder.deliver(found, {picture: draw}, spared=[f"comparison.{suffix}" for suffix in FORMATS])
            say(f"Wrote {folder.path / picture}." if found["files"] else f"note: {found['notes'][0]}")
    if failed:
        raise SolveError(f"no solution by {', '.join(failed)}.")


def _solved(case: Case, variants: dict[str, Case]) -> tuple[dict[str, Solution], list[str]]:
    """Print the table. Returns the solutions by label, and the entries that failed."""
    errors = ["max nodal error", "L2 error"] * (case.output.exact is not None)
    steps = ["scheme", "steps"] * (case.time is not None)
    rows = [
        [
            "method",
            "unknowns",
            *steps,
            "min",
            "max",
            *errors,
            *point_labels(case, case.output.species[0]),
            *case.output.quantities,
            "remainder",
            "seconds",
        ]
    ]
    solutions, failed = {}, []
    for entry, variant in variants.items():
        started = time.perf_counter()
        try:
            with progress(entry) as advance, about(f"--methods {entry}"):
                states, summary, _ = solve_case(variant, advance)
        except SolveError as error:
            rows.append([entry, f"failed: {error}"])
            failed.append(entry)
            continue
        solution = next(iter(states.values()))
        label = f"{entry} ({solution.method})" if variant.method.name == AUTO else entry
        solutions[label] = solution
        rows.append([label, *_cells(summary), f"{time.perf_counter() - started:.2f}"])
    say(table(rows))
    for note in next(
        (each.problem for each in solutions.values()), next(iter(case.system.species.values()))
    ).data.notes:
        say(f"note: {note}")
    return solutions, failed


def _variant(case: Case, entry: str, folder: Path) -> Case:
    """The case with another method of the same degree. The case's own method keeps its options."""
    name, _, scheme = entry.partition(":")
    if is_form_file(name) and not (folder / name).exists():
        folder = Path()
    with about(f"--methods {entry}"):
        degree = {} if case.method.degree == 1 else {"degree": case.method.degree}
        method = method_named(name, folder, case.system.domain.comm, **degree)
        if method.name == case.method.name:
            method = case.method
        if not case.adapt:
            for problem in case.system.species.values():
                method.check(problem)
        if not scheme:
            return replace(case, method=method)
        if case.time is None:
            raise InputError("it names a scheme, but the case has no [time].")
        from leeward.transient.schemes.catalogue import SCHEMES

        scheme = choose("scheme", scheme, [AUTO, *SCHEMES])
        settings = {key: value for key, value in case.time.items() if key != "theta" or scheme == "theta"}
        return replace(case, method=method, time=settings | {"scheme": scheme})


def _cells(summary: Summary) -> list[str]:
    cells = [str(summary[key]) for key in ("unknowns", "scheme", "steps") if key in summary]
    cells += [figure(summary["min"]), figure(summary["max"])]
    if error := summary["error"]:
        cells += [figure(error["max_nodal"], 3), figure(error["l2"], 3)]
    return [
        *cells,
        *map(figure, [*summary["points"], *summary["quantities"].values()]),
        figure(summary["balance"]["remainder"], 2),
    ]
