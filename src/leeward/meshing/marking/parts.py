"""Parts of the boundary, by where each facet's centre lies. A part is cut out of the sides it lies in."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import basix
import numpy as np

from leeward.meshing.cells import cell_nodes, geometry_basis, reference_vertices
from leeward.meshing.describe import measures
from leeward.meshing.domain import SIDES, Domain, MeshLayout, Names
from leeward.meshing.marking.conditions import Conditions, by_name, holds, notes_on_size, spread_points
from leeward.runtime.errors import InputError, about, shown_point
from leeward.runtime.parallel import Floats, Ints, all_or_none, anywhere

# A coordinate may be off by this share of its cell's extent, as in a file with few digits, and of itself.
_OF_A_CELL, _ROUND_OFF = 1e-4, 1e-15
# How far towards its centre a facet's corner is read: well beyond that slack.
_INSET = 5e-3


def with_parts(domain: Domain, parts: Conditions) -> Domain:
    """Each part is an expression or a function of x that is true on it. Collective."""
    if not (parts := by_name("boundaries", parts, '{"patch": "y == 0 and x < 0.5"}')):
        return domain
    _require_new(domain, list(parts))
    comm, layout, facets, notes = domain.comm, domain.layout, domain.facets.copy(), domain.notes
    rows = np.flatnonzero(np.isin(facets[:, 2], list(domain.exterior_labels() - layout.axis)))
    rim, before = _Rim(domain, facets[rows, :2]), facets[rows, 2]
    first = 1 + max(frozenset[int]().union(*layout.boundaries.labels.values()), default=0)
    # Each part has a label for each that it was cut from, so that it can follow that side's condition.
    sources: dict[int, tuple[str, int]] = {}
    for name, given in parts.items():
        with all_or_none(comm), about(f"the boundary {name!r}"):
            chosen = rim.holds(name, given, rim.centre)[:, 0]
        if not anywhere(comm, chosen.any()):
            raise InputError(
                f"the boundary {name!r} holds no outer facet's centre. Check its condition and units, or use "
                "smaller cells."
                + " The axis has no area, and takes no part." * bool(layout.axis)
                + " A periodic side is no boundary." * bool(layout.periodic)
            )
        twice = np.flatnonzero(chosen & (facets[rows, 2] >= first))
        x = rim.points(rim.centre, twice)[0][: domain.dim, :, 0].T
        clashes = np.vstack(comm.allgather(np.column_stack([x, facets[rows[twice], 2]])))
        if len(clashes):
            *place, label = clashes[np.lexsort(clashes.T[::-1])[0]]
            raise InputError(
                f"the boundaries {sources[int(label)][0]!r} and {name!r} overlap at "
                f"{shown_point(np.array(place))}; expected conditions that share no facet."
            )
        for old in _on_any_rank(domain, before[chosen]):
            facets[rows[chosen & (before == old)], 2] = label = first + len(sources)
            sources[label] = name, old
        notes += rim.notes_on_size(name, given, chosen) if domain.dim > 1 else ()
    layout = _with_labels(layout, sources, frozenset(_on_any_rank(domain, facets[:, 2])))
    return Domain(domain.mesh, layout, facets, domain.cell_labels, notes)


def _require_new(domain: Domain, names: list[str]) -> None:
    """Names are matched in any letter case, and numbers stand for names."""
    layout = domain.layout
    taken = [*domain.boundaries, *(side for n, side in enumerate(SIDES) if n // 2 in layout.periodic)]
    taken += map(str, layout.boundaries.numbers)
    for name in names:
        if name != name.strip():
            raise InputError(f"a boundary is called {name!r}; expected no space at either end of its name.")
        if name.casefold() in map(str.casefold, taken):
            raise InputError(f"the boundary name {name!r} is taken; expected none of {', '.join(taken)}.")
        taken.append(name)


def _on_any_rank(domain: Domain, labels: Ints) -> list[int]:
    return sorted(set[int]().union(*domain.comm.allgather(np.unique(labels).tolist())))


def _with_labels(
    layout: MeshLayout, sources: Mapping[int, tuple[str, int]], used: frozenset[int]
) -> MeshLayout:
    """`sources` has the part of each new label, and the label that its facets had."""
    sides = layout.boundaries.labels
    labels = {name: own & used for name, own in sides.items() if own & used}
    for new, (part, _) in sources.items():
        labels[part] = labels.get(part, frozenset()) | {new}
    cut = {name: frozenset(new for new, (_, old) in sources.items() if old in sides[name]) for name in sides}
    curves = {new: layout.curves[old] for new, (_, old) in sources.items() if old in layout.curves}
    return replace(
        layout,
        boundaries=Names(
            labels, {n: name for n, name in layout.boundaries.numbers.items() if name in labels}
        ),
        cut_out={name: own for name, own in cut.items() if own},
        curves={label: curve for label, curve in {**layout.curves, **curves}.items() if label in used},
    )


class _Rim:
    """Facets, given as rows (cell, local facet). A point on them is given in the reference facet."""

    def __init__(self, domain: Domain, facets: Ints) -> None:
        self._domain, (self._cells, self._sides) = domain, facets.T
        self._vertices = np.array(basix.topology(domain.mesh.basix_cell())[-2])
        count = self._vertices.shape[1]
        self._corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float)[:count, : domain.dim - 1]
        self.centre = self._corners.mean(axis=0, keepdims=True)

    def points(self, on_facet: Floats, rows: Ints | slice) -> tuple[Floats, Floats]:
        """Their places on some of the facets and how far those may be off, of shape (3, facets, points)."""
        mesh, sides = self._domain.mesh, self._sides[rows]
        nodes = mesh.geometry.x[cell_nodes(mesh)[self._cells[rows]]]
        x = np.empty((len(sides), len(on_facet), 3))
        for side, vertices in enumerate(self._vertices):
            origin, *others = reference_vertices(mesh)[vertices[: self._domain.dim]]
            reference = origin + on_facet @ (np.reshape(others, (-1, len(origin))) - origin)
            # From a vertex, so that a coordinate which all nodes of the facet share comes out exactly.
            start = nodes[sides == side, vertices[0], None]
            x[sides == side] = start + geometry_basis(mesh, reference, 0)[0] @ (nodes[sides == side] - start)
        slack = _OF_A_CELL * np.ptp(nodes, axis=1)[:, None] + _ROUND_OFF * np.abs(x)
        return x.transpose(2, 0, 1), slack.transpose(2, 0, 1)

    def holds(self, name: str, given: Any, on_facet: Floats, rows: Ints | slice = slice(None)) -> np.ndarray:
        x, slack = (each.reshape(3, -1) for each in self.points(on_facet, rows))
        return holds(name, given, x, self._domain.dim, slack).reshape(-1, len(on_facet))

    def notes_on_size(self, name: str, given: Any, chosen: np.ndarray) -> tuple[str, ...]:
        """Whole facets may make a patch much larger or smaller than its condition does. Collective."""
        domain, subject, sizes = self._domain, f"the boundary {name!r}", np.zeros(len(chosen))
        spread = spread_points(domain.dim - 1, len(self._corners) == domain.dim)
        with all_or_none(domain.comm), about(subject):
            corners = self.holds(name, given, self._corners + _INSET * (self.centre - self._corners))
            cut = np.flatnonzero((corners != chosen[:, None]).any(axis=1))
            surplus = chosen[cut] - self.holds(name, given, spread, cut).mean(axis=1)
        rows = np.union1d(np.flatnonzero(chosen), cut)
        for side in np.unique(self._sides[rows]):
            here = rows[self._sides[rows] == side]
            sizes[here] = measures(domain, self._cells[here], domain.dim - 1, side)
        sizes[rows] *= domain.girth(self.points(self.centre, rows)[0][0, :, 0])
        return notes_on_size(domain.comm, subject, "facets", sizes @ chosen, sizes[cut] @ surplus)
