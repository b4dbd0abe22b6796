"""A case for every combination of some values."""

import math
import time
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from mpi4py import MPI

import numpy as np

from leeward.case import output
from leeward.drawing.graphs import Curve, Graph
from leeward.runs.folder import OutputFolder
from leeward.runs.run import solve_case
from leeward.runs.summary import Report
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import Comm, all_or_none, on_root
from leeward.studies.reporting import Out, deliver, folder_of, numbers_of
from leeward.studies.sweep_record import FILES, Run, SweepRecord, as_text, columns_of, described, is_number
from leeward.studies.variants import CasePath, Changes, Variants, plain

MAX_RUNS = 100_000
# Up to this size, one rank for each run is faster than all ranks for one run after another.
_SMALL = 200_000


def sweep(
    case: CasePath,
    vary: Mapping[str, Iterable[Any]],
    *,
    changes: Changes = None,
    out: Out = None,
    resume: bool = False,
) -> Report:
    """Solve a case file for every combination of some values. Collective; small runs get a rank each.

    Args:
        case: The path of the case file.
        vary: The values by key, such as `{"constants.U": [0.01, 0.02], "mesh.cells": [50, 100]}`.
        changes: New values for other entries of the case.
        out: A folder for `sweep.csv`, `sweep.json` and `sweep.png`. By default nothing is written.
        resume: Keep those runs in `out` that succeeded and have not changed since. Those of the last
            table that `vary` lacks follow its own.

    Returns:
        What `sweep.json` holds. Each of its `runs` has the `varied` values, the `quantities`, its `notes`,
        and a `failure` that is None if it succeeded. One failed run does not stop the others.

    Raises:
        InputError: No run is a valid case, or the sweep is too large for the machine.
    """
    if resume and out is None:
        raise InputError("resume is true with no out; expected the folder of the sweep to go on with.")
    with folder_of(out, "sweep") as folder:
        return _sweep(Variants(case, changes), vary, folder, resume)


def _sweep(variants: Variants, vary: Any, folder: OutputFolder | None, resume: bool) -> Report:
    comm, values = variants.comm, _values(variants, vary)
    plan = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    alone, wanted = _sharing(variants, plan), variants.root().table("output", output.KEYS)
    labels, is_drawn = output.read_labels(wanted), output.wants_picture(wanted)
    digests = on_root(comm, lambda: [variants.digest(varied.items()) for varied in plan])
    if folder is not None:
        folder.claim(comm, [*FILES, *["sweep.png"] * is_drawn])
    with all_or_none(comm):
        record = SweepRecord(plan, digests, folder if comm.rank == 0 else None)
        if resume:
            record.take_over(lambda varied: variants.digest(varied.items()))
    waiting = on_root(comm, record.waiting)
    shared = [n for n in waiting if alone[n]]
    shared *= len(shared) > 1 and comm.size > 1
    try:
        _share(variants, plan, shared, record)
        for n in sorted(set(waiting) - set(shared)):
            run = _run(variants, plan[n], comm)
            with all_or_none(comm):
                record.add(n, run)
    finally:
        record.save()
    found = on_root(comm, record.finished)
    if resume:
        count = len(found["runs"])
        found["notes"].append(f"{count - len(waiting)} of the {count} runs were kept from before.")
    if folder is not None and found["files"]:
        deliver(comm, folder, found, _graphs(found, labels) if is_drawn else [])
    return found


def _values(variants: Variants, vary: Any) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise InputError(f"vary is {shown(vary)}; expected values by key, as {{'constants.U': [1, 2]}}.")
    for key, given in vary.items():
        if not isinstance(given, list | tuple | range | np.ndarray) or not np.size(given[:1]):
            raise InputError(f"the values of {key} are {shown(given)}; expected a list of one or more.")
    if (count := math.prod(map(len, vary.values()))) > MAX_RUNS:
        sizes = " × ".join(f"{len(given):,}" for given in vary.values())
        raise InputError(
            f"the sweep has {count:,} runs ({sizes}); the limit is {MAX_RUNS:,}. Use fewer values."
        )
    values = {variants.key(key): plain(given) for key, given in vary.items()}
    if len(values) < len(vary):
        raise InputError(f"the keys {', '.join(vary)} name one entry twice; expected each once.")
    return values


def _sharing(variants: Variants, plan: list[dict[str, Any]]) -> list[bool]:
    """Whether each run is small enough for one rank. A run that is too large for all is refused."""
    available, alone = memory_of(variants.comm), []
    for varied in plan:
        try:
            size = variants.size(varied.items())
        except InputError:
            alone.append(True)  # It fails in its turn, and spares the others.
            continue
        if size.bytes > available:
            raise InputError(
                f"the run with {described(varied)} has {size.refusal(available)}. Use a coarser mesh."
            )
        alone.append(size.unknowns <= _SMALL and 4 * size.bytes * variants.comm.size <= available)
    return alone


def _run(variants: Variants, varied: dict[str, Any], comm: Comm) -> Run:
    began = time.perf_counter()
    run: Run = {"quantities": {}, "notes": [], "failure": None, "refused": False}
    try:
        outcome = solve_case(variants.case(varied.items(), comm=comm))
        run |= {"quantities": numbers_of(outcome), "notes": outcome.summary["notes"]}
    except (InputError, SolveError) as error:
        run |= {"failure": str(error), "refused": isinstance(error, InputError)}
    return run | {"seconds": time.perf_counter() - began}


def _share(variants: Variants, plan: list[dict[str, Any]], shared: list[int], record: SweepRecord) -> None:
    """Each rank takes its turn of the runs and never waits. Rank 0 collects between its own."""
    comm, sent = variants.comm.Dup(), []
    due = len(shared) - len(shared[:: comm.size]) if comm.rank == 0 else 0

    def collect() -> None:
        nonlocal due
        while due and comm.iprobe():
            record.add(*comm.recv())
            due -= 1

    for n in shared[comm.rank :: comm.size]:
        try:
            run = _run(variants, plan[n], MPI.COMM_SELF)
            if comm.rank:
                sent.append(comm.isend((n, run), 0))
            else:
                record.add(n, run)
        finally:
            collect()
    while due:
        # Python sees no Ctrl-C while it waits inside MPI.
        time.sleep(0.005)
        collect()
    MPI.Request.waitall(sent)
    comm.Free()


def _graphs(found: Report, labels: dict[str, str]) -> list[Graph]:
    """Each number against the first key that has several numbers; a curve for each setting of the others."""
    values = {key: [run["varied"][key] for run in found["runs"]] for key in found["runs"][0]["varied"]}
    along = max(values, key=lambda k: (len(set(map(repr, values[k]))) > 1, all(map(is_number, values[k]))))
    given, groups = values[along], dict[str, list[Run]]()
    is_numeric = all(map(is_number, given))
    for run in sorted(found["runs"], key=lambda run: run["varied"][along] if is_numeric else 0):
        rest = {k.removeprefix("constants."): v for k, v in run["varied"].items() if k != along}
        groups.setdefault(described(rest), []).append(run)
    short, graphs = along.removeprefix("constants."), []
    is_wide = is_numeric and min(given) > 0 and max(given) > 30 * min(given)
    for name in columns_of(found["runs"]):
        graphs.append(Graph(labels.get(short, short), labels.get(name, name), logx=is_wide))
        for colour, (label, runs) in enumerate(groups.items()):
            x = [run["varied"][along] if is_numeric else as_text(run["varied"][along]) for run in runs]
            y = np.array([run["quantities"].get(name) for run in runs], float)
            graphs[-1].curves.append(Curve(x, y, label, "both" if is_numeric else "markers", colour))
    return graphs
