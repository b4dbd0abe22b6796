"""Where all the species that a formula names exist."""

from collections.abc import Iterable, Mapping, Set

import numpy as np

from leeward.coefficients.following import following_in
from leeward.coefficients.rates import Law
from leeward.meshing.cells import reference_centre
from leeward.meshing.joints.seams import seams_of
from leeward.problem.data import ProblemData
from leeward.problem.joints.extent import Extent
from leeward.problem.joints.surfaces import Surface, once, surface_named
from leeward.runtime.errors import InputError, about, unknown
from leeward.runtime.parallel import anywhere

type Extents = Mapping[str, Extent]
# A surface, the cells in which a law acts, or a mask of cells.
type Place = Surface | Law | np.ndarray


def side_of(extent: Extent, surface: Surface) -> int:
    """That of an interface on which a species meets others: the first, unless it is absent there."""
    joint = surface.joint
    return int(joint is not None and not extent.surface and not extent.exists[list(joint.labels[0])].any())


def on_facets_of(surface: Surface, extent: Extent) -> np.ndarray:
    """For each facet of a surface, whether the species is there."""
    if extent.surface:
        return extent.surface.has(surface.facets)
    if surface.joint and side_of(extent, surface):
        seams = seams_of(extent.domain)
        return np.asarray(extent.exists[seams.other[seams.between(*surface.joint.labels)]])
    return np.asarray(extent.cells[surface.facets[:, 0]])


def require_somewhere(what: str, place: Surface | Law, names: Iterable[str], extents: Extents) -> None:
    """A reaction runs where all its species are: on a surface, or in the cells of its law. Collective."""
    shared: np.ndarray | bool = True
    names = sorted(names)
    for name in names if any(not extents[name].is_whole for name in names) else ():
        extent = extents[name]
        shared = shared & (own := _within(place, extent))
        if not anywhere(extent.domain.comm, own.any()):
            raise _lacking(what, name, extent, place)
        if not anywhere(extent.domain.comm, np.any(shared)):
            raise InputError(
                f"{what} needs {' and '.join(names)}, which exist nowhere together; expected a shared place."
            )


def require_named_species(data: ProblemData, extents: Extents) -> None:
    """A species' own terms need the others wherever they act. Collective."""
    own, comm = data.extent, data.domain.comm
    uses: list[tuple[str, Set[str], Place]] = [
        (law.name, law.species, own.surface or law) for laws in data.laws.values() for law in laws
    ]
    for side in data.sides:
        uses += [
            (f"the {law.name}", law.species, Surface(side.name, once(data.domain, side.labels)))
            for law in side.laws
        ]
    for part in following_in(data.fields["diffusion"]):
        cells = np.zeros(data.domain.local_cells, bool)
        cells[part.cells] = True
        uses.append(("diffusion", part.formula.unknowns, own.surface or cells))
    for what, names, place in uses:
        for name in _known(what, names, extents):
            extent = extents[name]
            if not extent.is_whole and anywhere(comm, (_within(place, own) & ~_within(place, extent)).any()):
                raise _lacking(what, name, extent, place)
    for joint in data.joints if not own.surface else ():
        if joint.law:
            named = _known(what := f"the {joint.law.name}", joint.law.species, extents)
            require_somewhere(what, surface_named(data.domain, joint.name, [joint]), named, extents)


def _known(what: str, names: Set[str], extents: Extents) -> list[str]:
    with about(what):
        if lacking := sorted(names - {"u", *extents}):
            raise unknown("species", lacking[0], extents)
    return sorted(names - {"u"})


def _within(place: Place, extent: Extent) -> np.ndarray:
    if isinstance(place, Surface):
        return on_facets_of(place, extent)
    if not isinstance(place, Law):
        return np.asarray(place & extent.cells)
    if place.weight is None:
        return extent.cells
    weights = place.weight.sample(slice(None), reference_centre(extent.domain.mesh))[:, 0]
    # A factor that is 0 in the middle of all cells is narrower than they are.
    return np.asarray(extent.cells & ((weights != 0) | (not anywhere(extent.domain.comm, weights.any()))))


def _lacking(what: str, name: str, extent: Extent, place: Place) -> InputError:
    if isinstance(place, Surface):
        return InputError(f"{what} needs {name} on {place.name!r}, but {name} exists only {extent.words}.")
    cure = (
        f"Make it a reaction with on = {extent.surface.name!r}"
        if extent.surface
        else "Give it by region, for those alone"
    )
    return InputError(f"{what} needs {name} where there is none: {name} exists only {extent.words}. {cure}.")
