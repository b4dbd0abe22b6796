"""One rate at the nodes, with its exact derivatives. It is never evaluated at a negative amount."""

from collections.abc import Callable, Mapping

import numpy as np
import ufl

from leeward.coefficients.conversion import finite_everywhere
from leeward.coefficients.fields import Field, Fit, Formula
from leeward.coefficients.narrow.from_ufl import as_tree
from leeward.coefficients.rates import Rate
from leeward.coefficients.role import Role
from leeward.expressions.symbolic import to_ufl
from leeward.expressions.tree import Node, evaluate, names_in
from leeward.linear.assembly import Vector
from leeward.problem.equation import Equation
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

type Nodes = Ints | slice

# Below this amount a rate goes on as a straight line. So a root has a slope at 0, and a jump is a ramp.
LEAST = 1e-30
# A change from 0 to the least amount that is more than this share of the rate is no round-off.
_TELLING = 1e-6


def nodal(field: Field, name: str, equation: Equation) -> Callable[[], Floats | float]:
    """Reads data at the owned nodes. At degree 1 it is the mean under each hat, which is right at a jump."""
    V, size = equation.V, len(equation.fixed.free)
    if field.uniform_value() is not None:
        return lambda: float(np.asarray(field.uniform_value()))
    if isinstance(field, Formula) and field._expression.variables == {"t"}:
        return lambda: float(field.at_points(np.zeros((3, 1)))[0])
    if V.ufl_element().degree > 1:
        return lambda: finite_everywhere(field, Role(name), V)[:size]
    dx = equation.dx(metadata={"quadrature_degree": 4 + equation.domain.radial_power})
    v = ufl.TestFunction(V)
    amounts, volumes = Vector(field.as_ufl(Fit(2, True)) * v * dx, V), Vector(v * dx, V).current()
    return lambda: amounts.current() / volumes


class Term:
    """Arrays of amounts and of slopes have a row for each species that it names.

    Attributes:
        name: How messages refer to it.
        species: The numbers of those species.
        is_linear: Whether its slopes do not depend on them.
    """

    def __init__(self, rate: Rate, numbers: Mapping[str, int], equation: Equation) -> None:
        self.name, self._root = rate.name, rate.root
        self.species = sorted({numbers[name] for name in rate.species})
        self._rows = {name: self.species.index(numbers[name]) for name in rate.species}
        self._readers = {key: nodal(field, rate.name, equation) for key, field in rate.fields.items()}
        self._known: dict[str, Floats | float] = {}
        mesh = equation.domain.mesh
        amounts = [ufl.variable(ufl.Constant(mesh)) for _ in self.species]
        symbols = {key: ufl.Constant(mesh) for key in rate.fields}
        symbols |= {name: amounts[row] for name, row in self._rows.items()}
        names = {(each.ufl_operands or [each])[0]: name for name, each in symbols.items()}
        self._slopes: list[tuple[Node, dict[str, str]]] = []
        try:
            formula = to_ufl(rate.root, symbols, ufl.as_ufl)
            for amount in amounts:
                root, variables = as_tree(ufl.diff(formula, amount))
                self._slopes.append((root, {key: names[leaf] for key, (leaf, _) in variables.items()}))
        except (ValueError, ZeroDivisionError, KeyError):
            raise InputError(
                f"{rate.name} cannot be differentiated; expected no division by 0, and a shorter formula."
            ) from None
        switches = {"where", "min", "max", "abs", "and", "or", "not"}
        self.has_jump = any(name[0] in "<>=!" for name in names_in(rate.root))
        self.is_linear = not (self.has_jump or switches & names_in(rate.root)) and all(
            self._rows.keys().isdisjoint(used.values()) for _, used in self._slopes
        )

    def refresh(self) -> None:
        """Read its fields at the present time. Collective."""
        self._known = {key: read() for key, read in self._readers.items()}

    def value(self, u: Floats, nodes: Nodes) -> Floats:
        """The formula as it stands."""
        return np.zeros(u.shape[1]) + evaluate(self._root, self._variables(u, nodes))

    def __call__(self, u: Floats, floors: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
        """The values and the slopes. Below its floor, a species acts along the chord from 0 to there."""
        is_low = u < floors[:, None]
        if self.is_linear or not is_low.any():
            return self._plain(u, nodes)
        raised = np.where(is_low, floors[:, None], u)
        base, tangents = self._plain(raised, nodes)
        values, slopes = base.copy(), tangents.copy()
        for row in np.flatnonzero(is_low.any(axis=1)):
            low, floor = np.flatnonzero(is_low[row]), floors[row]
            zero, below = raised[:, low], u[row, low] - floor
            zero[row] = 0
            at_zero, slopes_at_zero = self._plain(zero, low if isinstance(nodes, slice) else nodes[low])
            rise = base[low] - at_zero
            is_telling = np.isfinite(rise) & (np.abs(rise) > _TELLING * np.abs(at_zero))
            slope = np.where(is_telling, rise / floor, tangents[row, low])
            cross = (tangents[:, low] - slopes_at_zero) * (below / floor)
            slopes[:, low] += np.where(np.isfinite(cross) & ~is_low[:, low], cross, 0)
            values[low] += slope * below
            slopes[row, low] = slope
        return values, slopes

    def _plain(self, u: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
        variables, result = self._variables(u, nodes), np.empty((1 + len(u), u.shape[1]))
        result[0] = evaluate(self._root, variables)
        for row, (root, used) in zip(result[1:], self._slopes, strict=True):
            row[:] = evaluate(root, {key: variables[name] for key, name in used.items()})
        return result[0], result[1:]

    def _variables(self, u: Floats, nodes: Nodes) -> dict[str, Floats | float]:
        known = {key: each if isinstance(each, float) else each[nodes] for key, each in self._known.items()}
        return known | {name: u[row] for name, row in self._rows.items()}
