"""What a viscous flow does at each of its boundaries, as the user states it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl

from leeward.coefficients.conversion import one_number
from leeward.coefficients.fields import Field, Fit
from leeward.coefficients.role import Role
from leeward.flows.geometry import boundary, by_cell, girth, nodes_on, normal_squares, normals
from leeward.flows.kinds import OPEN, SLIP, WALL, word_of
from leeward.flows.room import NO_FACETS, Room
from leeward.meshing.cells import cell_nodes, reference_vertices
from leeward.meshing.spaces import space_on
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats, Ints, anywhere, total

EXAMPLE = 'such as {"inlet": 0.01, "outlet": "open"}'
# A given velocity is a wall's if its facets pass less than this share of it.
_ALONG = 1e-3


class Given(NamedTuple):
    """A boundary with a mean speed, or with a velocity."""

    name: str
    field: Field
    facets: Ints


class Sides:
    """Its methods are collective. `read` makes a field of the flow's data.

    Attributes:
        room: The room, with its baffles.
        given: The boundaries that move, or at which the flow enters.
        opened: The facets of the open ones.
        slipping: Those that are free of shear, with the axis of a symmetry.
        words: What was said of each name, if it was a word.
        notes: On the walls that were not listed.
    """

    def __init__(
        self, room: Room, boundaries: Any, read: Callable[[Any, Role], Field], is_driven: bool
    ) -> None:
        domain = room.domain
        sides = room.sides(boundaries, f'mean speeds, vectors, "open" or "slip" by boundary name, {EXAMPLE}')
        self.room, self.words = room, {name: word_of(entry) for name, (entry, _) in sides.items()}
        self.given = [_given(name, *each, read, room) for name, each in sides.items() if not self.words[name]]
        if not (self.given or is_driven):
            raise InputError(f"nothing drives the flow; expected a speed too, {EXAMPLE}, or a buoyancy.")

        def facets(word: str) -> Ints:
            named = (name for name in sides if not domain.boundary_labels(name) & domain.layout.interior)
            return np.vstack([NO_FACETS, *(sides[name][1] for name in named if self.words[name] == word)])

        self.opened = facets(OPEN)
        self.slipping = np.unique(np.vstack([facets(SLIP), room.facets_with(domain.layout.axis)]), axis=0)
        if not is_driven:
            cells = np.concatenate([self.opened[:, 0], *(each.facets[:, 0] for each in self.given)])
            room.pieces.require_reached(cells, "inlet and outlet")
        self.notes = list[str]()
        self.room = room.with_baffles(np.unique(np.vstack([NO_FACETS, *self._baffles()]), axis=0))

    def rates(self, side: Given) -> Floats:
        """What enters each owned cell through a boundary."""
        domain = self.room.domain
        if side.field.shape:
            speed = -ufl.dot(side.field.as_ufl(Fit(1)), ufl.FacetNormal(domain.mesh))
            return by_cell(domain, speed * girth(domain), boundary(domain, side.facets))
        areas = by_cell(domain, girth(domain), boundary(domain, side.facets))
        return one_number(side.field, f"the speed on {side.name!r}") * areas

    def curved(self) -> Ints | None:
        """The facets of the walls that the flow moves along, if any of those is not flat."""
        walls = [self.slipping, *(each.facets for each in self.given if self._is_wall(each))]
        return np.vstack(walls) if any(map(self._bends, walls)) else None

    def _bends(self, facets: Ints) -> bool:
        """Whether neighbours meet at an angle that is neither flat nor a right one, or a facet is curved."""
        domain, hats = self.room.domain, space_on(self.room.domain.mesh, "Lagrange", 1)
        if domain.dim == 1 or not anywhere(domain.comm, len(facets)):
            return False
        n = normals(domain, facets)
        tensors = normal_squares(hats, facets, n)[nodes_on(hats, facets)]
        turned = np.einsum("fpij,fj->fpi", tensors, n)
        askew = turned - np.einsum("fpi,fi->fp", turned, n)[..., None] * n[:, None]
        is_curved = cell_nodes(domain.mesh).shape[1] > len(reference_vertices(domain.mesh))
        return anywhere(domain.comm, is_curved or (np.abs(askew) > 1e-9).any())

    def _is_wall(self, side: Given) -> bool:
        if not side.field.shape:
            return False
        domain, b = self.room.domain, side.field.as_ufl(Fit(1))
        speeds = by_cell(domain, ufl.sqrt(ufl.dot(b, b)) * girth(domain), boundary(domain, side.facets))
        across, along = total(domain.comm, np.array([np.abs(self.rates(side)).sum(), speeds.sum()]))
        return bool(across < _ALONG * along)

    def _baffles(self) -> list[Ints]:
        """A named line in the fluid is a wall, unless it is listed as open, or the flow has no other way."""
        domain, found, unlisted = self.room.domain, list[Ints](), list[str]()
        for name in domain.boundaries:
            if (
                not (labels := domain.boundary_labels(name) & domain.layout.interior)
                or self.words.get(name) == OPEN
            ):
                continue
            if not anywhere(domain.comm, len(facets := self.room.inside(self.room.facets_with(labels)))):
                continue
            if self.words.get(name) == WALL or not self._blocks(facets):
                found.append(facets)
                unlisted += [repr(name)] * (name not in self.words)
        if unlisted:
            self.notes.append(
                f"the flow takes {' and '.join(unlisted)} for a wall, as it lies in the fluid. Among "
                'its boundaries, list it as "wall" to confirm that, or as "open" to let the flow through.'
            )
        return found

    def _blocks(self, facets: Ints) -> bool:
        pieces = self.room.with_baffles(facets).pieces
        passed = [pieces.sums(each.facets[:, 0]) > 0 for each in self.given if not self._is_wall(each)]
        return bool(((np.sum(passed, axis=0) == 1) & (pieces.sums(self.opened[:, 0]) == 0)).any())


def _given(name: str, entry: Any, facets: Ints, read: Callable[[Any, Role], Field], room: Room) -> Given:
    shapes = ((), (room.domain.dim,))
    with about(f'{name!r} takes a speed, a vector, "open" or "slip"'):
        field = read(entry, Role(f"the speed on {name!r}", shapes, np.unique(facets[:, 0]), facets=facets))
    if not field.shape:
        try:
            one_number(field, "")
        except InputError:
            raise InputError(
                f"the speed on {name!r} is {shown(entry)}; expected the mean speed, which is one number. For "
                "a profile, give the velocity as a vector."
            ) from None
    return Given(name, field, facets)
