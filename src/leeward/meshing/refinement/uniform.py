"""Every cell of any domain cut into cells of the same shape and half the size."""

from itertools import product

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from leeward.meshing.build import require_memory
from leeward.meshing.cells import (
    cell_nodes,
    node_coordinates,
    points_in,
    reference_centre,
    reference_vertices,
)
from leeward.meshing.domain import Domain
from leeward.meshing.grids.numbering import grid_domain
from leeward.meshing.labels import NO_LABEL
from leeward.meshing.locating import Locator
from leeward.meshing.partition.distribution import distribute, for_cells_of
from leeward.meshing.pieces import FACET_VERTICES, facet_table, piece_on
from leeward.meshing.refinement.following import follow_boundary, notes_on_facets
from leeward.meshing.refinement.splitting import node_vertices, of_parts
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints

# Each vertex of each child, as the ends of the parent's edge that it halves.
_CHILDREN = {
    "triangle": "00 01 02, 01 11 12, 02 12 22, 01 02 12",
    "tetrahedron": "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}
# The inner children of a tetrahedron share the line from edge 02 to edge 13. Turns give the other two.
_TURNS = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])


def refined_uniformly(domain: Domain) -> Domain:
    """With all edges halved. It keeps names, regions and symmetry, and follows curves. Collective."""
    mesh, degree = domain.mesh, domain.mesh.geometry.cmaps[0].degree
    if degree > 2:
        raise InputError(f"cells of order {degree} cannot be refined; expected order 1 or 2.")
    require_memory(domain.comm, 2**domain.dim * mesh.topology.index_map(0).size_global / 2)
    if domain.layout.periodic:
        return _finer_grid(domain)
    # The nodes of this space are those of the fine mesh, numbered over all ranks.
    variant = basix.LagrangeVariant.equispaced
    V = fem.functionspace(
        mesh, basix.ufl.element("Lagrange", domain.shape, 2 * degree, lagrange_variant=variant)
    )
    corners, points = reference_vertices(mesh), V.element.interpolation_points
    children, turns = _children(domain.shape, corners), _shortest_turns(domain)
    between = node_vertices(domain.shape)[: cell_nodes(mesh).shape[1]]
    places = np.stack([children[:, :, sorted(own)].mean(axis=2) for own in between], axis=2)
    columns = np.abs(places[..., None, :] - points).sum(axis=-1).argmin(axis=-1).astype(np.int8)[turns]
    cells = of_parts(V.dofmap.list[: domain.owned_cells], columns)

    # One more column stands for the inside of the parent.
    labels = np.pad(facet_table(domain), ((0, 0), (0, 1)), constant_values=NO_LABEL)
    facet_labels = of_parts(labels, _parent_facets(domain.shape, corners, children)[turns])
    x = np.ascontiguousarray(node_coordinates(V)[: domain.dim].T)
    is_new = (np.rint(2 * degree * points) % 2).any(axis=1)[columns].reshape(cells.shape)
    notes = follow_boundary(domain, V.dofmap.index_map, cells, x, is_new, facet_labels) + notes_on_facets(
        domain
    )
    cell_labels = domain.cell_labels[: domain.owned_cells].repeat(2**domain.dim)
    piece = piece_on(V.dofmap.index_map, domain.shape, cells, x, cell_labels, facet_labels)
    return distribute(domain.comm, piece, domain.layout, notes)


def in_children(domain: Domain, u: fem.Function, fine: Domain, points: Floats) -> Floats:
    """u on simplices, at these reference points of each owned cell of their refinement. Collective."""
    V, children = u.function_space, _children(domain.shape, reference_vertices(domain.mesh))
    places = np.column_stack([1 - points.sum(axis=1), points]) @ children
    basis = V.element.basix_element.tabulate(0, places.reshape(-1, domain.dim))[0, ..., 0]
    values = u.x.array[V.dofmap.list[: domain.owned_cells]] @ basis.T
    values = values.reshape(domain.owned_cells, *places.shape[:3])
    rows = values[np.arange(domain.owned_cells), _shortest_turns(domain)].reshape(-1, len(points))
    return for_cells_of(fine.mesh, rows)[: fine.owned_cells]


def _children(shape: str, corners: Floats) -> Floats:
    """The reference coordinates of the vertices, with shape (turns, children, vertices, dim)."""
    if shape not in _CHILDREN:
        return np.array([[(corners + shift) / 2 for shift in product((0, 1), repeat=corners.shape[1])]])
    ends = [[list(map(int, edge)) for edge in child.split()] for child in _CHILDREN[shape].split(",")]
    turned = corners[_TURNS] if shape == "tetrahedron" else corners[None]
    return turned[:, np.array(ends)].mean(axis=3)


def _shortest_turns(domain: Domain) -> Ints:
    """The shortest inner line keeps tetrahedra from growing flatter with each level."""
    if domain.shape != "tetrahedron":
        return np.zeros(domain.owned_cells, np.int8)
    x = domain.mesh.geometry.x[cell_nodes(domain.mesh)[: domain.owned_cells, :4]]
    lengths = [np.linalg.norm(x[:, a] + x[:, c] - x[:, b] - x[:, d], axis=1) for a, b, c, d in _TURNS]
    # The margins keep round-off from choosing, and the cells of a box alike.
    return np.argmin(np.array(lengths) * np.array([[1], [1 + 1e-6], [1 + 2e-6]]), axis=0)


def _parent_facets(shape: str, corners: Floats, children: Floats) -> Ints:
    """For each facet of each child, the parent's facet that it lies in, or −1."""
    sides = FACET_VERTICES[shape]
    middles, parents = (
        children[:, :, sides].mean(axis=3),
        np.full((*children.shape[:2], len(sides)), -1, np.int8),
    )
    for facet, side in enumerate(sides):
        offsets, edges = middles - corners[side[0]], corners[side[1:]] - corners[side[0]]
        parents[np.abs(offsets - offsets @ np.linalg.pinv(edges) @ edges).max(axis=-1) < 1e-9] = facet
    return parents


def _finer_grid(domain: Domain) -> Domain:
    """A periodic mesh is always a grid, and only a grid can close on itself."""
    comm, axes = domain.comm, []
    for along in domain.mesh.geometry.x.T[: domain.dim]:
        nodes = np.unique(np.concatenate(comm.allgather(np.unique(along))))
        axes.append(np.union1d(nodes, (nodes[1:] + nodes[:-1]) / 2))
    fine = grid_domain(comm, axes, domain.shape, domain.layout.periodic, [0.0] * domain.dim)
    if not domain.regions and not domain.layout.cut_out and not domain.symmetry:
        return fine
    centres = points_in(fine.mesh, slice(None), reference_centre(fine.mesh))[..., 0].T
    parents, labels = (
        Locator(domain.mesh, centres, "the finer mesh"),
        new_function(space_on(domain.mesh, "DG", 0)),
    )

    def inherited(cells: Ints | slice, own: Ints) -> Ints:
        """For each fine cell, what its parent has among these owned cells."""
        labels.x.array[labels.function_space.dofmap.list[cells, 0]] = own
        labels.x.scatter_forward()
        return np.rint(parents(labels)[:, 0]).astype(np.int32)

    facets = fine.facets.copy()
    for side in fine.boundaries:
        cells, _, own = domain.facets[np.isin(domain.facets[:, 2], list(domain.layout.uncut(side)))].T
        rows = np.isin(fine.facets[:, 2], list(fine.boundary_labels(side)))
        facets[rows, 2] = inherited(cells, own)[facets[rows, 0]]
    return Domain(fine.mesh, domain.layout, facets, inherited(slice(None), domain.cell_labels), domain.notes)
