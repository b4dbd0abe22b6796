"""The range of an expression tree over boxes, which shows a peak that lies between any samples."""

from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from leeward.expressions.tree import COMPARISONS, Node, Number, Variable, compute

type Range = tuple[Any, Any]

_EVEN = {"abs", "cosh", "sech"}
_CRESTS = {"sin": np.pi / 2, "cos": 0.0}
# A divisor reaches its zero if it falls to this share of its size within a box.
_FALLING = 1e-3


def enclose(node: Node, variables: Mapping[str, Range]) -> Range:
    """The least and the greatest value for variables within these ranges, or a wider range.

    It is a guide for a search, not a proof: the poles of functions such as tan are overlooked, and so is
    the worst case of a quotient whose two parts vanish together.
    """
    if isinstance(node, Number):
        return node.value, node.value
    if isinstance(node, Variable):
        return variables[node.name]
    with np.errstate(all="ignore"):
        return _of_operation(node.name, [enclose(operand, variables) for operand in node.operands])


def _of_operation(name: str, ranges: list[Range]) -> Range:
    if name == "where":
        negated = _at_corners("not", ranges[:1])
        never, always = negated[0] > 0, negated[1] == 0
        low, high = (
            np.where(always, yes, np.where(never, no, join(yes, no)))
            for join, yes, no in zip((np.fmin, np.fmax), ranges[1], ranges[2], strict=True)
        )
        return low, high
    if name.split()[0] in COMPARISONS:
        links = [_at_corners(sign, ranges[n : n + 2]) for n, sign in enumerate(name.split())]
        return reduce(lambda a, b: _at_corners("and", [a, b]), links)
    (low, high), (start, end) = _at_corners(name, ranges), ranges[-1 if name == "/" else 0]
    if name in _CRESTS:
        crest, trough = (
            np.floor((end - phase) / (2 * np.pi)) > np.floor((start - phase) / (2 * np.pi))
            for phase in (_CRESTS[name], _CRESTS[name] + np.pi)
        )
        return np.where(trough, -1.0, low), np.where(crest, 1.0, high)
    if name == "/":
        pole = (start < 0) & (end > 0) & ((low != 0) | (high != 0))
        return _quotient(ranges[0], ranges[1], (np.where(pole, -np.inf, low), np.where(pole, np.inf, high)))
    if name in _EVEN or name in ("**", "sqrt"):
        nearest = np.clip(0.0, start, end)
        turning = _at_corners(name, [(nearest, nearest), *ranges[1:]])
        return np.fmin(low, turning[0]), np.fmax(high, turning[1])
    return low, high


def _quotient(top: Range, bottom: Range, widest: Range) -> Range:
    """Where both parts fall towards 0, as in sin(x)/x, their small ends go together, and their large ends.

    The widest range would there never shrink with its box.
    """
    (top_near, top_far), (near, far) = (
        (np.clip(0.0, low, high), np.where(high >= -low, high, low)) for low, high in (top, bottom)
    )
    vanish = (near / far < _FALLING) & (top_near / top_far <= np.sqrt(near / far))
    ends = np.where(near == 0, np.nan, top_near / near), top_far / far
    return np.where(vanish, np.fmin(*ends), widest[0]), np.where(vanish, np.fmax(*ends), widest[1])


def _at_corners(name: str, ranges: list[Range]) -> Range:
    """Right for an operation that is monotone in each operand."""
    ends = [(low,) if low is high else (low, high) for low, high in ranges]
    values = [compute(name, corner) for corner in product(*ends)]
    return reduce(np.fmin, values), reduce(np.fmax, values)
