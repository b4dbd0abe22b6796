"""Corrections to flows, and to the species that drive them: by factors if small, and else by blocks."""

import logging
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from leeward.linear import strategies
from leeward.linear.krylov import Krylov
from leeward.linear.saddle.blocks import Carried, Saddle, ScaledSaddle, Scaling, cut, row_sizes, scaled
from leeward.linear.saddle.splitting import SHIFT, Applied, field_split
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import as_vector, product
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, largest

_UNPIVOTED = 1e-9

_log = logging.getLogger("leeward")


class SaddleSolver:
    """The unknowns are the velocity and the pressure of each flow, and then the species.

    The caller checks the true residual. Its methods are collective.

    Attributes:
        flows: The blocks of each.
        iterations: Krylov iterations so far.
    """

    def __init__(self, dim: int, flows: Sequence[Saddle], species: Sequence[Carried] = ()) -> None:
        self._comm, self._dim = flows[0].B.comm.tompi4py(), dim
        self.flows = [ScaledSaddle(each) for each in flows]
        self._fields = [field for each in self.flows for field in (each.velocity, each.pressure)]
        count, first = len(self._fields) + len(species), len(self._fields)
        self._blocks: list[list[PETSc.Mat | None]] = [[None] * count for _ in range(count)]
        for n, each in enumerate(self.flows):
            for row, blocks in enumerate(each.blocks(), 2 * n):
                self._blocks[row][2 * n : 2 * n + 2] = blocks
        for s, carried in enumerate(species, first):
            self._add(s, carried)
        self._is_symmetric = not species and all(each.is_symmetric for each in flows)
        self._size = self._comm.allreduce(sum(len(field.rows) for field in self._fields))
        self._strategies = strategies.for_flow(self._comm, self._size, dim, self._is_symmetric)
        self._krylov: Krylov | None = None
        self.iterations = 0

    @property
    def is_direct(self) -> bool:
        return self._strategies[0].name != strategies.BY_BLOCKS

    def solve(self, residual: Floats, gain: float) -> Floats:
        """The change that leaves this share of a residual. It is 0 in the fixed unknowns."""
        parts = np.split(residual, np.cumsum([len(field.freedom.free) for field in self._fields])[:-1])
        load = np.concatenate([f.rows * f.freedom.taken(r) for f, r in zip(self._fields, parts, strict=True)])
        # PETSc's absolute tolerance knows nothing of units.
        size = largest(self._comm, load) or 1.0
        while True:
            krylov = self._krylov = self._krylov or self._start()
            change = size * krylov.solve(load / size, gain)
            self.iterations += krylov.iterations
            _log.debug("a flow's solve to %.0e took %d iterations", gain, krylov.iterations)
            if not krylov.failure or (len(self._strategies) == 1 and krylov.failure == "diverged_max_it"):
                break
            if len(self._strategies) == 1:
                # A small system runs out of room only for its pivots.
                cause = (
                    "a singular matrix" if strategies.is_small(self._size // 5, self._dim) else krylov.failure
                )
                raise SolveError(
                    f"the solve for a flow of {self._size:,} unknowns ({self._strategies[0].name}) failed "
                    f"with {cause}. The memory may be too small, a passage may be only one cell "
                    "wide, or cells or conductivities may differ too much in size."
                )
            self._krylov, self._strategies = None, self._strategies[1:]
        pairs = zip(self._fields, self._split(change), strict=True)
        return np.concatenate([field.freedom.spread(field.columns * part) for field, part in pairs])

    def destroy(self) -> None:
        """Free the factors now."""
        if self._krylov is not None:
            self._krylov.destroy()
        self._krylov, self._blocks, self.flows = None, [], []
        PETSc.garbage_cleanup(self._comm)

    def _add(self, s: int, species: Carried) -> None:
        """Its unit is what pushes a flow as hard as a unit of that flow's own unknowns."""
        own, K = species.freedom, cut(species.K, species.freedom, species.freedom)
        drives = {
            2 * n: scaled(cut(each, self._fields[2 * n].freedom, own), self._fields[2 * n].rows, None)
            for n, each in species.on_velocity.items()
        }
        unit = 1 / (max(each.norm(PETSc.NormType.INFINITY) for each in drives.values()) or 1.0)
        columns, rows = np.full(K.local_size[0], unit), 1 / (row_sizes(K) * unit)
        self._fields.append(Scaling(own, rows, columns))
        self._blocks[s][s] = scaled(K, rows, columns)
        for n, matrix in drives.items():
            self._blocks[n][s] = scaled(matrix, None, columns)
        for n, matrix in species.by_velocity.items():
            velocity = self._fields[2 * n]
            self._blocks[s][2 * n] = scaled(cut(matrix, own, velocity.freedom), rows, velocity.columns)

    def _split(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum([len(field.rows) for field in self._fields])[:-1])

    def _start(self) -> Krylov:
        options, comm = self._strategies[0].options, self.flows[0].A.comm
        if len(self._fields) == 2 and not self.is_direct:
            return field_split(self.flows[0], options)
        matrix = PETSc.Mat().createNest(self._blocks, comm=comm)
        if not self.is_direct:
            return Krylov(matrix, options, {}, self._in_turn())
        blocks = [list(row) for row in self._blocks]
        for n, each in enumerate(self.flows):
            shift = np.full(
                len(each.pressure.rows),
                -(_UNPIVOTED if self._strategies[0].is_trial else SHIFT * each.may_float),
            )
            blocks[2 * n + 1][2 * n + 1] = PETSc.Mat().createDiagonal(as_vector(matrix, shift))
        whole = PETSc.Mat().createNest(blocks, comm=comm).convert("aij", PETSc.Mat())
        whole.setOption(PETSc.Mat.Option.SYMMETRIC, self._is_symmetric)
        return Krylov(matrix, options, {}, whole)

    def _in_turn(self) -> Applied:
        """Each flow roughly, and then each species in those flows."""
        first, blocks = 2 * len(self.flows), self._blocks
        splits = [field_split(each, self._strategies[0].options) for each in self.flows]
        none, ends = np.empty(0, np.int32), np.cumsum([len(field.rows) for field in self._fields])[:-1]
        solvers = {s: LinearSolver(blocks[s][s], none, dim=self._dim) for s in range(first, len(blocks))}

        def inverse(residual: Floats) -> Floats:
            parts = np.split(residual, ends)
            for n, split in enumerate(splits):
                change = split.solve(np.concatenate(parts[2 * n : 2 * n + 2]), 0.03)
                parts[2 * n : 2 * n + 2] = np.split(change, [len(parts[2 * n])])
            for s, solver in solvers.items():
                moved = (product(D, parts[n]) for n, D in enumerate(blocks[s][:first]) if D is not None)
                parts[s] = solver.approximate(parts[s] - sum(moved))
            return np.concatenate(parts)

        return Applied(inverse)
