"""One species' linear terms by one method."""

import math
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from leeward.coefficients.fields import Expr, Field, values_behind
from leeward.coefficients.interpolated import FromCallable
from leeward.discrete.joints.sheets import SurfaceNodes
from leeward.discrete.joints.ties import Ties
from leeward.discrete.rolls.loops import flushed_share, is_straightened, may_have_loops
from leeward.discrete.rolls.streamlines import Straightening
from leeward.discrete.terms import Weight, nodal
from leeward.discrete.weak.conditions import WeakConditions
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal, diagonal, scale, times
from leeward.meshing.joints.split import split_of
from leeward.meshing.spaces import new_function
from leeward.methods.base import Method, checked_forms
from leeward.methods.default import DefaultSUPG
from leeward.methods.galerkin import OnSurface
from leeward.problem.equation import ABSENT, Equation
from leeward.problem.joints.surfaces import Area
from leeward.problem.weak_form import boundary_supply
from leeward.results.ledger import Ledger
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere

_ROUND_OFF = 1e-13


class Transport:
    """A u = F before the Dirichlet conditions, and the weights W that test all other terms.

    The unknown is u over its scale. Its methods are collective. A matrix is the same object for as long as
    its data stays the same. On a surface all but diffusion is lumped, and a diagonal comes as an array.

    Attributes:
        weak: The conditions that it imposes weakly, if there are any. A and F have their terms.
        ties: What joins the pieces of a split space. A has those terms too.
        sheet: The surface that it lives on, if any.
        fixed: The nodes that a solve fixes. `equation.fixed` has all those on `Value` boundaries.
    """

    def __init__(
        self,
        equation: Equation,
        method: Method,
        weak: WeakConditions | None = None,
        duration: float = math.inf,
        ties: Ties | None = None,
    ) -> None:
        self.equation = equation = copy(equation)
        self.weak = equation.weak = None if weak is None or weak.is_empty else weak
        self.ties = equation.ties = ties
        self.fixed, surface = self.weak or equation.fixed, equation.data.extent.surface
        self.sheet = None if surface is None else SurfaceNodes(equation, surface.facets)
        method = method if surface is None else OnSurface(method.degree)
        self._straightening: Straightening | None = None
        if isinstance(method, DefaultSUPG):
            method = copy(method)
            method.shift = _greater(*(each.shift if each else None for each in (self.weak, ties)))
        self._build(method)
        if isinstance(method, DefaultSUPG) and may_have_loops(equation, duration):
            matrix, masses = self.matrix(equation.data.now), self.ledger.volumes() / duration
            method.flushed = flushed_share(equation, matrix, self.fixed.nodes, masses)
            if method.flushed is not None:
                if is_straightened(equation):
                    self._straightening = Straightening(equation)
                    equation.add_flow(self._straightening.function)
                self._build(method)

    def _build(self, method: Method) -> None:
        self.method, equation = method, self.equation
        vars(self).pop("ledger", None)
        self.forms = a, L = checked_forms(method, equation)
        if split_of(equation.V) and any(each.integrals_by_type("interior_facet") for each in self.forms):
            raise InputError(
                f"the method {method.name} has terms on interior facets, and lacks a way to leave out those "
                "where u jumps or ends; expected terms in the cells and on the boundary alone."
            )
        self._matrix, self._load = Matrix(a, equation.V), Vector(L, equation.V)
        self._adjusted, self._joined = 0, (0, 0)
        self._weights: dict[Field | None, Matrix] = {}
        self._scaled: dict[Field, tuple[PETSc.Mat, PETSc.Mat]] = {}

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.equation, self.method.residual_is_flux)

    @property
    def is_immobile(self) -> bool:
        return all(self.equation.data.fields[name].is_zero() for name in ("velocity", "diffusion"))

    def is_unforced(self) -> bool:
        return self.method.load_is_data and self.equation.data.is_unforced() and self.weak is None

    def matrix(self, time: float) -> PETSc.Mat:
        """A."""
        self._set_time(time)
        matrix = self._matrix.current()
        if self._adjusted != self._matrix.version:
            self.method.adjust(matrix, self.equation)
            if self.weak is not None:
                self.weak.add_to(matrix)
            self._adjusted = self._matrix.version
            self.on_unknowns(matrix)
            if (present := self.equation.present) is not None:
                add_to_diagonal(matrix, ABSENT * ~present)
        if self.ties is None:
            return matrix
        if self._joined != (versions := (self._adjusted, self.ties.version())):
            self._joined, self._whole = versions, self.ties.added_to(matrix)
        return self._whole

    def on_unknowns(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Make a matrix that acts on u act on the unknowns, with nothing where the species is absent."""
        equation, ones = self.equation, np.ones(len(self.fixed.free))
        if equation.present is not None or equation.scale is not None:
            scale(matrix, equation.where_present(ones), equation.scaled(ones))
        return matrix

    def load(self, time: float) -> Floats:
        """F on the owned nodes, point sources included."""
        self._set_time(time)
        if self.method.load_is_data and self.equation.data.is_unforced():
            return self._with_values(np.zeros(len(self.fixed.free)))
        return self._with_values(self.equation.with_point_sources(self._load.current()))

    def boundary_load(self, time: float) -> Floats:
        """The part of F that the conditions bring."""
        self.equation.set_time(time)
        V = self.equation.V
        return self._with_values(Vector(boundary_supply(self.equation, ufl.TestFunction(V)), V).current())

    def values(self, time: float) -> Floats:
        """Those of the fixed nodes."""
        with self.equation.data.clock_at(time):
            return self.equation.unscaled(self.fixed.values(), self.fixed.nodes)

    def stated(self, time: float) -> Floats:
        """Those of all nodes on `Value` boundaries."""
        with self.equation.data.clock_at(time):
            return self.equation.unscaled(self.equation.fixed.stated(), self.equation.fixed.nodes)

    def weights(self, time: float, factor: Weight = None) -> PETSc.Mat | Floats:
        """W for a term with this factor: it tests the term's values at the nodes."""
        if isinstance(factor, Area):
            return factor.amounts
        if self.sheet is not None:
            self.equation.set_time(time)
            return self.sheet.amounts(factor)
        if factor is not None and (self.is_immobile or factor.uniform_value() is not None):
            # What does not move changes at each node by itself. An exact integral would ring at a jump.
            return self._by_columns(self.weights(time), factor)
        equation = self.equation
        if factor not in self._weights:
            exact = equation.source if factor is equation.data.fields["source"] else None
            form = self.tested(1 if factor is None else equation.as_ufl(factor) if exact is None else exact)
            self._weights[factor] = Matrix(form, equation.V)
        self._set_time(time)
        return self._weights[factor].current()

    def tested(self, factor: Expr | int) -> ufl.Form:
        """The trial function times a factor, tested as f is. So are ∂u/∂t and the rates, which stand by f."""
        return self.testing(factor * ufl.TrialFunction(self.equation.V))

    def testing(self, term: Expr) -> ufl.Form:
        """Any term, tested as f is."""
        return ufl.replace(self._source_weights, {ufl.TrialFunction(self.equation.V): term})

    def without_layers(self, time: float) -> frozenset[int]:
        """The labels of weak sides that have no layer in the steady state, as round a roll of one value.

        Holding their nodes within the bounds would shift the level of the whole roll.
        """
        if self.weak is None or self._straightening is None or not self.is_anchored(time):
            return frozenset()
        solver = LinearSolver(self.matrix(time), self.fixed.nodes, self.fixed.x, dim=self.equation.domain.dim)
        u = solver.solve(self.load(time), self.values(time))
        solver.destroy()
        return self.weak.overrun(self.equation.scaled(u))

    def is_anchored(self, time: float) -> bool:
        """With no fixed node, constants must neither solve the equation nor be conserved by it."""
        comm, matrix = self.equation.domain.comm, self.matrix(time)
        if anywhere(comm, len(self.fixed.nodes) > len(self.equation.fixed.absent)):
            return True
        ones = np.ones(len(self.fixed.free))
        size = np.abs(diagonal(matrix)) + np.abs(times(matrix, np.random.default_rng(0).random(len(ones))))
        sums = [np.abs(times(matrix, ones, transposed=side)) for side in (False, True)]
        return all(anywhere(comm, (each > _ROUND_OFF * size)[self.fixed.free].any()) for each in sums)

    def changeable(self, but: list[object]) -> list[Floats]:
        """The arrays that the user may change: those of the data, and what a custom form holds besides."""
        data = self.equation.data
        if self.method.load_is_data:
            return data.changeable()
        parts = (part for field in data.all_fields() for part in field.with_parts())
        own = [f for part in parts if isinstance(part, FromCallable) for f in part._functions.values()]
        own += [data.time, *but, *(f for source in data.mended.values() for f in source.functions)]
        return data.changeable() + [values for form in self.forms for values in values_behind(form, own)]

    def _set_time(self, time: float) -> None:
        self.equation.set_time(time)
        if self.weak is not None:
            self.weak.refresh()
        if self._straightening is not None:
            self._straightening.refresh()

    def _with_values(self, load: Floats) -> Floats:
        return self.equation.where_present(load if self.weak is None else load + self.weak.load())

    def _by_columns(self, plain: Any, factor: Field) -> PETSc.Mat:
        if factor not in self._scaled or self._scaled[factor][0] is not plain:
            scaled, values = plain.copy(), np.zeros(len(self.fixed.free)) + nodal(factor, "", self.equation)()
            scale(scaled, np.ones(len(values)), values)
            self._scaled[factor] = plain, scaled
        return self._scaled[factor][1]

    @cached_property
    def _source_weights(self) -> ufl.Form:
        equation, source = self.equation, ufl.Coefficient(self.equation.V)
        L = checked_forms(self.method, self.method.equation_on(equation, equation.V, source))[1]
        if source in L.coefficients():
            mass = expand_derivatives(ufl.derivative(L, source, ufl.TrialFunction(equation.V)))
            if not mass.empty() and source not in mass.coefficients():
                return mass
        raise InputError(
            f"the linear form of the method {self.method.name} is not linear in problem.source, or never "
            "uses it; expected a term such as `problem.source * v * problem.dx`, which shows how to test "
            "∂u/∂t."
        )


def _greater(one: fem.Function | None, other: fem.Function | None) -> fem.Function | None:
    """Of two shifts, in each cell and direction. A cell's mass is lumped only once."""
    if one is None or other is None:
        return other if one is None else one
    both = new_function(one.function_space)
    both.x.array[:] = np.where(np.abs(one.x.array) > np.abs(other.x.array), one.x.array, other.x.array)
    return both
