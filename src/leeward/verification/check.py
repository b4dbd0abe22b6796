"""One published figure beside the computed one."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Check:
    """A row of `leeward verify`.

    Attributes:
        quantity: What is compared.
        published: The reference value, or the property that is claimed.
        true: The right value, only where the printed one is wrong. The verdict is then against this.
        computed: What Leeward gets.
        tolerance: How far the two may differ.
        passed: The verdict.
    """

    quantity: str
    published: str
    true: str | None
    computed: float
    tolerance: str
    passed: bool


def near(quantity: str, published: str, computed: float, tolerance: float, true: str | None = None) -> Check:
    passed = abs(computed - float(true or published)) <= tolerance
    return Check(quantity, published, true, float(computed), f"±{tolerance:g}", bool(passed))


def within_percent(quantity: str, published: str, computed: float, percent: float) -> Check:
    passed = abs(computed / float(published) - 1) <= percent / 100
    return Check(quantity, published, None, float(computed), f"±{percent:g} %", bool(passed))


def at_most(quantity: str, limit: float, computed: float, slack: float = 0.0) -> Check:
    passed = computed <= limit + slack
    return Check(quantity, f"≤ {limit:.4g}", None, float(computed), f"{slack:g}", bool(passed))


def at_least(quantity: str, limit: float, computed: float, slack: float = 0.0) -> Check:
    passed = computed >= limit - slack
    return Check(quantity, f"≥ {limit:.4g}", None, float(computed), f"{slack:g}", bool(passed))


def converging(quantity: str, errors: Any, most: float, order: float = 2) -> list[Check]:
    """The last of the errors on meshes that are halved in turn, and the order between the last two."""
    return [
        at_most(quantity, most, errors[-1]),
        at_least(f"{quantity}, order", order, math.log2(errors[-2] / errors[-1]), 0.15),
    ]


def bounded(
    label: str, low: float, high: float, bounds: tuple[float, float] = (0, 1), slack: float = 1e-9
) -> list[Check]:
    return [
        at_least(f"{label}: min", bounds[0], low, slack),
        at_most(f"{label}: max", bounds[1], high, slack),
    ]
