"""Where a user's condition on the place holds, and how well whole cells or facets follow it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from leeward.expressions import tree
from leeward.expressions.expression import Expression, tree_of
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Comm, Floats, total

type Conditions = Mapping[str, Any] | None

# Points in each cell or facet that an edge cuts, and the share of a size that is worth a note.
_SAMPLES, _TELLING = 89, 0.02


def by_name(argument: str, given: Conditions, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None) or not all(isinstance(n, str) and n for n in given or ()):
        raise InputError(f"{argument} is {shown(given)}; expected conditions by name, as {example}.")
    return given or {}


def checked_marker(name: str, marker: Callable[[Floats], Any]) -> Callable[[Floats], np.ndarray]:
    def checked(x: Floats) -> np.ndarray:
        truth = np.asarray(marker(x))
        if truth.dtype != bool or truth.shape not in ((), x.shape[1:]):
            raise InputError(
                f"the marker of {name} gave {truth.dtype} of shape {truth.shape} for x of shape {x.shape}; "
                "expected one truth value for each point."
            )
        return np.broadcast_to(truth, x.shape[1:])

    return checked


def holds(name: str, given: Any, x: Floats, dim: int, slack: Floats | None = None) -> np.ndarray:
    """Whether an expression or a function is true at each of the points x, of shape (3, n).

    `slack`, of the same shape, is how far the coordinates may be off. An expression takes the two sides
    of a comparison for equal if such a shift could make them so.
    """
    if callable(given):
        return checked_marker(repr(name), given)(x.copy())
    expression = given if isinstance(given, Expression) else Expression(given)
    if "t" in expression.variables:
        raise InputError(
            f'it is {shown(expression.text)}, with t; expected a condition on the place, as "x > 0.5".'
        )
    if not np.isin(truth := expression.evaluate(x[:dim]), (0, 1)).all():
        raise InputError(f'it is {shown(expression.text)}; expected a condition on the place, as "x > 0.5".')
    if slack is not None:
        shifted = x[:dim, None] + np.eye(dim, dim + 1, 1)[..., None] * slack[:dim, None]
        truth = _leniently(tree_of(expression), shifted)[0]
    return truth > 0


def _leniently(node: tree.Node, x: Floats) -> Floats:
    """The values at some points in the first row, and in each other row at those shifted along one axis."""
    if not isinstance(node, tree.Operation):
        return np.broadcast_to(tree.evaluate(node, dict(zip("xyz", x, strict=False))), x.shape[1:])
    operands, signs = [_leniently(each, x) for each in node.operands], node.name.split()
    if signs[0] not in tree.COMPARISONS:
        return np.asarray(tree.compute(node.name, operands))
    truth = np.ones(x.shape[1:])
    for sign, left, right in zip(signs, operands, operands[1:], strict=False):
        with np.errstate(all="ignore"):
            gaps = left - right
            doubt = np.abs(gaps[1:] - gaps[0]).sum(axis=0)
        is_level = np.isfinite(doubt) & (np.abs(gaps[0]) <= doubt)
        truth *= tree.compute(sign, [np.where(is_level, right[0], left[0]), right[0]])
    return truth


def spread_points(dim: int, is_simplex: bool) -> Floats:
    """Points in a reference cell that are spread evenly along every axis."""
    steps = np.array([1 / _SAMPLES, 55 / 89, 0.569840])[:dim]
    points = (np.arange(1, _SAMPLES + 1)[:, None] * steps - 0.5 / _SAMPLES) % 1
    return np.diff(np.sort(points, axis=1), axis=1, prepend=0) if is_simplex else points


def notes_on_size(comm: Comm, subject: str, pieces: str, taken: Any, surplus: Any) -> tuple[str, ...]:
    """`taken` is the size of this rank's pieces, and `surplus` what the condition has less. Collective."""
    surplus, taken = total(comm, np.array([surplus, taken]))
    if abs(surplus) <= _TELLING * taken:
        return ()
    share, way = abs(surplus) / max(taken - surplus, 1e-2 * taken), "larger" if surplus > 0 else "smaller"
    return (
        f"{subject} is made of whole {pieces}, and so about {share:.0%} {way} than its condition "
        "says. Put its edges on lines of the mesh, or use smaller cells.",
    )
