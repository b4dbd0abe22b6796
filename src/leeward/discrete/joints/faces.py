"""Laws on a surface behind thin layers. They see the values on the surface, which their own fluxes move."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from leeward.discrete.joints.sheets import SurfaceNodes, Twins
from leeward.discrete.kinetics import Kinetics
from leeward.discrete.terms import LEAST, Beyond, Link, Nodes, Term, Unknown
from leeward.discrete.weak.skin import Bank
from leeward.problem.joints.surfaces import Area
from leeward.runtime.changes import Watch
from leeward.runtime.dense.small import inverses
from leeward.runtime.parallel import Floats, Ints

# A step of this share of a value ends the search. One more, along the slopes, leaves its square.
_SETTLED, _ROUND_OFF = 1e-8, 1e-14
_MOST_ITERATIONS = 200
# A step back is at most half of the last. That limit then grows again by this factor in each step.
_REGAINED = 1.2

# A species, and its side of the surface.
type Slot = tuple[int, int]


class Member(NamedTuple):
    """A law's term on one side of a surface, its number if it is among the `Laws`, and what it feeds."""

    term: Term
    number: int | None
    feeds: Mapping[Slot, float]
    is_reaction: bool


@dataclass(eq=False)
class Site:
    """A patch of the boundary, or one side of a joint between two pieces, and all laws that act there.

    Attributes:
        sheet: Its nodes.
        facets: Those of each side.
        labels: Those of the patch.
        joint: The name of the interface.
        regions: A label of each side's piece.
        side: Its own.
        twins: Of its nodes, on a joint.
    """

    sheet: SurfaceNodes
    facets: Sequence[Ints]
    labels: frozenset[int] = frozenset()
    joint: str = ""
    regions: Sequence[int] = ()
    side: int = 0
    twins: Twins | None = None
    members: list[Member] = field(default_factory=list)

    def slot(self, unknown: Unknown) -> Slot:
        return unknown.species, self.side ^ unknown.is_across

    @property
    def species(self) -> list[int]:
        named = ((*each.term.species, *(s for s, _ in each.feeds)) for each in self.members)
        return sorted(set[int]().union(*named))


class AtFace(NamedTuple):
    """At the nodes of a face: the value in each slot, those of the members, and their slopes."""

    surface: Floats
    values: Floats
    slopes: Floats


class Face:
    """A site where some species have a thin layer.

    Attributes:
        site: The laws.
        layered: Those species.
        banks: Reads each side for one of them, at the present time. Collective.
        slots: Every species on every side.
        nodes: The owned ones.
    """

    def __init__(
        self, site: Site, layered: Sequence[int], banks: Callable[[int], list[Bank]], watch: Watch
    ) -> None:
        self.site, self.layered, self.banks = site, layered, banks
        self._watch = watch
        self.slots = [(s, side) for s in site.species for side in range(len(site.facets))]
        self.nodes = np.flatnonzero(site.sheet.areas > 0)

    def frozen(self) -> "FrozenFace":
        """At the present time. It is the same object until what the watch has changes. Collective."""
        if self._watch.has_changed():
            self._frozen = FrozenFace(self)
        return self._frozen


