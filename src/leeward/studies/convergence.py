"""A case on meshes that halve, and the error of each of its numbers."""

import math
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from leeward.case import mesh
from leeward.case.case import Case
from leeward.case.output import Output
from leeward.drawing.graphs import Curve, Graph
from leeward.meshing.domain import Domain
from leeward.meshing.refinement.uniform import refined_uniformly
from leeward.notes.between_nodes import interpolation_errors
from leeward.notes.thin_layers import THIN
from leeward.results.quantities import fall_from_extreme
from leeward.runs.folder import OutputFolder
from leeward.runs.run import solve_case
from leeward.runs.summary import Outcome, Report, report
from leeward.runtime.errors import InputError, SolveError, about, whole_number
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import on_root
from leeward.studies.extrapolation import estimate
from leeward.studies.reporting import Out, deliver, folder_of, log, numbers_of
from leeward.studies.sizes import Size
from leeward.studies.variants import CasePath, Changes, Variants
from leeward.transient.control.selection import LONGEST_SHARE
from leeward.transient.evolve import TOLERANCE

_LEAST_TOLERANCE = 1e-12
# The fall beside a crest shrinks 4 times with each level, and that on a slope 2 times.
_CREST = 2.5
_TOLD = 4
# By default no second halving is more `work` than this, which takes about half a minute.
_MOST_WORK = 2e6


def converge(
    case: CasePath, *, levels: int | None = None, changes: Changes = None, out: Out = None
) -> Report:
    """Solve a case file on finer and finer meshes, to find the error of each of its numbers. Collective.

    Args:
        case: The path of the case file.
        levels: The number of meshes. Each halves the cells, and the time step, of the one before. By
            default there are three, from the case's own. For a large case they start one level coarser, or
            else there are two, and a note says so.
        changes: New values for entries of the case, such as `{"constants.U": 0.1}`.
        out: A folder for `convergence.json` and `convergence.png`. By default nothing is written.

    Returns:
        What `convergence.json` holds. Its `quantities` gives each name's `values`, `order`, `extrapolated`,
        `error` and `converging`.

    Raises:
        InputError: The case is wrong, or its finest mesh would not fit in the memory.
        SolveError: A level failed. The levels before it are in `out`, or beside an earlier study there.
    """
    with folder_of(out, "converge") as folder:
        variants = Variants(case, changes)
        return _converge(variants, levels if levels is None else whole_number("levels", levels, 2), folder)


def _converge(variants: Variants, wanted_levels: int | None, folder: OutputFolder | None) -> Report:
    comm, size, root = variants.comm, variants.size(), variants.root()
    with about(str(variants.path)):
        may_coarsen = "adapt" not in root and mesh.can_coarsen(root.table("mesh", mesh.KEYS))
    halvings, choice = _plan(size, wanted_levels, may_coarsen, memory_of(comm))
    current, solved, adapted = variants.case(halvings=halvings[0]), list[_Refinement](), None
    wanted = current.output
    if folder is not None:
        folder.claim(comm, ["convergence.png"] * wanted.picture)
    while (level := len(solved)) < len(halvings):
        if level == 0 and current.adapt:
            log.info("level 1: adapting the mesh")
        else:
            unknowns = size.halved(halvings[level]).unknowns
            log.info("level %d of %d: about %s unknowns", level + 1, len(halvings), f"{unknowns:,.0f}")
        try:
            if level:
                adapted = adapted and refined_uniformly(adapted)
                current = with_finer_steps(variants.case(halvings=halvings[level], domain=adapted), level)
            result, domain = _solve_level(current)
        except (InputError, SolveError) as error:
            if not level:
                raise
            failure = f"level {level + 1}: {error}"
            if level > 1 and folder is not None:
                found = _report(solved, current.method.degree + 1, (*choice, failure))
                if on_root(comm, (folder.path / folder.report).exists):
                    # Part of a study does not replace a whole one: the folder sets it aside.
                    on_root(comm, partial(folder.store, found | {"files": [folder.report]}))
                else:
                    deliver(comm, folder, found, _graphs(found, wanted))
                    failure += f" The first {level} levels are in {folder.path / folder.report}."
            raise type(error)(failure) from None
        solved.append(result)
        # So that a study which is given up has still told something.
        told = ", ".join(f"{name} {value:.6g}" for name, value in list(result.numbers.items())[:_TOLD])
        log.info("level %d gave %s", level + 1, told)
        if current.adapt:
            adapted, size = domain, variants.size(adapted=domain)
            halvings, choice = _plan(size, wanted_levels, False, memory_of(comm))
    found = _report(solved, current.method.degree + 1, choice)
    if folder is not None:
        deliver(comm, folder, found, _graphs(found, wanted))
    return found


