"""The nodes of a space on rank 0, in an order that does not depend on the partition."""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.io.utils import cell_perm_vtk

from leeward.meshing.cells import (
    determinants,
    jacobians,
    local_size,
    node_coordinates,
    owned_size,
    points_in,
    reference_centre,
)
from leeward.meshing.domain import Domain
from leeward.meshing.joints.split import split_like
from leeward.runtime.parallel import Floats, Ints, anywhere, extremes, gathered

LAGRANGE_HEXAHEDRON = 72
# VTK's numbers for the cells of degree 1, of degree 2, and of any degree.
_VTK_CELLS = {
    "interval": (3, 68, 68),
    "triangle": (5, 69, 69),
    "quadrilateral": (9, 70, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, LAGRANGE_HEXAHEDRON),
}
_CELLS_AT_ONCE = 100_000


class Nodes:
    """Merged nodes, sorted by x, y and z. A node on a periodic seam appears on each side. Collective.

    Nodes at one place, as on the two sides of a jump, come in the order of their first cells' centres.

    Args:
        domain: The domain of V.
        V: A Lagrange space.
        degree: If given, take the equally spaced nodes of this degree in place of V's own.
        with_cells: Whether `cells` is needed.
        is_sorted: Whether the order matters.

    Attributes:
        x: The coordinates, with shape (nodes, dim). Like `cells`, it is empty except on rank 0.
        cells: The nodes of each cell, in VTK's order.
        from_vtk: The columns of `cells` in Basix's order.
    """

    def __init__(
        self,
        domain: Domain,
        V: fem.FunctionSpace,
        degree: int | None = None,
        *,
        with_cells: bool = True,
        is_sorted: bool = True,
    ) -> None:
        self.comm = domain.comm
        self.degree = degree or V.ufl_element().degree
        self.vtk_type = _VTK_CELLS[domain.shape][min(self.degree, 3) - 1]
        self.cell_type = domain.mesh.basix_cell()
        self._resampled = None
        if degree is not None and (degree > 2 or degree != V.ufl_element().degree):
            element = basix.ufl.element(
                "Lagrange",
                domain.shape,
                degree,
                lagrange_variant=basix.LagrangeVariant.equispaced,
                discontinuous=V.ufl_element().discontinuous,
            )
            self._resampled = V = split_like(V, fem.functionspace(V.mesh, element))
        self._owned = owned_size(V)
        seams = len(domain.layout.periodic)
        cells, x = _local_nodes(domain, V)
        numbers = V.dofmap.index_map.local_to_global(np.arange(local_size(V), dtype=np.int32))
        keys = ((numbers << seams)[:, None] + np.arange(2**seams)).ravel()
        if self.comm.size > 1:
            x = _merged(gathered(self.comm, keys), gathered(self.comm, x.T).T)
        order = np.flatnonzero(np.isfinite(x[0]))
        if is_sorted:
            places = np.array([_places(along[order]) for along in x[::-1]])
            ranked = np.lexsort(places)
            if anywhere(self.comm, not np.diff(places[:, ranked]).any(axis=0).all()):
                ranked = np.lexsort([_first_cells(domain, keys[cells], x.shape[1])[order], *places])
            order = order[ranked]
        self.x: Floats = x[:, order].T + 0.0
        self._sources = order >> seams
        if with_cells:
            index = np.int32 if V.dofmap.index_map.size_global << seams < 2**31 else np.int64
            renumbered = np.zeros(x.shape[1], index)
            renumbered[order] = np.arange(len(order))
            to_vtk = np.argsort(cell_perm_vtk(domain.mesh.topology.cell_type, cells.shape[1]))
            self.from_vtk = np.argsort(to_vtk)
            cells = _right_handed(V, cells) if domain.dim == 3 else cells
            self.cells = renumbered[gathered(self.comm, keys.astype(index)[cells[:, to_vtk]])]

    def values(self, u: fem.Function) -> Floats:
        """The values at `x`."""
        values = u.x.array if self._resampled is None else _resampled(u, self._resampled)
        return gathered(self.comm, values[: self._owned])[self._sources]


