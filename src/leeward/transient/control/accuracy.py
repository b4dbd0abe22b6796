"""How large a step's error is, beside how much u varies."""

import math

import numpy as np
import ufl

from leeward.bounds import patches
from leeward.linear.assembly import Vector
from leeward.runtime.parallel import Floats, comm_of, total
from leeward.transient.stepping.step import Step
from leeward.transient.stepping.stepper import Stepper

# Once u has faded, errors are measured against this share of the most that it has varied.
FADED = 1e-3
# What is left of a species keeps its digits down to this share, since a trace can grow again.
_TRACE = 1e-9
# An error in such a trace counts by this share.
_OF_TRACE = 0.1
# A uniform u varies only in time. Schemes of low order would crawl if that counted for just one step.
_STEPS_AHEAD = 16
# What round-off leaves of u, relative to its size.
_ROUND_OFF = 2e-14
# Rings of nodes that feel it when one is held, and the multiple of that move which shows in an estimate.
_RINGS, _ECHO = 3, 2.0
# Holding that moves u by more than this share of its old range is no echo, but comes from new input.
_OF_LAYER = 0.25
# This multiple of what the mesh leaves uncertain at a node counts as variation there.
_OF_ROUGH = 300
# The share of the move that shows further downstream. This counts only if all of u stands still.
_FAR_ECHO = 0.05


class Accuracy:
    """Its norm weighs nodes by volume, or the many nodes of a thin layer would speak for the whole domain."""

    def __init__(self, stepper: Stepper, s: int, tolerance: float) -> None:
        """It is for the species of this number."""
        self._s, self._limiter, equation = s, stepper.limiter, stepper.discretisation.species[s].equation
        self._transport = stepper.discretisation.species[s]
        discretisation = stepper.discretisation
        terms = np.flatnonzero(discretisation.made[s]) if self._transport.sheet else ()
        self._partners = sorted({t for n in terms for t in discretisation.terms[n].reads} - {s})
        self._steps_ahead = _STEPS_AHEAD if stepper.order < 3 else 0
        self._noise, self._of_rough = _ROUND_OFF / tolerance, min(_OF_ROUGH, 0.1 / tolerance)
        self._comm, self._free = comm_of(equation.V.mesh), equation.fixed.free
        # Those of the mesh: an error counts near an axis too, and where the capacity is small.
        V = equation.V
        volumes = np.abs(Vector(ufl.TestFunction(V) * ufl.dx(metadata=equation.dx.metadata()), V).current())
        volumes = equation.where_present(volumes) if (sheet := self._transport.sheet) is None else sheet.areas
        self._weights = volumes / total(self._comm, np.array(volumes.sum()))

    def variation(self, old: Floats, new: Floats) -> float:
        """How much u varies in space or during the step. No offset changes it."""
        with np.errstate(all="ignore"):
            mean = self._mean(new)
            drift = self._steps_ahead * abs(mean - self._mean(old)) if self._steps_ahead else 0.0
            return max(*self._norms(new - mean, new - old), drift)

    def error(
        self, old: Floats, step: Step, peak: float, awaited: float, faded: float
    ) -> tuple[float, float]:
        """The error over the variation, and that variation. `Pace` explains the rest."""
        s, excused, counts = self._s, 0.0, self._is_own(old, step)
        old, new = old[s], step.level.u[s]
        with np.errstate(all="ignore"):
            error = np.abs(signed := 0 * new if step.error is None else step.error[s]) * counts
            if step.moved is not None:
                held, changed, layers = self._norms(step.moved[s], new - old, old - self._mean(old))
                if (held := min(held, _OF_LAYER * layers)) > 0:
                    excused = _FAR_ECHO * max(held - changed, 0)
                    error = (error - self._excuse(old, new, step.moved[s])).clip(min=0)
            size, magnitude = self._norms(error * self._free, new)
        # What a weak value is about to send in counts from the start, as that of a fixed node does.
        ahead = np.zeros_like(new)
        if self._transport.weak is not None:
            nodes = self._transport.equation.fixed.nodes
            ahead[nodes] = self._transport.stated(step.level.read) - new[nodes]
        variation = self.variation(old + ahead, new + ahead)
        scale = max(variation, faded * max(peak, awaited), self._noise * magnitude)
        if not math.isfinite(size + scale):
            return math.inf, 0.0
        if step.rough is not None and scale:
            (size,) = self._norms(error * self._free * scale / (scale + self._of_rough * step.rough[s]))
        share = max(size - excused, 0.0) / scale if scale else 0.0
        # A trace that is smaller than what holding moves has no digits to keep.
        sizes = [old] if step.moved is None else [old, step.moved[s]]
        if _OF_TRACE * scale > magnitude and (
            left := max(magnitude, *self._norms(*sizes), _TRACE * peak, FADED * awaited)
        ):
            share = max(share, _OF_TRACE * abs(self._mean(np.sign(signed) * error * self._free)) / left)
        return share, variation

    def _excuse(self, old: Floats, new: Floats, moved: Floats) -> Floats:
        """At a layer that stands still, each step undoes the last one's holding. That is no error in time."""
        sizes = np.array([np.abs(moved), np.abs(new - old), old, -old])
        held, changed, top, bottom = patches.greatest(self._limiter.rows, sizes.T, _RINGS).T
        return np.asarray(_ECHO * (np.minimum(held, _OF_LAYER * (top + bottom)) - changed / 2).clip(min=0))

    def _is_own(self, old: Floats, step: Step) -> np.ndarray | bool:
        """On a surface: not where the error of a partner is mostly the echo of holding it."""
        is_own: np.ndarray | bool = True
        for t in self._partners:
            if step.moved is not None and step.error is not None:
                is_own &= 2 * self._excuse(old[t], step.level.u[t], step.moved[t]) <= np.abs(step.error[t])
        return is_own

    def _mean(self, u: Floats) -> float:
        return float(total(self._comm, np.array(self._weights @ u)))

    def _norms(self, *vectors: Floats) -> list[float]:
        squares = np.array([self._weights @ vector**2 for vector in vectors])
        return list(np.sqrt(total(self._comm, squares)).tolist())
