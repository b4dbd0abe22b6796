"""The error of a number, from its values on meshes that halve."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

# Below this order the changes shrink too slowly to say where they end.
_LEAST_ORDER = 0.5
# The bar is this many times Richardson's estimate.
_SAFETY = 2.0
# Two observed orders that agree to this show that the order is the true one.
_SAME_ORDER = 0.1
# Until then, the bar allows for an order that is this much below the expected one.
_DOUBT = 0.5
# Changes below this share of the scale are the solver's noise.
_NOISE = 1e-9


class Estimate(NamedTuple):
    """`error` is that of the last value. Unless `converging`, it is only a guess."""

    order: float | None
    extrapolated: float | None
    error: float
    converging: bool


def estimate(values: Sequence[float], expected: float, scale: float = 0.0) -> Estimate:
    """`expected` is the order of the elements, and `scale` the size of the numbers behind the values."""
    changes = [fine - coarse for coarse, fine in pairwise(values)]
    if not all(map(math.isfinite, values[-3:])):
        return Estimate(None, None, math.inf, False)
    noise, last = _NOISE * max(scale, *map(abs, values[-3:])), changes[-1]
    if max(map(abs, changes[-2:])) <= noise:
        return Estimate(None, values[-1], noise, True)
    guess = 3 * max(map(abs, changes[-2:]))
    if len(changes) < 2:
        return Estimate(None, None, guess, False)
    before = changes[-2]
    orders = [math.log2(a / b) if a * b > 0 else math.nan for a, b in pairwise(changes)]
    if math.isnan(order := orders[-1]) or abs(last) <= noise:
        # The value has overshot, as one between the nodes does, or stalled, as the highest node does.
        # Neither shows an order, so the bar comes from the change before, and the last must be small.
        if abs(before) < 2**expected * abs(last):
            return Estimate(None, None, guess, False)
        return Estimate(None, values[-1], _SAFETY * abs(before) / 2 ** (expected - 2 * _DOUBT), True)
    if order < _LEAST_ORDER:
        return Estimate(order, None, guess, False)
    # One change may be small by chance, so a high order counts only if it is seen twice.
    is_confirmed = len(orders) > 1 and abs(order - orders[-2]) < _SAME_ORDER
    trusted = order if is_confirmed else min(order, expected - _DOUBT)
    change = max(abs(each) / 2 ** (age * trusted) for age, each in enumerate(changes[:-4:-1]))
    error = _SAFETY * change / (2**trusted - 1)
    return Estimate(order, values[-1] + last / (2**order - 1), error + noise, True)
