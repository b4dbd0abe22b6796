"""The constants with which a case best gives some measured values."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np

from leeward.case import mesh
from leeward.case.case import Case
from leeward.case.output import Output
from leeward.drawing.graphs import Curve, Graph
from leeward.output.writing import Cell, write_rows
from leeward.runs.folder import OutputFolder
from leeward.runs.history import time_label
from leeward.runs.summary import Report, report
from leeward.runtime.errors import InputError, SolveError, about, shown, unknown
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import Floats, on_root
from leeward.studies.fitted_model import FittedModel
from leeward.studies.measurements import Measurements, read_measurements
from leeward.studies.reporting import Out, deliver, folder_of, log
from leeward.studies.search import FitSearch
from leeward.studies.uncertainty import uncertainty
from leeward.studies.variants import CasePath, Changes, Variants

# A misfit below this share of the data's size, or a shift below this share of a value, is not worth a note.
_SLIGHT_MISFIT, _SLIGHT_SHIFT = 2e-3, 3e-4
_GROSS_MISFIT = 0.2


def fit(
    case: CasePath,
    data: str | PathLike[str] | Mapping[str, Any],
    vary: Sequence[str],
    *,
    changes: Changes = None,
    out: Out = None,
) -> Report:
    """Find the constants of a case file that best give measured values, by least squares. Collective.

    Args:
        case: The path of the case file. The search starts from its constants, and keeps their signs.
        data: A table, or a dict of arrays. Its columns are `t` and the names of points or quantities.
        vary: The names of the constants to find.
        changes: New values for entries of the case, such as `{"constants.D": 1e-6}`.
        out: A folder for `fit.json`, `fit.csv` and `fit.png`. By default nothing is written.

    Returns:
        What `fit.json` holds. Its `constants` gives each name's `value`, `standard_error` and `mesh_error`.
        An error is None if the data does not fix that constant; read the `notes`.

    Raises:
        InputError: The case, the data or a name is wrong.
        SolveError: The case cannot be solved at the start, or the search did not end.
    """
    with folder_of(out, "fit") as folder:
        return _fit(Variants(case, changes), data, vary, folder)


def _fit(variants: Variants, data: Any, vary: Sequence[str], folder: OutputFolder | None) -> Report:
    comm, first = variants.comm, variants.case()
    start, wanted = _start(variants, first, vary), first.output
    groups = [*map(wanted.columns, wanted.species), *([name] for name in wanted.quantities)]
    if not (known := [name for group in groups for name in group]):
        raise InputError(
            f"{variants.path} has no output.points or output.quantities; a fit compares them with data."
        )
    in_time = first.time is not None
    span = first.span if in_time else None
    measured = on_root(comm, lambda: read_measurements(data, known, span, wanted.time_unit))
    if len(measured.values) < len(start):
        raise InputError(
            f"the data has {len(measured.values)} value{'s' * (len(measured.values) > 1)}; expected at "
            f"least as many as the {len(start)} constants."
        )
    if folder is not None:
        folder.claim(comm, ["fit.csv", *["fit.png"] * wanted.picture])
    model = FittedModel(variants, list(start), measured)
    search = FitSearch(model, start, measured.values, _sizes(measured, groups, in_time))
    search.run()
    finer = variants.size().scaled_to(model.outcome.summary["unknowns"]).halved(1)
    found = _report(list(start), search, model, measured, has_room=finer.bytes < memory_of(comm) / 2)
    if folder is not None:
        found["files"] = ["fit.csv"]
        on_root(comm, lambda: write_rows(folder.stage / "fit.csv", _table(measured, search.fitted, in_time)))
        deliver(comm, folder, found, _graphs(found, model, measured, groups, wanted))
    return found


def _start(variants: Variants, case: Case, vary: Any) -> dict[str, float]:
    given = vary.split(",") if isinstance(vary, str) else vary
    if not isinstance(given, list | tuple) or not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"vary is {shown(vary)}; expected the names of constants, as ['v', 'D'].")
    root, start = variants.root(), dict[str, float]()
    for name in (name.strip().removeprefix("constants.") for name in given):
        with about("--vary"):
            if name not in root.constants:
                raise unknown("constant", name, root.constants)
            if name in start:
                raise InputError(f"{name} is named twice; expected each constant once.")
        start[name] = root.constants[name]
        if case.adapt:
            other = variants.root([(f"constants.{name}", 1.01 * start[name] or 1.0)])
            if other.table("mesh", mesh.KEYS).stated() != root.table("mesh", mesh.KEYS).stated():
                raise InputError(
                    f"{name} shapes the mesh, which a fit cannot then adapt; give mesh.cells, and no [adapt]."
                )
    return start


def _sizes(data: Measurements, groups: list[list[str]], in_time: bool) -> Floats:
    """What each misfit is divided by. The points of one species share a unit, and so a size."""
    sizes = np.ones(len(data.values))
    for group in groups:
        columns = [n for n, name in enumerate(data.names) if name in group]
        if (own := np.isin(data.columns, columns)).any():
            spread = np.ptp(data.values[own]) if in_time or len(columns) > 1 else 0.0
            sizes[own] = spread or np.abs(data.values[own]).max() or 1.0
    return sizes


def _report(
    names: list[str], search: FitSearch, model: FittedModel, data: Measurements, has_room: bool
) -> Report:
    values, residuals, slopes = search.values, search.residuals, search.slopes
    errors, inverse, notes = uncertainty(names, search.jacobian, residuals, data.columns)
    errors, shifts = errors * np.abs(slopes), np.full(len(names), np.nan)
    summary = model.outcome.summary
    log.info("checking the fit on a finer mesh")
    if has_room:
        with suppress(InputError, SolveError):
            # At second order, halving takes away three quarters of the error.
            shifts = np.abs(inverse @ ((model.finer(values) - search.fitted) / search.sizes) * slopes) * 4 / 3
    for name, value, error, shift, is_fixed in zip(
        names, values, errors, shifts, np.isfinite(inverse[:, 0]), strict=True
    ):
        if error > abs(value) / 2:
            notes.append(
                f"the data fixes {name} poorly: its error is as large as half its value, or larger. The "
                "search keeps the sign of the start, so try the other sign if that is possible."
            )
        if is_fixed and np.isnan(shift):
            notes.append("the fit could not be checked on a finer mesh, so the mesh may have set its values.")
        elif shift > np.fmax(error, _SLIGHT_SHIFT * abs(value)):
            notes.append(
                f"the mesh shifts {name} by about {shift:.2g}, which its standard error does not include. "
                "Refine the mesh and fit again."
            )
    misfits = {}
    for column, name in enumerate(data.names):
        own = np.flatnonzero(data.columns == column)
        misfits[name] = float(np.sqrt(np.mean((search.fitted - data.values)[own] ** 2)))
        if (share := np.sqrt(np.mean(residuals[own] ** 2))) > _GROSS_MISFIT:
            notes.append(
                f"the fit is poor: the model misses {name!r} by {share:.0%} of the size of its data. Check "
                "the units and the model, or start from other values."
            )
        elif _is_systematic(residuals[own[np.argsort(data.times[own], kind="stable")]]):
            notes.append(
                f"the model misses {name!r} on the same side for long stretches, so the standard errors are "
                "too small. The model may lack a process, or the search may need a better start."
            )
    constants = {
        name: {"value": float(value), "standard_error": float(error), "mesh_error": float(shift)}
        for name, value, error, shift in zip(names, values, errors, shifts, strict=True)
    }
    notes = list(dict.fromkeys([*data.notes, *notes, *summary["notes"]]))
    return report(
        constants=constants,
        quantities=summary["quantities"],
        misfit=misfits,
        values=len(data.values),
        runs=model.runs,
        notes=notes,
    )


def _is_systematic(residuals: Floats) -> bool:
    """Whether neighbours in time are far more alike than independent errors would be."""
    if len(residuals) < 10 or np.sqrt(np.mean(residuals**2)) < _SLIGHT_MISFIT:
        return False
    return bool(
        residuals[1:] @ residuals[:-1] > max(0.5, 2.5 / np.sqrt(len(residuals))) * residuals @ residuals
    )


def _table(data: Measurements, fitted: Floats, in_time: bool) -> list[list[Cell]]:
    numbers = np.column_stack([*[data.times] * in_time, data.values, fitted]).tolist()
    rows = [[data.names[column], *row] for column, row in zip(data.columns, numbers, strict=True)]
    return [["name", *["t"] * in_time, "data", "model"], *rows]


def _graphs(
    found: Report, model: FittedModel, data: Measurements, groups: list[list[str]], wanted: Output
) -> list[Graph]:
    history, unit, graphs = model.outcome.readings.history, wanted.time_unit, list[Graph]()
    title = ",  ".join(
        f"{name} = {each['value']:.4g}" + (f" ± {error:.2g}" if (error := each["standard_error"]) else "")
        for name, each in found["constants"].items()
    )
    for label, group in zip([*wanted.species, *wanted.quantities], groups, strict=True):
        curves = list[Curve]()
        for colour, name in enumerate(name for name in data.names if name in group):
            own = data.columns == data.names.index(name)
            times, values = data.times[own] / unit, data.values[own]
            if len(history.times) > 1:
                curves.append(Curve(times, values, f"{name}: data", "markers", colour))
                curves.append(Curve(history.times / unit, history[name], f"{name}: model", "line", colour))
            else:
                curves.append(Curve([name] * len(values), values, "data" * (not colour), "markers"))
                curves.append(Curve([name], history[name], "model" * (not colour), "cross", colour=1))
        if curves and wanted.picture:
            xlabel = time_label(wanted.labels, unit) if len(history.times) > 1 else ""
            graphs.append(Graph(xlabel, wanted.labels.get(label, label), curves, title * (not graphs)))
    return graphs
