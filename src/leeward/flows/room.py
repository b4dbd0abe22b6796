"""Where a flow is: its cells, its walls, its named sides and its separate pieces."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from leeward.flows.geometry import connected, flux_space, summed
from leeward.flows.kinds import OPEN, WALL, word_of
from leeward.meshing.cells import Cells, facet_nodes, points_in, reference_centre
from leeward.meshing.domain import Domain
from leeward.meshing.files.elements import components
from leeward.meshing.joints.split import with_twins
from leeward.meshing.spaces import space_on
from leeward.runtime.errors import InputError, shown, shown_point
from leeward.runtime.parallel import Floats, Ints, anywhere, total

NO_FACETS: Ints = np.empty((0, 2), np.int32)


class Room:
    """Facets are rows (owned cell of the room, local facet). Making one is collective, as are its methods.

    Attributes:
        cells: A mask over the owned and ghost cells.
        owned: The owned ones.
        baffles: The walls that have the room on both sides.
    """

    def __init__(self, domain: Domain, chosen: Cells) -> None:
        self.domain, self.cells = domain, np.zeros(domain.local_cells, bool)
        self.cells[chosen] = True
        self.owned = np.flatnonzero(self.cells[: domain.owned_cells]).astype(np.int32)
        self.is_whole, self.baffles = not anywhere(domain.comm, not self.cells.all()), NO_FACETS
        self._faces = flux_space(domain, 1)
        faces = self._faces.dofmap.list[self.owned]
        self._is_inside = summed(self._faces, faces)[:, 0] > 1
        rows, sides = np.nonzero(~self._is_inside[faces])
        self._edge = np.column_stack([self.owned[rows], sides]).astype(np.int32)

    def with_baffles(self, facets: Ints) -> "Room":
        other = copy(self)
        other.baffles = facets
        vars(other).pop("pieces", None)
        return other

    def facets_with(self, labels: frozenset[int]) -> Ints:
        facets = self.domain.facets_with(labels)
        return np.asarray(facets[self.cells[facets[:, 0]]])

    def inside(self, facets: Ints) -> Ints:
        """Those that have the room on both sides."""
        return np.asarray(facets[self._is_inside[self._numbers(facets)]])

    def walls(self, *but: Ints) -> Ints:
        """All of its edge and its baffles, but for some facets."""
        facets = np.vstack([self._edge, self.baffles])
        return facets[~np.isin(self._numbers(facets), self._numbers(np.vstack([NO_FACETS, *but])))]

    def seen_from_inside(self, facets: Ints) -> Ints:
        """Those of its edge and its baffles that are among these facets, which may be of other cells."""
        walls = self.walls()
        return np.asarray(walls[summed(self._faces, self._numbers(facets))[self._numbers(walls), 0] > 0])

    def measure(self, degree: int) -> ufl.Measure:
        dx = ufl.Measure("dx", self.domain.mesh, metadata={"quadrature_degree": degree})
        return dx if self.is_whole else dx(0, subdomain_data=self._listed)

    def sides(self, given: Any, expected: str) -> dict[str, tuple[Any, Ints]]:
        """The user's entries and their facets, by the boundaries' own names."""
        domain, found, taken = self.domain, dict[str, tuple[Any, Ints]](), dict[str, frozenset[int]]()
        if not isinstance(given, Mapping):
            raise InputError(f"the boundaries are {shown(given)}; expected {expected}.")
        for key, labels in domain.claimed(given).items():
            name, facets, word = domain.boundary_name(key), self.facets_with(labels), word_of(given[key])
            if labels & domain.layout.interior and word not in (OPEN, WALL):
                raise InputError(
                    f'{name!r} lies inside the domain; expected a part of the boundary, or "wall" or "open".'
                )
            if labels == domain.layout.axis and word in (None, OPEN):
                raise InputError(
                    f"{name!r} lies at radius 0, where it has no area, so nothing can flow through it. "
                    "For a well, start the mesh at its radius."
                )
            if other := next((other for other in taken if taken[other] & labels), None):
                raise InputError(f"the boundaries {other!r} and {name!r} overlap; expected just one of them.")
            if not anywhere(domain.comm, len(facets)):
                raise InputError(f"{name!r} does not touch the region of this flow; expected a side of it.")
            found[name], taken[name] = (given[key], facets), labels
        return found

    @cached_property
    def pieces(self) -> "Pieces":
        """The parts between which nothing can flow."""
        faces = self._faces.dofmap.list[self.owned]
        is_shut = summed(self._faces, self._numbers(self.baffles))[faces, 0] > 0
        first = faces[np.arange(len(faces)), is_shut.argmin(axis=1)][:, None]
        numbers, count = connected(self._faces.dofmap.index_map, np.where(is_shut, first, faces))
        return Pieces(self, numbers[first[:, 0]], count)

    def hats(self) -> fem.FunctionSpace:
        """The functions of degree 1 that may jump at the baffles."""
        domain, comm, plain = self.domain, self.domain.comm, space_on(self.domain.mesh, "Lagrange", 1)
        if not anywhere(comm, len(self.baffles)):
            return plain
        shared = facet_nodes(plain, self.baffles)
        cells, corners = np.nonzero(np.isin(plain.dofmap.list, shared) & self.cells[:, None])
        # Around a node, the cells that share an open facet there are on one side.
        topology, faces = basix.topology(domain.mesh.basix_cell()), self._faces.dofmap.list[cells]
        has_corner = np.array([[n in facet for facet in topology[-2]] for n in range(len(topology[0]))])
        is_open = summed(self._faces, self._numbers(self.baffles))[faces, 0] == 0
        rows, facets = np.nonzero(has_corner[corners] & is_open)
        nodes = plain.dofmap.index_map.local_to_global(plain.dofmap.list[cells, corners])
        numbers = domain.mesh.topology.index_map(domain.dim).local_to_global(cells.astype(np.int32))
        through = self._faces.dofmap.index_map.local_to_global(faces[rows, facets])
        own = np.column_stack([nodes, numbers])
        links = np.stack([own[rows], np.column_stack([nodes[rows], -1 - through])], axis=1)
        links = np.vstack(comm.allgather(np.vstack([links, np.stack([own, own], axis=1)])))
        items, index = np.unique(np.vstack([links.reshape(-1, 2), own]), axis=0, return_inverse=True)
        group = components([index[: 2 * len(links)].reshape(-1, 2)], len(items))
        # Both the items and their groups come in the order of the nodes.
        side = group - group[np.searchsorted(items[:, 0], items[:, 0])]
        sides = np.zeros(plain.dofmap.list.shape, np.int32)
        sides[cells, corners] = side[index[2 * len(links) :]]
        return with_twins(plain, shared, sides, int(side.max()) + 1)[0]

    @cached_property
    def _listed(self) -> list[tuple[int, Ints]]:
        return [(0, self.owned)]

    def _numbers(self, facets: Ints) -> Ints:
        return np.asarray(self._faces.dofmap.list[facets[:, 0], facets[:, 1]])


class Pieces:
    """A division of a room. Its methods are collective.

    Attributes:
        of_cell: The piece of each owned cell, or −1 outside the room.
    """

    def __init__(self, room: Room, numbers: Ints, count: int) -> None:
        self._room, self.count, self.of_cell = room, count, np.full(room.domain.owned_cells, -1)
        self.of_cell[room.owned] = numbers

    def sums(self, cells: Ints, by_cell: Floats | None = None) -> Floats:
        """For each piece, the sum over those of these cells that it has, by default of 1."""
        cells = np.unique(cells)
        weights = None if by_cell is None else by_cell[cells]
        return total(
            self._room.domain.comm, np.bincount(self.of_cell[cells], weights, self.count).astype(float)
        )

    def of_nodes(self, V: fem.FunctionSpace) -> Ints:
        """The piece of each owned unknown; for one that several share, any."""
        owned, size = self._room.owned, V.dofmap.index_map.size_local
        found = np.stack([self.of_cell[owned], 0 * owned + 1], axis=1)[:, None]
        sums, counts = summed(V, V.dofmap.list[owned], found, 2)[:size].T
        return np.repeat((sums // np.maximum(counts, 1)).astype(int), V.dofmap.index_map_bs)

    def name(self, piece: int) -> str:
        """How a message refers to one."""
        domain = self._room.domain
        if self.count == 1:
            return "the domain" if self._room.is_whole else "its region"
        cells = np.flatnonzero(self.of_cell == piece)[:1]
        x = points_in(domain.mesh, cells, reference_centre(domain.mesh))[: domain.dim, :, 0].T
        return f"the separate piece of the mesh around {shown_point(np.vstack(domain.comm.allgather(x))[0])}"

    def require_reached(self, cells: Ints, by: str) -> None:
        if (cut_off := self.sums(cells) == 0).any():
            raise InputError(
                f"{self.name(int(cut_off.argmax()))} is cut off from every {by}. If it should be joined "
                "to the rest, the two must share their nodes; in Gmsh, use Coherence or BooleanFragments."
            )
