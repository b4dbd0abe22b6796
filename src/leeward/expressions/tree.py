"""The tree of a parsed expression, and its value in NumPy."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Number:
    value: float
    literal: bool = False  # typed as it stands, not named or computed


@dataclass(frozen=True, eq=False)
class Variable:
    name: str


@dataclass(frozen=True, eq=False)
class Operation:
    """An operator or function. A chain of comparisons is one operation, named like "< <="."""

    name: str
    operands: tuple["Node", ...]
    depth: int


type Node = Number | Variable | Operation


def _erf(u: Any) -> Any:
    if np.ndim(u) == 0:  # folding a constant need not wait for SciPy
        return math.erf(u)
    from scipy.special import erf

    return erf(u)


def _erfc(u: Any) -> Any:
    if np.ndim(u) == 0:
        return math.erfc(u)
    from scipy.special import erfc

    return erfc(u)


def _erfcx(u: Any) -> Any:
    from scipy.special import erfcx

    return erfcx(u)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": np.where,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "erf": _erf,
    "erfc": _erfc,
    "erfcx": _erfcx,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "cot": lambda u: 1 / np.tan(u),
    "sec": lambda u: 1 / np.cos(u),
    "csc": lambda u: 1 / np.sin(u),
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "coth": lambda u: 1 / np.tanh(u),
    "sech": lambda u: 1 / np.cosh(u),
    "csch": lambda u: 1 / np.sinh(u),
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


def compute(name: str, operands: Sequence[Any]) -> Any:
    """One operation on numbers or arrays. Truth is 1.0 or 0.0, and nothing warns."""
    with np.errstate(all="ignore"):
        if name in _OPERATIONS:
            result = _OPERATIONS[name](*operands)
        else:
            links = (COMPARISONS[sign](*operands[i : i + 2]) for i, sign in enumerate(name.split()))
            result = reduce(np.logical_and, links)
    return np.asarray(result, dtype=np.float64)


def applied(name: str, *operands: Node) -> Node:
    """The operation, or its value if all its operands are numbers."""
    values = [each.value for each in operands if isinstance(each, Number)]
    return (
        Number(float(compute(name, values))) if len(values) == len(operands) else Operation(name, operands, 0)
    )


def spelled(node: Node) -> str:
    """A text that equal trees share."""
    if isinstance(node, Operation):
        return f"{node.name}({', '.join(map(spelled, node.operands))})"
    # Another machine may round a folded constant differently.
    return node.name if isinstance(node, Variable) else f"{node.value:.14g}"


def evaluate(node: Node, variables: Mapping[str, Any]) -> Any:
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Variable):
        return variables[node.name]
    return compute(node.name, [evaluate(operand, variables) for operand in node.operands])


def names_in(node: Node) -> set[str]:
    """The variables and operations that a tree uses."""
    if isinstance(node, Operation):
        return {node.name}.union(*map(names_in, node.operands))
    return {node.name} if isinstance(node, Variable) else set()


class Program:
    """Trees that are evaluated together and often. What they have in common is computed once."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._places: dict[object, int] = {}
        self._values: list[Any] = []
        self._inputs: list[tuple[int, str]] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._results = [self._place(root) for root in roots]

    def __call__(self, variables: Mapping[str, Any]) -> list[Any]:
        values = self._values.copy()
        for place, name in self._inputs:
            values[place] = variables[name]
        with np.errstate(all="ignore"):
            for place, function, operands in self._steps:
                values[place] = function(*[values[each] for each in operands])
        return [values[place] for place in self._results]

    def _place(self, node: Node) -> int:
        operands = [self._place(each) for each in node.operands] if isinstance(node, Operation) else []
        key = node.value if isinstance(node, Number) else (node.name, *operands)
        if key not in self._places:
            place = self._places[key] = len(self._values)
            self._values.append(key)
            if isinstance(node, Variable):
                self._inputs.append((place, node.name))
            elif isinstance(node, Operation):
                is_truth = node.name in ("and", "or", "not") or node.name not in _OPERATIONS
                name = node.name
                self._steps.append(
                    (
                        place,
                        (lambda *given: compute(name, given)) if is_truth else _OPERATIONS[name],
                        operands,
                    )
                )
        return self._places[key]


def substituted(node: Node, trees: Mapping[str, Node]) -> Node:
    """With these trees in place of some variables."""
    if isinstance(node, Operation):
        return Operation(node.name, tuple(substituted(each, trees) for each in node.operands), node.depth)
    return trees.get(node.name, node) if isinstance(node, Variable) else node
