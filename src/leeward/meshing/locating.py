"""Values of a distributed function at arbitrary points."""

import numpy as np
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh

from leeward.meshing.cells import into_cell
from leeward.meshing.curved import curved_ownership
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere, extremes

_ROUND_OFF = 1e-9


class Locator:
    """Finds the cells that hold each rank's points, once, for any number of evaluations.

    A point counts as inside if it is within `slack` times the mesh's extent of a cell.
    """

    def __init__(self, mesh: Mesh, points: Floats, what: str, slack: float = _ROUND_OFF) -> None:
        """`points` has shape (n, 3) and may differ between the ranks. Collective."""
        self._comm = comm = mesh.comm
        dim = mesh.geometry.dim
        box = [extremes(comm, mesh.geometry.x[:, axis]) for axis in range(dim)]
        extent = max(high - low for low, high in box)
        points = np.ascontiguousarray(points, dtype=np.float64)
        # The slack comes last, since among very small cells it would admit the wrong one.
        for padding in (1e-14 * extent, slack * extent):
            if mesh.geometry.cmaps[0].degree > 1:
                found = curved_ownership(mesh, points, padding, to_chords=padding > _ROUND_OFF * extent)
            else:
                near = _cells_near(mesh, points, padding)
                found = geometry.determine_point_ownership(mesh, points, padding, near)
            owners = np.asarray(found.src_owner)
            if not anywhere(comm, (owners < 0).any()):
                break
        with all_or_none(comm):
            if (owners < 0).any():
                point = ", ".join(f"{value:g}" for value in points[owners < 0][0, :dim])
                spans = " and ".join(
                    f"{a:g} ≤ {axis} ≤ {b:g}" for axis, (a, b) in zip("xyz", box, strict=False)
                )
                raise InputError(f"{what}: the point ({point}) is outside the mesh, which lies in {spans}.")
        self._order = np.argsort(owners, kind="stable")
        self._asked = np.cumsum(np.bincount(owners, minlength=comm.size))[:-1]
        self._points = np.array(found.dest_points).reshape(-1, 3)
        self._cells = np.array(found.dest_cells, dtype=np.int32)
        self._ends = np.cumsum(np.bincount(found.dest_owner, minlength=comm.size))[:-1]

    def __call__(self, u: fem.Function) -> Floats:
        """The values at this rank's points, with shape (points, components). Collective."""
        size = int(np.prod(u.ufl_shape))
        computed = (
            u.eval(self._points, self._cells).reshape(-1, size) if len(self._cells) else np.empty((0, size))
        )
        values = np.empty((len(self._order), size))
        values[self._order] = np.vstack(self._comm.alltoall(np.split(computed, self._ends)))
        return values

    def spread(self, labels: Ints) -> Ints:
        """Send a label for each of this rank's points to the rank that holds it. Collective."""
        return np.concatenate(self._comm.alltoall(np.split(labels[self._order], self._asked)))

    def basis(self, V: fem.FunctionSpace) -> tuple[Ints, Floats]:
        """For each point that this rank holds, the nodes of its cell and their basis functions' values."""
        mesh, dim = V.mesh, V.mesh.geometry.dim
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][self._cells], :dim]
        reference = [
            mesh.geometry.cmaps[0].pull_back(point[None, :dim], np.ascontiguousarray(nodes))
            for point, nodes in zip(self._points, corners, strict=True)
        ]
        # A point within the slack is moved onto its cell, where no hat function is negative.
        inside = into_cell(mesh, np.vstack([np.zeros((1, dim)), *reference]))
        table = V.element.basix_element.tabulate(0, inside)
        return V.dofmap.list[self._cells], table[0, 1:, :, 0]


def _cells_near(mesh: Mesh, points: Floats, padding: float) -> Ints:
    """The owned cells worth searching: a search tree over all of a large mesh costs more than a solve."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    if mesh.comm.allreduce(len(points)) > 32:
        return np.arange(owned, dtype=np.int32)
    nodes = mesh.geometry.dofmaps[0][:owned]
    everyones = np.vstack(mesh.comm.allgather(points))
    near = np.ones((len(everyones), owned), dtype=bool)
    for axis in range(mesh.geometry.dim):
        corners = np.ascontiguousarray(mesh.geometry.x[:, axis])[nodes.T]
        at = everyones[:, axis, None]
        near &= (corners.min(axis=0) - padding <= at) & (at <= corners.max(axis=0) + padding)
    return np.flatnonzero(near.any(axis=0)).astype(np.int32)
