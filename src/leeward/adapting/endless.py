"""Numbers that have no finite value, and so grow with every finer mesh."""

import numpy as np

from leeward.adapting.goals import Goal, Run
from leeward.meshing.locating import as_points
from leeward.mixture import Mixture
from leeward.notes.corners import Corners
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.results.probes import Probe
from leeward.runtime.errors import shown_point
from leeward.runtime.parallel import Floats


def endless(run: Run) -> dict[str, str]:
    """A note on each such number, by name. Collective."""
    causes = {name: [_cause(goal, run.result) for goal in goals] for name, goals in run.goals.items()}
    return {
        name: f"{name!r} has no finite value: {cause}"
        for name, found in causes.items()
        if (cause := next(filter(None, found), ""))
    }


def source_points(problem: Problem) -> Floats:
    """Those of its point sources, as rows."""
    dim = problem.domain.dim
    return np.vstack(
        [np.empty((0, 3)), *(as_points(x, dim, "") for x, _ in problem.data.given["point_sources"])]
    )[:, :dim]


def _cause(goal: Goal, result: Mixture) -> str:
    state = result[goal.species]
    problem, domain = state.problem, state.problem.domain
    if domain.dim == 1 or problem.data.extent.surface:
        return ""
    if goal.kind == "flux" and isinstance(goal.over, str | int) and goal.at is None:
        for one, other, _, _, x in Corners(Equation(problem, state.u.function_space)).jumps(
            state.max - state.min
        ):
            if str(goal.over).strip().casefold() in (one.name.casefold(), other.name.casefold()):
                return (
                    f"the values on {one.name!r} and {other.name!r} differ where they meet, at "
                    f"{shown_point(x)}. Give an inlet `inflow` or a wall `transfer`, or leave a gap."
                )
    if goal.kind in ("value", "min", "max") and goal.is_of_species and len(points := source_points(problem)):
        if goal.kind == "value":
            gaps = (
                np.abs(as_points(goal.at, domain.dim, "")[:, None, : domain.dim] - points)
                .max(axis=2)
                .min(axis=0)
            )
            is_there = gaps <= 1e-12 * np.abs(points).max()
        else:
            extreme = getattr(state, f"{goal.kind}imum")(over=goal.over, side=goal.side)
            is_there = np.isclose(Probe(domain, points).of(state), extreme, rtol=1e-9, atol=0)
            is_there &= problem.data.point_sources.rates(state.time) * (1 if goal.kind == "max" else -1) > 0
        if is_there.any():
            place = shown_point(points[is_there.argmax()])
            return f"it is at the point source at {place}. Spread that over its true size."
    return ""
