"""A problem and a method, as matrices and vectors."""

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from leeward.coefficients.fields import Expr
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.sparse import diagonal, times
from leeward.meshing.cells import owned_size
from leeward.methods.base import Method, checked_forms
from leeward.problem.equation import Equation
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere

_ROUND_OFF = 1e-13


class Discretisation:
    """A u = F at the problem's present time, before the Dirichlet conditions."""

    def __init__(self, equation: Equation, method: Method) -> None:
        self.equation, self.method = equation, method
        a, L = checked_forms(method, equation)
        self._matrix, self._load = Matrix(a, equation.V), Vector(L, equation.V)
        self._adjusted = 0

    def matrix(self) -> PETSc.Mat:
        """A. It is the same object for as long as its data stays the same."""
        matrix = self._matrix.current()
        if self._adjusted != self._matrix.version:
            self.method.adjust(matrix, self.equation)
            self._adjusted = self._matrix.version
        return matrix

    def is_unforced(self) -> bool:
        return self.method.load_is_data and self.equation.data.is_unforced()

    def load(self) -> Floats:
        """F on the owned nodes, point sources included."""
        if self.is_unforced():
            return np.zeros(owned_size(self.equation.V))
        return self.equation.with_point_sources(self._load.current())


def source_weights(method: Method, L: ufl.Form, source: ufl.Coefficient, u: Expr) -> ufl.Form:
    """What tests f. It tests ∂u/∂t and the rates too, which enter the equation beside f."""
    if source in L.coefficients():
        mass = expand_derivatives(ufl.derivative(L, source, u))
        if not mass.empty() and source not in mass.coefficients():
            return mass
    raise InputError(
        f"the linear form of the method {method.name} is not linear in problem.source, or never uses it; "
        "expected a term such as `problem.source * v * problem.dx`, which shows how to test ∂u/∂t."
    )


def is_anchored(equation: Equation, matrix: PETSc.Mat) -> bool:
    """With no fixed node, constants must neither solve the equation nor be conserved by it."""
    comm, fixed = equation.domain.comm, equation.fixed
    if anywhere(comm, len(fixed.nodes)):
        return True
    ones = np.ones(len(fixed.free))
    size = np.abs(diagonal(matrix)) + np.abs(times(matrix, np.random.default_rng(0).random(len(ones))))
    sums = [np.abs(times(matrix, ones, transposed=side)) for side in (False, True)]
    return all(anywhere(comm, (each > _ROUND_OFF * size).any()) for each in sums)
