"""The functions of Pe and Da behind the nodally exact methods, free of overflow and cancellation.

docs/mathematics.md derives them. A conditional in UFL evaluates both branches and keeps one, so an
infinity in the other does no harm.
"""

from typing import NamedTuple

import ufl

from leeward.coefficients.fields import Expr

# The default's τ stays below the time that diffusion takes across a cell, h²/k, over this.
CAP = 12
# Stands for infinity, and can still be squared.
_HUGE = 1e100


class Scales(NamedTuple):
    """Convection, diffusion and reaction on a cell, each in units of a diffusivity.

    Pe = convection / diffusion and Da = reaction / diffusion, but these three exist when K = 0 too.
    """

    convection: Expr
    diffusion: Expr
    reaction: Expr


def _continued_fraction() -> tuple[list[int], list[int]]:
    """5 + z/(7 + z/(9 + … + z/27)) as a quotient of polynomials in z, lowest power first."""
    numerator, denominator = [27], [1]
    for term in range(25, 3, -2):
        shifted = [0, *denominator]
        scaled = [term * c for c in numerator] + [0] * (len(shifted) - len(numerator))
        numerator, denominator = [a + b for a, b in zip(scaled, shifted, strict=True)], numerator
    return numerator, denominator


_NUMERATOR, _DENOMINATOR = _continued_fraction()


def _polynomial(coefficients: list[int], z: Expr) -> Expr:
    value = float(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * z + float(coefficient)
    return value


class Langevin(NamedTuple):
    """L(x) = coth x − 1/x, ℓ(x) = L(x)/x and ℓ(x) − 1/3, for x ≥ 0."""

    value: Expr
    over_x: Expr
    excess: Expr


def langevin(x: Expr) -> Langevin:
    z = x * x
    top, bottom = _polynomial(_NUMERATOR, z), z * _polynomial(_DENOMINATOR, z)
    series = top / (3 * top + bottom)
    # exp is slow where it underflows, and from 20 on coth is 1 to the last bit.
    small = ufl.exp(-2 * ufl.min_value(x, 20))
    closed = (1 + small) / (1 - small) - 1 / x
    near = x < 2
    return Langevin(
        ufl.conditional(near, x * series, closed),
        ufl.conditional(near, series, closed / x),
        ufl.conditional(near, -bottom / (3 * (3 * top + bottom)), closed / x - 1 / 3),
    )


def ratio(top: Expr, bottom: Expr) -> Expr:
    """top/bottom for non-negative arguments, with x/0 huge and 0/0 huge too."""
    return ufl.conditional(top < _HUGE * bottom, top / bottom, _HUGE)


def peclet(cell: Scales) -> Expr:
    return ratio(cell.convection, cell.diffusion)


class Exact(NamedTuple):
    """The two numbers that make linear elements nodally exact: |A| and g."""

    upwind: Expr
    lumping: Expr


def exact_parameters(cell: Scales) -> Exact:
    convection, diffusion, reaction = cell
    root = ufl.sqrt(convection * convection + reaction * diffusion) + convection
    p = langevin(ratio(root, 2 * diffusion))
    q = langevin(ufl.conditional(reaction > 0, ratio(reaction, 2 * root), 0))
    upwind = ufl.conditional(convection > 0, (p.value - q.value) / 2, 0)
    return Exact(upwind, (p.value * q.value + p.over_x + q.excess) / 4)


def reaction_share(cell: Scales) -> Expr:
    """Da/(12 + Da)."""
    return ufl.conditional(cell.reaction > 0, cell.reaction / (12 * cell.diffusion + cell.reaction), 0)
