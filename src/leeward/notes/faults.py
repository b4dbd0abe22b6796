"""Tracing a NaN in an assembled form back to the data that brought it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import basix
import numpy as np

from leeward.coefficients.conversion import check_at
from leeward.coefficients.facet_points import facet_quadrature, from_facets, onto_facets
from leeward.coefficients.interpolated import Interpolated, inset
from leeward.problem.data import ProblemData
from leeward.runtime.errors import NotFiniteError

_CELLS_AT_ONCE = 20_000


@contextmanager
def naming_faults(species: Iterable[ProblemData], degree: int) -> Iterator[None]:
    """Give the error of an assembly with elements of this degree a name and a place, if they can be found."""
    try:
        yield
    except NotFiniteError:
        for data in species:
            _search(data, degree)
        raise


def _search(data: ProblemData, degree: int) -> None:
    """Raise `InputError` for the first fault at any point that a form may use."""
    domain, mesh = data.domain, data.domain.mesh
    cell = mesh.basix_cell()
    on_facet = facet_quadrature(mesh, 2 * degree + 2)[0]
    rules = [basix.make_quadrature(cell, 2 * degree + more)[0] for more in range(4)]
    # Callables and files are interpolated on lattices just inside the cells.
    lattices = [basix.create_lattice(cell, n, basix.LatticeType.equispaced, True) for n in (2, degree + 1)]
    inside = np.vstack([*rules, inset(mesh, np.vstack(lattices))])
    rim = domain.facets_with(domain.exterior_labels())
    for field, given in data.in_forms():
        role = replace(given, nonnegative=False)
        if field.needs_facet:
            continue
        if role.facets is None:
            for start in range(0, max(domain.comm.allgather(domain.owned_cells)), _CELLS_AT_ONCE):
                cells = np.arange(start, min(start + _CELLS_AT_ONCE, domain.owned_cells))
                check_at(field, role, cells, inside)
        if role.name not in ("source", "reaction"):
            facets = rim if role.facets is None else role.facets
            sets = from_facets(mesh, on_facet)
            if any(isinstance(part, Interpolated) for part in field.with_parts()):
                sets = np.concatenate([sets, onto_facets(mesh, np.vstack(lattices), 1e-8)], axis=1)
            for side, points in enumerate(sets):
                check_at(field, role, facets[facets[:, 1] == side, 0], points)
