"""The rank and the cell that hold each point.

DOLFINx's own search takes a curved cell for the convex hull of its nodes. It also takes the first cell within
5e-8 of the point, whatever the unit, which for cells of a few µm is the wrong one.
"""

from typing import NamedTuple

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from leeward.meshing.cells import (
    cell_nodes,
    determinants,
    into_cell,
    inverted,
    reference_centre,
    straight_basis,
)
from leeward.runtime.dense.small import solve_each
from leeward.runtime.parallel import Floats, Ints, comm_of, largest

# A cell strays from its straight twin by less than this many times as far as its nodes do.
_OVERSHOOT = 4
# A curved side misses the circle that it stands for by less than this share of its bulge.
_MISFIT = 0.02
_NEWTON_STEPS, _SETTLED = 12, 1e-13
_POINTS_AT_ONCE = 1000


class Ownership(NamedTuple):
    """The rank that holds each point, or −1, and then the points that this rank holds."""

    src_owner: Ints
    dest_owner: Ints
    dest_points: Floats
    dest_cells: Ints


def ownership(mesh: Mesh, points: Floats, padding: float, *, to_chords: bool) -> Ownership:
    """Give each point to the nearest cell within `padding`. Collective.

    With `to_chords`, a point may also lie between a curved side and its chord. A straight cell may stand for
    a curved wall, so it takes any point in the box around it.
    """
    comm, x = comm_of(mesh), mesh.geometry.x
    is_curved = mesh.geometry.cmaps[0].degree > 1
    bulges = _bulges(mesh) if is_curved else np.zeros(0)
    reach = padding + _OVERSHOOT * largest(comm, bulges)
    boxes = comm.allgather((x.min(axis=0, initial=np.inf) - reach, x.max(axis=0, initial=-np.inf) + reach))
    sent = [np.flatnonzero(((low <= points) & (points <= high)).all(axis=1)) for low, high in boxes]
    received = comm.alltoall([points[chosen] for chosen in sent])
    asked, counts = np.vstack(received), [len(each) for each in received]
    cells, gaps = _nearest(
        mesh, asked, reach, padding + bulges * (1 if to_chords else _MISFIT) if is_curved else None
    )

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


def _nearest(mesh: Mesh, points: Floats, reach: float, allowed: Floats | None) -> tuple[Ints, Floats]:
    """The nearest owned cell of each point, and the gap to it: infinite if that is more than allowed."""
    cells, gaps = np.zeros(len(points), np.int32), np.full(len(points), np.inf)
    if not len(points) or not len(searched := _cells_near(mesh, points, reach)):
        return cells, gaps
    # With a tree of one box, DOLFINx reads past its end for any point outside it.
    searched = np.resize(searched, max(len(searched), 2))
    tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=reach, entities=searched)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        near = geometry.compute_collisions_points(tree, points[first : first + _POINTS_AT_ONCE])
        point, cell = first + np.repeat(np.arange(near.num_nodes), np.diff(near.offsets)), near.array
        if allowed is None and cell_nodes(mesh).shape[1] == mesh.topology.dim + 1:
            # The boxes of stretched cells overlap by the hundred, and a point inside one needs no other.
            is_inside = _are_inside(mesh, points[point], cell)
            kept = is_inside | ~np.isin(point, point[is_inside])
            point, cell = point[kept], cell[kept]
        gap = _gaps(mesh, points[point], cell)
        pairs = np.flatnonzero(gap <= (np.inf if allowed is None else allowed[cell]))
        pairs = pairs[np.lexsort([gap[pairs], point[pairs]])]
        best = pairs[np.unique(point[pairs], return_index=True)[1]]
        cells[point[best]], gaps[point[best]] = cell[best], gap[best]
    return cells, gaps


def _cells_near(mesh: Mesh, points: Floats, reach: float) -> Ints:
    """The owned cells worth searching: a search tree over all of a large mesh costs more than a solve."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    if len(points) > 32:
        return np.arange(owned, dtype=np.int32)
    nodes, near = cell_nodes(mesh)[:owned], np.ones((len(points), owned), dtype=bool)
    for axis in range(mesh.geometry.dim):
        corners, at = np.ascontiguousarray(mesh.geometry.x[:, axis])[nodes.T], points[:, axis, None]
        near &= (corners.min(axis=0) - reach <= at) & (at <= corners.max(axis=0) + reach)
    return np.flatnonzero(near.any(axis=0)).astype(np.int32)


def _are_inside(mesh: Mesh, points: Floats, cells: Ints) -> np.ndarray:
    """For straight simplices."""
    corners = (mesh.geometry.x[cell_nodes(mesh)[cells]] - points[:, None])[..., : mesh.geometry.dim]
    reference = -np.einsum("cd,cdr->cr", corners[:, 0], inverted(corners[:, 1:] - corners[:, :1]))
    return np.asarray((reference.min(axis=1) >= -_SETTLED) & (reference.sum(axis=1) <= 1 + _SETTLED))


def _gaps(mesh: Mesh, points: Floats, cells: Ints) -> Floats:
    """How far each point lies outside its cell, by Newton's method kept within the reference cell."""
    if not len(cells):
        return np.empty(0)
    nodes = (mesh.geometry.x[cell_nodes(mesh)[cells]] - points[:, None])[..., : mesh.geometry.dim]
    reference = reference_centre(mesh).repeat(len(cells), axis=0)
    gaps, moving = np.empty(len(cells)), np.arange(len(cells))
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    for _ in range(_NEWTON_STEPS):
        mapped = (element.tabulate(1, reference)[..., 0].swapaxes(0, 1) @ nodes).swapaxes(1, 2)
        miss, J = mapped[..., :1], mapped[..., 1:]
        gaps[moving] = np.linalg.norm(miss[..., 0], axis=1)
        # A cell may be degenerate at a vertex.
        J[determinants(J) == 0] = np.eye(mesh.geometry.dim)
        moved = into_cell(mesh, reference - solve_each(J, miss)[..., 0])
        if not (goes_on := np.abs(moved - reference).max(axis=1) > _SETTLED).any():
            break
        moving, reference, nodes = moving[goes_on], moved[goes_on], nodes[goes_on]
    return gaps
