"""The thin layer between a species' nodes and a surface on which a law acts."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.discrete.pattern import Pattern
from leeward.discrete.weak.facets import Border
from leeward.runtime.parallel import Floats, Ints


class Skin:
    """Some of a border's facets, with a resistance R each. It gives means around owned nodes. Collective.

    As a function it is R (K∇u)·n: the part of the flux times R that the cell's own slope accounts for.

    Args:
        border: The facets of the species.
        resistances: R on each.
        chosen: A mask of those on the surface.
        sizes: The area around each owned node of the whole surface.
        rows: For each facet, where its means go; by default to its own nodes.
    """

    def __init__(
        self, border: Border, resistances: Floats, chosen: np.ndarray, sizes: Floats, rows: Ints | None = None
    ) -> None:
        self._border, self._chosen, self._resistances = border, chosen, resistances[:, None]
        self._rows = np.take_along_axis(border.nodes, border.closure, 1) if rows is None else rows
        self._per_size = np.divide(1, sizes, out=0 * sizes, where=sizes > 0)
        basis = np.take_along_axis(border.rule.basis(border.V), border.closure[:, None], 2)
        self._weights = np.abs(basis * (border.rule.weights * chosen[:, None])[..., None])
        self._blocks = self._weights.swapaxes(1, 2) @ (self._resistances[..., None] * border.diffused())
        self._entries: tuple[Pattern, Floats] | None = None

    def mean(self, values: Floats) -> Floats:
        """Of values at the points of each facet."""
        return self._summed((self._weights * values[..., None]).sum(axis=1))

    def mean_of_nodal(self, values: Floats) -> Floats:
        """Of values at the nodes of each cell, which keeps each node's own."""
        return self._summed(self._weights.sum(axis=1) * np.take_along_axis(values, self._border.closure, 1))

    def rise(self, fluxes: Floats | float) -> Floats:
        """What such fluxes lose across it."""
        return self.mean(self._resistances * fluxes)

    def __call__(self, values: Floats) -> Floats:
        nodal = self._border.from_nodes(slice(len(values)), values)
        # By differences, so that a constant gives exactly 0.
        return self._summed(np.einsum("fij,fj->fi", self._blocks, nodal - nodal[:, :1]))

    def entries(self, pattern: Pattern) -> Floats:
        if self._entries is None or self._entries[0] is not pattern:
            self._entries = pattern, self._assembled(pattern)
        return self._entries[1]

    def _assembled(self, pattern: Pattern) -> Floats:
        numbered, chosen = self._border.V.dofmap.index_map.local_to_global, self._chosen
        rows, columns = np.broadcast_arrays(self._rows[chosen, :, None], self._border.nodes[chosen, None])
        matrix = PETSc.Mat().createAIJ([(pattern.rows.size, None)] * 2, nnz=0, comm=pattern.comm)
        matrix.setPreallocationCOO(
            *(numbered(each.ravel()).astype(PETSc.IntType) for each in (rows, columns))
        )
        matrix.setValuesCOO(self._blocks[chosen].ravel())
        return np.asarray(pattern.operator(matrix).entries * self._per_size[pattern.rows.row_of_entries()])

    def _summed(self, parts: Floats) -> Floats:
        return np.asarray(self._border.to_nodes(parts, self._rows) * self._per_size)


class Bank(NamedTuple):
    """One side of a surface, at owned nodes. If no law acted, the value there would be y + share·(a − y).

    Here y = kept·u − skin(u) + supplied, and a is the ambient value, or y of the other side of a joint.
    All are in the solver's unknowns.

    Attributes:
        resistance: By how much a unit of flux raises y.
        share: That of the layer in the whole resistance up to a.
        pull: Share times the ambient value, on a boundary.
    """

    skin: Skin
    resistance: Floats
    share: Floats
    pull: Floats | float = 0.0
    kept: Floats | float = 1.0
    supplied: Floats | float = 0.0
