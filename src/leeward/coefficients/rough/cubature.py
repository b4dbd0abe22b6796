"""Halving boxes until they resolve the data."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from leeward.coefficients.rough.boxes import Boxes, GaussRule
from leeward.coefficients.rough.readers import Places, Reader
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, total

MOST_POINTS, _MOST_HALVINGS = 2**22, 40
# A box smaller than this share of its coordinates would be lost in their round-off.
_SMALLEST = 1e-12
# Each finds a jump to a quarter.
_ZOOMS = 4
# Data is rough if it is further from a cubic than this share of its spread.
_ROUGH = 5e-3
# The far tail of a pulse has too few digits to judge.
UNDERFLOWING = 1e-280


class Look(NamedTuple):
    """What shows in each box.

    Attributes:
        misfits: Along each axis, how far the values are from a cubic.
        hidden: How far the data may pass them in between.
        is_rough: Whether they are too far from a cubic on any line.
    """

    values: Floats
    misfits: Floats
    hidden: Floats
    is_rough: np.ndarray


def look_at(reader: Reader, boxes: Boxes) -> Look:
    values = finite(reader.values(boxes.places))
    low, high, misfits = values.min(axis=0), values.max(axis=0), boxes.misfits(values)
    excess = beyond(reader, boxes.places, low, high)
    # An enclosure is often a few times too wide.
    hidden = np.where(excess > 10 * (high - low), excess, 0)
    noise = 1e-10 * np.minimum(np.abs(low), np.abs(high)) + UNDERFLOWING
    return Look(
        values, misfits.mean(axis=1), hidden, misfits.max(axis=(0, 1)) > _ROUGH * (high - low) + noise
    )


def resolved(
    comm: Comm,
    reader: Reader,
    boxes: Boxes,
    tolerance: float,
    level: float = 0.0,
    rest: float = 0.0,
    faint: float = 0.0,
) -> tuple[Boxes, Floats, Ints]:
    """Boxes that fill the same pieces, and the error and the worst axis of each that stays too large.

    The tolerance is a box's share of ∫|f − level|, of which `rest` lies outside the boxes. What may be
    hidden is not looked for if it is `faint`. Collective.
    """
    done, doubts, worst, dim = [], [], [], len(boxes.shares)
    # On a line a round costs more than its points do.
    budget, cuts = MOST_POINTS // 5**dim, 3 if dim == 1 else 1
    for left in reversed(range(_MOST_HALVINGS * dim)):
        values, misfits, hidden, is_rough = look_at(reader, boxes)
        volumes, misfit = boxes.volumes, misfits.max(axis=0)
        hidden *= hidden > faint
        sizes, needs = volumes * np.abs(values - level).mean(axis=0), volumes * np.maximum(misfit, hidden)
        noise = 1e-10 * abs(level) + 1e-13 * np.abs(values).max(axis=0)
        needs[needs <= tolerance * (rest + comm.allreduce(sizes.sum())) + noise * volumes] = 0
        axes = longest(
            np.where(hidden > misfit, _may_hide(comm, reader, boxes, values, hidden) * boxes.lengths, misfits)
        )
        has_room = boxes.lengths[axes, np.arange(len(axes))] > _SMALLEST * np.abs(boxes.places.x[:, 0]).max(
            axis=0
        )
        is_halved = greatest(comm, needs * has_room, budget // (3 * 2**cuts) if left else 0)
        done.append(boxes.only(~is_halved))
        # The errors at a jump have either sign, and mostly cancel. A low excess may be slack.
        unseen = hidden * has_room * (hidden > np.abs(values).max(axis=0))
        doubts.append(((needs > 0) * volumes * (0.1 * misfit + unseen))[~is_halved])
        worst.append(np.where(((needs > 0) | is_rough) & (misfit > hidden), axes, -1)[~is_halved])
        count, settled = total(comm, np.array([is_halved.sum(), sizes[~is_halved].sum()]))
        budget, rest = budget - 2**cuts * int(count), rest + settled
        if not count:
            break
        boxes = boxes.only(is_halved)
        for cut in range(cuts):
            boxes = boxes.halved(np.tile(axes[is_halved], 2**cut))
    return Boxes.joined(done), np.concatenate(doubts), np.concatenate(worst)


def cut_at_jumps(reader: Reader, boxes: Boxes, axes: Ints, count: int) -> GaussRule:
    """A rule in which each line along a box's axis ends at the data's jump, and goes on from there.

    Halving alone follows a slanted surface too slowly. Boxes with the axis −1 stay whole. Collective.
    """
    roots, weights = np.polynomial.legendre.leggauss(count)
    roots, dim, parts = (roots + 1) / 2, len(boxes.shares), [boxes.only(axes < 0).rule(count)]
    for axis in range(dim):
        rule = boxes.only(axes == axis).rule(count)
        lines = np.moveaxis(np.arange(count**dim).reshape([count] * dim), axis, 0).reshape(count, -1)
        known = np.concatenate([rule.at.x, rule.at.reference, rule.weights[None]])[:, lines]
        known[-1] /= weights[:, None, None]
        powers = np.einsum("pk,cklb->pclb", np.linalg.inv(np.vander(roots)), known - known[:, :1])
        powers[-1] += known[:, 0]

        def along(s: Floats, powers: Floats = powers, cells: Ints = rule.at.cells) -> tuple[Places, Floats]:
            found = reduce(lambda total, power: total * s + power[:, None], powers[1:], powers[0][:, None])
            found = found.reshape(len(found), found.shape[1] * found.shape[2], len(cells))
            return Places(cells, *np.split(found[:-1], 2)), found[-1]

        start, shape = np.zeros(known.shape[2:]), known.shape[2:]
        for width in 0.25 ** np.arange(_ZOOMS):
            tried = (start + width * np.linspace(0, 1, 5)[:, None, None]).clip(1e-6, 1 - 1e-6)
            steps = np.diff(finite(reader.values(along(tried)[0])).reshape(5, *shape), axis=0)
            start += width / 4 * np.abs(steps).argmax(axis=0)
        cut = start + width / 8
        for first, length in ((0, cut), (cut, 1 - cut)):
            at, densities = along(first + length * roots[:, None, None])
            shares = (length * weights[:, None, None]).reshape(densities.shape)
            parts.append(GaussRule(rule.rows, at, densities * shares, rule.normals))
    return GaussRule.joined(parts)


def _may_hide(comm: Comm, reader: Reader, boxes: Boxes, values: Floats, hidden: Floats) -> np.ndarray:
    """The axes along which the data varies, or the enclosure of a middle line shows what is hidden."""
    dim, (cells, x, reference) = len(boxes.shares), boxes.places
    low, high, spreads = values.min(axis=0), values.max(axis=0), np.ones(boxes.shares.shape)
    for axis in range(dim) if dim > 1 and anywhere(comm, hidden.any()) else ():
        lines = np.moveaxis(np.arange(5**dim).reshape([5] * dim), axis, 0).reshape(5, -1)
        middle = lines[:, lines.shape[1] // 2]
        excess = beyond(reader, Places(cells, x[:, middle], reference[:, middle]), low, high)
        spreads[axis] = np.ptp(values[lines], axis=0).max(axis=0) + excess
    return np.asarray(spreads >= 1e-6 * spreads.max(axis=0))


def finite(values: Floats) -> Floats:
    """A point on a singularity carries no weight."""
    return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0)


def beyond(reader: Reader, at: Places, low: Floats, high: Floats) -> Floats:
    """How far the enclosure sticks out of a range; 0 where it is unknown."""
    least, most = reader.enclosure(at)
    return np.asarray(np.fmax(np.fmax(most - high, low - least), 0).clip(max=1e150))


def longest(lengths: Floats) -> Ints:
    """The axis of the greatest length, or the first of those that differ from it by round-off."""
    return np.asarray((lengths >= 0.999 * lengths.max(axis=0)).argmax(axis=0))


def greatest(comm: Comm, needs: Floats, most: int) -> np.ndarray:
    """Which positive needs are the greatest on all ranks, in whole powers of two, up to `most` of them."""
    is_positive = needs > 0
    if comm.allreduce(int(is_positive.sum())) <= most:
        return is_positive
    ranks = 1024 - np.frexp(needs)[1]
    counts = total(comm, np.bincount(ranks[is_positive], minlength=2100).astype(float))
    return np.asarray(is_positive & (ranks < np.searchsorted(counts.cumsum(), most, "right")))
