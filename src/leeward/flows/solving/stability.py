"""Whether a steady flow would last: the disturbance that grows fastest, by Arnoldi's method."""

from typing import NamedTuple

import numpy as np

from leeward.flows.solving.newton import FlowNewton
from leeward.runtime.parallel import Floats, total

_FEWEST, _MOST, _AT_ONCE = 30, 160, 10
# How well a mode must solve its equation: with factors, and without. In a stream, disturbances that only
# pass through come near to solving it too.
_ACCURACY = {True: 1e-6, False: 1e-3}
# Growth slower than this share of its frequency counts as none.
_NEUTRAL = 1e-3


class Growth(NamedTuple):
    """A disturbance, of no particular size, that goes as exp(rate·t)."""

    rate: complex
    mode: Floats

    @property
    def period(self) -> float | None:
        return 2 * np.pi / abs(self.rate.imag) if abs(self.rate.imag) > _NEUTRAL * abs(self.rate) else None


def growth(newton: FlowNewton, x: Floats, seed: Floats, pace: float) -> Growth | None:
    """The fastest at a root, if there is any. `pace` is about as fast as the flow changes. Collective.

    The mode is the part that the `seed` has of it, and so the same on any number of ranks.
    """
    found = _near(newton, x, seed, pace)
    while found is not None and not found.period and found.rate.real > pace / 2:
        # What grows much faster than the shift stays hidden.
        other = _near(newton, x, seed, pace := 6 * found.rate.real)
        found = other if other is not None and other.rate.real > found.rate.real else found
    return found


def _near(newton: FlowNewton, x: Floats, seed: Floats, shift: float) -> Growth | None:
    """A mode that grows at the rate λ is one of (J + shift·M)⁻¹M, with the factor 1/(shift − λ)."""
    newton.prepare(shift)
    newton.forget()
    equations, comm, solver = newton.equations, newton.comm, newton.solver(x)
    accuracy = _ACCURACY[solver.is_direct]

    def applied(vector: Floats) -> Floats:
        return solver.solve(equations.stored(vector), accuracy / 10)

    first = applied(applied(seed))
    squares = equations.weights(first, first, solver) ** 2
    if not (size := np.sqrt(total(comm, np.array(squares @ first**2)))):
        return None
    basis, H = np.empty((_MOST + 1, len(x))), np.zeros((_MOST + 1, _MOST))
    basis[0] = first / size
    for m in range(1, _MOST + 1):
        vector = applied(basis[m - 1])
        for _ in range(2):
            parts = total(comm, basis[:m] @ (squares * vector))
            vector -= parts @ basis[:m]
            H[:m, m - 1] += parts
        H[m, m - 1] = np.sqrt(total(comm, np.array(squares @ vector**2)))
        is_last = m == _MOST or H[m, m - 1] < 1e-10 * np.abs(H).max()
        basis[m] = vector / (H[m, m - 1] or 1)
        if m % _AT_ONCE and not is_last:
            continue
        factors, modes = np.linalg.eig(H[:m, :m])
        with np.errstate(all="ignore"):
            rates, errors = shift - 1 / factors, H[m, m - 1] * np.abs(modes[-1] / factors)
        # The tiny factors belong to the constraint, and not to any motion.
        grows = (rates.real > _NEUTRAL * np.abs(rates.imag) + 1e-6 * shift) & (
            np.abs(factors) > 1e-3 * np.abs(factors).max()
        )
        if (is_sure := grows & (errors < accuracy)).any():
            k = int(np.where(is_sure, rates.real, -np.inf).argmax())
            share = np.linalg.solve(modes, np.eye(m)[0])[k]
            return Growth(complex(rates[k]), (modes[:, k] * share).real @ basis[:m])
        if is_last or (m >= _FEWEST and not grows.any()):
            break
    return None
