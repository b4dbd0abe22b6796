"""Regions on a built-in mesh, by where each cell's centre lies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from leeward.expressions.expression import Expression
from leeward.meshing.cells import points_in, reference_centre
from leeward.meshing.domain import Domain
from leeward.meshing.tagged import checked_marker, label_cells
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats, all_or_none, anywhere

type Regions = Mapping[str, Any] | None


def with_regions(domain: Domain, regions: Regions) -> Domain:
    """Each region is an expression or a function of x that is true inside it. Collective."""
    if not isinstance(regions, Mapping | None) or not all(isinstance(n, str) and n for n in regions or ()):
        raise InputError(f'regions is {shown(regions)}; expected conditions by name, as {{"clay": "x > 1"}}.')
    if not regions:
        return domain
    centres, parts = points_in(domain.mesh, slice(None), reference_centre(domain.mesh))[..., 0], {}
    for name, given in regions.items():
        with all_or_none(domain.comm), about(f"the region {name!r}"):
            parts[name] = np.flatnonzero(_is_inside(name, given, centres, domain.dim))
        if not anywhere(domain.comm, len(parts[name])):
            raise InputError(
                f"the region {name!r} holds no cell's centre. Check its condition, or use smaller cells."
            )
    labels, names = label_cells(domain.mesh, parts, {})
    return Domain(domain.mesh, replace(domain.layout, regions=names), domain.facets, labels, domain.notes)


def _is_inside(name: str, given: Any, x: Floats, dim: int) -> np.ndarray:
    if callable(given):
        return checked_marker(repr(name), given)(x.copy())
    expression = given if isinstance(given, Expression) else Expression(given)
    if "t" not in expression.variables and np.isin(truth := expression.evaluate(x[:dim]), (0, 1)).all():
        return truth > 0
    raise InputError(f'it is {shown(expression.text)}; expected a condition on the place, as "x > 0.5".')
