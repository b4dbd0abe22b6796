"""The largest safe step, by Fourier analysis of the worst cells with their coefficients frozen."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from leeward.methods.base import Method
from leeward.methods.galerkin import Galerkin
from leeward.methods.supg import SUPG
from leeward.problem.problem import Problem
from leeward.runtime.changes import Watch
from leeward.runtime.parallel import Floats, Ints
from leeward.transient.schemes.catalogue import Scheme
from leeward.transient.schemes.tableaux import KNOWN, POWERS
from leeward.transient.stability.lattice import Complexes, Frozen, Lattice
from leeward.transient.stability.worst_cells import WorstCells, are_alike

# Growth in one step that is taken for round-off.
_ROUND_OFF = 1e-11
# A cell within this share of an analysed one needs no analysis, for a step that leaves the margin.
_NEAR, _MARGIN = 0.03, 1.25


class Stability:
    """The limit of a scheme with a method. Every rank analyses the same cells, and so all agree."""

    def __init__(self, problem: Problem, method: Method, scheme: Scheme, lumped: bool) -> None:
        self._scheme, self._worst = scheme, WorstCells(problem)
        self.notes: tuple[str, ...] = ()
        try:
            self._lattices = [Lattice(problem, method, scheme, lumped)]
        except Exception:
            # A custom form may name the user's own boundaries or functions, which the lattice lacks.
            if method.load_is_data:
                raise
            self._lattices = [
                Lattice(problem, kind(method.degree), scheme, lumped) for kind in (SUPG, Galerkin)
            ]
            self.notes = (
                f"{method.name} is tied to this mesh, so its stability limit is that of supg and galerkin.",
            )
        fields = [field for name, field in problem.data.fields.items() if name != "source"]
        self._watch = Watch(problem.domain.comm, (each for field in fields for each in field.changeable()))
        self._varies = any(field.varies_in_time for field in fields)
        self._safe, self._limit = 0.0, math.inf
        self._cleared: deque[tuple[Frozen, float]] = deque(maxlen=32)

    def limit(self, times: Sequence[float], step: float) -> float:
        """As `Stepper.limit`."""
        if self._varies or self._watch.has_changed():
            self._safe, self._limit = 0.0, math.inf
        if self._limit < math.inf:
            return self._limit
        if step > self._safe:
            self._safe = step
            for cell in self._worst.at(times if self._varies else times[:1]):
                self._safe = min(self._safe, self._limit_on(cell, self._safe))
            if self._safe < step:
                self._limit = self._safe
        return self._safe

    def _limit_on(self, cell: Frozen, step: float) -> float:
        if not step or any(
            _MARGIN * step <= safe and are_alike(cell, known, _NEAR) for known, safe in self._cleared
        ):
            return step
        limit = _MARGIN * step
        for lattice in self._lattices:
            lattice.freeze(cell)
            limit = limit and self._search(lattice, _trials(cell, limit) if lattice.follows_step else [limit])
        self._cleared.appendleft((cell, limit))
        return limit

    def _search(self, lattice: Lattice, trials: Sequence[float]) -> float:
        """The last trial step if all are stable; else the limit below the first that is not, by bisection."""
        symbols: Callable[[float], dict[str, Complexes]] = cache(lattice.symbols)

        def growing(dt: float, waves: Ints, allowed: float = _ROUND_OFF) -> Ints:
            own = {
                name: symbol[waves] for name, symbol in symbols(dt if lattice.follows_step else 1.0).items()
            }
            return waves[~(_growth(self._scheme, own, dt) <= allowed)]

        everything = np.arange(len(lattice.waves))
        for step in trials:
            if len(waves := growing(step, everything)):
                break
        else:
            return step
        low, high = 0.0, step
        while high - low > 1e-11 * high:
            middle = (low + high) / 2
            # Only the waves that still grow can set the limit, and they soon are few.
            if len(still := growing(middle, waves)):
                high, waves = middle, still
            else:
                low = middle
            if high < 1e-30 * step:
                return 0.0
        # Growth that merely fades below round-off, like dt² or dt⁴, sets no limit: it is there at every step.
        return low if len(growing(2 * low, everything, 100 * _ROUND_OFF)) else 0.0


def _trials(cell: Frozen, step: float) -> list[float]:
    """Steps up from Co = 1. With reaction the sensitized step is stable again past a band where it is not."""
    courant = np.abs(np.linalg.solve(cell.jacobian, cell.velocity)).max() * step
    return [*(step / courant * np.geomspace(1, min(courant, 300), 60)), step] if courant > 1 else [step]


def _growth(scheme: Scheme, symbols: dict[str, Complexes], dt: float) -> Floats:
    """For each wave, the largest |G| − 1 of equal steps."""
    tableau, (waves, size, _) = scheme.tableau(1.0), symbols["M"].shape
    matrix = np.zeros((waves, len(tableau.stages) * size, (KNOWN + len(tableau.stages)) * size), complex)
    for name in symbols:
        weights = sum(np.outer(term.rows, term.on) for term in tableau.terms if term.operator == name)
        matrix += np.kron(weights * dt ** POWERS[name], symbols[name])
    known, implicit = matrix[..., : KNOWN * size], matrix[..., KNOWN * size :]
    if scheme.name == "tg4":
        # |G| = 1 at every step, but once this side is indefinite, an inflow boundary sets off growth.
        lowest = np.linalg.eigvalsh(implicit + implicit.conj().swapaxes(1, 2))[:, 0]
        return -lowest / np.abs(symbols["M"]).max(axis=(1, 2))
    try:
        change = -np.linalg.solve(implicit, known)[:, -size:]
    except np.linalg.LinAlgError:
        return np.full(waves, np.inf)
    # One step maps (u, its last change) to (u + change, change).
    if scheme.starter:
        step = np.concatenate([change + np.eye(size, 2 * size), change], axis=1)
    else:
        step = change[..., :size] + np.eye(size)
    roots = step[:, 0] if step.shape[1] == 1 else np.linalg.eigvals(step)
    return np.abs(roots).max(axis=1) - 1
