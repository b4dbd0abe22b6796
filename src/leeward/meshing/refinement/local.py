"""Local refinement of simplices that keeps names, curves, balance and a field."""

from functools import partial

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from leeward.meshing.cells import cell_nodes, reference_vertices
from leeward.meshing.domain import Domain, plural
from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import FACET_VERTICES, distribute, facet_table, for_cells_of, piece_on
from leeward.meshing.refinement.following import follow_boundary, notes_on_facets
from leeward.meshing.refinement.splitting import SIMPLEX, of_parts, simplices
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, anywhere


def as_simplices(domain: Domain) -> Domain:
    """The domain in straight intervals, triangles or tetrahedra: itself, if it has those. Collective."""
    curved, shape = domain.mesh.geometry.cmaps[0].degree > 1, SIMPLEX[domain.dim]
    if domain.shape == shape and not curved:
        return domain
    _require_refinable(domain)
    geometry, notes = domain.mesh.geometry, list(domain.notes)
    cells = cell_nodes(domain.mesh)[: domain.owned_cells, : len(reference_vertices(domain.mesh))]
    cell_labels, facet_labels = domain.cell_labels[: domain.owned_cells], facet_table(domain)
    if curved:
        notes.append("the curved cells were straightened for refinement")
    if domain.shape != shape:
        notes.append(
            f"{domain.global_cells} {plural(domain.shape)} were split into {plural(shape)} for refinement"
        )
        parts = simplices(geometry.x, {domain.shape: cells}, partial(anywhere, domain.comm))[domain.shape]
        cells, cell_labels = of_parts(cells, parts), cell_labels.repeat(parts.shape[1])
        facet_labels = _inherited(facet_labels, domain.shape, parts[..., FACET_VERTICES[shape]])
    piece = piece_on(
        geometry.index_map(), shape, cells, geometry.x[:, : domain.dim], cell_labels, facet_labels
    )
    return distribute(domain.comm, piece, domain.layout, notes)


def _inherited(labels: Ints, shape: str, sides: Ints) -> Ints:
    """The labels of facets given by their parents' vertices, with shape (cells, parts, facets, 2 or 3)."""
    inherited = np.full(sides.shape[:3], NO_LABEL, np.int32)
    for facet, side in enumerate(FACET_VERTICES[shape]):
        np.copyto(inherited, labels[:, facet, None, None], where=np.isin(sides, side).all(axis=3))
    return inherited.reshape(-1, sides.shape[2])


def refine(domain: Domain, marked: NDArray[np.bool_], values: Floats) -> tuple[Domain, Floats]:
    """Split the marked cells, and as many others as keep the mesh conforming. Collective.

    Args:
        domain: Straight simplices, as from `as_simplices`.
        marked: For each owned cell, whether to split it.
        values: A field of degree 1 at the vertices of each owned cell, shape (cells, vertices, ...).

    Returns:
        The new domain, rebalanced, and the field at the vertices of its owned and ghost cells.
    """
    fine, parents = _split(domain, marked)
    cells, x = cell_nodes(fine), fine.geometry.x[:, : domain.dim].copy()
    weights = _weights(domain, parents, x[cells])
    fine_values = np.einsum("cvp,cp...->cv...", weights, np.asarray(values, np.float64)[parents])

    # A facet lies in its parent's facet if the opposite vertex of the parent has no weight on it.
    local = FACET_VERTICES[domain.shape]
    opposite = [1, 0] if domain.dim == 1 else list(range(domain.dim + 1))
    within = (weights == 0)[:, local].all(axis=2)[..., opposite]
    facet_labels = np.where(within, facet_table(domain)[parents, None], NO_LABEL).max(axis=2)

    node_map = fine.geometry.index_map()
    notes = follow_boundary(domain, node_map, cells, x, weights.max(axis=2) < 1, facet_labels)
    notes += notes_on_facets(domain) if domain.dim == 3 else []
    piece = piece_on(node_map, domain.shape, cells, x, domain.cell_labels[parents], facet_labels)
    refined = distribute(domain.comm, piece, domain.layout, notes)
    return refined, for_cells_of(refined.mesh, fine_values)


def refined_vertex_count(domain: Domain, marked: NDArray[np.bool_]) -> int:
    """The number of vertices on all ranks that `refine` would give. Collective."""
    return int(_split(domain, marked)[0].topology.index_map(0).size_global)


def _require_refinable(domain: Domain) -> None:
    if domain.layout.periodic:
        raise InputError("a periodic mesh cannot be refined. Give it more cells, or graded nodes.")


def _split(domain: Domain, marked: NDArray[np.bool_]) -> tuple[Mesh, Ints]:
    """The children of this rank's cells, without ghosts, and the parent of each."""
    _require_refinable(domain)
    mesh = domain.mesh
    if domain.shape != SIMPLEX[domain.dim] or mesh.geometry.cmaps[0].degree > 1:
        raise InputError("only straight simplices are refined; pass the domain to as_simplices.")
    if anywhere(domain.comm, np.shape(marked) != (domain.owned_cells,)):
        raise InputError("the marks do not fit the mesh; expected one truth value for each owned cell.")
    edges = np.flatnonzero(marked)
    if domain.dim > 1:
        mesh.topology.create_entities(1)
        of_cells = mesh.topology.connectivity(domain.dim, 1).array
        edges = of_cells.reshape(-1, 3 if domain.dim == 2 else 6)[edges]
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
