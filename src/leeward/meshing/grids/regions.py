"""Regions on a built-in mesh, by where each cell's centre lies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from leeward.expressions.expression import Expression
from leeward.meshing.cells import determinants, jacobians, points_in, reference_centre, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.tagged import checked_marker, label_cells
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere, total

type Regions = Mapping[str, Any] | None

# Points in each cell that the edge of a region cuts, and the share of its size that is worth a note.
_SAMPLES, _TELLING = 89, 0.02


def with_regions(domain: Domain, regions: Regions) -> Domain:
    """Each region is an expression or a function of x that is true inside it. Collective."""
    if not isinstance(regions, Mapping | None) or not all(isinstance(n, str) and n for n in regions or ()):
        raise InputError(f'regions is {shown(regions)}; expected conditions by name, as {{"clay": "x > 1"}}.')
    if not regions:
        return domain
    centres, parts = points_in(domain.mesh, slice(None), reference_centre(domain.mesh))[..., 0], {}
    notes = domain.notes
    for name, given in regions.items():
        with all_or_none(domain.comm), about(f"the region {name!r}"):
            parts[name] = np.flatnonzero(_is_inside(name, given, centres, domain.dim))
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
    # Points that are spread evenly along every axis.
    lattice = (np.arange(1, _SAMPLES + 1)[:, None] * [1 / _SAMPLES, 55 / 89, 0.569840] - 0.5 / _SAMPLES)[
        :, : domain.dim
    ] % 1
    lattice = np.diff(np.sort(lattice, axis=1), axis=1, prepend=0) if mesh.ufl_cell().is_simplex else lattice

    def inside(chosen: Ints, points: Floats) -> np.ndarray:
        x = points_in(mesh, chosen, points).reshape(3, -1)
        return _is_inside(name, given, x, domain.dim).reshape(-1, len(points))

    with all_or_none(domain.comm), about(f"the region {name!r}"):
        corners = inside(owned, vertices + 1e-6 * (reference_centre(mesh) - vertices))
        cut = np.flatnonzero((corners != is_taken[:, None]).any(axis=1))
        surplus = sizes[cut] @ (is_taken[cut] - inside(cut, lattice).mean(axis=1))
    surplus, taken = total(domain.comm, np.array([surplus, sizes @ is_taken]))
    if abs(surplus) <= _TELLING * taken:
        return ()
    share, way = abs(surplus) / max(taken - surplus, 1e-2 * taken), "larger" if surplus > 0 else "smaller"
    return (
        f"the region {name!r} is made of whole cells, and so about {share:.0%} {way} than its condition "
        "says. Put its edges on lines of the mesh, or use smaller cells.",
    )


def _is_inside(name: str, given: Any, x: Floats, dim: int) -> np.ndarray:
    if callable(given):
        return checked_marker(repr(name), given)(x.copy())
    expression = given if isinstance(given, Expression) else Expression(given)
    if "t" not in expression.variables and np.isin(truth := expression.evaluate(x[:dim]), (0, 1)).all():
        return truth > 0
    raise InputError(f'it is {shown(expression.text)}; expected a condition on the place, as "x > 0.5".')
