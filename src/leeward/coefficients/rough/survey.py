"""Finds the cells or facets in which data is rough, and a rule that integrates it there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from leeward.coefficients.fields import Field
from leeward.coefficients.rough.boxes import Boxes, CellParts, GaussRule
from leeward.coefficients.rough.cubature import (
    MOST_POINTS,
    UNDERFLOWING,
    cut_at_jumps,
    finite,
    greatest,
    longest,
    look_at,
    resolved,
)
from leeward.coefficients.rough.projection import Projection, project
from leeward.coefficients.rough.readers import Reader, is_blind, reader_of
from leeward.coefficients.rough.search import screened
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, extremes, largest, total

# Nothing is done unless the rough pieces' errors reach this share of ∫|f|, so smooth data is sampled.
_MATTERS = 1e-5
# By the dimension of the pieces: a box's share of the error, and the points for data with no enclosure.
_TOLERANCE, _BLIND_POINTS = {1: 1e-12, 2: 1e-7, 3: 1e-7}, {1: 2**14, 2: 2**17, 3: 2**18}
# With more points than this in all cells, their vertices say which are worth a look.
_FEW_POINTS = 2**19


class Shortfalls(NamedTuple):
    """As shares of ∫|f|: that of sampling, and what may be left. Then this rank's greatest, with its cell."""

    sampled: float = 0.0
    left: float = 0.0
    worst: tuple[float, int] = (-1.0, 0)


@dataclass(frozen=True)
class Found:
    """Data that is rough on some rank.

    Attributes:
        rule: It covers the rough pieces, and others that were looked at.
        values: The data at its points.
        is_rough: For each piece.
        is_inexact: Whether it is rough, or no cubic: the errors of a whole peak cancel, not those of a part.
        ranges: For each piece, the least and the greatest value.
        origin: If the data is a·f + b for the f of an earlier survey: what that found, a and b.
    """

    rule: GaussRule
    values: Floats
    is_rough: np.ndarray
    is_inexact: np.ndarray
    ranges: Floats
    errors: Shortfalls
    origin: tuple["Found", float, float] | None = None
    _kept: list[tuple[Floats, Projection]] = field(default_factory=list)

    def projected(self, element: Any, weights: Floats, chosen: np.ndarray) -> Projection:
        """In the cells of the chosen boxes, which must be the same in every call."""
        if self.origin:
            found, factor, shift = self.origin
            first = found.projected(element, weights, chosen)
            return first._replace(nodal=factor * first.nodal + shift)
        if not (self._kept and np.array_equal(self._kept[0][0], weights)):
            self._kept[:] = [(weights, project(self.rule.at, self.values, weights, element, chosen))]
        return self._kept[0][1]

    def of(self, values: Floats) -> "Found":
        """Other data at the same points."""
        ranges = ranges_of(self.rule.rows, values, len(self.is_rough))
        return replace(self, values=values, ranges=ranges, origin=None, _kept=[])

    def range(self, comm: Comm) -> tuple[float, float]:
        return extremes(comm, self.ranges[np.isfinite(self.ranges)])

    def boxes_in(self, cells: Ints) -> np.ndarray:
        return np.isin(self.rule.at.cells, cells)

    def ranges_in(self, pieces: CellParts, cells: Ints) -> Floats:
        """Those of all pieces of each of these cells, which are in increasing order."""
        own = np.isin(pieces.cells, cells)
        return ranges_of(np.searchsorted(cells, pieces.cells[own]), self.ranges[:, own], len(cells))


