"""Time schemes as coefficients.

A step has one equation for each unknown stage. An equation is a sum of terms, each an operator at some
time, times its power of dt, applied to a combination of

    uⁿ,  uⁿ − uⁿ⁻¹,  U₁ − uⁿ,  …,  U_s − uⁿ = uⁿ⁺¹ − uⁿ.

M, A and F are those of M u̇ + A u = F, and C is the Galerkin convection. B and G are the Taylor-Galerkin
D(v, 𝓛u) and D(v, f). The loads F and G stand on the right-hand side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from leeward.runtime.parallel import Floats

POWERS = {"M": 0, "A": 1, "C": 1, "F": 1, "B": 2, "G": 2}
LOADS = ("F", "G")
KNOWN = 2  # The entries of a combination that come before the stages.


class Contribution(NamedTuple):
    """An operator at the time tⁿ + at·dt, its weight in each equation, and the combination it acts on."""

    operator: str
    at: float
    rows: Floats
    on: Floats


@dataclass(frozen=True)
class Tableau:
    """One step.

    Attributes:
        stages: The time of each unknown stage, as a fraction of the step.
        terms: The terms of the equations.
        total: The weights with which the equations add up to the step's balance.
        carry: The share of the last step's change that this step repeats.
        in_turn: Whether each stage can be solved before the next.
        errors: Rows that combine the stages' changes into estimates of the step's error, if there are any.
    """

    stages: tuple[float, ...]
    terms: Sequence[Contribution]
    total: tuple[float, ...] = (1.0,)
    carry: float = 0.0
    in_turn: bool = True
    errors: Floats | None = None

    @cached_property
    def to_end(self) -> tuple[Floats, float]:
        """Weights that turn a load's amount in each equation into its rate, and the time of that rate.

        The time is the end of the step, unless a single equation leaves no choice.
        """
        loads = [term for term in self.terms if term.operator == "F"]
        powers = np.arange(len(self.stages) + 1)
        moments = sum(np.outer(term.at**powers, term.rows) for term in loads)
        weights = np.linalg.lstsq(np.asarray(moments)[:-1], np.ones(len(self.stages)))[0]
        return weights, float(np.asarray(moments)[1] @ weights)


def _term(operator: str, at: float, rows: ArrayLike, on: ArrayLike = ()) -> list[Contribution]:
    weights = np.atleast_1d(np.array(rows, dtype=np.float64))
    return (
        [Contribution(operator, float(at), weights, np.array(on, dtype=np.float64))] if weights.any() else []
    )


def _imbalance(at: float, rows: ArrayLike, value: ArrayLike) -> list[Contribution]:
    """A u − F."""
    return _term("A", at, rows, value) + _term("F", at, rows)


def _residual(at: float, rows: ArrayLike, value: ArrayLike, rate: ArrayLike) -> list[Contribution]:
    """M u̇ + A u − F, all at one time, so that a weight that follows the flow stays consistent."""
    return _term("M", at, rows, rate) + _imbalance(at, rows, value)


_OLD, _NEW, _CHANGE = (1, 0, 0), (1, 0, 1), (0, 0, 1)
_OLDER = (1, -1, 0)
_GAUSS = (0.5 - 3**-0.5 / 2, 0.5 + 3**-0.5 / 2)
_SIMPSON = ((0.0, 1 / 6), (0.5, 2 / 3), (1.0, 1 / 6))


def theta(weight: float) -> Tableau:
    return Tableau((1.0,), _residual(0, 1 - weight, _OLD, _CHANGE) + _residual(1, weight, _NEW, _CHANGE))


def bdf2(ratio: float) -> Tableau:
    """`ratio` is this step over the last, here and below."""
    carry = ratio**2 / (1 + 2 * ratio)
    terms = _term("M", 1, 1, (0, -carry, 1)) + _imbalance(1, (1 + ratio) / (1 + 2 * ratio), _NEW)
    return Tableau((1.0,), terms, carry=carry)


def ab2(ratio: float) -> Tableau:
    extrapolated = _imbalance(-1 / ratio, -ratio / 2, _OLDER) + _imbalance(0, 1 + ratio / 2, _OLD)
    return Tableau((1.0,), _term("M", 0.5, 1, _CHANGE) + extrapolated)


def cn_ab2(ratio: float) -> Tableau:
    """Crank-Nicolson, less its own share of C, plus the extrapolated C."""
    explicit = _term("C", -1 / ratio, -ratio / 2, _OLDER) + _term("C", 0, (1 + ratio) / 2, _OLD)
    return Tableau((1.0,), [*theta(0.5).terms, *explicit, *_term("C", 1, -0.5, _NEW)])


def ssp_rk2() -> Tableau:
    predictor = _residual(0, (1, 0), (1, 0, 0, 0), (0, 0, 1, 0))
    corrector = _residual(1, (0, 1), (1, 0, 1, 0), (0, 0, -1, 2))
    return Tableau((1.0, 1.0), predictor + corrector, total=(0.5, 0.5))


# Kennedy and Carpenter's ESDIRK of ARK4(3)6L[2]SA: its rows below the diagonal, and its weights of order 3.
_ESDIRK_DIAGONAL = 1 / 4
_ESDIRK_ROWS = (
    (1 / 4,),
    (8611 / 62500, -1743 / 31250),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
    (15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912),
    (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211),
)
_ESDIRK_EMBEDDED = (0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920)
_ESDIRK_TIMES = (1 / 2, 83 / 250, 31 / 50, 17 / 20, 1.0)
# Multiples of the two error estimates, which bring them near the true error of waves and of forced cycles.
_OF_EMBEDDED, _OF_FOURTH_DIFFERENCE = 0.5, 0.3


def esdirk4() -> Tableau:
    """Five stages that share one matrix. Each is second order, which moving boundary values need."""
    count, times = len(_ESDIRK_TIMES), _ESDIRK_TIMES
    a = np.array([[*row, _ESDIRK_DIAGONAL, *[0] * (count - len(row))] for row in _ESDIRK_ROWS])
    changes = np.eye(KNOWN + count)[KNOWN:]
    old = np.eye(KNOWN + count)[0]
    terms = _imbalance(0, a[:, 0], old)
    for j, at in enumerate(times):
        terms += _term("M", 0, np.eye(count)[j], changes[j]) + _imbalance(at, a[:, j + 1], old + changes[j])
        # Where M follows the flow, its change acts on u̇, taken from this stage and an early one.
        through = sorted({j, min(j, 1) if j != 1 else 0})
        basis = _lagrange([0.0, *(times[k] for k in through)])[1:]
        rate = sum(p.deriv()(at) * changes[k] for k, p in zip(through, basis, strict=True))
        terms += _term("M", at, a[:, j + 1], rate) + _term("M", 0, -a[:, j + 1], rate)
    embedded = (a[-1, 1:] - _ESDIRK_EMBEDDED) @ np.linalg.inv(a[:, 1:])
    # That is only third order beside a moving boundary value. This is fourth order there too, but misses
    # what decays at one particular rate, which the other sees.
    c = np.array(times)
    vanishing = np.array([c, c**2, c**3, a[:, 1:] @ c**2])
    difference = np.append(np.linalg.solve(vanishing[:, :-1], -vanishing[:, -1]), 1)
    errors = np.array([_OF_EMBEDDED * embedded, _OF_FOURTH_DIFFERENCE * difference])
    return Tableau(times, terms, total=tuple(np.eye(count)[-1]), errors=errors)


# Hairer and Wanner's SDIRK of order 4, and its weights of order 3.
_SDIRK_ROWS = (
    (1 / 4, 0, 0, 0, 0),
    (1 / 2, 1 / 4, 0, 0, 0),
    (17 / 50, -1 / 25, 1 / 4, 0, 0),
    (371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4),
)
_SDIRK_EMBEDDED = (59 / 48, -17 / 96, 225 / 32, -85 / 12, 0)


def sdirk4() -> Tableau:
    """It has no explicit stage: a fast rate is huge at a state that the bounds have touched."""
    a, unit = np.array(_SDIRK_ROWS), np.eye(KNOWN + len(_SDIRK_ROWS))
    times, rates, terms = (1 / 4, 3 / 4, 11 / 20, 1 / 2, 1.0), np.linalg.inv(a), []
    for j, at in enumerate(times):
        terms += _residual(at, a[:, j], unit[0] + unit[KNOWN + j], np.tril(rates)[j] @ unit[KNOWN:])
    errors = (a[-1] - _SDIRK_EMBEDDED) @ rates
    return Tableau(times, terms, total=tuple(unit[-1, KNOWN:]), errors=errors[None])


def _lagrange(points: Sequence[float]) -> list[Polynomial]:
    return [Polynomial(column) for column in np.linalg.inv(np.vander(points, increasing=True)).T]


def lobatto(inner: Sequence[float]) -> Tableau:
    """Lobatto IIIA collocation with these inner points, whose amplification is a diagonal Padé quotient."""
    points = [0.0, *inner, 1.0]
    basis, unit, terms = _lagrange(points), np.eye(len(points)), []
    for j, at in enumerate(points):
        rows = basis[j].integ()(np.array(points[1:]))
        terms += _residual(at, rows, [1, 0, *unit[j, 1:]], [0, 0, *(p.deriv()(at) for p in basis[1:])])
    return Tableau(tuple(points[1:]), terms, total=tuple(unit[-1, 1:]), in_turn=False)


def dg0() -> Tableau:
    return Tableau((1.0,), [term for at in _GAUSS for term in _residual(at, 0.5, _NEW, _CHANGE)])


def dg1() -> Tableau:
    """The unknowns sit at the Radau points: boundary values taken at the step's ends would cost an order."""
    stages = (1 / 3, 1.0)
    basis = _lagrange(stages)

    def values(at: float) -> Floats:
        return np.array([p(at) for p in basis])

    terms = _term("M", 0, values(0), [0, 0, *values(0)])
    for at in _GAUSS:
        terms += _residual(at, values(at) / 2, [1, 0, *values(at)], [0, 0, *(values(1) - values(0))])
    return Tableau(stages, terms, total=(1.0, 1.0), in_turn=False)


