"""Regions on a built-in mesh, by where each cell's centre lies."""

from dataclasses import replace
from typing import Any

import numpy as np

from leeward.meshing.cells import determinants, jacobians, points_in, reference_centre, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.marking.conditions import Conditions, by_name, holds, notes_on_size, spread_points
from leeward.meshing.tagged import label_cells
from leeward.runtime.errors import InputError, about
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere


def with_regions(domain: Domain, regions: Conditions) -> Domain:
    """Each region is an expression or a function of x that is true inside it. Collective."""
    if not (regions := by_name("regions", regions, '{"clay": "x > 1"}')):
        return domain
    centres, parts = points_in(domain.mesh, slice(None), reference_centre(domain.mesh))[..., 0], {}
    notes = domain.notes
    for name, given in regions.items():
        with all_or_none(domain.comm), about(f"the region {name!r}"):
            parts[name] = np.flatnonzero(holds(name, given, centres, domain.dim))
        if not anywhere(domain.comm, len(parts[name])):
            raise InputError(
                f"the region {name!r} holds no cell's centre. Check its condition, or use smaller cells."
            )
        if anywhere(domain.comm, len(parts[name]) < centres.shape[1]):
            notes += _note_on_size(domain, name, given, parts[name])
        else:
            notes += (
                f"the region {name!r} holds every cell. If it should not, check its condition and units.",
            )
    labels, names = label_cells(domain.mesh, parts, {})
    return Domain(domain.mesh, replace(domain.layout, regions=names), domain.facets, labels, notes)


def _note_on_size(domain: Domain, name: str, given: Any, cells: Ints) -> tuple[str, ...]:
    """Whole cells may make a thin layer much thicker or thinner than its condition does."""
    mesh, owned = domain.mesh, np.arange(domain.owned_cells)
    vertices, is_taken = reference_vertices(mesh), np.isin(owned, cells)
    sizes = np.abs(determinants(jacobians(mesh, slice(domain.owned_cells))))
    lattice = spread_points(domain.dim, mesh.ufl_cell().is_simplex)

    def inside(chosen: Ints, points: Floats) -> np.ndarray:
        x = points_in(mesh, chosen, points).reshape(3, -1)
        return holds(name, given, x, domain.dim).reshape(-1, len(points))

    with all_or_none(domain.comm), about(f"the region {name!r}"):
        corners = inside(owned, vertices + 1e-6 * (reference_centre(mesh) - vertices))
        cut = np.flatnonzero((corners != is_taken[:, None]).any(axis=1))
        surplus = sizes[cut] @ (is_taken[cut] - inside(cut, lattice).mean(axis=1))
    return notes_on_size(domain.comm, f"the region {name!r}", "cells", sizes @ is_taken, surplus)
