"""Any mesh in straight simplices, with its names."""

from functools import partial

import numpy as np

from leeward.meshing.cells import cell_nodes, reference_vertices
from leeward.meshing.domain import Domain, plural
from leeward.meshing.labels import NO_LABEL
from leeward.meshing.partition.distribution import distribute
from leeward.meshing.pieces import FACET_VERTICES, facet_table, piece_on
from leeward.meshing.refinement.splitting import SIMPLEX, of_parts, simplices
from leeward.runtime.parallel import Ints, anywhere


def as_simplices(domain: Domain) -> Domain:
    """The domain in straight intervals, triangles or tetrahedra: itself, if it has those. Collective."""
    curved, shape = domain.mesh.geometry.cmaps[0].degree > 1, SIMPLEX[domain.dim]
    if domain.shape == shape and not curved:
        return domain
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
