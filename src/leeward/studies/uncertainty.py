"""How well the data fixes each constant of a fit."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from leeward.runtime.parallel import Floats

# Derivatives are differences, so what is smaller than these is their own error: the effect of a constant
# beside the size of the data, and the part of that effect which the other constants cannot imitate.
_NO_EFFECT, _NO_OWN_EFFECT = 1e-6, 1e-3
# The share of a constant in a change that the data does not see, from which that constant is not fixed.
_INVOLVED = 0.02
_CORRELATED = 0.99
# A column with this many values has a scatter of its own.
_ENOUGH = 8


class Uncertainty(NamedTuple):
    """`inverse` turns a change of the data into one of the constants. NaN stands for what is not fixed."""

    errors: Floats
    inverse: Floats
    notes: list[str]


def uncertainty(names: Sequence[str], J: Floats, residuals: Floats, columns: np.ndarray) -> Uncertainty:
    """From the derivatives and the residuals at the best fit, both relative to the size of the data."""
    effects = np.linalg.norm(J, axis=0)
    is_idle = effects <= _NO_EFFECT * np.sqrt(len(J))
    effects[is_idle] = np.inf
    left, sizes, right = np.linalg.svd(J / effects, full_matrices=False)
    seen = sizes > _NO_OWN_EFFECT
    is_loose = np.linalg.norm(right[~seen], axis=0) > _INVOLVED
    inverse = (right[seen].T / sizes[seen]) @ left[:, seen].T / effects[:, None]
    inverse[is_loose] = np.nan

    def listed(which: np.ndarray) -> str:
        *first, last = (name for name, is_meant in zip(names, which, strict=True) if is_meant)
        return f"{', '.join(first)} and {last}" if first else last

    notes = []
    if is_idle.any():
        notes.append(
            f"the data does not fix {listed(is_idle)}: near the value shown, a change has no effect on it. "
            "Start from another value, or measure something that depends on it."
        )
    if (is_loose & ~is_idle).any():
        notes.append(
            f"the data cannot tell {listed(is_loose & ~is_idle)} apart: they can change together and fit "
            "as well, so the values shown are one choice of many. Hold one of them fixed, or add data of "
            "another kind, such as a flux."
        )
    if not (spare := len(J) - seen.sum()):
        notes.append("there are no more values than constants, so the errors cannot be estimated.")
        return Uncertainty(np.full(len(names), np.nan), inverse, notes)
    counts, squares = np.bincount(columns), np.bincount(columns, residuals**2)
    variances = np.where(counts >= _ENOUGH, squares / counts, squares.sum() / len(J)) * len(J) / spare
    covariance = (inverse * variances[columns]) @ inverse.T
    directions = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
    for a, b in combinations(range(len(names)), 2):
        if abs(correlation := directions[a] @ directions[b]) > _CORRELATED:
            notes.append(
                f"the data can hardly tell {names[a]} and {names[b]} apart: their correlation is "
                f"{correlation:.4f}. It fixes a combination of them far better than either."
            )
    return Uncertainty(np.sqrt(np.diag(covariance)), inverse, notes)
