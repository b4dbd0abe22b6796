"""The nodes of a space, in an order that does not depend on the partition."""

from collections.abc import Callable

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
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, extremes, gathered
from leeward.runtime.shares.routes import Array, Sorting, index_type, route_to, starts_of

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
        in_shares: Whether each rank keeps some of the rows. Otherwise rank 0 gets them all.

    Attributes:
        x: The coordinates, with shape (nodes, dim).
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
        in_shares: bool = False,
    ) -> None:
        self.comm, self._in_shares = domain.comm, in_shares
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
        seams = len(domain.layout.periodic)
        cells, x = _local_nodes(domain, V)
        owners = _Owners(self.comm, V, seams)
        x = owners.least(x.T)
        used = np.flatnonzero(np.isfinite(x[:, 0]))
        self._sources, x = used >> seams, x[used] + 0.0
        self._order = (
            _sorting(domain, x, lambda: _first_cells(domain, cells, owners)[used]) if is_sorted else None
        )
        self.x: Floats = self._arranged(x)
        if with_cells:
            starts = starts_of(self.comm, len(used))
            numbers = np.zeros(owners.size, index_type(starts[-1]))
            numbers[used] = (
                self._order.places() if self._order else starts[self.comm.rank] + np.arange(len(used))
            )
            to_vtk = np.argsort(cell_perm_vtk(domain.mesh.topology.cell_type, cells.shape[1]))
            self.from_vtk = np.argsort(to_vtk)
            cells = _right_handed(V, cells) if domain.dim == 3 else cells
            cells = owners.with_ghosts(numbers).take(cells[:, to_vtk])
            self.cells = cells if in_shares else gathered(self.comm, cells)

    def values(self, u: fem.Function) -> Floats:
        """The values at `x`."""
        values = u.x.array if self._resampled is None else _resampled(u, self._resampled)
        return self._arranged(values[self._sources])

    def _arranged(self, rows: Floats) -> Floats:
        rows = self._order.there(rows) if self._order else rows
        return rows if self._in_shares else gathered(self.comm, rows)


def drawn_nodes(
    domain: Domain, V: fem.FunctionSpace, *, is_sorted: bool = True, in_shares: bool = False
) -> Nodes:
    """Nodes on which VTK's cells hold both the function and the curved geometry exactly."""
    degree = max(V.ufl_element().degree, domain.mesh.geometry.cmaps[0].degree)
    return Nodes(domain, V, degree, is_sorted=is_sorted, in_shares=in_shares)


class _Owners:
    """Between the owned and ghost nodes of a space and their owners. Each has a copy for each seam's side."""

    def __init__(self, comm: Comm, V: fem.FunctionSpace, seams: int) -> None:
        index_map, self.size = V.dofmap.index_map, owned_size(V) << seams
        self.local_size = local_size(V) << seams
        self._route = route_to(comm, np.repeat(index_map.owners, 2**seams))
        ghosts = ((index_map.ghosts << seams)[:, None] + np.arange(2**seams)).ravel()
        self._asked = self._route.there(ghosts) - (index_map.local_range[0] << seams)

    def least(self, rows: Array) -> Array:
        """Ranks disagree about a shared node by round-off; the least is the same in any order."""
        own = np.array(rows[: self.size])
        np.minimum.at(own, self._asked, self._route.there(rows[self.size :]))
        return own

    def with_ghosts(self, own: Array) -> Array:
        return np.concatenate([own, self._route.back(own[self._asked])])


def _sorting(domain: Domain, x: Floats, tie_breaks: Callable[[], Ints]) -> Sorting:
    places = [_places(domain.comm, along) for along in x.T]
    order = Sorting(domain.comm, *places)
    has_ties = not np.diff([order.there(each) for each in places]).any(axis=0).all()
    return Sorting(domain.comm, *places, tie_breaks()) if anywhere(domain.comm, has_ties) else order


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


def _first_cells(domain: Domain, cells: Ints, owners: _Owners) -> Ints:
    """Each owned node's first cell in the order of the centres. `cells` has the owned cells' nodes."""
    centres = points_in(domain.mesh, slice(domain.owned_cells), reference_centre(domain.mesh))[..., 0]
    turns = Sorting(domain.comm, *(_places(domain.comm, along) for along in centres)).places()
    first = np.full(owners.local_size, domain.global_cells)
    np.minimum.at(first, cells, turns[:, None])
    return owners.least(first)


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
        for merged, along in zip(x, points, strict=False):
            np.minimum.at(merged, cells[some].ravel(), along.ravel())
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


def _round_off(coordinates: Floats) -> float:
    return 4e-15 * float(np.abs(coordinates).max(initial=0))


def _places(comm: Comm, coordinates: Floats) -> Ints:
    """The place of each coordinate among the distinct ones, where round-off makes no distinction."""
    order = Sorting(comm, coordinates, is_stable=False)
    ordered, noise = order.there(coordinates), _round_off(np.array(extremes(comm, coordinates)))
    before = np.concatenate([[-np.inf], *comm.allgather(ordered[-1:])[: comm.rank]])[-1]
    is_new = np.diff(ordered, prepend=before) > noise
    return order.back(np.cumsum(is_new) + (comm.exscan(int(is_new.sum())) or 0))