class FrozenFace:
    """At one time, solves w = v + R J(w) at each node. Here v is the value that no law has moved. Collective.

    Attributes:
        banks: By slot.
        feeds: At each node, what a unit of each member adds to the flux into each slot.
        shares: For each slot, the share of its flux that leaves again, and does not reach its node.
    """

    def __init__(self, face: Face) -> None:
        self.site, self.slots, self.nodes = site, slots, nodes = face.site, face.slots, face.nodes
        self.banks = {(s, side): each for s in face.layered for side, each in enumerate(face.banks(s))}
        terms, areas = [self._on_slots(each.term.frozen()) for each in site.members], site.sheet.areas
        made = np.array([[each.feeds.get(slot, 0.0) for each in site.members] for slot in slots])
        densities = np.array([each.weight.amounts for each in terms if isinstance(each.weight, Area)])
        densities /= np.where(areas > 0, areas, 1)
        reactions, count = sum(each.is_reaction for each in site.members), len(slots)
        self._kinetics = Kinetics(terms, made, 0 * made, densities, reactions, np.zeros(count, bool))
        bare = np.outer([0, 0, 0, 1, 0], np.ones(len(areas)))
        rows = np.array([np.broadcast_arrays(*self.banks[s][1:]) if s in self.banks else bare for s in slots])
        resistances, self.shares, self._pulls, self._kept, self._supplied = rows[..., nodes].swapaxes(0, 1)
        self.feeds = made[..., None] * densities[:, nodes]
        self._gains = ((1 - self.shares) * resistances)[:, None] * self.feeds
        self._mixing: Floats = (1 - self.shares)[:, None] * np.eye(count)[..., None]
        if site.twins:
            self._mixing[range(count), np.arange(count) ^ 1] = self.shares
        self._last: tuple[Sequence[Floats], AtFace] | None = None

    def __call__(self, u: Floats, floors: Floats, spans: Floats | None = None) -> AtFace:
        """With the slopes by each slot's node, and then by its skin.

        Beside a steep front, a cell's slope can lead past the values around it. That makes no amount
        negative, and with `spans` it leads no species out of its own.
        """
        species, (own, skins) = [s for s, _ in self.slots], np.zeros((2, len(self.slots), len(self.nodes)))
        for row, (s, side) in enumerate(self.slots):
            own[row] = (self.site.twins(u[s]) if self.site.twins and side != self.site.side else u[s])[
                self.nodes
            ]
            if bank := self.banks.get((s, side)):
                skins[row] = bank.skin(u[s])[self.nodes]
        if spans is not None:
            skins = own - (own - skins).clip(*spans[species].T[..., None])
        # The members ask in turn.
        asked = own, skins, floors[species]
        if self._last is None or not all(map(np.array_equal, self._last[0], asked)):
            with np.errstate(all="ignore"):
                self._last = asked, self._settled(*asked)
        return self._last[1]

    def _settled(self, own: Floats, skins: Floats, floors: Floats) -> AtFace:
        y, is_amount = self._kept * own - skins + self._supplied, floors[:, None] > 0
        counts, is_negative = ~(is_amount & (y < 0)), is_amount & (own < 0)
        y = counts * y + is_negative * own
        beyond = y[np.arange(len(y)) ^ 1] if self.site.twins else 0
        found = self._solved(y + (self._pulls + self.shares * (beyond - y)), floors)
        by_y = np.einsum("tsn,srn->trn", found.slopes, self._mixing)
        return found._replace(slopes=np.hstack([by_y * (counts * self._kept + is_negative), -by_y * counts]))

    def _on_slots(self, term: Term) -> Term:
        term.species = [self.slots.index(self.site.slot(each)) for each in term.unknowns]
        term.twins = None
        return term

    def _solved(self, v: Floats, floors: Floats) -> AtFace:
        """With the slopes by v. A node that finds no root gets NaN."""
        kinetics, unit = replace(self._kinetics, is_amount=floors > 0, least=floors), np.eye(len(v))
        count, size, has_jump = len(kinetics.terms), v.shape[1], any(each.has_jump for each in kinetics.terms)
        found = AtFace(v.copy(), np.full((count, size), np.nan), np.zeros((count, *v.shape)))
        places, w, reach = np.arange(size), v, np.full(v.shape, np.inf)
        last, lacked, before = 0 * v, 0 * v, np.zeros((count, size))
        for _ in range(_MOST_ITERATIONS):
            values, own = kinetics(w, self.nodes[places])
            slopes, gains = np.zeros((count, *w.shape)), self._gains[..., places]
            for row, term, each in zip(slopes, kinetics.terms, own, strict=True):
                np.add.at(row, term.species, each)
            parts = gains * values
            lack = w - v[:, places] - parts.sum(axis=1)
            has_turned = lack * lacked < 0
            if has_jump:
                # The surface may stay at the jump, with a flux between those of its two sides.
                is_caught = has_turned & (np.abs(last) <= _SETTLED * np.minimum(np.abs(w), np.abs(lack)))
                slopes = np.where(is_caught & (last != 0), (before - values)[:, None] / last, slopes)
            matrices = unit - np.einsum("stn,trn->nsr", gains, slopes)
            step = np.einsum("nsr,rn->sn", inverse := inverses(matrices), lack)
            is_small = np.abs(step) <= _SETTLED * np.abs(w)
            is_small |= np.abs(lack) <= _ROUND_OFF * (np.abs(w) + np.abs(parts).sum(axis=1))
            is_done = is_small.all(axis=0) & inverse.any(axis=(1, 2))
            found.surface[:, places[is_done]] = (w - step)[:, is_done]
            found.values[:, places[is_done]] = (values - (slopes * step).sum(axis=1))[:, is_done]
            found.slopes[..., places[is_done]] = np.einsum("tsn,nsr->trn", slopes, inverse)[..., is_done]
            if not (goes_on := ~is_done & np.isfinite(lack + step).all(axis=0)).any():
                break
            # Where a law feeds itself, Newton's step would lead to a root that is unstable.
            step = np.where(np.linalg.det(matrices) > 0, step, lack)
            reach = np.where(has_turned & (step * last < 0), np.abs(last) / 2, _REGAINED * reach)
            moved = w - step.clip(-reach, reach)
            # A slope says nothing of the other side of zero.
            moved[
                kinetics.is_amount[:, None] & (((w > LEAST) & (moved < 0)) | ((w < 0) & (moved > LEAST)))
            ] = 0
            places = places[goes_on]
            last, w, reach, lacked, before = (
                each[:, goes_on] for each in (w - moved, moved, reach, lack, values)
            )
        return found


