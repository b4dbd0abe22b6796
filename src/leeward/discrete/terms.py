"""One law at the nodes, with its exact derivatives. It is never evaluated at a negative amount."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import NamedTuple, Protocol

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from leeward.coefficients.conversion import finite_everywhere
from leeward.coefficients.fields import Field, Fit, Formula
from leeward.coefficients.rates import Law
from leeward.coefficients.role import Role
from leeward.discrete.joints.sheets import Twins
from leeward.discrete.pattern import Pattern
from leeward.expressions.from_ufl import as_tree
from leeward.expressions.symbolic import to_ufl
from leeward.expressions.tree import Node, Number, Operation, Program, Variable, names_in, substituted
from leeward.linear.assembly import Vector
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Area
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

type Nodes = Ints | slice
type Readers = Mapping[str, Callable[[], Floats | float]]
type Weight = Field | Area | None

EVERY = slice(None)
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
    dx = equation._measure("dx")(metadata={"quadrature_degree": 4 + equation.domain.radial_power})
    v = ufl.TestFunction(V)
    amounts, volumes = Vector(equation.as_ufl(field, Fit(2, True)) * v * dx, V), Vector(v * dx, V).current()
    return lambda: amounts.current() / volumes


class Beyond(NamedTuple):
    """What a term and its slopes gain at these places if it goes on straight past 0 in one row's species."""

    row: int
    places: Ints
    values: Floats
    slopes: Floats


class Link(Protocol):
    """A matrix, through which a term reads other nodes. Its methods are collective."""

    def __call__(self, values: Floats) -> Floats: ...
    def entries(self, pattern: Pattern) -> Floats: ...


class Unknown(NamedTuple):
    """A species at a node, or through a `Link` if it `is_across`. Where it `is_signed`, it has no floor."""

    species: int
    is_across: bool = False
    is_signed: bool = False