def drawn_nodes(domain: Domain, V: fem.FunctionSpace, *, is_sorted: bool = True) -> Nodes:
    """Nodes on which VTK's cells hold both the function and the curved geometry exactly."""
    degree = max(V.ufl_element().degree, domain.mesh.geometry.cmaps[0].degree)
    return Nodes(domain, V, degree, is_sorted=is_sorted)


def _resampled(u: fem.Function, W: fem.FunctionSpace) -> Floats:
    """At W's nodes, cell by cell. DOLFINx's interpolation would spread a NaN over its cell's whole rim."""
    V, values = u.function_space, np.zeros(local_size(W))
    table = V.element.basix_element.tabulate(0, W.element.interpolation_points)[0, ..., 0].T
    table = np.where(np.abs(table - table.round()) < 1e-12, table.round(), table)
    for start in range(0, len(V.dofmap.list), _CELLS_AT_ONCE):
        some = slice(start, start + _CELLS_AT_ONCE)
        own = u.x.array[V.dofmap.list[some]]
        is_missing = ~np.isfinite(own)
        found = np.where(is_missing, 0, own) @ table
        if is_missing.any():
            found[is_missing @ np.abs(table) > 0] = np.nan
        values[W.dofmap.list[some]] = found
    return values


def _first_cells(domain: Domain, keys: Ints, count: int) -> Ints:
    """On rank 0, each node's first cell in the order of the centres. `keys` has the owned cells' nodes."""
    centres = points_in(domain.mesh, slice(domain.owned_cells), reference_centre(domain.mesh))[..., 0]
    keys, centres = gathered(domain.comm, keys), gathered(domain.comm, centres.T).T
    first = np.full(count, len(keys))
    np.minimum.at(first, keys[np.lexsort([*map(_places, centres[::-1])])], np.arange(len(keys))[:, None])
    return first


def _local_nodes(domain: Domain, V: fem.FunctionSpace) -> tuple[Ints, Floats]:
    """The nodes of the owned cells, with a last bit for each seam; and their places, or inf if unused."""
    mesh, periodic = domain.mesh, domain.layout.periodic
    cells = V.dofmap.list[: domain.owned_cells]
    if not periodic and V.ufl_element().degree == 1 == mesh.geometry.cmaps[0].degree:
        return cells, node_coordinates(V)[: domain.dim]
    cells, x = cells.copy(), np.full((domain.dim, local_size(V) << len(periodic)), np.inf)
    boxes = [extremes(domain.comm, mesh.geometry.x[:, axis]) for axis in periodic]
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        some = slice(start, min(start + _CELLS_AT_ONCE, len(cells)))
        points = points_in(mesh, some, V.element.interpolation_points)
        for axis, box in zip(periodic, boxes, strict=True):
            cells[some] = 2 * cells[some] + (points[axis] >= box[1] - _round_off(np.array(box)))
        _merged(cells[some].ravel(), points.reshape(3, -1), x)
    return cells, x


def _right_handed(V: fem.FunctionSpace, cells: Ints) -> Ints:
    """With left-handed solids mirrored, since VTK would integrate over them with the wrong sign."""
    points, cells = V.element.interpolation_points, cells.copy()
    mirror = np.abs(points[:, None] - points[:, [1, 0, 2]]).sum(axis=2).argmin(axis=1)
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        some = slice(start, min(start + _CELLS_AT_ONCE, len(cells)))
        left = start + np.flatnonzero(determinants(jacobians(V.mesh, some)) < 0)
        cells[left] = cells[left][:, mirror]
    return cells


def _merged(keys: Ints, points: Floats, x: Floats | None = None) -> Floats:
    """Cells disagree about a shared node by round-off; the least is the same in any order."""
    x = np.full((len(points), keys.max(initial=-1) + 1), np.inf) if x is None else x
    for merged, along in zip(x, points, strict=False):
        np.minimum.at(merged, keys, along)
    return x


def _round_off(coordinates: Floats) -> float:
    return 4e-15 * float(np.abs(coordinates).max(initial=0))


def _places(coordinates: Floats) -> np.ndarray:
    """The place of each coordinate among the distinct ones, where round-off makes no distinction."""
    order = np.argsort(coordinates)
    places = np.zeros(len(order), np.int64)
    places[order[1:]] = np.cumsum(np.diff(coordinates[order]) > _round_off(coordinates))
    return places
