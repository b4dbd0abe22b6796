"""The data between the nodes. Its peaks lie there too, and bounds from the nodes alone would cut them."""

from collections.abc import Callable, Mapping

import basix
import numpy as np
from dolfinx import la

from leeward.coefficients.facet_points import at_facet_points, facet_quadrature, on_facets
from leeward.coefficients.fields import Field
from leeward.coefficients.interpolated import Interpolated, inset
from leeward.meshing.cells import facet_closures, reference_centre
from leeward.problem.conditions import Value
from leeward.problem.equation import Equation
from leeward.runtime.parallel import Floats, Ints, extremes, largest

# Points along a facet's edge, by the mesh's dimension.
_FACET_LATTICE = {2: 32, 3: 8}
_CELLS_AT_ONCE = 50_000


def boundary_samples(hats: Mapping[Equation, float], uptake: Floats) -> Floats:
    """This rank's finite values of the data that boundaries tie a sum of species to.

    The species have the same kinds of conditions. `uptake` says where a flux ties them.
    """
    first, samples = next(iter(hats)), [np.zeros(0)]
    domain, scales = first.domain, first.data.extent.scales

    def sampled(field: Field, facets: Ints, varies: bool) -> Floats:
        if varies and domain.dim > 1:
            values = on_facets(field, facets, _FACET_LATTICE[domain.dim], with_rim=False)[0]
        else:
            values = at_facet_points(field, facets, facet_quadrature(domain.mesh, 0)[0])
        return np.ravel(values / scales[domain.cell_labels[facets[:, :1]]])

    for side in first.data.sides:
        fields = {s.fields[-1]: w for each, w in hats.items() for s in each.data.sides if s.name == side.name}
        is_fixed, varies = isinstance(side.condition, Value), any(map(_varies, fields))
        if not side.condition.sets_level or any(field.needs_facet for field in fields):
            continue
        if is_fixed and not (varies and domain.dim > 1):
            continue
        facets = domain.facets_with(side.labels)
        facets = facets if is_fixed else facets[_takes_up(first, uptake, facets)]
        samples.append(np.sum([w * sampled(field, facets, varies) for field, w in fields.items()], axis=0))
    if len(hats) == 1:
        # A narrow peak lies between the points of any lattice.
        samples.append(hats[first] * np.outer(first.fixed.peaks(), 1 / scales).ravel())
    joined = np.concatenate(samples)
    return np.asarray(joined[np.isfinite(joined)])


def levels_between_nodes(equation: Equation) -> tuple[float, float]:
    """The range of f/c, which is unbounded for a source with no reaction. Empty if the hats see it all."""
    source, reaction = (equation.data.fields[name] for name in ("source", "reaction"))
    if reaction.is_zero():
        is_needed = any(isinstance(part, Interpolated) for part in source.with_parts())
    else:
        is_needed = not source.is_zero() and (_varies(source) or _varies(reaction))
    if not is_needed or equation.data.extent.surface:
        return np.inf, -np.inf

    def level(cells: slice, points: Floats) -> Floats:
        f, c = source.sample(cells, points), reaction.sample(cells, points)
        with np.errstate(all="ignore"):
            return np.asarray(f / c.clip(min=0))

    low, high = sampled_range(equation, level)
    mended = (equation.mended or {}).get(source)
    if not (mended and mended.functions):
        return low, high
    # The peak of a source that is narrower than a cell lies between the points of any lattice.
    found, mesh = mended.findings(), equation.domain.mesh
    with np.errstate(all="ignore"):
        peaks = found.ranges / reaction.sample(found.cells, reference_centre(mesh))[:, 0].clip(min=0)
    peaks = peaks * _per_scale(equation)[found.cells]
    return extremes(
        equation.domain.comm, np.append(peaks[~np.isnan(peaks)], [low, high] if low <= high else [])
    )


def sampled_range(equation: Equation, sample: Callable[[slice, Floats], Floats]) -> tuple[float, float]:
    """The least and the greatest number over its scale, on a lattice that is finer than the nodes."""
    domain, found, per_scale = equation.domain, [np.zeros(0)], _per_scale(equation)
    degree = equation.V.ufl_element().degree + 1
    lattice = basix.create_lattice(domain.mesh.basix_cell(), degree, basix.LatticeType.equispaced, True)
    for start in range(0, max(domain.comm.allgather(domain.owned_cells)), _CELLS_AT_ONCE):
        cells = slice(min(start, domain.owned_cells), min(start + _CELLS_AT_ONCE, domain.owned_cells))
        values = sample(cells, inset(domain.mesh, lattice)) * per_scale[cells, None]
        if len(values := values[~np.isnan(values)]):
            found.append(np.array([values.min(), values.max()]))
    return extremes(domain.comm, np.concatenate(found))


def _per_scale(equation: Equation) -> Floats:
    """For each cell, the unknown for a unit of u; NaN where the species is absent."""
    extent = equation.data.extent
    return np.where(extent.exists, 1 / extent.scales, np.nan)[equation.domain.cell_labels]


def _varies(field: Field) -> bool:
    return field.uniform_value() is None


def _takes_up(hats: Equation, uptake: Floats, facets: np.ndarray) -> np.ndarray:
    """For each facet, whether all its vertices do."""
    V = hats.V
    is_taking = la.vector(V.dofmap.index_map)
    is_taking.array[: len(uptake)] = uptake > 1e-10 * largest(hats.domain.comm, uptake)
    is_taking.scatter_forward()
    closure = facet_closures(V.element.basix_element)
    return np.asarray(is_taking.array[V.dofmap.list[facets[:, :1], closure[facets[:, 1]]]].all(axis=1))