class OnFace(Term):
    """One member of a face; or else what its laws feed into a slot, and the layer does not let through."""

    solver: FrozenFace
    varies_in_time = True

    def __init__(self, face: Face, like: Term, member: int | None = None, slot: Slot = (0, 0)) -> None:
        self.face, self._member, self._slot, site = face, member, slot, face.site
        self.name, self.weight, self.support = like.name, like.weight, site.sheet.areas > 0
        self.is_mirrored, self.is_passing, self.has_jump = like.is_mirrored, like.is_passing, like.has_jump
        self.reads = site.species
        count, skins = len(face.slots), [row for row, (s, _) in enumerate(face.slots) if s in face.layered]
        self._slopes = [*range(count), *(count + row for row in skins)]
        self.unknowns = [Unknown(s, side != site.side) for s, side in face.slots]
        self.unknowns += [Unknown(face.slots[row][0], True) for row in skins]
        self.species = [each.species for each in self.unknowns]

    @property
    def is_local(self) -> bool:
        return False

    def frozen(self) -> "OnFace":
        term = copy(self)
        term.solver = self.face.frozen()
        return term

    def link(self, row: int) -> Link:
        if (slot := self._slopes[row] - len(self.face.slots)) >= 0:
            return self.solver.banks[self.face.slots[slot]].skin
        assert self.face.site.twins is not None
        return self.face.site.twins

    def value(self, u: Floats, floors: Floats) -> Floats:
        return self(u, floors, slice(None))[0]

    def __call__(self, u: Floats, floors: Floats, nodes: Nodes) -> tuple[Floats, Floats, list[Beyond]]:
        face, result = self.solver, np.zeros((1 + len(self.unknowns), u.shape[1]))
        if isinstance(nodes, slice):
            _, values, slopes = face(u, floors)
            if self._member is None:
                shares = face.shares[row := face.slots.index(self._slot)] * face.feeds[row]
                values, slopes = (shares * values).sum(axis=0), (shares[:, None] * slopes).sum(axis=0)
            else:
                values, slopes = values[self._member], slopes[self._member]
            result[:, face.nodes] = np.vstack([values, slopes[self._slopes]])
        return result[0], result[1:], []
