"""Local refinement of intervals and triangles that keeps names, curves, balance and a field."""

from typing import Any

import dolfinx.mesh
import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from leeward.meshing.cells import cell_nodes
from leeward.meshing.domain import Domain
from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import (
    FACET_VERTICES,
    Piece,
    distribute,
    facet_table,
    for_cells_of,
    signed_sizes,
)
from leeward.meshing.refinement.splitting import halves, of_parts
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, anywhere

# Moving nodes onto a curve leaves every cell at least this share of its area.
LEAST_AREA_KEPT = 0.2
# How often a move onto a curve is halved before it is given up.
_HALVINGS = 6
_HELD_BACK = "some new nodes stop short of a curved boundary, where the cells are too thin to follow it"


def as_simplices(domain: Domain) -> Domain:
    """The domain in straight intervals or triangles: itself, if it has those already. Collective."""
    curved = domain.mesh.geometry.cmaps[0].degree > 1
    if domain.shape in ("interval", "triangle") and not curved:
        return domain
    _require_refinable(domain)
    mesh, shape, notes = domain.mesh, domain.shape, list(domain.notes)
    cells = cell_nodes(mesh)[: domain.owned_cells, : len(FACET_VERTICES[shape])]
    cell_labels, facet_labels = domain.cell_labels[: domain.owned_cells], facet_table(domain)
    if curved:
        notes.append("the curved cells were straightened for refinement")
    if shape == "quadrilateral":
        notes.append(f"{domain.global_cells} quadrilaterals were split into triangles for refinement")
        shape, parts = "triangle", halves(mesh.geometry.x, cells)
        cells, cell_labels = of_parts(cells, parts[..., :3]), cell_labels.repeat(2)
        # The diagonal counts as a fifth facet.
        facet_labels = np.pad(facet_labels, ((0, 0), (0, 1)), constant_values=NO_LABEL)
        facet_labels = of_parts(facet_labels, parts[..., 3:] - 4)
    piece = _piece(mesh, shape, cells, mesh.geometry.x, cell_labels, facet_labels)
    return distribute(domain.comm, piece, domain.layout, notes)


def refine(
    domain: Domain, marked: NDArray[np.bool_], values: Floats, *, bisect: bool = False
) -> tuple[Domain, Floats]:
    """Split the marked cells, and as many others as keep the mesh conforming. Collective.

    Args:
        domain: Straight intervals or triangles, as from `as_simplices`.
        marked: For each owned cell, whether to split it.
        values: A field of degree 1 at the vertices of each owned cell, shape (cells, vertices).
        bisect: Split only the longest edge of a marked cell, in place of all its edges.

    Returns:
        The new domain, rebalanced, and the field at the vertices of its owned and ghost cells.
    """
    fine, parents = _split(domain, marked, bisect)
    cells, x = cell_nodes(fine), fine.geometry.x[:, : domain.dim].copy()
    weights = _weights(domain, parents, x[cells])
    fine_values = np.einsum("cvp,cp->cv", weights, np.asarray(values, np.float64)[parents])

    # A facet lies in its parent's facet if the opposite vertex of the parent has no weight on it.
    local = FACET_VERTICES[domain.shape]
    opposite = [1, 0] if domain.dim == 1 else [0, 1, 2]
    within = (weights == 0)[:, local].all(axis=2)[..., opposite]
    facet_labels = np.where(within, facet_table(domain)[parents, None], NO_LABEL).max(axis=2)

    notes = list(domain.notes)
    if domain.layout.curves:
        is_new = weights.max(axis=2) < 1
        if not _move_to_curves(domain, fine, x, is_new, facet_labels) and _HELD_BACK not in notes:
            notes.append(_HELD_BACK)
    piece = _piece(fine, domain.shape, cells, x, domain.cell_labels[parents], facet_labels)
    refined = distribute(domain.comm, piece, domain.layout, notes)
    return refined, for_cells_of(refined.mesh, fine_values)


def refined_vertex_count(domain: Domain, marked: NDArray[np.bool_], bisect: bool = False) -> int:
    """The number of vertices on all ranks that `refine` would give. Collective."""
    return int(_split(domain, marked, bisect)[0].topology.index_map(0).size_global)


