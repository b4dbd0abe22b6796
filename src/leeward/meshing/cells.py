"""Cell geometry and degrees of freedom as NumPy arrays, for many cells at once."""

from contextlib import suppress

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from leeward.runtime.parallel import Floats, Ints, comm_of

type Cells = Ints | slice


def reference_vertices(mesh: Mesh) -> Floats:
    return np.asarray(basix.geometry(mesh.basix_cell()))


def reference_centre(mesh: Mesh) -> Floats:
    return reference_vertices(mesh).mean(axis=0, keepdims=True)


def geometry_basis(mesh: Mesh, reference: Floats, derivatives: int) -> Floats:
    """The functions of a cell's nodes and their derivatives, with shape (derivatives, points, nodes)."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    table = element.tabulate(derivatives, reference)[..., 0]
    # Round-off would move a vertex or an edge's middle off a line such as y = 0.2, where data may jump.
    halves = (2 * table).round() / 2
    return np.where(np.abs(table - halves) < 1e-14, halves, table)


def straight_basis(mesh: Mesh) -> Floats:
    """The weights, shape (nodes, vertices), that put a cell's nodes where a straight cell has them."""
    nodes = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    return basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1).tabulate(0, nodes)[0, ..., 0]


def into_cell(mesh: Mesh, reference: Floats) -> Floats:
    """Reference points, with those outside the reference cell moved onto its boundary."""
    inside = reference.clip(0, 1)
    if mesh.ufl_cell().is_simplex:
        inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
    return inside


def cell_nodes(mesh: Mesh) -> Ints:
    """For each owned and ghost cell, its rows in `mesh.geometry.x`."""
    # DOLFINx copies them each time that it is asked.
    if "_leeward_cell_nodes" not in vars(mesh):
        vars(mesh)["_leeward_cell_nodes"] = mesh.geometry.dofmaps[0]
    return np.asarray(vars(mesh)["_leeward_cell_nodes"])


def cell_ids(mesh: Mesh) -> Ints:
    """For each owned cell, a number of its own that does not depend on the partition. Collective."""
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    owned, count, original = cell_map.size_local, cell_map.size_global, np.empty(0, np.int64)
    with suppress(RuntimeError):
        original = np.array(mesh.topology.original_cell_index[:owned])
    if comm_of(mesh).allreduce(int(original.sum()) + len(original)) == count * (count + 1) // 2:
        return original
    # A submesh has no such numbers. A hash of the cell's coordinates serves, and needs no sort over ranks.
    bits = (mesh.geometry.x + 0.0).view(np.uint64)
    ids = np.zeros(owned, np.uint64)
    for nodes in cell_nodes(mesh)[:owned].T:
        for along in bits[nodes].T:
            ids ^= along
            for _ in range(2):
                ids = (ids ^ (ids >> 32)) * np.uint64(0x9E3779B97F4A7C15)
    return (ids >> 1).astype(np.int64)


def points_in(mesh: Mesh, cells: Cells, reference: Floats) -> Floats:
    """The images of reference points in these cells, with shape (3, cells, points)."""
    basis = geometry_basis(mesh, reference, 0)[0].T
    nodes = cell_nodes(mesh)[cells]
    points = np.zeros((3, len(nodes), len(reference)))
    for axis in range(mesh.geometry.dim):
        corners = mesh.geometry.x[:, axis][nodes]
        points[axis] = corners @ basis
    return points


def jacobians(mesh: Mesh, cells: Cells, reference: Floats | None = None) -> Floats:
    """The Jacobian at one reference point of these cells, by default the centre: shape (cells, dim, dim)."""
    slopes = geometry_basis(mesh, reference_centre(mesh) if reference is None else reference, 1)[1:, 0].T
    nodes = cell_nodes(mesh)[cells]
    axes = range(mesh.geometry.dim)
    return np.stack([mesh.geometry.x[:, axis][nodes] @ slopes for axis in axes], axis=1)


def determinants(J: Floats) -> Floats:
    if J.shape[1] == 3:
        minors = (J[:, 1, j - 2] * J[:, 2, j - 1] - J[:, 1, j - 1] * J[:, 2, j - 2] for j in range(3))
        return np.asarray(sum(J[:, 0, j] * minor for j, minor in enumerate(minors)))
    return J[:, 0, 0] * J[:, 1, 1] - J[:, 0, 1] * J[:, 1, 0] if J.shape[1] == 2 else J[:, 0, 0]


def inverted(J: Floats) -> Floats:
    """By the formulas, which are far faster than LAPACK on many small matrices."""
    if J.shape[1] == 1:
        return 1 / J
    if J.shape[1] == 3:
        a, inverse = np.ascontiguousarray(J.transpose(1, 2, 0)), np.empty((3, 3, len(J)))
        for i, j in np.ndindex(3, 3):
            inverse[j, i] = a[i - 2, j - 2] * a[i - 1, j - 1] - a[i - 2, j - 1] * a[i - 1, j - 2]
        return np.asarray((inverse / (a[0] * inverse[:, 0]).sum(axis=0)).transpose(2, 0, 1))
    adjugates = J[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
    return np.asarray(adjugates / determinants(J)[:, None, None])


def owned_size(V: fem.FunctionSpace) -> int:
    return int(V.dofmap.index_map.size_local)


def local_size(V: fem.FunctionSpace) -> int:
    """The number of owned and ghost nodes."""
    return owned_size(V) + int(V.dofmap.index_map.num_ghosts)


def node_coordinates(V: fem.FunctionSpace) -> Floats:
    """The coordinates of the owned and ghost nodes of a Lagrange space, with shape (3, nodes)."""
    if split := vars(V).get("split"):
        # A ghost may be the twin of a node here, and in no cell.
        return node_coordinates(split.plain)[:, split.origins]
    nodes, dofs = cell_nodes(V.mesh), V.dofmap.list
    x = np.zeros((3, local_size(V)))
    if V.ufl_element().degree == 1 and nodes.shape == dofs.shape:
        node_of = np.zeros(local_size(V), np.int32)
        node_of[dofs.ravel()] = nodes.ravel()
        x[:] = V.mesh.geometry.x[node_of].T
    else:
        x[:, dofs] = points_in(V.mesh, slice(None), V.element.interpolation_points)
    return x


def facet_closures(element: basix.finite_element.FiniteElement) -> Ints:
    """For each facet of the reference cell, the element's nodes on it."""
    return np.array(element.entity_closure_dofs[-2])


def facet_nodes(V: fem.FunctionSpace, facets: Ints) -> Ints:
    """The owned and ghost nodes on facets given as rows (owned cell, local facet). Collective."""
    closure = facet_closures(V.element.basix_element)
    touched = la.vector(V.dofmap.index_map)
    touched.array[V.dofmap.list[facets[:, :1], closure[facets[:, 1]]]] = 1
    touched.scatter_reverse(la.InsertMode.add)
    touched.scatter_forward()
    return np.flatnonzero(touched.array).astype(np.int32)
