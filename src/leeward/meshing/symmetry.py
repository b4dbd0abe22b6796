"""Bodies of revolution and spheres, whose mesh has the radius for x."""

from dataclasses import replace

import basix
import numpy as np

from leeward.meshing.cells import cell_nodes
from leeward.meshing.domain import SYMMETRIES, Domain, Names
from leeward.runtime.errors import InputError, choose
from leeward.runtime.parallel import extremes

# Mesh generators leave the axis off 0 by up to this share of the largest radius.
_ROUND_OFF = 1e-12


def with_symmetry(domain: Domain, symmetry: str | None) -> Domain:
    """The same mesh, with its axis set apart from any boundary that it is a part of. Collective."""
    if symmetry is None:
        return domain
    symmetry, radii = choose("symmetry", symmetry, SYMMETRIES), domain.mesh.geometry.x[:, 0]
    if domain.dim > (most := 3 - SYMMETRIES[symmetry][1]):
        advice = " For a sphere in 2D, mesh half a disc and use cylindrical." if domain.dim == 2 else ""
        accepted = "1D" if most == 1 else "1D or 2D"
        raise InputError(
            f"symmetry is {symmetry} on a {domain.dim}D mesh; it needs one in {accepted}.{advice}"
        )
    if 0 in domain.layout.periodic:
        raise InputError(f"symmetry is {symmetry}, so x is the radius; it cannot be periodic.")
    low, high = extremes(domain.comm, radii)
    if low < -_ROUND_OFF * high:
        raise InputError(
            f"symmetry is {symmetry}, so x is the radius, and the mesh reaches x = {low:g}; expected x ≥ 0."
            + " The axis runs along y." * (domain.dim == 2)
        )
    facets = domain.facets.copy()
    corners = np.array(basix.topology(domain.mesh.basix_cell())[-2])[facets[:, 1]]
    is_on_axis = (radii[cell_nodes(domain.mesh)[facets[:, :1], corners]] <= _ROUND_OFF * high).all(axis=1)
    on, off = (
        set[int]().union(*domain.comm.allgather(np.unique(facets[chosen, 2]).tolist()))
        for chosen in (is_on_axis, ~is_on_axis)
    )
    axis, names = frozenset([max(on | off, default=0) + 1] if on else []), domain.layout.boundaries
    facets[is_on_axis, 2] = max(axis, default=0)
    labels = {name: own & off or axis for name, own in names.labels.items()}
    if axis and axis not in labels.values():
        labels["axis" if "axis" not in labels else "axis of symmetry"] = axis
    layout = replace(domain.layout, boundaries=Names(labels, names.numbers), symmetry=symmetry, axis=axis)
    return Domain(domain.mesh, layout, facets, domain.cell_labels, domain.notes)
