"""SciPy's least squares on a model whose steps are chosen anew only between searches."""

from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats
from leeward.studies.fitted_model import FittedModel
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
# The sizes among which a constant that starts at 0 is sought, and the least change that is no round-off.
_LEAST, _GREATEST, _NOISE = 1e-30, 1e30, 1e-9
# An effect of this size tells the scale of a constant, and a misfit of that size is far from any fit.
_TELLING, _WILD = 0.1, 1e7
# For such a constant, the other starts are these multiples of its scale, with either sign.
_OTHER_SCALES = 1.5 ** np.arange(-2, 9)


class _Trial(NamedTuple):
    """`effect` is how far the model has moved since the trial before, as a share of the misfit there."""

    misfit: float
    value: float
    effect: float


def _telling(trials: list[_Trial]) -> list[_Trial]:
    least = _TELLING * min(max((each.effect for each in trials), default=0), 1)
    return [each for each in trials if each.effect > least]


class FitSearch:
    """It moves the logarithm of each constant, so that units do not matter and signs stay. For one that
    starts at 0 it moves asinh(constant / scale), with a scale at which that has an effect. All ranks take the
    same path.

    Attributes:
        sizes: What each misfit is divided by.
        fitted: After `run`, the model's value for each datum.
        jacobian: After `run`, the derivatives of `residuals` by what is moved.
    """

    fitted: Floats
    jacobian: Floats

    def __init__(self, model: FittedModel, start: dict[str, float], data: Floats, sizes: Floats) -> None:
        self._model, self._names, self._data, self.sizes = model, list(start), data, sizes
        self._start, self._x = np.array(list(start.values())), np.zeros(len(start))
        self._scales = np.zeros(len(start))
        self._differentiated_at = self._x + np.inf

    @property
    def values(self) -> Floats:
        return self._constants(self._x)

    @property
    def slopes(self) -> Floats:
        """The derivative of each constant by what is moved."""
        return np.where(self._start, self.values, self._scales * np.cosh(self._x))

    @property
    def residuals(self) -> Floats:
        return (self.fitted - self._data) / self.sizes

    def run(self) -> None:
        is_new = self._find_scales()
        while True:
            self._model.settle(self.values, roughly=True)
            self._least_squares(_ROUGHLY)
            # One constant may have no effect until another has left 0.
            if not (is_new := is_new and self._find_scales()):
                break
        if self._cost > _POOR**2:
            self._try_other_starts()
        self._model.settle(self.values)
        for _ in range(_MOST_SEARCHES):
            moved = self._least_squares(_CLOSELY)
            self.fitted = self._model.settle(self.values)
            if moved < _NEAR or not self._model.is_adaptive:
                return
        raise self._endless()

    def _find_scales(self) -> bool:
        """Give a scale and a start to each constant at 0 that has an effect. Returns whether any had."""
        before = self._scales.copy()
        for n in np.flatnonzero((self._start == 0) & (self._scales == 0)).tolist():
            log.info("finding the size of %s", self._names[n])
            # The case may have no solution at 0.
            with suppress(InputError, SolveError):
                self._model.settle(self.values, roughly=True)
            at_zero = self._misfit(self._x)
            trials = self._scanned(n, _LEAST, at_zero)
            telling = _telling(trials)
            trials += self._scanned(n, -min((each.value / 100 for each in telling), default=_LEAST), at_zero)
            if telling := _telling(trials):
                self._scales[n], best = min(abs(each.value) for each in telling), min(telling)
                if best.misfit < np.linalg.norm(at_zero):
                    self._x[n] = np.arcsinh(best.value / self._scales[n])
                self._differentiated_at += np.inf
        return bool((self._scales != before).any())

    def _scanned(self, n: int, value: float, last: Floats) -> list[_Trial]:
        """Ever larger values of one constant, until the fit worsens, or the case fails or stops changing."""
        trials, values, greatest = list[_Trial](), self.values, 0.0
        while abs(value) <= _GREATEST:
            values[n], effect = value, 0.0
            now = self._misfit_of(values)
            before, misfit = float(np.linalg.norm(last)), float(np.linalg.norm(now))
            if np.isfinite(before + misfit) and (change := float(np.linalg.norm(now - last))) > _NOISE:
                effect = change / (before if before > _NOISE else 1)
            trials.append(_Trial(misfit, value, effect))
            greatest = min(max(greatest, effect), 1)
            has_faded = greatest > _TELLING**2 and effect < _TELLING**2 * greatest
            if has_faded or (effect > _TELLING and misfit > before):
                break
            # The effect may grow as the square, and must not be leapt over. A wild misfit says little.
            leap = 1e3 if misfit > _WILD else (_TELLING / max(effect, _NOISE)) ** 0.5
            last, value = now, value * min(max(leap, 3), 1e3)
        return trials

    def _try_other_starts(self) -> None:
        """A pulse that misses the data altogether gives no hint of the way to it."""
        log.info("the fit is poor; trying other starts")
        best, cost = self._x, self._cost
        starts = [way * np.log(by) for way in np.eye(len(best))[self._start != 0] for by in _OTHER_STARTS]
        starts += [
            np.where(way, np.arcsinh(sign * by), best)
            for way in np.eye(len(best))[self._start == 0]
            for sign, by in product((1, -1), _OTHER_SCALES)
        ]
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
                known[key] = self._misfit(self._x + move)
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
        # Data with a large offset hardly changes, and the pull must stay faint beside that.
        if (strength := min(np.linalg.norm(jacobian(0 * self._x), axis=0).max(), 1.0)) < 100 * _NOISE:
            strength = 1.0
        # SciPy measures its first step and its last against the size of the unknowns, so that is made 1.
        found = least_squares(
            lambda y: np.concatenate([residuals(y - unit[0]) / strength, _PULL * (y - unit[0])]),
            unit[0],
            lambda y: np.vstack([jacobian(y - unit[0]) / strength, _PULL * unit]),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-14,
            max_nfev=_TRIALS_A_CONSTANT * len(unit),
        )
        self._x, self.jacobian = self._x + found.x - unit[0], found.jac[: len(self._data)] * strength
        self._cost: float = 2 * found.cost * strength**2 / len(self._data)
        if not found.success:
            raise self._endless()
        return float(np.abs(found.x - unit[0]).max())

    def _misfit(self, x: Floats) -> Floats:
        return self._misfit_of(self._constants(x))

    def _misfit_of(self, values: Floats) -> Floats:
        """Infinite where the case cannot be solved, which makes the search take a shorter step."""
        try:
            return (self._model(values) - self._data) / self.sizes
        except (InputError, SolveError) as error:
            self._failure = str(error)
            return np.full(len(self._data), np.inf)

    def _constants(self, x: Floats) -> Floats:
        x = x.clip(-200, 200)
        return np.where(self._start, self._start * np.exp(x), self._scales * np.sinh(x))

    def _described(self, x: Floats) -> str:
        return ", ".join(f"{n} = {v:.6g}" for n, v in zip(self._names, self._constants(x), strict=True))

    def _endless(self) -> SolveError:
        return SolveError(
            f"the search has not ended after {self._model.runs} runs, at {self._described(self._x)}. "
            "Start from better values, or fit fewer constants."
        )
