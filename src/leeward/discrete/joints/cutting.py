"""Where the nodes are doubled. docs/default-method.md explains why."""

from collections.abc import Sequence

import numpy as np

from leeward.discrete.joints.banks import Banks
from leeward.meshing.joints.seams import Seams, seams_of
from leeward.meshing.joints.split import Cut
from leeward.problem.equation import Equation
from leeward.runtime.parallel import total

# A layer is thin if a cell is this many times as deep, and a joint is cut if this share of it has one.
_THIN, _MUCH = 1.5, 0.25

type Pair = tuple[int, int]


def cut_for(
    equations: Sequence[Equation],
    duration: float,
    is_default: bool,
    is_alone: bool,
    earlier: Sequence[int] | None,
) -> Cut | None:
    """For species on a continuous space; None if that will do. Collective.

    With the `earlier` piece of each label, it is cut where that was, whatever the layers are now.
    """
    domain, parted = equations[0].domain, set[Pair]()
    seams = seams_of(domain)
    for equation in equations if seams.pairs else ():
        data, exists = equation.data, equation.data.extent.exists
        parted |= {
            (a, b)
            for a, b in seams.pairs
            if exists[a] != exists[b] or any(each.joins(a, b) or each.joins(b, a) for each in data.joints)
        }
        if earlier is not None:
            parted |= {(a, b) for a, b in seams.pairs if len(earlier) > b and earlier[a] != earlier[b]}
        elif is_default and not data.extent.surface and len(parted) < len(seams.pairs):
            parted |= _unresolved(equation, seams, duration, is_alone)
    if not parted:
        return None
    pieces = np.arange(len(equations[0].data.extent.exists))
    for a, b in seams.pairs:
        merged = np.where(pieces == pieces[b], pieces[a], pieces)
        if all(merged[one] != merged[other] for one, other in parted):
            pieces = merged
    pieces = np.unique(pieces, return_inverse=True)[1]
    between = seams.only(pieces[seams.own] != pieces[seams.other])
    pairs = tuple((a, b) for a, b in seams.pairs if pieces[a] != pieces[b])
    return Cut(pieces, domain.cell_labels, between._replace(pairs=pairs))


def _unresolved(equation: Equation, seams: Seams, duration: float, is_alone: bool) -> set[Pair]:
    """Shared nodes would fill half a cell on a side that takes up far less, or nothing."""
    banks, exists = Banks(equation, seams, duration, is_alone), equation.data.extent.exists
    layer = banks.layer()
    is_still = (layer.k == 0) & (banks.speeds() == 0)
    is_due = is_still | (banks.differ(layer) & (layer.theta > _THIN))
    is_due = (is_due | (banks.beyond(1.0 * is_due) > 0)) & exists[seams.own] & exists[seams.other]
    rows = [(seams.own == a) & (seams.other == b) for a, b in seams.pairs]
    counts = total(equation.domain.comm, np.array([[is_due[own].sum(), own.sum()] for own in rows]))
    return {pair for pair, (due, every) in zip(seams.pairs, counts, strict=True) if due > _MUCH * every}
