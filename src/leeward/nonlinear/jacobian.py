"""The Jacobian of all fields as one distributed matrix, with each node's unknowns side by side."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from leeward.discrete.residual import Net, Residual
from leeward.linear.solver import Guide, LinearSolver
from leeward.linear.sparse import from_csr
from leeward.linear.strategies import Options
from leeward.runtime.parallel import Comm, Floats

# By dimension: up to this many nodes times the square of the fields, a factorisation is fastest.
_SMALL = {2: 8000, 3: 1500}


class Interleaving:
    """Where the entries of each block go."""

    def __init__(self, residual: Residual) -> None:
        unknowns, self.pairs = residual.unknowns, residual.pairs
        rows, count = unknowns.pattern.rows, len(unknowns.names)
        i = rows.row_of_entries()
        self.variables = [[t for row, t in self.pairs if row == s] for s in range(count)]
        lengths = np.outer(np.diff(rows.starts), [len(each) for each in self.variables])
        self.starts = np.concatenate([[0], lengths.ravel().cumsum()])
        within = np.arange(len(i)) - rows.starts[i]
        self.places = [
            (self.starts[count * i + s] + within * len(each)).astype(np.int32)
            for s, each in enumerate(self.variables)
        ]
        nodes = np.concatenate([rows.first + np.arange(rows.size), rows.ghosts])[rows.columns]
        self.columns = np.empty(self.starts[-1], np.int32)
        for places, variables in zip(self.places, self.variables, strict=True):
            for offset, t in enumerate(variables):
                self.columns[places + offset] = count * nodes + t
        self.fixed = np.flatnonzero(~unknowns.free.T.ravel())
        self.dim, self.guide = len(unknowns.x), None
        if self.dim > 1 and rows.comm.allreduce(rows.size) * count**2 > _SMALL[self.dim]:
            x = np.pad(unknowns.x, [(0, 3 - self.dim), (0, 0)]).repeat(count, axis=1)
            flows = (each for each in residual.couplings if each.kind == "transport")
            carried = self.matrix(rows.comm, ((s, s, w.get(s, 0.0) * a.entries) for s, a, w, _ in flows))
            self.guide = Guide(carried, unknowns.free.T.ravel(), x, self.dim, count)

    def matrix(self, comm: Comm, blocks: Iterable[tuple[int, int, Floats]]) -> PETSc.Mat:
        """From the entries of some blocks, by equation and field."""
        values = np.zeros(self.starts[-1])
        for s, t, entries in blocks:
            values[self.places[s] + self.variables[s].index(t)] += entries
        matrix = from_csr(comm, self.starts, self.columns, values)
        # Multigrid must keep the species apart.
        matrix.setBlockSize(len(self.places))
        return matrix


class Jacobian:
    """Factored at one state. Its methods are collective.

    Args:
        residual: The equations.
        layout: Theirs.
        net: That state.
        units: A change of each unknown that weighs about as much as that of any other.
        petsc: The user's options.
    """

    def __init__(
        self, residual: Residual, layout: Interleaving, net: Net, units: Floats, petsc: Options
    ) -> None:
        rows, self.net, self._units = residual.unknowns.pattern.rows, net, units
        scales = [rows.with_ghosts(each)[rows.columns] for each in units]
        blocks = (
            (s, t, entries * scales[t])
            for s in range(len(units))
            for t, entries in residual.jacobian(s, net).items()
        )
        matrix, guide = layout.matrix(rows.comm, blocks), layout.guide
        repeated = bool(net.storing) or guide is None
        self.solver = LinearSolver(
            matrix, layout.fixed, None, petsc, dim=layout.dim, repeated=repeated, guide=guide
        )

    def solve(self, load: Floats, tolerance: float) -> Floats:
        """The changes, which are 0 at the fixed nodes."""
        return self._units * self.solver.solve(load.T.ravel(), tolerance=tolerance).reshape(load.T.shape).T

    def destroy(self) -> None:
        self.solver.destroy()
        self.solver.matrix.destroy()
