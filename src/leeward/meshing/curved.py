"""Points in curved cells. DOLFINx takes a cell for the convex hull of its nodes, which is too crude."""

from typing import NamedTuple

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from leeward.meshing.cells import cell_nodes, geometry_basis, into_cell, reference_centre, straight_basis
from leeward.runtime.parallel import Floats, Ints, largest

# A cell strays from its straight twin by less than this many times as far as its nodes do.
_OVERSHOOT = 4
# A curved side misses the circle that it stands for by less than this share of its bulge.
_MISFIT = 0.02
_NEWTON_STEPS = 12


class Ownership(NamedTuple):
    """As DOLFINx's: the rank that holds each point, or −1, and then the points that this rank holds."""

    src_owner: Ints
    dest_owner: Ints
    dest_points: Floats
    dest_cells: Ints


def curved_ownership(mesh: Mesh, points: Floats, padding: float, *, to_chords: bool) -> Ownership:
    """Give each point to the nearest cell within `padding`. Collective.

    With `to_chords`, a point may also lie between a curved side and its chord, as in a straight mesh.
    """
    comm, x = mesh.comm, mesh.geometry.x
    bulges = _bulges(mesh)
    reach = padding + _OVERSHOOT * largest(comm, bulges)
    boxes = comm.allgather((x.min(axis=0, initial=np.inf) - reach, x.max(axis=0, initial=-np.inf) + reach))
    sent = [np.flatnonzero(((low <= points) & (points <= high)).all(axis=1)) for low, high in boxes]
    received = comm.alltoall([points[chosen] for chosen in sent])
    asked, counts = np.vstack(received), [len(each) for each in received]
    cells, gaps = _nearest(mesh, asked, reach, padding + bulges * (1 if to_chords else _MISFIT))

    owners, least = np.full(len(points), -1), np.full(len(points), np.inf)
    for rank, offered in enumerate(comm.alltoall(np.split(gaps, np.cumsum(counts)[:-1]))):
        is_nearer = offered < least[sent[rank]]
        owners[sent[rank][is_nearer]], least[sent[rank][is_nearer]] = rank, offered[is_nearer]
    won = np.concatenate(comm.alltoall([owners[chosen] == rank for rank, chosen in enumerate(sent)]))
    return Ownership(owners, np.repeat(np.arange(comm.size), counts)[won], asked[won], cells[won])


def _bulges(mesh: Mesh) -> Floats:
    """For each owned cell, how far its nodes lie from where a straight cell would have them."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    nodes, straight = mesh.geometry.x[cell_nodes(mesh)[:owned]], straight_basis(mesh)
    return np.linalg.norm(nodes - straight @ nodes[:, : straight.shape[1]], axis=2).max(axis=1)


def _nearest(mesh: Mesh, points: Floats, reach: float, allowed: Floats) -> tuple[Ints, Floats]:
    """The nearest owned cell of each point, and the gap to it: infinite if that is more than allowed."""
    cells, gaps = np.zeros(len(points), np.int32), np.full(len(points), np.inf)
    if not len(points) or not len(allowed):
        return cells, gaps
    owned = np.arange(len(allowed), dtype=np.int32)
    tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=reach, entities=owned)
    near = geometry.compute_collisions_points(tree, points)
    point, cell = np.repeat(np.arange(len(points)), np.diff(near.offsets)), near.array
    gap = _gaps(mesh, points[point], cell)
    pairs = np.flatnonzero(gap <= allowed[cell])
    pairs = pairs[np.lexsort([gap[pairs], point[pairs]])]
    best = pairs[np.unique(point[pairs], return_index=True)[1]]
    cells[point[best]], gaps[point[best]] = cell[best], gap[best]
    return cells, gaps


def _gaps(mesh: Mesh, points: Floats, cells: Ints) -> Floats:
    """How far each point lies outside its cell, by Newton's method kept within the reference cell."""
    if not len(cells):
        return np.empty(0)
    nodes = (mesh.geometry.x[cell_nodes(mesh)[cells]] - points[:, None])[..., : mesh.geometry.dim]
    reference = reference_centre(mesh).repeat(len(cells), axis=0)
    for _ in range(_NEWTON_STEPS):
        mapped = np.einsum("dpn,pnx->pxd", geometry_basis(mesh, reference, 1), nodes)
        miss, J = mapped[..., :1], mapped[..., 1:]
        # A cell may be degenerate at a vertex.
        J[np.linalg.det(J) == 0] = np.eye(mesh.geometry.dim)
        reference = into_cell(mesh, reference - np.linalg.solve(J, miss)[..., 0])
    return np.linalg.norm(miss[..., 0], axis=1)
