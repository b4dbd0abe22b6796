"""`leeward compare`."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from leeward.bounds.afc import AUTO
from leeward.case.case import Case, is_form_file, method_named, read_case
from leeward.cli.run import labelled_values
from leeward.cli.terminal import figure, progress, say, table
from leeward.drawing.canvas import FORMATS
from leeward.runs.folder import OutputFolder
from leeward.runs.run import solve_case
from leeward.runs.summary import Report
from leeward.runtime.errors import InputError, SolveError, about, choose, shown
from leeward.solution import Solution, plot


def compare(path: Path, out: Path, changes: list[str], methods: str) -> None:
    entries = [entry.strip() for entry in methods.split(",") if entry.strip()]
    if not entries:
        raise InputError(f"--methods is {shown(methods)}; expected names, as in galerkin,supg.")
    with OutputFolder(out, "compare") as folder:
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
    header, rows, solutions, failed = ["method"], [], {}, []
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
        titles, cells = zip(*_columns(case, summary, time.perf_counter() - started), strict=True)
        header[1:] = titles
        rows.append([label, *cells])
    say(table([header, *rows]))
    problems = [*(each.problem for each in solutions.values()), *case.system.species.values()]
    for note in problems[0].data.notes:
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


def _columns(case: Case, summary: Report, seconds: float) -> list[tuple[str, str]]:
    """The title and the cell of each."""
    columns: list[tuple[str, str]] = []
    columns += [(key, str(summary[key])) for key in ("unknowns", "scheme", "steps") if key in summary]
    columns += [(key, figure(summary[key])) for key in ("min", "max")]
    if error := summary["error"]:
        columns += [("max nodal error", figure(error["max_nodal"], 3)), ("L2 error", figure(error["l2"], 3))]
    columns += [
        (name, figure(value)) for name, value in labelled_values(case, case.output.species[0], summary)
    ]
    columns += [(name, figure(value)) for name, value in summary["quantities"].items()]
    columns.append(("remainder", figure(summary["balance"]["remainder"], 2)))
    return [*columns, ("seconds", f"{seconds:.2f}")]
