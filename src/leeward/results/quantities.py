"""Integrals, means and extremes of the species of one state."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.expressions.expression import Expression
from leeward.problem.problem import Problem
from leeward.results.places import Place
from leeward.results.rules import Rule
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, extremes, total

KINDS = ("integral", "mean", "bulk", "deviation", "min", "max")
# A net flow below this share of |b| times the area is that of a wall.
_NO_FLOW = 1e-9
# Why a quantity is not a number, by whether it is a bulk value.
NO_VALUE = {
    False: "its expression is not finite somewhere, or its place has no size",
    True: "no net flow crosses its place, or its expression is not finite there",
}

type Fields = Mapping[str, fem.Function]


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
