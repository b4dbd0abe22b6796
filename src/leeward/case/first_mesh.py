"""The nodes of a built-in mesh whose cells are not given, and of one with half the cells."""

from collections.abc import Iterable, Iterator

import numpy as np

from leeward.expressions.expression import Expression, tree_of
from leeward.expressions.tree import Node, Number, Operation, Variable
from leeward.runtime.parallel import Floats

FIRST_CELLS = {1: 24, 2: 12, 3: 6}
_COMPARING = frozenset("<>=!")


def edges_of(condition: Expression) -> dict[str, list[float]] | None:
    """For each axis, the places where it may change; None if it changes along a slant or a curve."""
    edges: dict[str, list[float]] = {axis: [] for axis in "xyz"}
    for comparison in _comparisons(tree_of(condition)):
        for pair in zip(comparison.operands, comparison.operands[1:], strict=False):
            found = next(filter(None, (_where(*each) for each in (pair, pair[::-1]))), None)
            if found is None:
                return None
            edges[found[0]] += found[1]
    return edges


def first_nodes(start: float, end: float, cells: int, edges: Iterable[float]) -> Floats:
    """About so many cells, with a node at each edge."""
    slack = 1e-9 * (end - start)
    kept = np.unique([start, *(x for x in edges if start + slack < x < end - slack), end])
    kept = kept[np.diff(kept, prepend=-np.inf) > slack]
    counts = np.ceil(np.diff(kept) / (end - start) * cells - 0.3).clip(min=1).astype(int)
    parts = (np.linspace(a, b, n, endpoint=False) for a, b, n in zip(kept, kept[1:], counts, strict=False))
    return np.concatenate([*parts, [end]])


def thinned(nodes: Floats, edges: Iterable[float]) -> Floats:
    """Every second node, counted from the one nearest to each edge."""
    anchors = np.unique([0, *(np.abs(nodes - x).argmin() for x in edges), len(nodes) - 1])
    return np.asarray(
        nodes[np.concatenate([*map(np.arange, anchors, anchors[1:], [2] * len(anchors)), [-1]])]
    )


def _comparisons(node: Node) -> Iterator[Operation]:
    if isinstance(node, Operation):
        if _COMPARING.intersection(node.name):
            yield node
        for operand in node.operands:
            yield from _comparisons(operand)


def _where(side: Node, other: Node) -> tuple[str, list[float]] | None:
    """The axis and the places at which a side such as `abs(x - 2)` takes the values of the other."""
    return None if (values := _values(other)) is None else _undone(side, np.array(values))


def _values(node: Node) -> list[float] | None:
    if isinstance(node, Number):
        return [node.value]
    if isinstance(node, Operation) and node.name == "where":
        first, second = map(_values, node.operands[1:])
        return None if first is None or second is None else first + second
    return None


def _undone(node: Node, values: Floats) -> tuple[str, list[float]] | None:
    if isinstance(node, Variable):
        return (node.name, values.tolist()) if node.name in "xyz" else None
    if isinstance(node, Number):
        return None
    if node.name in ("abs", "negative"):
        return _undone(node.operands[0], np.concatenate([-values, values][: 1 + (node.name == "abs")]))
    if node.name not in ("+", "-", "*", "/"):
        return None
    left, right = node.operands
    if isinstance(right, Number) and (right.value or node.name in "+-"):
        undo = {"+": np.subtract, "-": np.add, "*": np.divide, "/": np.multiply}[node.name]
        return _undone(left, undo(values, right.value))
    if isinstance(left, Number) and node.name in ("+", "-", "*") and (left.value or node.name != "*"):
        return _undone(
            right,
            {"+": 1, "-": -1}[node.name] * (values - left.value) if node.name != "*" else values / left.value,
        )
    return None
