"""A domain around the user's own DOLFINx mesh."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import basix
import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh, MeshTags, exterior_facet_indices

from leeward.meshing.cells import points_in, reference_centre, reference_vertices
from leeward.meshing.domain import UNTAGGED, Domain, MeshLayout, Names
from leeward.meshing.labels import label_by_membership
from leeward.meshing.marking.conditions import checked_marker, holds
from leeward.meshing.marking.parts import with_parts
from leeward.meshing.symmetry import with_symmetry
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere, comm_of

type Selector = int | str | Iterable[int] | Callable[[Floats], Any]
_EXTERIOR = ""


def from_dolfinx(
    mesh: Any,
    *,
    facet_tags: MeshTags | None = None,
    cell_tags: MeshTags | None = None,
    boundaries: Mapping[str, Selector] | None = None,
    regions: Mapping[str, Selector] | None = None,
    symmetry: str | None = None,
) -> Domain:
    """Give names to the parts of a DOLFINx mesh, which stays the same object. Collective.

    Args:
        mesh: A `dolfinx.mesh.Mesh`, or the `MeshData` of `dolfinx.io.gmsh` with its tags and names.
        facet_tags: Numbers on facets, exterior or interior.
        cell_tags: Numbers on cells.
        boundaries: For each name a tag number, several numbers, or a marker function of `x`, shape
            (3, n). A marker selects the exterior facets at all of whose vertices it is true. An
            expression such as "x == 0" cuts a part out of the other boundaries, as for `grid`.
        regions: Likewise for cells. A marker or an expression selects the cells at whose centre it is true.
        symmetry: As for `grid`.

    Returns:
        The domain. A tag without a name goes by its number, and the rest of the boundary by `untagged`.
    """
    groups = getattr(mesh, "physical_groups", None)
    if groups is not None:
        facet_tags = mesh.facet_tags if facet_tags is None else facet_tags
        cell_tags = mesh.cell_tags if cell_tags is None else cell_tags
        mesh = mesh.mesh
    _check_mesh(mesh)
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim - 1, dim)
    owned = topology.index_map(dim).size_local
    corners = np.array(basix.topology(mesh.basix_cell())[dim - 1])
    facets_of = topology.connectivity(dim, dim - 1).array.reshape(-1, len(corners))[:owned]
    exterior = _shared(mesh, dim - 1, exterior_facet_indices(topology))

    def marked_facets(marker: Callable[[Floats], np.ndarray]) -> Ints:
        cell, facet = np.nonzero(np.isin(facets_of, exterior))
        x = points_in(mesh, cell, reference_vertices(mesh))[:, np.arange(len(cell))[:, None], corners[facet]]
        return facets_of[cell, facet][marker(x.reshape(3, -1)).reshape(x.shape[1:]).all(axis=1)]

    def marked_cells(marker: Callable[[Floats], np.ndarray]) -> Ints:
        return np.flatnonzero(marker(points_in(mesh, slice(None), reference_centre(mesh))[..., 0]))

    cuts: dict[str, Selector] = {}
    if isinstance(boundaries, Mapping):
        cuts = {name: given for name, given in boundaries.items() if isinstance(given, str)}
        boundaries = {name: given for name, given in boundaries.items() if name not in cuts}
    parts, numbers = _parts(mesh, dim - 1, "boundary", facet_tags, boundaries, groups, marked_facets)
    labels, combinations = _labels(mesh, dim - 1, {**parts, _EXTERIOR: exterior})
    combinations = [names | {UNTAGGED} if names == {_EXTERIOR} else names for names in combinations]
    facet_names = _names([*parts, UNTAGGED], combinations, numbers)
    interior = [label for label, names in enumerate(combinations) if names and _EXTERIOR not in names]
    cell, facet = np.nonzero(np.array([bool(names) for names in combinations])[labels[facets_of]])
    facets = np.column_stack([cell, facet, labels[facets_of[cell, facet]]])

    parts, numbers = _parts(mesh, dim, "region", cell_tags, regions, groups, marked_cells)
    labels, cell_names = label_cells(mesh, parts, numbers)
    layout = MeshLayout(facet_names, cell_names, frozenset(interior))
    return with_parts(with_symmetry(Domain(mesh, layout, facets, labels), symmetry), cuts)


def label_cells(mesh: Mesh, parts: Mapping[str, Ints], numbers: dict[int, str]) -> tuple[Ints, Names]:
    """A label for each owned and ghost cell, from the cells of each region, and what the labels mean."""
    labels, combinations = _labels(mesh, mesh.topology.dim, parts)
    combinations = [names or frozenset([UNTAGGED]) for names in combinations]
    return labels, _names([*parts, UNTAGGED] if parts else [], combinations, numbers)


def _check_mesh(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"the mesh is {shown(mesh)}; expected a dolfinx.mesh.Mesh or Gmsh's MeshData.")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError(
            f"the mesh has cells of dimension {mesh.topology.dim} in {mesh.geometry.dim} coordinates; "
            f"expected as many of each. Read it with gdim={mesh.topology.dim}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError(f"the mesh has {mesh.geometry.x.dtype} coordinates; expected float64.")
    if mesh.topology.cell_type.name in ("prism", "pyramid"):
        raise InputError(f"the mesh has {mesh.topology.cell_type.name}s; expected facets of one shape.")


def _shared(mesh: Mesh, dim: int, entities: Ints) -> Ints:
    """The owned and ghost entities that any rank lists."""
    listed = la.vector(mesh.topology.index_map(dim))
    listed.array[entities] = 1
    listed.scatter_reverse(la.InsertMode.add)
    listed.scatter_forward()
    return np.flatnonzero(listed.array)


def _parts(
    mesh: Mesh,
    dim: int,
    kind: str,
    tags: MeshTags | None,
    selectors: Mapping[str, Selector] | None,
    physical_groups: Mapping[str, Any] | None,
    marked: Callable[[Callable[[Floats], np.ndarray]], Ints],
) -> tuple[dict[str, Ints], dict[int, str]]:
    """The entities of each name, and the name of each tag that has one to itself."""
    if tags is not None and (getattr(tags, "dim", None) != dim or not _is_on(tags, mesh)):
        raise InputError(f"the {kind} tags are not MeshTags of dimension {dim} on this mesh.")
    if not isinstance(selectors, Mapping | None):
        raise InputError(
            f"the {kind} names are {shown(selectors)}; expected a dict from name to tag or marker."
        )
    indices, values = (np.empty(0, int),) * 2 if tags is None else (tags.indices, tags.values)
    present = sorted(set[int]().union(*comm_of(mesh).allgather(np.unique(values).astype(int).tolist())))
    of_file = {name: group.tag for name, group in (physical_groups or {}).items() if group.dim == dim}
    parts: dict[str, Ints] = {}
    numbers: dict[int, str] = {}
    unnamed = set(present)
    with all_or_none(comm_of(mesh)):
        given = {name: tag for name, tag in of_file.items() if name and tag in present} | dict(
            selectors or {}
        )
        for name, selector in given.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"a {kind} is called {shown(name)}; expected a name.")
            if isinstance(selector, str):
                with about(f"{kind} {name!r}"):
                    parts[name] = marked(partial(holds, name, selector, dim=dim))
                continue
            if callable(selector):
                parts[name] = marked(checked_marker(f"{kind} {name!r}", selector))
                continue
            chosen: list[Any] = list(selector) if isinstance(selector, Iterable) else [selector]
            if not all(isinstance(number, Integral) and number in present for number in chosen):
                raise InputError(
                    f"{kind} {name!r} is {shown(selector)}; expected an expression, a marker function or "
                    f"numbers among the tags given: {shown(present) if present else 'there are none'}."
                )
            parts[name] = indices[np.isin(values, chosen)]
            unnamed -= set(chosen)
            if len(chosen) == 1:
                numbers.setdefault(int(chosen[0]), name)
    for number in sorted(unnamed):
        numbers[number] = f"group {number}" if str(number) in parts else str(number)
        parts[numbers[number]] = indices[values == number]
    for name, entities in parts.items():
        if not anywhere(comm_of(mesh), len(entities)):
            raise InputError(f"{kind} {name!r} selects nothing. Compare coordinates with np.isclose.")
    return {name: _shared(mesh, dim, entities) for name, entities in parts.items()}, numbers


def _is_on(tags: MeshTags, mesh: Mesh) -> bool:
    return getattr(tags.topology, "_cpp_object", tags.topology) is mesh.topology._cpp_object


def _labels(mesh: Mesh, dim: int, parts: Mapping[str, Ints]) -> tuple[Ints, list[frozenset[str]]]:
    """A label for each owned and ghost entity, and each label's names, alike on all ranks."""
    index_map = mesh.topology.index_map(dim)
    memberships = ((entities, [name]) for name, entities in parts.items())
    labels, local = label_by_membership(index_map.size_local + index_map.num_ghosts, memberships)
    combinations = sorted(set[frozenset[str]]().union(*comm_of(mesh).allgather(local)), key=sorted)
    return np.array([combinations.index(names) for names in local], np.int32)[labels], combinations


def _names(names: list[str], combinations: list[frozenset[str]], numbers: dict[int, str]) -> Names:
    labels = {
        name: frozenset(label for label, of_label in enumerate(combinations) if name in of_label)
        for name in names
    }
    return Names({name: members for name, members in labels.items() if members}, numbers)