def _plan(size: Size, levels: int | None, may_coarsen: bool, memory: int) -> tuple[range, tuple[str, ...]]:
    """How often each level halves the case's own cells, and a note if the size of the case decided that."""
    third = size.halved(2)
    if levels is not None or (third.work <= _MOST_WORK and third.bytes <= memory):
        _require_room(size, levels or 3, memory)
        return range(levels or 3), ()
    _require_room(size, 2, memory)
    chosen = "level 1 has cells twice as large as the case's own" if may_coarsen else "there are two levels"
    cost = f"Halving the cells twice gives about {third.unknowns:,.0f} unknowns"
    way = "`--levels 3` does so" if third.bytes <= memory else "the memory is too small for that"
    advice = "" if may_coarsen else " From a coarser mesh, three levels cost less."
    note = f"the case is large, so {chosen}. {cost}, in {third.bytes / 1e9:.2g} GB or more; {way}.{advice}"
    return range(-may_coarsen, 2), (note,)


def with_finer_steps(case: Case, halvings: int) -> Case:
    """With the errors in time falling at least as fast as those of a mesh that is halved so often."""
    if case.time is None:
        return case
    factor, (start, end) = 2**halvings, case.span
    tolerance = case.time.get("tolerance", TOLERANCE)
    tighter = max(tolerance / factor ** (case.method.degree + 2), min(tolerance, _LEAST_TOLERANCE))
    settings = case.time | {"tolerance": tighter}
    if "step" in settings:
        return replace(case, time=settings | {"step": settings["step"] / factor})
    # Where the tolerance does not bind, the longest step does, so that must halve too.
    marks, longest = sorted({start, *case.output.times, end}), LONGEST_SHARE * (end - start)
    parts = [np.linspace(a, b, 1 + math.ceil(factor * (b - a) / longest)) for a, b in pairwise(marks)]
    times = tuple(np.unique(np.concatenate(parts)).tolist())
    return replace(case, time=settings, output=replace(case.output, times=times))


class _Refinement(NamedTuple):
    """Numbers only, so that a level's memory is free for the next."""

    cost: dict[str, Any]
    numbers: dict[str, float]
    falls: dict[str, float]
    scales: dict[str, float]
    floors: dict[str, float]
    notes: list[str]


def _solve_level(case: Case) -> tuple[_Refinement, Domain]:
    began = time.perf_counter()
    outcome = solve_case(case)
    cost: Report = {key: outcome.summary[key] for key in ("unknowns", "steps") if key in outcome.summary}
    cost["seconds"], notes = time.perf_counter() - began, outcome.summary["notes"]
    floors: dict[str, float] = {}
    for species, state in outcome.states.items():
        errors = interpolation_errors(state.problem.domain, state.inner, case.output.points)
        floors |= dict(zip(case.output.point_columns(species), errors.tolist(), strict=True))
    level = _Refinement(
        cost, numbers_of(outcome), _falls(case, outcome), _scales(case, outcome), floors, notes
    )
    return level, next(iter(outcome.states.values())).problem.domain


