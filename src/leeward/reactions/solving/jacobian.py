"""The Jacobian of all species as one distributed matrix, with each node's unknowns side by side."""

import numpy as np

from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import from_csr
from leeward.linear.strategies import Options, is_small
from leeward.reactions.equations import Equations, Net
from leeward.runtime.parallel import Floats


class Layout:
    """Where the entries of each block go."""

    def __init__(self, equations: Equations) -> None:
        rows, i, count = equations.pattern.rows, equations.pattern.i, len(equations.names)
        self.variables = [[t for row, t in equations.pairs if row == s] for s in range(count)]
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
        self.fixed = np.flatnonzero(~equations.free.T.ravel())
        self.x = equations.species[0].fixed.x[:, : rows.size].repeat(count, axis=1)


class Jacobian:
    """Factored at one state. Its methods are collective.

    Args:
        equations: Just after their `residual` at that state.
        layout: Theirs.
        net: The net rates there.
        units: A change of each unknown that weighs about as much as that of any other.
        petsc: The user's options.
    """

    def __init__(self, equations: Equations, layout: Layout, net: Net, units: Floats, petsc: Options) -> None:
        rows, values = equations.pattern.rows, np.zeros(layout.starts[-1])
        self.slopes, self._units = net.slopes, units
        scales = [rows.with_ghosts(each)[rows.columns] for each in units]
        for s, (places, variables) in enumerate(zip(layout.places, layout.variables, strict=True)):
            for t, entries in equations.blocks(s, net).items():
                values[places + variables.index(t)] = entries * scales[t]
        matrix, dim = (
            from_csr(rows.comm, layout.starts, layout.columns, values),
            equations.species[0].equation.domain.dim,
        )
        repeated = equations.stage is not None or is_small(matrix.size[0], dim)
        self.solver = LinearSolver(matrix, layout.fixed, layout.x, petsc, dim=dim, repeated=repeated)

    def solve(self, load: Floats, tolerance: float) -> Floats:
        """The changes, which are 0 at the fixed nodes."""
        return self._units * self.solver.solve(load.T.ravel(), tolerance=tolerance).reshape(load.T.shape).T

    def destroy(self) -> None:
        self.solver.destroy()
        self.solver.matrix.destroy()
