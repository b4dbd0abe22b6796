"""The linear part of each species' equation: A u − F = W q, with the net rate q at the nodes."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from leeward.linear.assembly import Matrix, Vector
from leeward.linear.sparse import Rows, times
from leeward.methods.base import Method, checked_forms
from leeward.methods.discretisation import Discretisation, source_weights
from leeward.problem.problem import Problem
from leeward.problem.weak_form import boundary_supply
from leeward.reactions.terms import nodal
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import Floats, comm_of, total


class Pattern:
    """The entries that the matrices of all species have room for.

    Attributes:
        rows: This rank's rows.
        i: The row of each entry.
        on_diagonal: Where each row has its own node.
    """

    def __init__(self, *matrices: PETSc.Mat) -> None:
        self._blank = matrices[0].duplicate()
        for matrix in matrices[1:]:
            self._blank.axpy(1, matrix.duplicate(), PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        self.rows = Rows(self._blank)
        self.i = self.rows.row_of_entries()
        self.on_diagonal = np.flatnonzero(self.i == self.rows.columns)

    def entries(self, matrix: PETSc.Mat) -> Floats:
        """Collective."""
        if matrix.getInfo()["nz_used"] != self._blank.getInfo()["nz_used"]:
            matrix, narrower = self._blank.duplicate(), matrix
            matrix.axpy(1, narrower, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return np.asarray(matrix.getValuesCSR()[2])

    def row_sums(self, entries: Floats) -> Floats:
        return np.bincount(self.i, entries, self.rows.size).astype(np.float64, copy=False)


class Transport:
    """One species' matrices at the time of the last `refresh`. Its methods are collective.

    Attributes:
        matrix: A, and `a` its entries.
        weights: W, and `w` its entries.
        load: F.
        supply: What of the source is not in F, at the nodes.
        volumes: The integral of each node's function.
        lumped: The column sums of W, which are the volumes for most methods.
        stiffness: How strongly A ties each node.
        capacity: s at the nodes.
        version: Counts the changes of A and W.
    """

    def __init__(self, problem: Problem, method: Method, V: fem.FunctionSpace, spreads_source: bool) -> None:
        """With `spreads_source`, f goes with the rates: its tested form is negative in places."""
        method.check(problem)
        self.equation = equation = method.equation_on(problem, V)
        self.system, self.fixed = Discretisation(equation, method), equation.fixed
        self.ledger, self._comm = Ledger(equation, method.residual_is_flux), comm_of(V.mesh)
        f, v = ufl.Coefficient(V), ufl.TestFunction(V)
        L = checked_forms(method, method.equation_on(problem, V, f))[1]
        self._weights = Matrix(source_weights(method, L, f, ufl.TrialFunction(V)), V)
        self.volumes = Vector(v * equation.dx, V).current()
        self._loaded, self._source = self.system, None
        if spreads_source and not problem.data.fields["source"].is_zero():
            unfed = method.equation_on(problem, V, fem.Constant(V.mesh, 0.0))
            self._loaded, self._source = (
                Discretisation(unfed, method),
                Vector(equation.source * v * equation.dx, V),
            )
        capacity = problem.data.fields.get("capacity")
        self._capacity = None if capacity is None else nodal(capacity, "capacity", equation)
        self.matrix: Any = None
        self.weights: Any = None
        self.version = 0

    def matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self.system.matrix(), self._weights.current()

    def refresh(self, pattern: Pattern) -> None:
        matrix, weights = self.matrices()
        if matrix is not self.matrix or weights is not self.weights:
            self.matrix, self.weights, self.version = matrix, weights, self.version + 1
            self.a, self.w = pattern.entries(matrix), pattern.entries(weights)
            self.lumped = times(weights, np.ones(len(self.volumes)), transposed=True)
            self._response = pattern.row_sums(self.a)
            self.stiffness = (pattern.row_sums(np.abs(self.a)) + np.abs(self._response)) / 2
            self._response[np.abs(self._response) < 1e-13 * self.stiffness] = 0
        self.load = self._loaded.load()
        self.supply = 0.0 if self._source is None else self._source.current() / self.volumes
        self.capacity = 1.0 if self._capacity is None else self._capacity()
        self._linear_rates, self._constant_rates = self.ledger.linear_part(), self.ledger.constant_part()

    def boundary_load(self) -> Floats:
        """The part of F that the conditions bring."""
        V = self.equation.V
        return Vector(boundary_supply(self.equation, ufl.TestFunction(V)), V).current()

    def imbalance(self, u: Floats) -> Floats:
        """A u − F. A uniform u gives no round-off, which a long step would take for a source."""
        count, amount = total(self._comm, np.array([len(u), u.sum()]))
        return times(self.matrix, u - amount / count) + amount / count * self._response - self.load

    def response(self) -> Floats:
        """How the ledger's rates change if u is higher by 1 at all free nodes."""
        raised = self.fixed.free.astype(np.float64)
        return self._linear_rates(raised) + self.ledger.through_fixed(
            times(self.matrix, raised)[self.fixed.nodes]
        )

    def rates(self, u: Floats, made: Floats, residual: Floats) -> Floats:
        """Those of the ledger, where the rates make so much at the nodes."""
        rates = (
            self._linear_rates(u)
            + self._constant_rates
            + self.ledger.through_fixed(residual[self.fixed.nodes])
        )
        rates[-2] += self.volumes @ made
        return rates
