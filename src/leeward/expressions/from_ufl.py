"""Scalar UFL as an expression tree. Compiled UFL has values only at points that all cells share."""

from contextlib import suppress
from functools import reduce

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr

from leeward.expressions.tree import FUNCTIONS, Node, Number, Operation, Variable

type Component = tuple[int, ...]

_NAMES = {
    classes.Sum: "+",
    classes.Product: "*",
    classes.Division: "/",
    classes.Power: "**",
    classes.Abs: "abs",
    classes.Ln: "log",
    classes.Atan2: "atan2",
    classes.MinValue: "min",
    classes.MaxValue: "max",
    classes.Conditional: "where",
    classes.AndCondition: "and",
    classes.OrCondition: "or",
    classes.NotCondition: "not",
    classes.LT: "<",
    classes.LE: "<=",
    classes.GT: ">",
    classes.GE: ">=",
    classes.EQ: "==",
    classes.NE: "!=",
}
# A tree repeats what UFL shares, and so can be exponentially larger.
_MOST_NODES = 50_000


def as_tree(expression: Expr) -> tuple[Node, dict[str, tuple[Expr, Component]]]:
    """The tree, in x, y, z and further variables; and for each of those, the UFL that it stands for."""
    translator = _Translator()
    with suppress(RecursionError):
        return translator.visit(expand_derivatives(expression), (), {}), translator.variables
    return Variable("0"), {"0": (expression, ())}


class _Translator:
    def __init__(self) -> None:
        self.variables: dict[str, tuple[Expr, Component]] = {}
        self._names: dict[tuple[Expr, Component], str] = {}
        self._nodes = 0

    def visit(self, e: Expr, component: Component, indices: dict[classes.Index, int]) -> Node:
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise RecursionError
        operands = e.ufl_operands
        if isinstance(e, classes.Zero | classes.ScalarValue | classes.Identity):
            return Number(float(e.evaluate((), {}, component, {})))
        if isinstance(e, ufl.SpatialCoordinate):
            return Variable("xyz"[component[0]])
        if isinstance(e, classes.Variable):
            return self.visit(operands[0], component, indices)
        if isinstance(e, classes.Indexed):
            chosen = tuple(int(i) if isinstance(i, classes.FixedIndex) else indices[i] for i in operands[1])
            return self.visit(operands[0], chosen, indices)
        if isinstance(e, classes.ComponentTensor):
            return self.visit(operands[0], (), indices | dict(zip(operands[1], component, strict=True)))
        if isinstance(e, classes.ListTensor):
            return self.visit(operands[component[0]], component[1:], indices)
        if isinstance(e, classes.IndexSum):
            terms = [
                self.visit(operands[0], component, indices | {e.index(): n}) for n in range(e.dimension())
            ]
            return reduce(lambda a, b: Operation("+", (a, b), 0), terms)
        name = _NAMES.get(e._ufl_class_, getattr(e, "_name", None) if operands else None)
        if name in FUNCTIONS or name in _NAMES.values():
            parts = [self.visit(each, component if each.ufl_shape else (), indices) for each in operands]
            return Operation(str(name), tuple(parts), 0)
        name = self._names.setdefault((e, component), str(len(self._names)))
        self.variables[name] = (e, component)
        return Variable(name)
