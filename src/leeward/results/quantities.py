"""Integrals, means, extremes and fluxes of the species of one state."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
from dolfinx import fem

from leeward.expressions.expression import Expression
from leeward.meshing.cells import facet_nodes
from leeward.meshing.spaces import new_function
from leeward.problem.problem import Problem
from leeward.results.balance import Balance
from leeward.results.places import Place
from leeward.results.probes import Probe
from leeward.results.rules import Rule
from leeward.results.walls import Wall
from leeward.runtime.errors import InputError, shown, shown_point
from leeward.runtime.parallel import Floats, anywhere, extremes, total

KINDS = ("integral", "mean", "bulk", "deviation", "min", "max")
# A net flow below this share of |b| times the area is that of a wall.
_NO_FLOW = 1e-9
# Why a quantity is not a number, by whether it is a bulk value.
NO_VALUE = {
    False: "its expression is not finite somewhere, or its place has no size",
    True: "no net flow crosses its place, or its expression is not finite there",
}

type Fields = Mapping[str, fem.Function]


class Answer(Protocol):
    """What a flux needs of a `Solution`."""

    @property
    def u(self) -> fem.Function: ...
    @property
    def problem(self) -> Problem: ...
    @property
    def balance(self) -> Balance: ...
    @property
    def held(self) -> Floats | None: ...
    @property
    def is_steady(self) -> bool: ...


def expression_of(text: Any, constants: Mapping[str, float], names: Iterable[str]) -> Expression:
    """A formula in these names. One that a constant would hide is refused, as it could mean either."""
    names = list(names)
    if hidden := [name for name in names if name in constants]:
        visible = {name: value for name, value in constants.items() if name not in hidden}
        if used := sorted(Expression(text, visible, names).unknowns.intersection(hidden)):
            raise InputError(
                f"{used[0]} in {shown(text)} is the name of a constant too; rename that constant."
            )
    return Expression(text, constants, names)


def measure(kind: str, expression: Expression, place: Place, fields: Fields, problem: Problem) -> float:
    """One of `KINDS` at the problem's present time; NaN where it has no value. Collective."""
    comm, values = problem.domain.comm, partial(_values, expression, fields, problem)
    if kind in ("min", "max"):
        ends = np.array([extremes(comm, values(rule)) for rule in place.rules(at_nodes=True)])
        value = float(ends[:, 0].min() if kind == "min" else ends[:, 1].max())
        return value if math.isfinite(value) else math.nan
    sums = np.zeros(3)
    with np.errstate(all="ignore"):
        for rule in place.rules():
            weights, gross = _flows(rule, place, problem) if kind == "bulk" else (rule.weights, 0.0)
            sums += [(weights * values(rule)).sum(), weights.sum(), gross]
        amount, size, gross = total(comm, sums).tolist()
        if kind == "integral":
            return amount
        mean = amount / size if abs(size) > _NO_FLOW * gross else math.nan
        if kind != "deviation":
            return mean
        square = sum((rule.weights * (values(rule) - mean) ** 2).sum() for rule in place.rules())
        return float(np.sqrt(total(comm, np.array(square)) / size))


def fall_from_extreme(
    kind: str, expression: Expression, place: Place, fields: Fields, problem: Problem
) -> float:
    """How much the expression varies over the cells at its "min" or its "max". Collective."""
    comm, sign = problem.domain.comm, 1 if kind == "max" else -1
    parts = [sign * _values(expression, fields, problem, rule) for rule in place.rules(at_nodes=True)]
    top = max(extremes(comm, values)[1] for values in parts)
    return top - min(extremes(comm, values[(values >= top).any(axis=1)])[0] for values in parts)


def _values(expression: Expression, fields: Fields, problem: Problem, rule: Rule) -> Floats:
    unknowns = {name: rule.values(fields[name]) for name in expression.unknowns}
    x = rule.x[: problem.domain.dim] if expression.variables - {"t"} else np.empty((0, *rule.weights.shape))
    return expression.evaluate(x, problem.data.now, unknowns)


def _flows(rule: Rule, place: Place, problem: Problem) -> tuple[Floats, float]:
    """The flow that each point stands for, and what their sum would be if it all crossed one way."""
    b = rule.of(problem.data.fields["velocity"])
    speeds = rule.weights * np.linalg.norm(b, axis=2)
    if rule.normals is None:
        return speeds, float(speeds.sum())
    across = rule.weights * (b * rule.normals).sum(axis=2)
    return np.abs(across) if place.is_inner else across, float(speeds.sum())


class Flow:
    """The rate at which a species enters through a boundary, or crosses a section towards higher values.

    It serves any state of one problem, at the problem's present time. Its methods are collective.
    """

    def __init__(self, problem: Problem, V: fem.FunctionSpace, place: Place) -> None:
        if not place.is_surface:
            raise InputError(
                "a flux goes through a boundary or a section; expected one of "
                f"{', '.join(problem.domain.boundaries)}, or a section such as {{ x = 0.3 }}, in `over`."
            )
        self._place, self._V = place, V
        self._wall = None if place.boundary is None else Wall(problem, V, place.boundary)

    def __call__(self, state: Answer) -> float:
        if self._wall is not None and self._place.boundary is not None:
            if state.is_steady:
                return state.balance.inflow[self._place.boundary]
            return self._wall.inflow(state.u, state.held)
        (rule,), fields = self._place.rules(), state.problem.data.fields
        assert rule.normals is not None
        K, slopes = rule.of(fields["diffusion"]), rule.gradients(state.u)
        diffused = K[..., None] * slopes if K.ndim == 2 else (K @ slopes[..., None])[..., 0]
        flux = rule.of(fields["velocity"]) * rule.values(state.u)[..., None] - diffused
        crossing = (flux * rule.normals * rule.weights[..., None]).sum()
        return float(total(state.problem.domain.comm, np.array(crossing)))

    def profile(self, state: Answer) -> tuple[Floats, Floats]:
        """The boundary's nodes, sorted by x, y and z, and the inflow for a unit of area at each."""
        _, x, density = self.wall.density(state.u, state.held)
        order = np.lexsort(np.round((x - x.min(axis=0)) / (np.ptp(x) or 1), 11).T[::-1])
        return x[order], density[order]

    def at(self, state: Answer, probe: Probe) -> float:
        """That inflow at a point of the boundary."""
        ids, _, density = self.wall.density(state.u, state.held)
        index_map, field = self._V.dofmap.index_map, new_function(self._V)
        low, high = index_map.local_range
        is_owned = (low <= ids) & (ids < high)
        field.x.array[ids[is_owned] - low] = density[is_owned]
        field.x.scatter_forward()
        return float(probe(field)[0] / self._on_boundary(state.problem, probe))

    def probe(self, problem: Problem, point: Any) -> Probe:
        probe = Probe(problem.domain, point, "at")
        if self.wall and anywhere(problem.domain.comm, abs(self._on_boundary(problem, probe) - 1) > 0.1):
            where = shown_point(np.ravel(point))
            raise InputError(f"at is {where}; expected a point on the boundary {self._place.boundary!r}.")
        return probe

    @property
    def wall(self) -> Wall:
        if self._wall is None:
            raise InputError("the flux at a point or as a profile needs a boundary, not a section.")
        return self._wall

    def _on_boundary(self, problem: Problem, probe: Probe) -> float:
        """1 on the boundary, and less beside it, as a point of a curved wall is beside its polygon."""
        domain, marker = problem.domain, new_function(self._V)
        labels = domain.boundary_labels(self._place.boundary or "")
        marker.x.array[facet_nodes(self._V, domain.facets_with(labels))] = 1
        return float(probe(marker)[0])
