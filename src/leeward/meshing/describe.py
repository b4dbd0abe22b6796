"""What a mesh holds, as text."""

import basix
import numpy as np

from leeward.meshing.cells import cell_nodes
from leeward.meshing.domain import Domain, Names, plural
from leeward.runtime.parallel import Floats, Ints, extremes, total

_MEASURES = ("", "length", "area", "volume")


def describe(domain: Domain) -> str:
    """The size of a mesh, its boundaries and regions, and the notes of its reader. Collective."""
    comm, dim, layout, geometry = domain.comm, domain.dim, domain.layout, domain.mesh.geometry
    cells = np.arange(domain.owned_cells)
    order = "" if geometry.cmaps[0].degree == 1 else f" of order {geometry.cmaps[0].degree}"
    ranges = (extremes(comm, geometry.x[:, axis]) for axis in range(dim))
    low, high = extremes(comm, _longest_edges(domain))
    lines = [
        f"cells       {domain.global_cells} {plural(domain.shape)}{order}",
        f"nodes       {geometry.index_map().size_global}",
        f"extent      {' x '.join(f'[{start:.6g}, {end:.6g}]' for start, end in ranges)}",
        f"cell size   {low:.3g} to {high:.3g} (longest edge)",
    ]
    sizes = measures(domain, cells, dim, 0)
    lines.append(f"{_MEASURES[dim]:<12}{comm.allreduce(sizes.sum()):.6g}")
    if layout.periodic:
        lines.append(f"periodic    {', '.join('xyz'[axis] for axis in layout.periodic)}")

    cell, facet, labels = domain.facets.T
    lengths = np.ones(len(cell))
    for local in np.unique(facet) if dim > 1 else ():
        lengths[facet == local] = measures(domain, cell[facet == local], dim - 1, local)
    # An interior facet is listed from both sides.
    shares = np.where(np.isin(labels, list(layout.interior)), 0.5, 1.0)
    remarks = {"interior": layout.interior, "curved": frozenset(layout.curves)}
    heading = ["boundary", "number", "facets", _MEASURES[dim - 1]]
    lines += _table(domain, heading, layout.boundaries, labels, shares, shares * lengths, remarks)
    heading = ["region", "number", "cells", _MEASURES[dim]]
    lines += _table(
        domain, heading, layout.regions, domain.cell_labels[cells], np.ones(len(cells)), sizes, {}
    )
    if domain.notes:
        lines += ["", *(f"note: {note}" for note in domain.notes)]
    return "\n".join(lines)


def measures(domain: Domain, cells: Ints, dim: int, local: int) -> Floats:
    """The length, area or volume of one local entity of each of these cells, curved or not."""
    element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
    cell_type = element.cell_type
    corners = basix.geometry(cell_type)[basix.topology(cell_type)[dim][local]]
    axes = corners[[1, 2, 4] if len(corners) == 8 else slice(1, dim + 1)] - corners[0]
    degree = 8 if element.degree > 1 else 0 if len(corners) == dim + 1 else domain.dim - 1
    points, weights = basix.make_quadrature(basix.cell.subentity_types(cell_type)[dim][local], degree)
    slopes = element.tabulate(1, corners[0] + points @ axes)[1:, :, :, 0]
    x = domain.mesh.geometry.x[:, : domain.dim][cell_nodes(domain.mesh)[cells]]
    x -= x[:, :1].copy()
    sizes = np.zeros(len(cells))
    for point, weight in enumerate(weights):
        tangents = axes @ slopes[:, point] @ x
        if dim == domain.dim:
            sizes += weight * np.abs(np.linalg.det(tangents))
        else:
            sizes += weight * np.sqrt(np.linalg.det(tangents @ tangents.mT))
    return sizes


def _longest_edges(domain: Domain) -> Floats:
    x, nodes = domain.mesh.geometry.x, cell_nodes(domain.mesh)[: domain.owned_cells]
    edges = basix.topology(domain.mesh.basix_cell())[1]
    return np.max([np.linalg.norm(x[nodes[:, a]] - x[nodes[:, b]], axis=1) for a, b in edges], axis=0)


def _table(
    domain: Domain,
    heading: list[str],
    names: Names,
    labels: Ints,
    counts: Floats,
    sizes: Floats,
    remarks: dict[str, frozenset[int]],
) -> list[str]:
    if not names.labels:
        return []
    rows = [[*heading, ""]]
    for name, members in names.labels.items():
        chosen = np.isin(labels, list(members))
        count, size = total(domain.comm, np.array([counts[chosen].sum(), sizes[chosen].sum()]))
        numbers = ", ".join(str(number) for number, named in names.numbers.items() if named == name)
        words = (
            word if members <= having else f"partly {word}"
            for word, having in remarks.items()
            if members & having
        )
        rows.append(
            [name, numbers or "-", f"{count:.0f}", f"{size:.6g}" if heading[3] else "", ", ".join(words)]
        )
    width = max(10, *(len(row[0]) for row in rows))
    return ["", *(f"{a:<{width}}  {b:>6}  {c:>8}  {d:>10}  {e}".rstrip() for a, b, c, d, e in rows)]
