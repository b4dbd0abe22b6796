"""An expression tree as UFL, whose first two derivatives are finite wherever it is smooth.

UFL differentiates each branch of a conditional apart, so a branch not taken can hold NaN or inf
without harm. The identities below rely on that.
"""

import math
import operator
from collections.abc import Callable, Mapping

import numpy as np
import ufl
from ufl import conditional
from ufl.classes import Condition, Expr

from leeward.expressions.tree import Node, Number, Variable, names_in

_LITERAL_EXPONENTS = frozenset(range(-8, 9)) - {0}


def _power(base: Expr, exponent: Expr) -> Expr:
    # The power rule gives 0 * inf at base = 0 for these two exponents.
    general = conditional(ufl.eq(exponent, 1), base, base**exponent)
    return conditional(ufl.eq(exponent, 0), 1.0, general)


def _divide_by_exponential(a: Expr, b: Expr) -> Expr:
    # In the tail of 1 / (1 + exp(x / width)) the quotient rule gives 0 * inf.
    return conditional(ufl.And(abs(b) > 1e250, abs(a / b) < 1e-200), 0.0, a / b)


def _minimum(a: Expr, b: Expr) -> Expr:
    # Unlike ufl.min_value, this passes on a NaN of either argument.
    return conditional(ufl.Or(a < b, ufl.ne(a, a)), a, b)


def _maximum(a: Expr, b: Expr) -> Expr:
    return conditional(ufl.Or(a > b, ufl.ne(a, a)), a, b)


def _scaled_tail(u: Expr) -> Expr:
    """Where 1 − erf would cancel, exp(u²) erfc u = (u/π) ∫ exp(−s²)/(u² + s²) ds by Gauss-Hermite."""
    nodes, weights = np.polynomial.hermite.hermgauss(28)
    terms = [
        float(2 * w / np.pi) / (u * u + float(s * s)) for s, w in zip(nodes, weights, strict=True) if s > 0
    ]
    return u * _by_halves(operator.add, terms)


def _erfcx(u: Expr) -> Expr:
    return conditional(u > 2.5, _scaled_tail(u), ufl.exp(u * u) * (1 - ufl.erf(u)))


def _erfc(u: Expr) -> Expr:
    tail = _scaled_tail(u) * ufl.exp(-u * u)
    return conditional(u > 28, 0.0, conditional(u > 2.5, tail, 1 - ufl.erf(u)))


def _tanh(u: Expr) -> Expr:
    # UFL's derivative of tanh is inf / inf for large arguments.
    return conditional(u > 40, 1.0, conditional(u < -40, -1.0, ufl.tanh(u)))


def _sech(u: Expr) -> Expr:
    decay = ufl.exp(conditional(u < 0, u, -u))
    return 2 * decay / (1 + decay * decay)


def _asinh(u: Expr) -> Expr:
    size = ufl.ln(abs(u) + ufl.sqrt(u * u + 1))
    return conditional(abs(u) < 2e-3, u - u**3 / 6 + 3 * u**5 / 40, conditional(u < 0, -size, size))


def _atanh(u: Expr) -> Expr:
    return conditional(abs(u) < 2e-3, u + u**3 / 3 + u**5 / 5, ufl.ln((1 + u) / (1 - u)) / 2)


_ON_NUMBERS: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": _power,
    "negative": operator.neg,
    "min": _minimum,
    "max": _maximum,
    "abs": abs,
    "log": ufl.ln,
    "log10": lambda u: ufl.ln(u) / math.log(10),
    "erfc": _erfc,
    "erfcx": _erfcx,
    "cot": lambda u: ufl.cos(u) / ufl.sin(u),
    "sec": lambda u: 1 / ufl.cos(u),
    "csc": lambda u: 1 / ufl.sin(u),
    "tanh": _tanh,
    "coth": lambda u: 1 / _tanh(u),
    "sech": _sech,
    "csch": lambda u: _sech(u) / _tanh(u),
    "asinh": _asinh,
    "acosh": lambda u: ufl.ln(u + ufl.sqrt(u - 1) * ufl.sqrt(u + 1)),
    "atanh": _atanh,
} | {
    name: getattr(ufl, name)
    for name in ("sqrt", "exp", "erf", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh")
}
_ON_TRUTHS = {"and": ufl.And, "or": ufl.Or, "not": ufl.Not}
_COMPARISONS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}


def _number(value: Expr) -> Expr:
    return conditional(value, 1.0, 0.0) if isinstance(value, Condition) else value


def _truth(value: Expr) -> Condition:
    return value if isinstance(value, Condition) else ufl.ne(value, 0)


def _by_halves(join: Callable[[Expr, Expr], Expr], parts: list[Expr]) -> Expr:
    """A shallow tree, since UFL recurses once for each level."""
    half = len(parts) // 2
    return join(_by_halves(join, parts[:half]), _by_halves(join, parts[half:])) if half else parts[0]


def to_ufl(tree: Node, variables: Mapping[str, Expr], constant: Callable[[float], Expr]) -> Expr:
    return _number(_visit(tree, variables, constant))


def _visit(node: Node, variables: Mapping[str, Expr], constant: Callable[[float], Expr]) -> Expr:
    """Not a closure: a recursive one is a reference cycle, which would keep the mesh alive."""
    if isinstance(node, Number):
        return constant(node.value)
    if isinstance(node, Variable):
        return variables[node.name]
    name, last = node.name, node.operands[-1]
    if name == "**" and isinstance(last, Number) and last.literal and last.value in _LITERAL_EXPONENTS:
        return _number(_visit(node.operands[0], variables, constant)) ** int(last.value)
    values = [_visit(operand, variables, constant) for operand in node.operands]
    if name in _ON_TRUTHS:
        return _ON_TRUTHS[name](*map(_truth, values))
    numbers = [_number(value) for value in values]
    if name == "where":
        return conditional(_truth(values[0]), *numbers[1:])
    if name == "/" and names_in(last) & {"exp", "sinh", "cosh"}:
        return _divide_by_exponential(*numbers)
    if name in _ON_NUMBERS:
        return _ON_NUMBERS[name](*numbers)
    links = [_COMPARISONS[sign](*numbers[i : i + 2]) for i, sign in enumerate(name.split())]
    return _by_halves(ufl.And, links)
