"""Adaptive integration over boxes."""

from typing import NamedTuple

import numpy as np

from leeward.coefficients.narrow.boxes import Boxes
from leeward.coefficients.narrow.readers import Reader
from leeward.coefficients.narrow.search import beyond, finite, greatest, longest
from leeward.runtime.parallel import Comm, Floats, total

# A box is halved while its misfit is more than this share of the whole integral.
_TOLERANCE = 1e-6
_MOST_POINTS, _MOST_HALVINGS = 2**22, 40
# A box smaller than this share of its coordinates would be lost in their round-off.
_SMALLEST = 1e-12


class Look(NamedTuple):
    """The values at the points of some boxes, and how far the data may pass them in between."""

    values: Floats
    hidden: Floats


class Integrated(NamedTuple):
    """Boxes on which the rule is accurate.

    Attributes:
        boxes: They fill the same cells as the first ones.
        values: The data at their points.
        weights: The weights of those points.
        doubts: For each box an estimate of its error, with a sign; 0 if it met the tolerance.
        size: ∫|f − level| over the domain.
    """

    boxes: Boxes
    values: Floats
    weights: Floats
    doubts: Floats
    size: float


def look_at(reader: Reader, boxes: Boxes) -> Look:
    values = finite(reader.values(boxes.places))
    low, high = values.min(axis=0), values.max(axis=0)
    excess = beyond(reader.enclosure(boxes.places), low, high)
    # An enclosure is often a few times too wide.
    return Look(values, np.where(excess > 10 * (high - low), excess, 0))


def integrate(comm: Comm, reader: Reader, boxes: Boxes, look: Look, level: float, rest: float) -> Integrated:
    """Halve the boxes until they resolve the data. `rest` is ∫|f − level| outside them. Collective."""
    done: list[tuple[Boxes, Floats, Floats, Floats]] = []
    budget = _MOST_POINTS // 5**boxes.dim
    for left in reversed(range(_MOST_HALVINGS * boxes.dim)):
        values, weights, misfits = look.values, boxes.weights, boxes.misfits(look.values)
        sizes, volumes = (weights * np.abs(values - level)).sum(axis=0), weights.sum(axis=0)
        misfit = misfits.max(axis=0) * (misfits.max(axis=0) > 1e-13 * np.abs(values).max(axis=0))
        needs = np.maximum(misfit, look.hidden) * volumes
        needs[needs <= _TOLERANCE * (rest + comm.allreduce(sizes.sum())) + 1e-10 * abs(level) * volumes] = 0
        # What is hidden lies along any axis on which the data depends.
        depends = (misfits >= 1e-6 * misfits.max(axis=0)) * boxes.lengths
        axes = longest(np.where(look.hidden > misfit, depends, misfits))
        has_room = boxes.lengths[axes, np.arange(len(axes))] > _SMALLEST * np.abs(
            boxes.nodes[: boxes.dim, 0]
        ).max(axis=0)
        is_halved = greatest(comm, needs * has_room, budget // 6 if left else 0)
        doubts = (needs > 0) * (boxes.doubts(values) + has_room * look.hidden * volumes)
        stays = ~is_halved
        done.append((boxes.only(stays), values[:, stays], weights[:, stays], doubts[stays]))
        count, settled = total(comm, np.array([is_halved.sum(), sizes[stays].sum()]))
        budget, rest = budget - 2 * int(count), rest + settled
        if not count:
            break
        boxes = boxes.only(is_halved).halved(axes[is_halved])
        look = look_at(reader, boxes)
    parts, *arrays = zip(*done, strict=True)
    values, weights, doubts = (np.concatenate(each, axis=-1) for each in arrays)
    return Integrated(Boxes.joined(list(parts)), values, weights, doubts, rest)
