"""Formulas in x, y and t as users type them. They are parsed, and never run as Python."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from leeward.expressions import tree
from leeward.expressions.parser import VARIABLES, parse
from leeward.runtime.errors import InputError, finite_number, shown
from leeward.runtime.parallel import Floats

if TYPE_CHECKING:
    from ufl.classes import Expr, SpatialCoordinate


class Expression:
    """A formula in x, y, t, pi and named constants.

    Precedence is Python's, and `^` is `**`. All arithmetic is in floats. Comparisons and
    `and`, `or`, `not` give 1 or 0, and any number but 0 is true.

    Args:
        text: At most 20,000 characters, 50 brackets deep and 100 operations deep.
        constants: Numbers by name.

    Attributes:
        text: The formula as given.
        variables: Those of "x", "y" and "t" that it uses.

    Raises:
        InputError: The text is not a formula, or a constant is not a finite number.
    """

    def __init__(self, text: str, constants: Mapping[str, float] | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f"the expression is {shown(text)}; expected text.")
        self.text = text
        numbers = {
            name: finite_number(f"constant {name}", given) for name, given in (constants or {}).items()
        }
        for name in (*VARIABLES, "pi"):
            if name in numbers:
                raise InputError(f"a constant is named {name}; x, y, t and pi are taken, so rename it.")
        try:
            self._tree = parse(text, numbers)
        except InputError as error:
            raise self._error(str(error)) from None
        self.variables = frozenset(tree.names_in(self._tree)).intersection(VARIABLES)

    def __repr__(self) -> str:
        return f"Expression({shown(self.text)})"

    def evaluate(self, x: Floats, t: float = 0.0) -> Floats:
        """The n values at points `x` of shape (≥ dim, n). NaN and inf are returned without warning."""
        x = np.asarray(x, dtype=np.float64)
        self._check_dimension(len(x))
        values = tree.evaluate(self._tree, dict(zip("xy", x, strict=False), t=float(t)))
        return np.full(x.shape[1:], values, dtype=np.float64)

    def value(self) -> float:
        """The value of a formula with no variables, which must be finite."""
        if not isinstance(self._tree, tree.Number):
            raise self._error(f"it depends on {', '.join(sorted(self.variables))}; expected a fixed number.")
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
        coordinates = {name: x[axis] for axis, name in enumerate("xy"[:dim])}
        return to_ufl(self._tree, coordinates | {"t": t}, constant)

    def _check_dimension(self, dim: int) -> None:
        if "y" in self.variables and dim < 2:
            raise self._error("it uses y, but the domain is 1D; expected x and t only.")

    def _error(self, cause: str) -> InputError:
        return InputError(f"expression {shown(self.text)}: {cause}")


def tree_of(expression: Expression) -> tree.Node:
    """For the rest of the package. It has the values of the constants in place of their names."""
    return expression._tree
