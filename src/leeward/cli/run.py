"""`leeward run`."""

import time
from pathlib import Path

from leeward.adapting.goals import described, with_error
from leeward.case.case import Case, read_case
from leeward.cli.terminal import figure, progress, say, table
from leeward.runs.folder import OutputFolder
from leeward.runs.run import run_case
from leeward.runs.summary import Report


def run(path: Path, out: Path, changes: list[str], resume: bool) -> None:
    started = time.perf_counter()
    with OutputFolder(out, "run") as folder:
        case = read_case(path, changes)
        with progress() as advance:
            summary = run_case(case, folder, resume, advance, started)
    say(table([*_method_rows(summary), *_answer_rows(case, summary), *_closing_rows(summary, out)]))


def labelled_values(case: Case, species: str, own: Report) -> list[tuple[str, float | None]]:
    """Those at the points and the wells, from a species' part of the summary."""
    wanted = case.output
    listed = [f"{species}({', '.join(f'{x:g}' for x in point)})" for point in wanted.points]
    labels = listed * (not wanted.point_names) + wanted.named_columns(species)
    return list(zip(labels, [*own["points"], *map(own.get("pumped", {}).get, wanted.wells)], strict=True))


def _method_rows(summary: Report) -> list[tuple[str, str]]:
    ranks, iterations = summary["ranks"], summary["iterations"]
    rows = [
        (f"pass {n}", described(level["unknowns"], level["numbers"], level["errors"]))
        for n, level in enumerate(summary["levels"], 1)
    ]
    rows.append(("unknowns", f"{summary['unknowns']:,} on {ranks} rank{'s' * (ranks > 1)}"))
    rows.append(("method", f"{summary['method']}, degree {summary['degree']}"))
    if "scheme" in summary:
        rows.append(("scheme", f"{summary['scheme']}, {summary['steps']:,} steps to t = {summary['end']:g}"))
    if summary["solver"]:
        iterated = iterations > 1 and summary["solver"] != "direct"
        rows.append(("solver", summary["solver"] + f", {iterations:,} iterations" * iterated))
    return [*rows, ("cell Péclet", f"{figure(summary['peclet'], 3)} at most")]


def _answer_rows(case: Case, summary: Report) -> list[tuple[str, str]]:
    species, rows = summary.get("species") or {"u": summary}, []
    prefixes = {name: f"{name}: " * ("species" in summary) for name in species}
    for name, own in species.items():
        rows.append((f"{prefixes[name]}min, max", f"{figure(own['min'])}, {figure(own['max'])}"))
        points = labelled_values(case, name, own)
        pairs = zip(points, case.output.columns(name), strict=True)
        rows += [(label, _number(value, key, summary)) for (label, value), key in pairs if value is not None]
    rows += [(name, _number(value, name, summary)) for name, value in summary["quantities"].items()]
    peaks = [
        (n, f"{figure(p['value'])} at {_moment(p['time'], case)}")
        for n, p in summary.get("peaks", {}).items()
        if n not in summary["without_peak"]
    ]
    rows += _block("peaks", peaks)
    if rates := summary.get("flow_rates"):
        rows += _numbers("flow rate in", list(rates.items()))
    for name, own in species.items():
        rows += _species_rows(name, prefixes[name], own)
    return rows


def _number(value: float | None, name: str, summary: Report) -> str:
    if value is None:
        return "no value"
    if name in summary["errors"] and summary["errors"][name] is None:
        return f"no finite value ({value:.3g} on this mesh)"
    return with_error(value, summary["errors"].get(name))


def _species_rows(name: str, prefix: str, own: Report) -> list[tuple[str, str]]:
    rows, balance = [], own["balance"]
    if error := own["error"]:
        rows.append(
            (f"{prefix}error", f"max nodal {figure(error['max_nodal'], 3)}, L2 {figure(error['l2'], 3)}")
        )
    terms = [(f"inflow {side}", value) for side, value in balance["inflow"].items()]
    terms += [("source", balance["source"])] * bool(balance["source"] or "reactions" in balance)
    terms += [(f"  of it {label}", value) for label, value in balance.get("reactions", {}).items()]
    terms += [(term, balance[term]) for term in ("reaction", "storage") if balance[term]]
    rows += _numbers(f"{prefix}balance", [*terms, ("remainder", balance["remainder"])])
    rows += _numbers(f"{prefix}across", list(balance.get("interfaces", {}).items()))
    if integrals := own["integrals"]:
        parts = [*integrals["regions"].items(), *integrals["boundaries"].items()]
        rows += _numbers(f"integral of {name}", [("domain", integrals["domain"]), *parts])
    return rows


def _moment(time: float, case: Case) -> str:
    unit, label = case.output.time_unit, case.output.labels.get("t")
    return f"t = {time:.6g}" + f" ({time / unit:.4g} {label})" * bool(unit != 1 and label)


def _numbers(heading: str, terms: list[tuple[str, float | None]]) -> list[tuple[str, str]]:
    return _block(heading, [(name, " " * ((value or 0) >= 0) + figure(value)) for name, value in terms])


def _block(heading: str, rows: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A table inside the table."""
    return [("" if n else heading, line) for n, line in enumerate(table(rows).splitlines())]


def _closing_rows(summary: Report, out: Path) -> list[tuple[str, str]]:
    seconds = dict(summary["seconds"])
    total = seconds.pop("total")
    phases = ", ".join(f"{name} {spent:.2f}" for name, spent in seconds.items() if spent >= 0.005)
    return [
        ("time", f"{total:.2f} s ({phases})"),
        ("files", f"{out}/: {', '.join(['summary.json', *summary['files']])}"),
        *(("note", note) for note in summary["notes"]),
    ]
