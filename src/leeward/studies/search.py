"""SciPy's least squares on a model whose steps are chosen anew only between searches."""

from contextlib import suppress
from itertools import product

import numpy as np

from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats
from leeward.studies.fitted_model import Model
from leeward.studies.reporting import log

# The relative change of a constant for a derivative.
_NUDGE = 1e-4
# Derivatives still serve after a change as small as this.
_SAME = 2e-3
# A faint pull towards the start of a search, so that what the data does not fix stays where it is.
_PULL = 1e-5
# The steps still suit constants that have changed by less than this share since they were chosen.
_NEAR = 0.05
# A search ends with a step, or a gain, of this relative size.
_ROUGHLY, _CLOSELY = 2e-2, 2e-4
_MOST_SEARCHES, _TRIALS_A_CONSTANT = 6, 50
# A fit that leaves more than this share of the data's size is tried from these multiples of the start too.
_POOR, _OTHER_STARTS = 0.1, (1 / 4, 1 / 2.8, 1 / 2, 1 / 1.4, 1.4, 2, 2.8, 4)


class Search:
    """It moves the logarithm of each constant, so that units do not matter and signs stay; but the constant
    itself if that starts at 0. All ranks take the same path.

    Attributes:
        sizes: What each misfit is divided by.
        fitted: After `run`, the model's value for each datum.
        jacobian: After `run`, the derivatives of `residuals` by what is moved.
    """

    fitted: Floats
    jacobian: Floats

    def __init__(self, model: Model, start: dict[str, float], data: Floats, sizes: Floats) -> None:
        self._model, self._names, self._data, self.sizes = model, list(start), data, sizes
        self._start, self._x = np.array(list(start.values())), np.zeros(len(start))
        self._differentiated_at = self._x + np.inf

    @property
    def values(self) -> Floats:
        return self._constants(self._x)

    @property
    def slopes(self) -> Floats:
        """The derivative of each constant by what is moved."""
        return np.where(self._start, self.values, 1.0)

    @property
    def residuals(self) -> Floats:
        return (self.fitted - self._data) / self.sizes

    def run(self) -> None:
        self._model.settle(self.values, roughly=True)
        self._least_squares(_ROUGHLY)
        if self._cost > _POOR**2:
            self._try_other_starts()
        self._model.settle(self.values)
        for _ in range(_MOST_SEARCHES):
            moved = self._least_squares(_CLOSELY)
            self.fitted = self._model.settle(self.values)
            if moved < _NEAR or not self._model.is_adaptive:
                return
        raise self._endless()

    def _try_other_starts(self) -> None:
        """A pulse that misses the data altogether gives no hint of the way to it."""
        log.info("the fit is poor; trying other starts")
        best, cost = self._x, self._cost
        starts = [way * np.log(factor) for way, factor in product(np.eye(len(best)), _OTHER_STARTS)]
        self._x = min(starts, key=lambda x: np.sum(self._misfit(x) ** 2))
        with suppress(SolveError):
            self._least_squares(_ROUGHLY)
        if self._cost >= cost:
            self._x = best

    def _least_squares(self, tolerance: float) -> float:
        """Move to the best fit, and return how far that was."""
        from scipy.optimize import least_squares

        known: dict[bytes, Floats] = {}
        unit = np.eye(len(self._x))

        def residuals(move: Floats) -> Floats:
            if (key := move.tobytes()) not in known:
                known[key] = np.concatenate([self._misfit(self._x + move), _PULL * move])
            return known[key]

        def jacobian(move: Floats) -> Floats:
            log.info(
                "%s: misfit %.3g", self._described(self._x + move), np.sqrt(np.mean(residuals(move) ** 2))
            )
            if np.abs(self._x + move - self._differentiated_at).max() > _SAME:
                self._derivatives = np.column_stack([slope(move, way) for way in unit])
                self._differentiated_at = self._x + move
            return self._derivatives

        def slope(move: Floats, way: Floats) -> Floats:
            for nudge in (_NUDGE, -_NUDGE):
                if np.isfinite(nudged := residuals(move + nudge * way)).all():
                    return (nudged - residuals(move)) / nudge
            raise SolveError(f"the case fails beside {self._described(self._x + move)}: {self._failure}")

        if not np.isfinite(residuals(0 * self._x)).all():
            raise SolveError(f"the case fails at {self._described(self._x)}: {self._failure}")
        # SciPy measures its first step and its last against the size of the unknowns, so that is made 1.
        found = least_squares(
            lambda y: residuals(y - unit[0]),
            unit[0],
            lambda y: jacobian(y - unit[0]),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-14,
            max_nfev=_TRIALS_A_CONSTANT * len(unit),
        )
        self._x, self.jacobian = self._x + found.x - unit[0], found.jac[: len(self._data)]
        self._cost: float = 2 * found.cost / len(self._data)
        if not found.success:
            raise self._endless()
        return float(np.abs(found.x - unit[0]).max())

    def _misfit(self, x: Floats) -> Floats:
        """Infinite where the case cannot be solved, which makes the search take a shorter step."""
        try:
            return (self._model(self._constants(x)) - self._data) / self.sizes
        except (InputError, SolveError) as error:
            self._failure = str(error)
            return np.full(len(self._data), np.inf)

    def _constants(self, x: Floats) -> Floats:
        return np.where(self._start, self._start * np.exp(x.clip(-200, 200)), x)

    def _described(self, x: Floats) -> str:
        return ", ".join(f"{n} = {v:.6g}" for n, v in zip(self._names, self._constants(x), strict=True))

    def _endless(self) -> SolveError:
        return SolveError(
            f"the search has not ended after {self._model.runs} runs, at {self._described(self._x)}. "
            "Start from better values, or fit fewer constants."
        )
