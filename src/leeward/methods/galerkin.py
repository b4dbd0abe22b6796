"""The Galerkin method. Its terms are in `problem/weak_form.py`, since every method builds on them."""

import ufl
from dolfinx import fem
from petsc4py import PETSc

from leeward.coefficients.fields import Expr
from leeward.linear.assembly import Vector
from leeward.linear.sparse import add_to_diagonal
from leeward.methods.base import Method
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms


class Galerkin(Method):
    """Plain finite elements: they oscillate unless the mesh resolves every layer."""

    name = "galerkin"


class OnSurface(Galerkin):
    """For a species on a surface. Its reaction is lumped, so that without diffusion each node is alone."""

    name = Galerkin.name

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        # This term is 0. It gives the matrix all nodes, and has it assembled again when the reaction changes.
        blank = fem.Constant(problem.domain.mesh, 0.0) * problem.reaction * u * v * problem._measure("dx")
        return problem._conduction(u, v) + blank, problem.source * v * problem.dx

    def adjust(self, matrix: PETSc.Mat, equation: Equation) -> None:
        decay = equation.reaction * ufl.TestFunction(equation.V) * equation.dx
        add_to_diagonal(matrix, Vector(decay, equation.V).current())