def _taylor(at: float, weight: float, value: ArrayLike) -> list[Contribution]:
    """−D(v, f − 𝓛u)."""
    return _term("B", at, weight, value) + _term("G", at, weight)


def _drift(weight: float) -> list[Contribution]:
    """(Aⁿ⁺¹ − Aⁿ)Δu, which makes up for D and f − 𝓛u being taken at one time when the flow changes."""
    return _term("A", 1, weight, _CHANGE) + _term("A", 0, -weight, _CHANGE)


def tg2() -> Tableau:
    return Tableau((1.0,), _residual(0.5, 1, _OLD, _CHANGE) + _taylor(0, 1 / 2, _OLD))


def tg3() -> Tableau:
    mean = [term for at, weight in _SIMPSON for term in _imbalance(at, weight, _OLD)]
    taylor = _taylor(0, 1 / 3, _OLD) + _taylor(1, 1 / 6, _NEW)
    return Tableau((1.0,), _term("M", 0, 1, _CHANGE) + mean + taylor + _drift(1 / 6))


def tg4() -> Tableau:
    mean = [term for at, weight in _SIMPSON for term in _imbalance(at, weight, (1, 0, at))]
    taylor = _taylor(0, 1 / 12, _OLD) + _taylor(1, -1 / 12, _NEW)
    return Tableau((1.0,), _term("M", 0, 1, _CHANGE) + mean + taylor + _drift(1 / 12))
