"""Parts of equal size by repeated halving: along the flow while they are wide enough, and then compact.

A streamline that crosses a cut costs the solver an iteration. So the first cuts are made among labels that
are the same all along a streamline: about the mean position of its points.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from leeward.expressions.expression import Expression
from leeward.runtime.errors import InputError, about, finite_number, shown
from leeward.runtime.parallel import Comm, Floats, Ints, extremes, gathered, on_root

# Gives the velocity at points of shape (dim, n), in that shape.
type Streaming = Callable[[Floats], Floats]

# The cells of each part that decide where the cuts lie, and those of all parts that the labels are fitted to.
_SAMPLED, _FITTED = 2000, 6000
# By dimension: the fewest nodes across a part, which should be some times the solver's overlap; and the
# terms along each axis of the polynomial that gives the labels.
_NARROWEST, _TERMS = {2: 40, 3: 10}, {2: 16, 3: 7}
# A label is a mean over about this many lengths of the domain.
_SMOOTHING = 10
_POINTS_AT_ONCE = 4096
_EXPECTED = "expected a number or an expression for each axis, or a function of x."


class _Divide(NamedTuple):
    """`below` and `above` are further planes, or ranks."""

    normal: Floats
    offset: float
    below: "_Divide | int"
    above: "_Divide | int"


def as_streaming(flow: Any) -> Streaming | None:
    """From a function of x, or from a number or an expression for each axis."""
    if flow is None:
        return None
    if not (callable(flow) or isinstance(flow, list | tuple | np.ndarray)):
        raise InputError(f"flow is {shown(flow)}; {_EXPECTED}")
    with about("flow"):
        parts = [] if callable(flow) else [Expression(b) if isinstance(b, str) else b for b in flow]

    def streaming(x: Floats) -> Floats:
        with np.errstate(all="ignore"), about("flow"):
            rows = (
                flow(np.pad(x, [(0, 3 - len(x)), (0, 0)]))
                if callable(flow)
                else [
                    b.evaluate(x) if isinstance(b, Expression) else finite_number("a component", b)
                    for b in parts
                ]
            )
        if len(rows) < len(x):
            raise InputError(f"flow has {len(rows)} components in {len(x)}D; {_EXPECTED}")
        return np.array([np.broadcast_to(row, x.shape[1]) for row in rows[: len(x)]], float)

    return streaming


class Division:
    """For a mesh of so many nodes, from its cells' centres, of shape (n, dim). Making it is collective."""

    def __init__(self, comm: Comm, centres: Floats, nodes: int, flow: Streaming | None) -> None:
        dim, stride = centres.shape[1], 1 + comm.allreduce(len(centres)) // (_SAMPLED * comm.size)
        self._low, high = np.array([extremes(comm, along) for along in centres.T]).T
        self._size = (high - self._low).max() or 1
        self._box, self._terms = np.maximum((high - self._low) / self._size, 1e-100), None
        sample = centres[-(comm.exscan(len(centres)) or 0) % stride :: stride]
        strips = (nodes ** (1 / dim) / _NARROWEST[dim]) ** (dim - 1) if flow and dim > 1 else 1
        if flow and strips >= 2:
            x = gathered(comm, sample[:: 1 + _SAMPLED * comm.size // _FITTED])
            unit = (x - self._low) / self._size / self._box
            self._terms = on_root(comm, lambda: _label_terms(unit, flow(x.T).T, self._box))
        points = gathered(comm, self._labelled(sample))
        self._first = on_root(comm, lambda: _halved(points, range(comm.size), comm.size / strips))

    def __call__(self, x: Floats) -> Ints:
        """The rank of each point."""
        ranks = np.empty(len(x), np.int32)
        _assign(self._first, self._labelled(x), np.arange(len(x)), ranks)
        return ranks

    def _labelled(self, x: Floats) -> Floats:
        labels = x = (x - self._low) / self._size
        if self._terms is not None:
            batches = np.array_split((x / self._box).clip(0, 1), len(x) // _POINTS_AT_ONCE + 1)
            labels = np.concatenate([_polynomial(self._terms, batch) for batch in batches])
        return np.hstack([labels, x])


def _halved(points: Floats, ranks: range, fewest: float) -> _Divide | int:
    """The points have their labels first. A cut along the flow leaves `fewest` ranks or more on each side."""
    if len(ranks) == 1 or len(points) < 2:
        return ranks[0]
    half, dim = len(ranks) // 2, points.shape[1] // 2
    axes, normal = slice(dim) if half >= fewest else slice(dim, None), np.zeros(2 * dim)
    centred = points[:, axes] - points[:, axes].mean(axis=0)
    normal[axes] = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    # A slight tilt tells apart the cells of a row, and those of one label.
    normal[dim:] += 1e-6 * np.sqrt([1, 2, 3])[:dim]
    order, middle = np.argsort(heights := points @ normal), max(len(points) * half // len(ranks), 1)
    below, above = (
        _halved(points[own], among, fewest)
        for own, among in ((order[:middle], ranks[:half]), (order[middle:], ranks[half:]))
    )
    return _Divide(normal, heights[order[middle - 1 : middle + 1]].mean(), below, above)


def _assign(plane: _Divide | int, points: Floats, cells: Ints, ranks: Ints) -> None:
    if isinstance(plane, int):
        ranks[cells] = plane
    elif len(cells):
        is_below = points @ plane.normal < plane.offset
        for side, chosen in ((plane.below, is_below), (plane.above, ~is_below)):
            _assign(side, points.compress(chosen, axis=0), cells[chosen], ranks)


def _label_terms(unit: Floats, velocity: Floats, box: Floats) -> Floats | None:
    """The polynomial that is nearest to the position while it hardly changes along the flow, if any."""
    dim, terms = len(box), _TERMS[len(box)]
    velocity = np.nan_to_num(velocity, posinf=0, neginf=0)
    if not velocity.any():
        return None
    velocity = velocity / np.abs(velocity).max()
    heading = velocity / (np.linalg.norm(velocity, axis=1, keepdims=True) + 1e-6) / box
    values = [np.polynomial.legendre.legvander(2 * along - 1, terms - 1) for along in unit.T]
    slopes = [2 * each[:, :-1] @ np.polynomial.legendre.legder(np.eye(terms)) for each in values]

    def products(factors: list[Floats]) -> Floats:
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(unit), -1), factors)

    plain = products(values)
    carried = _SMOOTHING * sum(
        heading[:, [axis]] * products([*values[:axis], slopes[axis], *values[axis + 1 :]])
        for axis in range(dim)
    )
    # The last term settles what no point does, where the domain does not fill its box.
    matrix = plain.T @ plain + np.transpose(carried) @ carried + 1e-6 * len(unit) * np.eye(terms**dim)
    return np.linalg.solve(matrix, plain.T @ (unit * box))


def _polynomial(terms: Floats, unit: Floats) -> Floats:
    count = _TERMS[unit.shape[1]]
    first, *others = (np.polynomial.legendre.legvander(2 * along - 1, count - 1) for along in unit.T)
    values = first @ terms.reshape(count, -1)
    for each in others:
        values = np.einsum(
            "nk,nkr->nr", each, values.reshape(len(unit), count, math.prod(values.shape[1:]) // count)
        )
    return np.asarray(values)