def _require_refinable(domain: Domain) -> None:
    if domain.layout.periodic:
        raise InputError("a periodic mesh cannot be refined. Give it more cells, or graded nodes.")
    if domain.dim == 3:
        raise InputError(f"{domain.shape} cells cannot be refined; expected a mesh of one or two dimensions.")


def _split(domain: Domain, marked: NDArray[np.bool_], bisect: bool) -> tuple[Mesh, Ints]:
    """The children of this rank's cells, without ghosts, and the parent of each."""
    _require_refinable(domain)
    mesh = domain.mesh
    if domain.shape == "quadrilateral" or mesh.geometry.cmaps[0].degree > 1:
        raise InputError(
            "only straight intervals and triangles are refined; pass the domain to as_simplices."
        )
    if anywhere(domain.comm, np.shape(marked) != (domain.owned_cells,)):
        raise InputError("the marks do not fit the mesh; expected one truth value for each owned cell.")
    edges = chosen = np.flatnonzero(marked)
    if domain.dim == 2:
        mesh.topology.create_entities(1)
        edges = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[chosen]
        if bisect:
            ends = mesh.geometry.x[cell_nodes(mesh)[chosen][:, FACET_VERTICES["triangle"]]]
            longest = ((ends[:, :, 1] - ends[:, :, 0]) ** 2).sum(axis=2).argmax(axis=1)
            edges = edges[np.arange(len(chosen)), longest]
    option = dolfinx.mesh.RefinementOption.parent_cell
    fine, parents, _ = dolfinx.mesh.refine(mesh, np.unique(edges).astype(np.int32), None, option)
    # The parents are listed in the order in which the children were made, not in that of the mesh.
    made = np.asarray(fine.topology.original_cell_index) - fine.topology.index_map(domain.dim).local_range[0]
    return fine, parents[made]


def _weights(domain: Domain, parents: Ints, points: Floats) -> Floats:
    """The barycentric coordinates of children's vertices in their parents: exactly 0, 1/2 or 1."""
    corners = domain.mesh.geometry.x[:, : domain.dim][cell_nodes(domain.mesh)[parents]]
    reference = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    reference = np.round(2 * reference) / 2
    return np.concatenate([1 - reference.sum(axis=2, keepdims=True), reference], axis=2)


def _move_to_curves(domain: Domain, fine: Mesh, x: Floats, is_new: NDArray[Any], facet_labels: Ints) -> bool:
    """Move new nodes in `x` towards their curves as far as the cells allow; true if all arrive."""
    cells, moves = cell_nodes(fine), np.zeros_like(x)
    cell, facet = np.nonzero(facet_labels != NO_LABEL)
    ends = cell[:, None], FACET_VERTICES["triangle"][facet]
    labels = facet_labels[cell, facet][:, None]
    for label, project in domain.layout.curves.items():
        nodes = np.unique(cells[ends][is_new[ends] & (labels == label)])
        if len(nodes):
            moves[nodes] = project(x[nodes]) - x[nodes]

    # A node of an interior curve has cells on two ranks, which must hold it back together.
    cramped = la.vector(fine.geometry.index_map())
    cells = cells[moves.any(axis=1)[cells].any(axis=1)]
    areas = signed_sizes(x, cells)
    attempts = 0
    while True:
        cramped.array[:] = 0
        cramped.array[cells[~(signed_sizes(x + moves, cells) / areas >= LEAST_AREA_KEPT)]] = 1
        if not anywhere(domain.comm, cramped.array.any()):
            x += moves
            return attempts == 0
        cramped.scatter_reverse(la.InsertMode.add)
        cramped.scatter_forward()
        attempts += 1
        held = cramped.array > 0
        moves[held] = moves[held] / 2 if attempts <= _HALVINGS else 0


def _piece(mesh: Mesh, shape: str, cells: Ints, x: Floats, cell_labels: Ints, facet_labels: Ints) -> Piece:
    """Cells on the nodes of `mesh`, whose owned and ghost nodes now lie at `x`."""
    node_map = mesh.geometry.index_map()
    numbers = np.concatenate([np.arange(*node_map.local_range), node_map.ghosts])
    owned = np.ascontiguousarray(x[: node_map.size_local, : mesh.geometry.dim])
    return Piece(shape, numbers[cells], owned, cell_labels, facet_labels)
