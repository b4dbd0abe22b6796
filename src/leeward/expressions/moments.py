"""The times at which an expression jumps, kinks or peaks, read off its tree."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from leeward.expressions.tree import COMPARISONS, Node, Operation, evaluate, names_in
from leeward.runtime.parallel import Floats

type OfTime = Callable[[Floats], Floats]

# Enough halvings to reach neighbouring floats; a peak is flat, and needs fewer.
_HALVINGS, _ZOOMS = 90, 12
_SWITCHES = ("min", "max")


class Moments(NamedTuple):
    """Times in increasing order.

    Attributes:
        breaks: Where a comparison, `min`, `max` or `abs` of t alone switches.
        marks: Where any part of t alone has a zero or a peak. A pulse, however short, holds one of these.
    """

    breaks: Floats
    marks: Floats


def parts_in_time(node: Node) -> Iterator[Node]:
    """The largest parts that depend on t alone."""
    names = names_in(node)
    if "t" in names and names.isdisjoint("xyz"):
        yield node
    elif isinstance(node, Operation):
        for operand in node.operands:
            yield from parts_in_time(operand)


def values_at(node: Node, times: Floats) -> Floats:
    return np.broadcast_to(evaluate(node, {"t": times}), times.shape)


def moments(node: Node, grid: Floats) -> Moments:
    """Inner parts come first, so that the kink in `abs(t - 5) < 1e-9` leads to the two jumps beside it."""
    if not isinstance(node, Operation) or "t" not in names_in(node):
        return Moments(np.empty(0), np.empty(0))
    inner = [moments(operand, grid) for operand in node.operands]
    breaks, marks = ([*parts] for parts in zip(*inner, strict=True))
    times = np.unique(np.concatenate([grid, *breaks, *marks]))
    breaks += [_zeros(switch, times) for switch in _switches(node)]
    if names_in(node).isdisjoint("xyz"):
        own = partial(values_at, node)
        marks += [_zeros(own, times), _peaks(own, times)]
    return Moments(np.unique(np.concatenate(breaks)), np.unique(np.concatenate(marks)))


def _switches(node: Operation) -> Iterator[OfTime]:
    """The functions whose sign picks a branch."""
    if node.name == "abs" and names_in(node).isdisjoint("xyz"):
        yield partial(values_at, node.operands[0])
    elif node.name in _SWITCHES or node.name.split()[0] in COMPARISONS:
        for left, right in pairwise(node.operands):
            if (names_in(left) | names_in(right)).isdisjoint("xyz"):
                yield partial(_difference, left, right)


def _difference(left: Node, right: Node, times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return values_at(left, times) - values_at(right, times)


def _zeros(function: OfTime, times: Floats) -> Floats:
    """Where the sign changes, also to or from a stretch of zeros."""

    def sign(at: Floats) -> Floats:
        return np.nan_to_num(np.sign(function(at)), nan=2)

    signs = sign(times)
    found = np.flatnonzero(signs[1:] != signs[:-1])
    early, late = times[found], times[found + 1]
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        if ((middle == early) | (middle == late)).all():
            break
        is_early = sign(middle) == signs[found]
        early, late = np.where(is_early, middle, early), np.where(is_early, late, middle)
    return np.where(signs[found] == 0, early, late)


def _peaks(function: OfTime, times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        slopes = np.sign(np.diff(function(times)))
    found = np.flatnonzero(slopes[1:] * slopes[:-1] < 0)
    early, late, rows = times[found], times[found + 2], np.arange(len(found))
    for _ in range(_ZOOMS if len(found) else 0):
        tried = np.linspace(early, late, 9, axis=1)
        best = (slopes[found, None] * function(tried))[:, 1:-1].argmax(axis=1)
        early, late = tried[rows, best], tried[rows, best + 2]
    return (early + late) / 2
