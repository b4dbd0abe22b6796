"""Integrals, means and extremes of the species and the flow of one state."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from leeward.expressions.expression import Expression
from leeward.problem.problem import Problem
from leeward.results.fluxes import carried_values
from leeward.results.places import Place
from leeward.results.rules import Rule, nodes_of
from leeward.results.solved import Species
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, extremes, total

KINDS = ("integral", "mean", "bulk", "deviation", "min", "max")
# A flow below this share of |b| times the area is that of a wall.
_NO_FLOW = 1e-9
# A stream below this share of the one against it is the noise of a computed flow.
_NOISE = 1e-3
# Why a quantity is not a number, by whether it is a bulk value.
NO_VALUE = {
    False: "its expression is not finite somewhere, or its place has no size",
    True: "no flow crosses its place, or its expression is not finite there",
}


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


def measure(kind: str, expression: Expression, place: Place, species: Species, problem: Problem) -> float:
    """One of `KINDS` at the problem's present time; NaN where it has no value. Collective."""
    comm = problem.domain.comm
    if kind in ("min", "max"):
        ends = np.array([extremes(comm, values) for values in _at_nodes(expression, place, species, problem)])
        value = float(ends[:, 0].min() if kind == "min" else ends[:, 1].max())
        return value if math.isfinite(value) else math.nan

    def values(rule: Rule) -> Floats:
        if is_nodal:
            V = species[names[0]].u.function_space
            nodes = nodes_of(problem.domain, rule.cells, V.ufl_element().degree)
            nodal = _evaluated(expression, problem, nodes, place.named(nodes, names, species))
            return np.asarray(nodal @ rule.basis(V).T)
        return _evaluated(expression, problem, rule, place.named(rule, names, species))

    sums, names = np.zeros(2), sorted(expression.unknowns)
    # A run keeps a sorbed amount at the nodes. Between them, its formula would find more at a front.
    is_nodal = set(names) <= set(species) and any(species[n].problem.data.laws["stored"] for n in names)
    is_nodal &= not (place.is_surface or expression.variables - {"t"})
    with np.errstate(all="ignore"):
        if kind == "bulk" and place.is_surface:
            return _bulk_across(expression, place, species, problem)
        for rule in place.rules():
            weights = rule.weights
            if kind == "bulk":
                weights = weights * np.linalg.norm(rule.of(problem.data.fields["velocity"]), axis=2)
            sums += [(weights * values(rule)).sum(), weights.sum()]
        amount, size = total(comm, sums).tolist()
        if kind == "integral":
            return amount
        mean = amount / size if size else math.nan
        if kind != "deviation":
            return mean
        square = sum((rule.weights * (values(rule) - mean) ** 2).sum() for rule in place.rules())
        return float(np.sqrt(total(comm, np.array(square)) / size))


def fall_from_extreme(
    kind: str, expression: Expression, place: Place, species: Species, problem: Problem
) -> float:
    """How much the expression varies over the cells at its "min" or its "max". Collective."""
    comm, sign = problem.domain.comm, 1 if kind == "max" else -1
    parts = [sign * values for values in _at_nodes(expression, place, species, problem)]
    top = max(extremes(comm, values)[1] for values in parts)
    return top - min(extremes(comm, values[(values >= top).any(axis=1)])[0] for values in parts)


def _evaluated(expression: Expression, problem: Problem, rule: Rule, unknowns: dict[str, Floats]) -> Floats:
    x = rule.x[: problem.domain.dim] if expression.variables - {"t"} else np.empty((0, *rule.weights.shape))
    return expression.evaluate(x, problem.data.now, unknowns)


def _at_nodes(expression: Expression, place: Place, species: Species, problem: Problem) -> Iterator[Floats]:
    """The values among which the extremes lie. A volume has both sides of a layer that no cell shows."""
    named = {name: species[name] for name in sorted(expression.unknowns & species.keys())}
    for rule in place.rules(at_nodes=True):
        yield _evaluated(expression, problem, rule, known := place.named(rule, expression.unknowns, species))
        if not place.is_surface and any(s.inner is not s.u for s in named.values()):
            yield _evaluated(
                expression, problem, rule, known | {n: rule.values(s.u) for n, s in named.items()}
            )


def _bulk_across(expression: Expression, place: Place, species: Species, problem: Problem) -> float:
    (rule,), comm = place.rules(), problem.domain.comm
    if (weights := _stream(rule, place, problem)) is None:
        return math.nan
    named = {name: species[name] for name in sorted(expression.unknowns & species.keys())}
    values = _evaluated(expression, problem, rule, known := place.named(rule, expression.unknowns, species))
    low, high = -math.inf, math.inf
    if place.plane is not None and named:
        # The species move one by one, which must not take their sum, say, beyond what the cells hold.
        cells = nodes_of(problem.domain, rule.cells, next(iter(named.values())).u.ufl_element().degree)
        flow = place.named(cells, expression.unknowns - named.keys(), species)
        nodal = _evaluated(
            expression, problem, cells, flow | {n: cells.values(s.inner) for n, s in named.items()}
        )
        low, high = extremes(comm, np.append(values[np.isfinite(values)], nodal[np.isfinite(nodal)]))
        moved = _evaluated(
            expression, problem, rule, known | {n: carried_values(place, s) for n, s in named.items()}
        )
        values = np.where(np.isfinite(moved) & np.isfinite(values), moved, values)
    amount, rate = total(comm, np.array([(weights * values)[weights > 0].sum(), weights.sum()]))
    return float(np.clip(amount / rate, low, high)) if np.isfinite(amount) else math.nan


def _stream(rule: Rule, place: Place, problem: Problem) -> Floats | None:
    """The flow at each point: what leaves a boundary, if any does; on a section, the stronger stream."""
    assert rule.normals is not None
    b = rule.of(problem.data.fields["velocity"])
    across = rule.weights * (b * rule.normals).sum(axis=2)
    streams = np.abs(across) if place.is_inner else across.clip(min=0), (-across).clip(min=0)
    parts = *streams, rule.weights * np.linalg.norm(b, axis=2)
    along, against, gross = total(problem.domain.comm, np.array([part.sum() for part in parts]))
    if not max(along, against) > _NO_FLOW * gross:
        return None
    return streams[0] if along > against * (_NOISE if place.plane is None else 1 - _NOISE) else streams[1]
