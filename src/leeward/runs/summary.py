"""The numbers of a run, as `summary.json` holds them."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from itertools import chain
from typing import Any, NamedTuple

from leeward import __version__
from leeward.case.output import Output
from leeward.problem.cell_values import largest_peclet
from leeward.results.probes import Probe
from leeward.runs.history import has_peak
from leeward.runs.readings import Readings, States
from leeward.runtime.errors import InputError
from leeward.solution import Level, Solution

FORMAT = 1

type Report = dict[str, Any]


class Outcome(NamedTuple):
    """The last state of each species, the summary, and what was read on the way."""

    states: States
    summary: Report
    readings: Readings


def summarise(states: States, wanted: Output, readings: Readings) -> Report:
    """Strict JSON data, where null stands for what is infinite or was not asked for. Collective.

    With several species, the keys that format 1 began with describe the first, but for `min` and `max`.
    """
    first, latest, history = next(iter(states.values())), readings.latest, readings.history
    species = {name: _of_species(state, wanted.exact_of(name), wanted) for name, state in states.items()}
    summary: Report = {
        "unknowns": sum(state.unknowns for state in states.values()),
        "ranks": first.problem.domain.comm.size,
        "method": first.method,
        "degree": first.u.ufl_element().degree,
        "solver": first.solver,
        "iterations": int(first.iterations),
        "peclet": max(largest_peclet(state.problem) for state in states.values()),
        **next(iter(species.values())),
        "min": min(state.min for state in states.values()),
        "max": max(state.max for state in states.values()),
        "point_names": list(wanted.point_names),
        "quantities": {name: latest[name] for name in wanted.quantities},
        "levels": [_of_level(level) for level in first.levels],
        "errors": dict(first.errors),
        "notes": list(dict.fromkeys(chain(*(state.notes for state in states.values()), readings.notes))),
        "seconds": dict(first.seconds),
    }
    if first.problem.data.flows:
        summary["flow_rates"] = first.problem.flow_rates()
    if list(states) != ["u"]:
        summary["species"] = species
    if reactions := getattr(states, "reactions", None):
        summary["reactions"] = reactions
    if wanted.is_followed:
        summary["peaks"] = {n: history.peak(n)._asdict() for group in readings.named.values() for n in group}
        summary["without_peak"] = [name for name in summary["peaks"] if not has_peak(history, name)]
    return report(**summary)


def report(**entries: Any) -> Report:
    """What the JSON file of a run or a study holds."""
    return _strict({"format": FORMAT, "version": __version__, **entries})


def _of_level(level: Level) -> dict[str, Any]:
    found = {"unknowns": int(level.unknowns), "estimate": level.estimate}
    return found | {"numbers": dict(level.numbers), "errors": dict(level.errors)}


def _of_species(state: Solution, exact: Any, wanted: Output) -> dict[str, Any]:
    pumped = {name: state.pumped[name] for name in wanted.wells if name in state.pumped}
    return {
        "min": state.min,
        "max": state.max,
        "points": Probe(state.problem.domain, wanted.points, sides=wanted.sides).of(state).tolist()
        if wanted.points
        else [],
        **({"pumped": pumped} if pumped else {}),
        "error": None if exact is None else state.error(exact)._asdict(),
        "balance": {
            key: term
            for key, term in asdict(state.balance).items()
            if key not in ("reactions", "interfaces") or term
        },
        "integrals": _integrals(state) if wanted.integrals else None,
    }


def _integrals(solution: Solution) -> dict[str, Any]:
    domain = solution.problem.domain
    outer = [name for name in domain.boundaries if domain.boundary_labels(name) - domain.layout.interior]

    def where_it_exists(key: str, names: Iterable[str]) -> dict[str, float]:
        found = {}
        for name in names:
            with suppress(InputError):
                found[name] = solution.integral(**{key: name})
        return found

    return {
        "domain": solution.integral(),
        "regions": where_it_exists("region", domain.regions),
        "boundaries": where_it_exists("boundary", outer),
    }


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
