"""Where a species exists: in the whole domain, in some regions, or on a surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.meshing.cells import facet_nodes, local_size
from leeward.meshing.domain import Domain
from leeward.meshing.joints.split import split_of
from leeward.meshing.labels import NO_LABEL
from leeward.problem.joints.interfaces import Joint, region_named, scales_of
from leeward.problem.joints.surfaces import Surface, surface_named
from leeward.runtime.errors import InputError, about, concerning, shown
from leeward.runtime.parallel import Floats, Ints


@dataclass(frozen=True, eq=False)
class Extent:
    """The unknown of a solve is u over its scale, which is level at rest and so has bounds.

    Attributes:
        regions: Their names; none for all.
        exists: For each label, whether the species fills those cells.
        scales: For each label, what the partitions make of u.
        surface: The surface that it lives on, if any.
        domain: The domain, with no label on the facets of cells that the species does not fill.
    """

    regions: tuple[str, ...]
    exists: np.ndarray
    scales: Floats
    surface: Surface | None
    domain: Domain

    @property
    def is_whole(self) -> bool:
        return bool(self.exists.all())

    @property
    def words(self) -> str:
        """For a message."""
        if self.surface:
            return f"on {self.surface.name!r}"
        return f"in {' and '.join(map(repr, self.regions))}"

    @property
    def cells(self) -> np.ndarray:
        """Which owned and ghost cells it fills."""
        return np.asarray(self.exists[self.domain.cell_labels])

    @property
    def owned_cells(self) -> Ints:
        """Those that it fills, or on whose facets it lives."""
        return (
            self.surface.facets[:, 0]
            if self.surface
            else np.flatnonzero(self.cells[: self.domain.owned_cells])
        )

    def present(self, V: fem.FunctionSpace) -> np.ndarray:
        """Which owned and ghost nodes it has. Collective."""
        if self.surface is None:
            return self._by_piece(self.exists, V) > 0
        found = np.zeros(local_size(V), bool)
        found[facet_nodes(V, self.surface.facets)] = True
        return found

    def scale(self, V: fem.FunctionSpace) -> Floats | None:
        """That of the owned and ghost nodes; None if it is 1 everywhere."""
        return None if (self.scales == 1).all() else self._by_piece(self.scales, V)

    def _by_piece(self, by_label: np.ndarray, V: fem.FunctionSpace) -> Floats:
        if (split := split_of(V)) is None:
            return np.ones(local_size(V))
        values = np.zeros(len(by_label))
        values[split.cut.pieces] = by_label
        return values[split.pieces]


def filled_labels(domain: Domain, regions: Any) -> tuple[tuple[str, ...], np.ndarray]:
    """The names of these regions, and for each label whether it is in one. None stands for all."""
    labels = domain.layout.regions.labels
    count = 1 + max((max(each) for each in labels.values()), default=0)
    if regions is None:
        return (), np.ones(count, bool)
    keys = [regions] if isinstance(regions, str | int) else regions
    if not isinstance(keys, Sequence) or not keys:
        raise InputError(f"found {shown(regions)}; expected a list of their names.")
    names = tuple(region_named(domain, key) for key in keys)
    others = frozenset[int]().union(*labels.values()).difference(*(labels[name] for name in names))
    return names, ~np.isin(np.arange(count), list(others))


def extent_of(domain: Domain, regions: Any, on: Any, joints: Sequence[Joint]) -> Extent:
    if regions is not None and on is not None:
        raise InputError("on came with regions; expected one of them.", "on")
    with concerning("regions"), about("regions"):
        (names, exists), surface = filled_labels(domain, regions), None
    if on is not None:
        with concerning("on"), about("on"):
            exists, surface = np.zeros_like(exists), surface_named(domain, on, joints)
    scales = scales_of(domain, joints, exists)
    if not exists.all():
        facets = domain.facets.copy()
        facets[~exists[domain.cell_labels[facets[:, 0]]], 2] = NO_LABEL
        domain = Domain(domain.mesh, domain.layout, facets, domain.cell_labels, domain.notes)
    return Extent(names, exists, scales, surface, domain)
