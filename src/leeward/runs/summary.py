"""The numbers of a run, as `summary.json` holds them."""

import math
from dataclasses import asdict
from typing import Any

from leeward import __version__
from leeward.case.output import Output
from leeward.flows.flow import Flow
from leeward.problem.cell_values import largest_peclet
from leeward.solution import Solution

FORMAT = 1


def summarise(solution: Solution, wanted: Output) -> dict[str, Any]:
    """Strict JSON data, where null stands for what is infinite or was not asked for. Collective."""
    summary = {
        "format": FORMAT,
        "version": __version__,
        "unknowns": solution.unknowns,
        "ranks": solution.problem.domain.comm.size,
        "method": solution.method,
        "degree": solution.u.ufl_element().degree,
        "solver": solution.solver,
        "iterations": int(solution.iterations),
        "peclet": largest_peclet(solution.problem),
        "min": solution.min,
        "max": solution.max,
        "points": solution.at(wanted.points).tolist() if wanted.points else [],
        "error": None if wanted.exact is None else solution.error(wanted.exact)._asdict(),
        "balance": asdict(solution.balance),
        "integrals": _integrals(solution) if wanted.integrals else None,
        "levels": [
            {"unknowns": int(level.unknowns), "estimate": level.estimate} for level in solution.levels
        ],
        "notes": list(solution.notes),
        "seconds": dict(solution.seconds),
    }
    if isinstance(solution.problem.data.fields["velocity"], Flow):
        summary["flow_rates"] = solution.problem.flow_rates()
    return {key: _strict(value) for key, value in summary.items()}


def _integrals(solution: Solution) -> dict[str, Any]:
    domain = solution.problem.domain
    outer = [name for name in domain.boundaries if domain.boundary_labels(name) - domain.layout.interior]
    return {
        "domain": solution.integral(),
        "regions": {name: solution.integral(region=name) for name in domain.regions},
        "boundaries": {name: solution.integral(boundary=name) for name in outer},
    }


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