class Survey:
    """Of a scalar field on some pieces. Its methods are collective.

    Args:
        pieces: Those.
        data: The field.
        degree: That of the polynomials that will stand for it.
        others: What else the rule must resolve.
        reader: A function of the field, to survey in its place.

    Attributes:
        is_zero: Whether the last survey saw nothing but 0.
    """

    def __init__(
        self,
        pieces: CellParts,
        data: Field,
        degree: int,
        others: Sequence[Reader] = (),
        reader: Reader | None = None,
    ) -> None:
        self.pieces, self.reader, self.is_zero = pieces, reader or reader_of(data), False
        self._field, self._others, self._comm = data, others, pieces.domain.comm
        self._count, self._is_blind = self._comm.allreduce(len(pieces.cells)), is_blind(data)
        self._is_small = self._count * 5**pieces.dim <= _FEW_POINTS or pieces.dim < pieces.domain.dim
        self._is_spread = self._is_blind and self._is_small
        self._points = max(3, degree + 1 + (pieces.dim > 1 and pieces.domain.mesh.ufl_cell().is_simplex))
        self._last: tuple[Ints, Floats, Found] | None = None

    def __call__(self, jumps: np.ndarray | None = None) -> Found | None:
        """At the present time. With `jumps`, those pieces count as rough, and the rule covers all it can."""
        try:
            return self._surveyed(jumps)
        except Exception as error:
            # A callable or a file may fail at points that no form needs. It does so on all ranks.
            if not self._is_blind or isinstance(error, MemoryError):
                raise
            return None

    def _surveyed(self, jumps: np.ndarray | None) -> Found | None:
        comm, (boxes, level, typical) = self._comm, self._candidates(jumps)
        if not anywhere(comm, len(boxes.rows)):
            return None
        values, misfits, hidden, is_rough = look_at(self.reader, boxes)
        low, high, volumes = values.min(axis=0), values.max(axis=0), boxes.volumes
        if self._is_spread:
            seen = ranges_of(self._spread.rows, finite(self.reader.values(self._spread.places)), len(low))
            hidden = np.maximum(seen[1] - high, low - seen[0])
            hidden *= hidden > (high - low) / 2
        if level is None:
            level = float(np.clip(0, *extremes(comm, values)))
            self.is_zero = largest(comm, np.append(values, hidden)) < UNDERFLOWING
        sizes, noise = volumes * np.abs(values - level).mean(axis=0), 1e-10 * abs(level) + UNDERFLOWING
        size, volume, count = total(comm, np.array([sizes.sum(), volumes.sum(), len(low)]))
        rest, faint = typical * volume * self._count / count, 0.1 * (typical or size / volume) + noise
        misfit, hidden = volumes * misfits.max(axis=0), hidden * (hidden > faint)
        errors = misfit * is_rough
        if jumps is not None:
            errors[jumps[boxes.rows]] = np.inf
        if comm.allreduce((errors + volumes * hidden).sum()) <= _MATTERS * (size + rest):
            return None
        first = np.append(values, low + hidden * self._is_spread)
        if again := self._again(boxes.rows, first, hidden):
            return again

        fine, tolerance = boxes, _TOLERANCE[self.pieces.dim]
        if self._is_spread:
            is_wanted = (errors + hidden > 0) | (misfit > tolerance * size)
            fine = Boxes.joined([self._spread.only(is_wanted[self._spread.rows]), boxes.only(~is_wanted)])
        for other in self._others:
            fine = resolved(comm, other, fine, tolerance)[0]
        fine, doubts, axes = resolved(comm, self.reader, fine, tolerance, level, rest, faint)
        count, rule = len(self.pieces.cells), self._rule(fine, axes, jumps is not None)
        exact = self.reader.values(rule.at)
        if anywhere(comm, (~np.isfinite(exact)).all(axis=0).any()):
            # That is no singular point. The assembly reports it, if it matters.
            return None
        exact, doubts = finite(exact), sums_of(fine.rows, doubts[None], count)[boxes.rows]
        ranges = ranges_of(rule.rows, exact, count)
        ranges[:, boxes.rows] = (
            np.minimum(ranges[0, boxes.rows], low),
            np.maximum(ranges[1, boxes.rows], high),
        )
        amounts = sums_of(rule.rows, rule.weights * np.abs(exact - level), count)[boxes.rows]
        # An enclosure may have promised more than there is.
        has_peak = np.ptp(ranges[:, boxes.rows], axis=0) > 1.5 * (high - low) + noise
        errors += has_peak * np.abs(amounts - sizes) + doubts
        error, doubt, size = total(comm, np.array([errors.sum(), doubts.sum(), amounts.sum()]))
        if error <= _MATTERS * (size := size + rest):
            return None
        masks, blamed = np.zeros((2, count), bool), np.append(doubts if doubt else errors, -1)
        masks[:, boxes.rows] = np.array([errors, errors + misfit]) > 1e-10 * size
        whole = size + 1e-3 * abs(level) * volume or 1e-300
        shares = Shortfalls(
            error / whole, doubt / whole, (blamed.max(), np.append(boxes.cells, 0)[blamed.argmax()])
        )
        found = Found(rule, exact, masks[0], masks[1], ranges, shares)
        self._last, self.is_zero = (boxes.rows, np.append(first, exact), found), False
        return found

    def _candidates(self, jumps: np.ndarray | None) -> tuple[Boxes, float | None, float]:
        """With what `screened` says of the level, unless they are all pieces."""
        if self._is_small:
            return self._all, None, 0.0
        needs, level, typical = screened(self.pieces, self._field, self.reader)
        self.is_zero = not (level or typical)
        if jumps is not None:
            needs[jumps] = largest(self._comm, needs) or 1
        chosen = greatest(self._comm, needs, MOST_POINTS // 5**self.pieces.dim)
        return self.pieces.boxes(np.flatnonzero(chosen)), level, typical

    def _rule(self, boxes: Boxes, axes: Ints, is_whole: bool) -> GaussRule:
        if is_whole and self._count * self._points**self.pieces.dim <= MOST_POINTS:
            left_out = np.setdiff1d(np.arange(len(self.pieces.cells)), boxes.rows)
            boxes, axes = (
                Boxes.joined([boxes, self.pieces.boxes(left_out)]),
                np.append(axes, 0 * left_out - 1),
            )
        if anywhere(self._comm, (axes >= 0).any()):
            return cut_at_jumps(self.reader, boxes, axes, self._points)
        return GaussRule.joined([boxes.rule(self._points)])

    def _again(self, rows: Ints, first: Floats, hidden: Floats) -> Found | None:
        """The last findings, if the data has kept its shape. Most data changes only its strength."""
        if (
            self._last is None
            or self._others
            or anywhere(self._comm, not np.array_equal(rows, self._last[0]))
        ):
            return None
        _, old, found = self._last
        new = np.append(first, values := finite(self.reader.values(found.rule.at)))
        (low, high), (start, end) = extremes(self._comm, new), extremes(self._comm, old)
        if high == low or start == end or anywhere(self._comm, (hidden > 0) @ ~found.is_inexact[rows]):
            return None
        for sign, at_start in ((1, low), (-1, high)):
            shift = at_start - (factor := sign * (high - low) / (end - start)) * start
            is_same = np.allclose(factor * old + shift, new, 1e-12, 1e-12 * abs(shift) + 1e-290)
            if not anywhere(self._comm, not is_same):
                ranges = (factor * found.ranges + shift)[::sign]
                return replace(found, values=values, ranges=ranges, origin=(found, factor, shift))
        return None

    @cached_property
    def _all(self) -> Boxes:
        return self.pieces.boxes(np.arange(len(self.pieces.cells)))

    @cached_property
    def _spread(self) -> Boxes:
        """All pieces, with the large ones divided so that the points are spread evenly."""
        boxes, dim = self._all, self.pieces.dim
        volumes, points = boxes.volumes, _BLIND_POINTS[dim] / (1 if dim == self.pieces.domain.dim else 4)
        largest = 1.37 * self._comm.allreduce(volumes.sum()) * 5**dim / points
        while (is_large := volumes[boxes.rows] > largest).any():
            boxes = boxes.halved(np.where(is_large, longest(boxes.lengths), -1))
            volumes = np.where(volumes > largest, volumes / 2, volumes)
        return boxes


def sums_of(rows: Ints, terms: Floats, count: int) -> Floats:
    """The sum of the columns that belong to each row."""
    return np.bincount(rows, terms.sum(axis=0), count).astype(float)


def ranges_of(rows: Ints, values: Floats, count: int) -> Floats:
    """The least and the greatest value in the columns that belong to each row."""
    ranges = np.full((2, count), np.inf) * [[1], [-1]]
    np.minimum.at(ranges[0], rows, values.min(axis=0))
    np.maximum.at(ranges[1], rows, values.max(axis=0))
    return ranges
