"""Values of a distributed function at arbitrary points."""

from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from leeward.meshing.cells import cell_nodes, into_cell
from leeward.meshing.domain import Domain
from leeward.meshing.ownership import ownership
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere, comm_of, extremes

_ROUND_OFF = 1e-9


class Locator:
    """Finds the cells that hold each rank's points, once, for any number of evaluations.

    A point counts as inside if it is within `slack` times the mesh's extent of a cell.
    """

    def __init__(self, mesh: Mesh, points: Floats, what: str, slack: float = _ROUND_OFF) -> None:
        """`points` has shape (n, 3) and may differ between the ranks. Collective."""
        self._comm = comm = comm_of(mesh)
        dim = mesh.geometry.dim
        box = [extremes(comm, mesh.geometry.x[:, axis]) for axis in range(dim)]
        extent = max(high - low for low, high in box)
        points = np.ascontiguousarray(points, dtype=np.float64)
        owners, held = np.full(len(points), -1), []
        # The slack is for the points that are left, since it takes in many more cells.
        for padding in (1e-14 * extent, slack * extent):
            is_late = owners < 0
            found = ownership(mesh, points[is_late], padding, to_chords=padding > _ROUND_OFF * extent)
            owners[is_late] = found.src_owner
            held.append(found[1:])
            if not anywhere(comm, (owners < 0).any()):
                break
        with all_or_none(comm):
            if (owners < 0).any():
                point = ", ".join(f"{value:g}" for value in points[owners < 0][0, :dim])
                spans = " and ".join(
                    f"{a:g} ≤ {axis} ≤ {b:g}" for axis, (a, b) in zip("xyz", box, strict=False)
                )
                raise InputError(f"{what}: the point ({point}) is outside the mesh, which lies in {spans}.")
        self._order = np.lexsort([is_late, owners])
        self._asked = np.cumsum(np.bincount(owners, minlength=comm.size))[:-1]
        askers, places, cells = map(np.concatenate, zip(*held, strict=True))
        by_asker = np.argsort(askers, kind="stable")
        self._points, self._cells = places[by_asker], cells[by_asker]
        self._ends = np.cumsum(np.bincount(askers, minlength=comm.size))[:-1]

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
        corners = mesh.geometry.x[cell_nodes(mesh)[self._cells], :dim]
        reference = [
            mesh.geometry.cmaps[0].pull_back(point[None, :dim], np.ascontiguousarray(nodes))
            for point, nodes in zip(self._points, corners, strict=True)
        ]
        # A point within the slack is moved onto its cell, where no hat function is negative.
        inside = into_cell(mesh, np.vstack([np.zeros((1, dim)), *reference]))
        table = V.element.basix_element.tabulate(0, inside)
        return V.dofmap.list[self._cells], table[0, 1:, :, 0]


def as_points(given: Any, dim: int, what: str) -> Floats:
    """Points as an array of shape (n, 3). In 1D a point may be a bare number; one point needs no list."""
    try:
        points = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        points = np.full((1, 4), np.nan)
    if points.ndim < 2 and (dim == 1 or points.size in (0, dim)):
        points = points.reshape(-1, dim)
    if points.ndim != 2 or points.shape[1] != dim or not np.isfinite(points).all():
        example = "[0.25, 0.5]" if dim == 1 else str([[0.25, 0.5, 0][:dim], [1] * dim])
        raise InputError(f"{what} is {shown(given)}; expected finite points in {dim}D, such as {example}.")
    return np.pad(points, [(0, 0), (0, 3 - dim)])


def locate(domain: Domain, points: Floats, what: str) -> Locator:
    """Locate points that every rank knows. Rank 0 asks, and so it alone receives their values."""
    return Locator(domain.mesh, points if domain.comm.rank == 0 else points[:0], what)
