"""Formulas in x, y, z and t as users type them. They are parsed, and never run as Python."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from leeward.expressions import tree
from leeward.expressions.parser import VARIABLES, look_alikes, parse
from leeward.runtime.errors import InputError, finite_number, shown
from leeward.runtime.parallel import Floats

if TYPE_CHECKING:
    from ufl.classes import Expr, SpatialCoordinate

_RESERVED = (*VARIABLES, "pi", "and", "or", "not", *tree.FUNCTIONS)


class Expression:
    """A formula in x, y, z, t, pi, named constants and named unknowns.

    Precedence is Python's, and `^` is `**`. All arithmetic is in floats. Comparisons and
    `and`, `or`, `not` give 1 or 0, and any number but 0 is true.

    Args:
        text: At most 20,000 characters, 50 brackets deep and 100 operations deep.
        constants: Numbers by name.
        unknowns: The names of the species that it may use.

    Attributes:
        text: The formula as given.
        variables: Those of "x", "y", "z" and "t" that it uses.
        unknowns: The species that it uses.

    Raises:
        InputError: The text is not a formula, or a constant is not a finite number.
    """

    def __init__(
        self, text: str, constants: Mapping[str, float] | None = None, unknowns: Sequence[str] = ()
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"the expression is {shown(text)}; expected text.")
        self.text = text
        numbers = checked_constants(constants)
        try:
            self._tree = parse(text, numbers, unknowns)
        except InputError as error:
            raise self._error(str(error)) from None
        names = frozenset(tree.names_in(self._tree))
        self.variables, self.unknowns = names.intersection(VARIABLES), names.intersection(unknowns)
        self._look_alikes = look_alikes(text, [*numbers, *unknowns])

    def __repr__(self) -> str:
        return f"Expression({shown(self.text)})"

    def evaluate(self, x: Floats, t: float = 0.0, unknowns: Mapping[str, Floats] | None = None) -> Floats:
        """The n values at points `x` of shape (≥ dim, n). NaN and inf are returned without warning."""
        x = np.asarray(x, dtype=np.float64)
        self._check_dimension(len(x))
        values = tree.evaluate(self._tree, dict(zip("xyz", x, strict=False), t=float(t), **unknowns or {}))
        return np.full(x.shape[1:], values, dtype=np.float64)

    def value(self) -> float:
        """The value of a formula with no variables, which must be finite."""
        if not isinstance(self._tree, tree.Number):
            raise self._error(
                f"it depends on {', '.join(sorted(self.variables | self.unknowns))}; expected a fixed number."
            )
        if not math.isfinite(self._tree.value):
            raise self._error(f"its value is {self._tree.value}; expected a finite number.")
        return self._tree.value

    def to_ufl(self, x: "SpatialCoordinate", t: "Expr", constant: Callable[[float], "Expr"]) -> "Expr":
        """The formula in UFL.

        Each largest variable-free part is passed to `constant`, from left to right, so that the
        form does not depend on the numbers. Only typed whole exponents up to ±8 stay in the form.
        UFL overestimates the degree of some functions: set the quadrature degree yourself.
        """
        from leeward.expressions.symbolic import to_ufl

        dim = x.ufl_shape[0]
        self._check_dimension(dim)
        coordinates = {name: x[axis] for axis, name in enumerate("xyz"[:dim])}
        return to_ufl(self._tree, {**coordinates, "t": t}, constant)

    def _check_dimension(self, dim: int) -> None:
        if lacking := sorted(self.variables.intersection("xyz"[dim:])):
            known = ", ".join("xyz"[:dim])
            raise self._error(f"it uses {lacking[0]}, but the domain is {dim}D; expected {known} and t only.")

    def _error(self, cause: str) -> InputError:
        return InputError(f"expression {shown(self.text)}: {cause}")


def checked_constants(given: object, dim: int | None = None) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"constants is {shown(given)}; expected a dict of numbers by name.")
    if dim == 3 and "z" in (given or {}):
        raise InputError("constants has the name 'z', which is a coordinate in 3D; rename the constant.")
    return {
        constant_name(name): finite_number(f"constant {name}", value) for name, value in (given or {}).items()
    }


def species_names(given: object, constants: Mapping[str, float]) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Collection):
        raise InputError(f"species is {shown(given)}; expected a list of names.")
    for name in given:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w{0,49}", name) or name in _RESERVED:
            raise InputError(
                f"a species has the name {shown(name)}; expected up to 50 letters, digits and _, starting "
                f"with a letter, and none of {', '.join(_RESERVED[:5])} or the name of a function."
            )
        if name in constants and name != "u":
            raise InputError(f"{name!r} is the name of a species and of a constant; rename one of them.")
    return list(given)


def constant_name(name: object) -> str:
    """`z` passes, since it is free in 1D and 2D."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name) or name in ("x", "y", "t", "pi"):
        raise InputError(
            f"constants has the name {shown(name)}; expected letters, digits and _, "
            "starting with a letter, and not x, y, t or pi."
        )
    return name


def part_of(expression: Expression, node: tree.Node) -> Expression:
    """Another tree under the same text, for a part that is treated by itself."""
    part, names = copy(expression), frozenset(tree.names_in(node))
    part._tree, part.variables, part.unknowns = (
        node,
        names & expression.variables,
        names & expression.unknowns,
    )
    return part


def notes_on_spelling(expression: Expression) -> list[str]:
    return [
        f"{digits} in {shown(expression.text)} is read as the number {float(digits):g}. If you meant {name}, "
        "write it with the letter O, not with a zero."
        for digits, name in expression._look_alikes.items()
    ]


def tree_of(expression: Expression) -> tree.Node:
    """For the rest of the package. It has the values of the constants in place of their names."""
    return expression._tree