class Term:
    """It takes a row of the solver's unknowns for each species. Its slopes have a row for each of its own.

    At all nodes it may be collective. At some it never is, and it is 0 there if it reads other nodes.

    Attributes:
        name: How messages refer to it.
        unknowns: What it names.
        species: The species of each.
        reads: All species that its values depend on.
        weight: Its factor that depends on the place alone, which is not part of its values.
        has_jump: Whether it compares a species with something.
        support: The nodes at which it acts; None for all.
        scales: For each of its unknowns, the value at the nodes for a unit of that; None for 1.
        twins: Where it reads the unknowns that are across.
        is_mirrored: Whether it has a counterpart on the other side, which must have the same values.
        is_passing: Whether it only moves a species, and so is 0 where that is level. What it names
            counts as 0 below that, but for the jump that drives it.
    """

    support: np.ndarray | None = None
    scales: Floats | None = None
    twins: Twins | None = None
    is_mirrored = is_passing = False

    def __init__(self, law: Law, unknowns: Mapping[str, Unknown], readers: Readers, mesh: Mesh) -> None:
        self.name = law.name
        self.weight: Weight = law.weight
        self.varies_in_time = any(field.varies_in_time for field in law.fields.values())
        self.unknowns = sorted({unknowns[name] for name in law.species})
        self.species = self.reads = [each.species for each in self.unknowns]
        self._rows = {name: self.unknowns.index(unknowns[name]) for name in law.species}
        self._readers, self._known = readers, dict[str, Floats | float]()
        amounts = [ufl.variable(ufl.Constant(mesh)) for _ in self.species]
        symbols = {key: ufl.Constant(mesh) for key in readers}
        symbols |= {name: amounts[row] for name, row in self._rows.items()}
        names = {(each.ufl_operands or [each])[0]: name for name, each in symbols.items()}
        slopes = []
        try:
            formula = to_ufl(law.root, symbols, ufl.as_ufl)
            for amount in amounts:
                root, variables = as_tree(ufl.diff(formula, amount))
                named = {key: Variable(names[leaf]) for key, (leaf, _) in variables.items()}
                slopes.append(substituted(root, named))
        except (ValueError, ZeroDivisionError, KeyError):
            raise InputError(
                f"{law.name} cannot be differentiated; expected no division by 0, and a shorter formula."
            ) from None
        self.has_jump = any(name[0] in "<>=!" for name in names_in(law.root))
        self._steep = sorted({self._rows[name] for name in _beyond_products(law.root) & self._rows.keys()})
        self._has_root = self.has_jump or not names_in(law.root).isdisjoint(["sqrt", "**", "log", "log10"])
        self._is_linear = not self._steep and all(names_in(each).isdisjoint(self._rows) for each in slopes)
        self._value, self._whole = Program([law.root]), Program([law.root, *slopes])

    @property
    def is_local(self) -> bool:
        """Whether none of its unknowns is across."""
        return self.twins is None

    def link(self, row: int) -> Link:
        """That of an unknown which is across."""
        assert self.twins is not None
        return self.twins

    def frozen(self) -> "Term":
        """A copy that has read its fields at the present time, and can be evaluated. Collective."""
        term = copy(self)
        term._known = {key: read() for key, read in self._readers.items()}
        return term

    def read(self, u: Floats) -> Floats:
        """A row for each of its unknowns, at all nodes."""
        rows = u[self.species]
        for row, unknown in enumerate(self.unknowns):
            if self.twins and unknown.is_across:
                rows[row] = self.twins(rows[row])
        return rows

    def value(self, u: Floats, floors: Floats) -> Floats:
        """The formula as it stands, at all nodes."""
        (rows, places, nodes), values = self._seen(u, EVERY), np.zeros(u.shape[1])
        values[places] = self._value(self._variables(rows, nodes))[0]
        return values

    def __call__(self, u: Floats, floors: Floats, nodes: Nodes) -> tuple[Floats, Floats, list[Beyond]]:
        """The values and the slopes with negative amounts as 0, and how each of those goes on from there.

        Below its floor, a species acts along the chord from 0 to there.
        """
        rows, places, nodes = self._seen(u, nodes)
        floors = np.where([each.is_signed for each in self.unknowns], -np.inf, floors[self.species])
        values, slopes, beyond = self._floored(rows, floors, nodes)
        beyond = [] if self.is_passing else beyond
        if self.scales is not None:
            slopes *= (scales := self.scales[:, nodes])
            beyond = [each._replace(slopes=each.slopes * scales[:, each.places]) for each in beyond]
        if isinstance(places, slice):
            return values, slopes, beyond
        spread = np.zeros((1 + len(slopes), u.shape[1]))
        spread[0, places], spread[1:, places] = values, slopes
        return spread[0], spread[1:], [each._replace(places=places[each.places]) for each in beyond]

    def _seen(self, u: Floats, nodes: Nodes) -> tuple[Floats, Nodes, Nodes]:
        """Its variables where it acts; and those places, among these nodes and among all."""
        is_whole = isinstance(nodes, slice)
        rows, places = self.read(u) if is_whole else u[self.species], nodes
        if self.support is None:
            places = EVERY
        else:
            places = np.flatnonzero(self.support[nodes] & (is_whole or self.twins is None))
            rows, nodes = rows[:, places], _among(nodes, places)
        return rows if self.scales is None else rows * self.scales[:, nodes], places, nodes

    def _floored(self, u: Floats, floors: Floats, nodes: Nodes) -> tuple[Floats, Floats, list[Beyond]]:
        is_negative = (u < 0) & (floors[:, None] > 0)
        clipped = np.where(is_negative, 0.0, u)
        # A quotient needs no chord, unless it is to be softened or turns out 0/0.
        steep = self._steep if self._has_root or floors.max(initial=0) > LEAST else []
        values, slopes = self._ramped(clipped, steep, floors, nodes)
        if steep != self._steep and not np.isfinite(slopes.sum()):
            values, slopes = self._ramped(clipped, steep := self._steep, floors, nodes)
        beyond = []
        for row in np.flatnonzero(is_negative.any(axis=1)).tolist():
            low = np.flatnonzero(is_negative[row])
            if self._is_linear:
                value, slope = values[low] + slopes[row, low] * u[row, low], slopes[:, low]
            else:
                # Each acts as if the others were 0: the product of two would use up more of both.
                alone = clipped[:, low]
                alone[row] = u[row, low]
                rows = [row, *(other for other in steep if other != row)]
                value, slope = self._ramped(alone, rows, floors, _among(nodes, low))
            change = np.where(is_negative[:, low], 0, slope - slopes[:, low])
            change[row] = slope[row]
            beyond.append(Beyond(row, low, value - values[low], change))
        if beyond:
            slopes[is_negative] = 0
        return values, slopes, beyond

    def _ramped(self, u: Floats, rows: Sequence[int], floors: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
        """With chords for these species. A rate that vanishes at 0 does so exactly, or it seeds growth."""
        if not rows:
            return self._plain(u, nodes)
        (row, *others), raised = rows, u.copy()
        floor, low = floors[row], np.flatnonzero(u[row] < floors[row])
        raised[row, low] = floor
        values, slopes = self._ramped(raised, others, floors, nodes)
        if len(low):
            zero, amounts, top, tangents = u[:, low], u[row, low], values[low], slopes[:, low]
            zero[row] = 0
            bottom, bottom_slopes = self._ramped(zero, others, floors, _among(nodes, low))
            # A quotient may be 0/0 there.
            bottom = np.where(np.isfinite(bottom), bottom, top - floor * tangents[row])
            bottom_slopes = np.where(np.isfinite(bottom_slopes), bottom_slopes, tangents * (bottom != 0))
            slope = np.where(
                np.abs(top - bottom) > _TELLING * np.abs(bottom), (top - bottom) / floor, tangents[row]
            )
            values[low] = bottom + slope * amounts
            slopes[:, low] = bottom_slopes + (tangents - bottom_slopes) * (amounts / floor)
            slopes[row, low] = slope
        return values, slopes

    def _plain(self, u: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
        result = np.empty((1 + len(u), u.shape[1]))
        for row, values in zip(result, self._whole(self._variables(u, nodes)), strict=True):
            row[:] = values
        return result[0], result[1:]

    def _variables(self, u: Floats, nodes: Nodes) -> dict[str, Floats | float]:
        known = {key: each if isinstance(each, float) else each[nodes] for key, each in self._known.items()}
        return known | {name: u[row] for name, row in self._rows.items()}


def _among(nodes: Nodes, chosen: Ints) -> Ints:
    return chosen if isinstance(nodes, slice) else nodes[chosen]


def _beyond_products(node: Node) -> set[str]:
    """The names that occur in more than sums, products and whole powers, and so may be steep at 0."""
    if not isinstance(node, Operation):
        return set()
    last = node.operands[-1]
    is_whole_power = (
        node.name == "**" and isinstance(last, Number) and last.value.is_integer() and last.value > 0
    )
    if node.name in ("+", "-", "*", "negative") or is_whole_power:
        return set().union(*map(_beyond_products, node.operands))
    return _beyond_products(node.operands[0]) | names_in(last) if node.name == "/" else names_in(node)
