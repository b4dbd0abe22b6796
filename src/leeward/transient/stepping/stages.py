"""The equations of a step's stages, factored once for given operators and a given dt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from leeward.discrete.transport import Transport
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal
from leeward.linear.strategies import Options, is_small
from leeward.runtime.parallel import Floats
from leeward.transient.schemes.tableaux import KNOWN
from leeward.transient.stepping.plan import Plan, key_of

# Each distinct operator, a matrix or a diagonal, with its coefficient for each equation and unknown.
type Weighted = Sequence[tuple[Any, Floats]]


class LinearStages:
    """The short case: each group of stages is one linear solve. Its methods are collective."""

    def __init__(self, transport: Transport, petsc: Options) -> None:
        self._transport, self._petsc = transport, petsc
        self.description, self.iterations = "", 0

    def prepare(self, plan: Plan) -> None:
        """After the plan has new matrices."""
        repeated, shared = not plan.solvers, dict[object, _Factored]()
        plan.destroy()
        for implicit in map(plan.implicit, plan.groups):
            if (key := key_of(implicit)) not in shared:
                own = [(each.matrix, each.weights[0]) for each in implicit]
                shared[key] = _Factored(own, self._transport, self._petsc, repeated)
            plan.solvers.append(shared[key])

    def solve(self, plan: Plan, group: int, parts: Floats, load: Floats, values: Floats, _: object) -> Floats:
        """Fill in a group's parts, and return what holds the fixed nodes in each of its equations."""
        rows, solver, old = plan.groups[group], plan.solvers[group], parts[0, 0, self._transport.fixed.nodes]
        before = solver.iterations
        parts[0, KNOWN:][rows], held = solver.solve(load[0, rows], values[rows] - old)
        self.description, self.iterations = solver.description, self.iterations + solver.iterations - before
        return np.asarray(held)


class _Factored:
    """Solves one stage, or several that are coupled. Arrays have one row for each stage."""

    def __init__(self, operators: Weighted, transport: Transport, petsc: Options, repeated: bool) -> None:
        fixed, dim = transport.fixed, transport.equation.domain.dim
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
