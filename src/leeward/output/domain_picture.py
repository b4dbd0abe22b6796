"""The picture of a domain's named boundaries and regions."""

from typing import Any

import basix
import numpy as np

from leeward.drawing import outline
from leeward.drawing.canvas import Target, present
from leeward.meshing.cells import cell_nodes
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Floats, Ints, extremes, gathered, total


def draw(domain: Domain, path: Target) -> Any:
    x, nodes = domain.mesh.geometry.x[:, : domain.dim], cell_nodes(domain.mesh)[: domain.owned_cells]

    def corners(vertices: Ints) -> Floats:
        """A quadrilateral lists its vertices in a zigzag."""
        return gathered(domain.comm, x[vertices[:, [0, 1, 3, 2]] if vertices.shape[1] == 4 else vertices])

    topology = basix.topology(domain.mesh.basix_cell())
    boundaries, sides = {}, np.array(topology[domain.dim - 1])
    for name in domain.boundaries:
        cell, facet = domain.facets_with(domain.boundary_labels(name)).T
        boundaries[name] = corners(nodes[cell[:, None], sides[facet]])
    regions = {
        name: corners(nodes[domain.region_mask(name)[: domain.owned_cells], : len(topology[0])])
        for name in (domain.regions if domain.dim < 3 else ())
    }
    extent = np.array([extremes(domain.comm, along) for along in x.T]).T
    up = upright_axis(domain)
    return present(domain.comm, lambda f: outline.lay_out(f, extent, boundaries, regions, up), path)


def upright_axis(domain: Domain) -> int:
    """The axis that is upright in a 3D picture: the one across `top` or `bottom`, or else z. Collective."""
    names = [*domain.layout.cut_out, *domain.boundaries]
    name = next((name for name in names if name.casefold() in ("top", "bottom")), None)
    if name is None or domain.dim < 3:
        # Only a built-in box is periodic, and its top lies in y.
        return 1 if domain.layout.periodic else 2
    mesh, (cell, facet) = domain.mesh, domain.facets_with(domain.layout.uncut(name)).T
    sides = np.array(basix.topology(mesh.basix_cell())[2])
    a, b, c = mesh.geometry.x[cell_nodes(mesh)[cell[:, None], sides[facet, :3]].T]
    return int(total(domain.comm, np.abs(np.cross(b - a, c - a)).sum(axis=0)).argmax())
