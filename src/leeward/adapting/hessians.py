"""Slopes and curvatures of fields on simplices, in coordinates in which the domain's box is a unit one."""

from typing import NamedTuple

import numpy as np

from leeward.flows.geometry import summed
from leeward.meshing.cells import cell_nodes, determinants, inverted
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, extremes


class Derivatives(NamedTuple):
    """In each owned cell: the gradient, and the Hessian with its eigenvalues made positive."""

    gradient: Floats
    hessian: Floats


class Simplices:
    """Its methods are collective.

    Attributes:
        lengths: Those of the box.
        edges: From the first vertex of each owned cell to the others, as rows.
        sizes: The size of each.
        inverses: Those of the edges.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, dim, self._V = domain, domain.dim, space_on(domain.mesh, "Lagrange", 1)
        x = domain.mesh.geometry.x[:, :dim]
        self.lengths = np.array([np.ptp(extremes(domain.comm, along)) for along in x.T])
        corners = x[cell_nodes(domain.mesh)[: domain.owned_cells, : dim + 1]]
        self.edges = (corners[:, 1:] - corners[:, :1]) / self.lengths
        self.sizes, self.inverses = (
            np.abs(determinants(self.edges)) / np.prod(range(1, dim + 1)),
            inverted(self.edges),
        )
        self._nodes, labels = (
            self._V.dofmap.list[: domain.owned_cells],
            domain.cell_labels[: domain.owned_cells],
        )
        present = sorted(set[int]().union(*domain.comm.allgather(np.unique(labels).tolist())))
        # A kink between two materials lies on facets, and needs no small cells.
        self._regions = [labels == label for label in present]

    def derivatives(self, values: Floats) -> Derivatives:
        """From the values at the vertices of each owned cell."""
        gradient = self._slopes(np.nan_to_num(values)[..., None])[..., 0]
        hessian = self._slopes(self._recovered(gradient))
        hessian = self._recovered(
            (hessian + hessian.swapaxes(1, 2)).reshape(len(hessian), self.domain.dim**2) / 2
        )
        sizes, axes = np.linalg.eigh(hessian.mean(axis=1).reshape(-1, *[self.domain.dim] * 2))
        return Derivatives(gradient, tensors(np.abs(sizes), axes))

    def at_nodes(self, values: Floats, cells: np.ndarray | slice = slice(None)) -> Floats:
        """At the owned and ghost nodes, the mean by size of the rows of these cells around each."""
        weighted = np.column_stack([values, np.ones(len(values))]) * self.sizes[:, None]
        sums = summed(self._V, self._nodes[cells], weighted[cells][:, None], weighted.shape[1])
        return np.asarray(sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1))

    def along_edges(self, tensor: Floats) -> Floats:
        """e·T e for the edges e of each owned cell, with a tensor for each."""
        edges = np.concatenate([self.edges, np.diff(self.edges, axis=1)], axis=1)
        return np.asarray(np.einsum("ced,cdf,cef->ce", edges, tensor, edges))

    def in_cells(self, nodal: Floats) -> Floats:
        return np.asarray(nodal[self._nodes])

    def _slopes(self, values: Floats) -> Floats:
        return np.asarray(self.inverses @ (values[:, 1:] - values[:, :1]))

    def _recovered(self, values: Floats) -> Floats:
        found = np.zeros((*self._nodes.shape, values.shape[1]))
        for cells in self._regions:
            found[cells] = self.at_nodes(values, cells)[self._nodes[cells]]
        return found


def tensors(sizes: Floats, axes: Floats) -> Floats:
    return np.asarray((axes * sizes[:, None]) @ axes.swapaxes(1, 2))
