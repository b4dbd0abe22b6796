"""The nodes of a space on rank 0, in an order that does not depend on the partition."""

import basix
import basix.ufl
import numpy as np
from dolfinx import cpp, fem

from leeward.meshing.cells import local_size, owned_size, points_in
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Comm, Floats, of_any_size

# VTK's numbers for the linear cell and for the Lagrange cell of any degree.
_VTK_CELLS = {"interval": (3, 68), "triangle": (5, 69), "quadrilateral": (9, 70)}


class Nodes:
    """Merged nodes, sorted by x and then y. A node on a periodic seam appears on each side. Collective.

    Args:
        domain: The domain of V.
        V: A Lagrange space.
        degree: If given, take the equally spaced nodes of this degree in place of V's own.

    Attributes:
        x: The coordinates, with shape (nodes, dim). Like `cells`, it is empty except on rank 0.
        cells: The nodes of each cell, in VTK's order.
    """

    def __init__(self, domain: Domain, V: fem.FunctionSpace, degree: int | None = None) -> None:
        self.comm = domain.comm
        self.degree = degree or V.ufl_element().degree
        self.vtk_type = _VTK_CELLS[domain.shape][self.degree > 1]
        self._resampled = None
        if degree is not None and (degree > 2 or degree != V.ufl_element().degree):
            variant = basix.LagrangeVariant.equispaced
            element = basix.ufl.element("Lagrange", domain.shape, degree, lagrange_variant=variant)
            V = fem.functionspace(domain.mesh, element)
            self._resampled = fem.Function(V)
        self._owned = owned_size(V)
        owned = slice(domain.owned_cells)
        numbers = V.dofmap.index_map.local_to_global(np.arange(local_size(V), dtype=np.int32))
        keys = _gathered(self.comm, numbers[V.dofmap.list[owned]])
        points = points_in(domain.mesh, owned, V.element.interpolation_points)
        axes = [_gathered(self.comm, along).ravel() for along in points[: domain.dim]]

        for axis in domain.layout.periodic:
            at_end = axes[axis] >= axes[axis].max(initial=-np.inf) - _round_off(axes[axis])
            keys = 2 * keys + at_end.reshape(keys.shape)
        x = np.full((domain.dim, keys.max(initial=-1) + 1), np.inf)
        for merged, along in zip(x, axes, strict=True):
            # Cells disagree about a shared node by round-off; the least is the same in any order.
            np.minimum.at(merged, keys.ravel(), along)
        used = np.flatnonzero(np.isfinite(x[0]))
        order = used[np.lexsort([_places(along[used]) for along in x[::-1]])]
        renumbered = np.zeros(x.shape[1], np.int64)
        renumbered[order] = np.arange(len(order))
        to_vtk = np.argsort(cpp.io.perm_vtk(domain.mesh.topology.cell_type, keys.shape[1]))
        self.x: Floats = x[:, order].T + 0.0
        self.cells = renumbered[keys[:, to_vtk]]
        self._sources = order >> len(domain.layout.periodic)

    def values(self, u: fem.Function) -> Floats:
        """The values at `x`."""
        if self._resampled is not None:
            self._resampled.interpolate(u)
            u = self._resampled
        return _gathered(self.comm, u.x.array[: self._owned])[self._sources]


def drawn_nodes(domain: Domain, V: fem.FunctionSpace) -> Nodes:
    """Nodes on which VTK's cells hold both the function and the curved geometry exactly."""
    return Nodes(domain, V, max(V.ufl_element().degree, domain.mesh.geometry.cmaps[0].degree))


def _gathered(comm: Comm, rows: np.ndarray) -> np.ndarray:
    if comm.size == 1:
        return rows
    parts = of_any_size(comm).gather(rows)
    return rows[:0] if parts is None else np.concatenate(parts)


def _round_off(coordinates: Floats) -> float:
    return 4e-15 * float(np.abs(coordinates).max(initial=0))


def _places(coordinates: Floats) -> np.ndarray:
    """The place of each coordinate among the distinct ones, where round-off makes no distinction."""
    order = np.argsort(coordinates)
    places = np.zeros(len(order), np.int64)
    places[order[1:]] = np.cumsum(np.diff(coordinates[order]) > _round_off(coordinates))
    return places