def _report(levels: list[_Refinement], expected: int, notes: tuple[str, ...]) -> Report:
    first, last, quantities = levels[0], levels[-1], {}
    for name in last.numbers:
        values = [level.numbers.get(name, math.nan) for level in levels]
        found = estimate(values, expected, last.scales.get(name, 0.0))
        # Finer meshes may keep the same highest node, and all miss a crest beside it. It is a crest, and
        # no slope that ends at a boundary, if its fall shrinks faster than the cells.
        if name in last.falls and first.falls[name] > _CREST ** (len(levels) - 1) * last.falls[name]:
            found = found._replace(error=max(found.error, last.falls[name] / 4))
        found = found._replace(error=max(found.error, 2 * last.floors.get(name, 0.0)))
        quantities[name] = {"values": values, **found._asdict()}
    unsettled = [n for n, each in quantities.items() if not each["converging"] and each["error"] < math.inf]
    if unsettled:
        cause = "The changes from level to level do not shrink steadily"
        if len(levels) < 3:
            cause = "Two levels cannot show whether the changes shrink"
        notes += (
            f"not converging yet: {', '.join(map(repr, unsettled))}. {cause}, so the error is a guess and "
            "may be far larger. Add a level, or refine the mesh where u is steep.",
        )
    # The advice of the note on thin layers is this very study.
    finest = [f"on the finest mesh, {note.replace(THIN, THIN.partition(' `')[0])}" for note in last.notes]
    return report(levels=[level.cost for level in levels], quantities=quantities, notes=[*notes, *finest])


def _falls(case: Case, outcome: Outcome) -> dict[str, float]:
    problems = {name: each.problem for name, each in outcome.states.items()}
    problem = next(iter(problems.values()))
    return {
        name: fall_from_extreme(
            each.kind, each.of, each.place(problems, case.method.degree), outcome.states, problem
        )
        for name, each in case.output.quantities.items()
        if each.kind in ("min", "max")
    }


def _scales(case: Case, outcome: Outcome) -> dict[str, float]:
    """For values of a species and its fluxes, the size beside which they may be round-off."""
    sizes = {name: max(abs(state.min), abs(state.max)) for name, state in outcome.states.items()}
    flows = {
        name: max(map(abs, state.balance.inflow.values()), default=0.0) * (case.time is None)
        for name, state in outcome.states.items()
    }
    scales = {name: sizes[species] for species, names in outcome.readings.points.items() for name in names}
    for name, quantity in case.output.quantities.items():
        if quantity.kind == "flux" and quantity.at is None:
            scales[name] = flows[quantity.of]
        elif quantity.kind in ("mean", "bulk", "deviation", "min", "max"):
            scales[name] = sizes.get(quantity.of.text.strip(), 0.0)
    if not outcome.readings.latest:
        for name in numbers_of(outcome):
            scales[name] = min((flows if name.startswith("inflow_") else sizes).values())
    return scales


def _require_room(first: Size, levels: int, available: int) -> None:
    if (finest := first.halved(levels - 1)).bytes > available:
        most = sum(first.halved(level).bytes <= available for level in range(64))
        advice = f"Use at most {most} levels, or start" if most >= 2 else "Start"
        raise InputError(
            f"levels is {levels}, so the finest mesh has {finest.refusal(available)}. "
            f"{advice} from a coarser mesh."
        )


def _graphs(found: Report, wanted: Output) -> list[Graph]:
    unknowns, graphs = [level["unknowns"] for level in found["levels"]], []
    for name, each in found["quantities"].items() if wanted.picture else ():
        values = np.array(each["values"], float)
        curves, title = [Curve(unknowns, values, look="both")], "not converging yet"
        if each["converging"]:
            title = f"{values[-1]:.6g} ± {each['error']:.2g}"
            curves.append(Curve(unknowns[-1:], values[-1:], look="both", bars=[each["error"]]))
            ends = [unknowns[0], unknowns[-1]]
            curves.append(Curve(ends, [each["extrapolated"]] * 2, "extrapolated", "dashed", colour=1))
        graphs.append(Graph("unknowns", wanted.labels.get(name, name), curves, title, logx=True))
    return graphs
