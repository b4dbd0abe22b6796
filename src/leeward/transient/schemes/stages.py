"""The equations of a step's stages, factored once for given operators and a given dt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal, times
from leeward.linear.strategies import Options, is_small
from leeward.problem.equation import Equation
from leeward.runtime.parallel import Floats

# Each distinct operator, a matrix or a diagonal, with its coefficient for each equation and unknown.
type Weighted = Sequence[tuple[Any, Floats]]


def product(operator: Any, values: Floats) -> Floats:
    return operator * values if isinstance(operator, np.ndarray) else times(operator, values)


class Stages:
    """Solves one stage, or several that are coupled. Arrays have one row for each stage."""

    def __init__(self, operators: Weighted, equation: Equation, petsc: Options, repeated: bool) -> None:
        fixed, dim = equation.fixed, equation.domain.dim
        operators = [(operator, weights) for operator, weights in operators if weights.any()]
        self._nodes, count = fixed.nodes, len(operators[0][1])
        self._solver: LinearSolver | None = None
        if count == 1 and all(isinstance(operator, np.ndarray) for operator, _ in operators):
            self._diagonal = np.sum([operator * weights[0, 0] for operator, weights in operators], axis=0)
            return
        blocks = [[_sum(operators, row, column) for column in range(count)] for row in range(count)]
        matrix = blocks[0][0] if count == 1 else _joined(blocks)
        nodes = (len(fixed.free) * np.arange(count)[:, None] + fixed.nodes).ravel()
        # Coupled stages have no order along the flow.
        x = fixed.x if count == 1 else None
        self._solver = LinearSolver(
            matrix, nodes, x, petsc, dim=dim, repeated=repeated or is_small(matrix.size[0], dim)
        )

    @property
    def description(self) -> str:
        return "explicit" if self._solver is None else self._solver.description

    @property
    def iterations(self) -> int:
        return 0 if self._solver is None else self._solver.iterations

    def solve(self, load: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The unknowns, and what each fixed node's equation lacks."""
        if self._solver is None:
            unknowns = load / self._diagonal
            unknowns[:, self._nodes] = values
            return unknowns, self._diagonal[self._nodes] * values - load[:, self._nodes]
        unknowns = self._solver.solve(load.ravel(), values.ravel())
        return unknowns.reshape(load.shape), -self._solver.residual.reshape(load.shape)[:, self._nodes]

    def destroy(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
            self._solver.matrix.destroy()


def _sum(operators: Weighted, row: int, column: int) -> PETSc.Mat:
    terms = [(operator, weights[row, column]) for operator, weights in operators]
    (first, weight), *others = [term for term in terms if not isinstance(term[0], np.ndarray)]
    total = first.copy()
    total.scale(weight)
    for matrix, weight in others:
        total.axpy(weight, matrix, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
    for entries, weight in terms:
        if isinstance(entries, np.ndarray):
            add_to_diagonal(total, weight * entries)
    total.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return total


def _joined(blocks: list[list[PETSc.Mat]]) -> PETSc.Mat:
    nest = PETSc.Mat().createNest(blocks, comm=blocks[0][0].comm)
    matrix = nest.convert("aij", PETSc.Mat())
    for part in (nest, *(block for row in blocks for block in row)):
        part.destroy()
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return matrix
