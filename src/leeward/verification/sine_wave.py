"""The sine wave with an outflow layer, by images at early times and by its series at late ones.

The series alone loses up to 0.43/k digits. Once kt ≥ 1 none of its terms exceeds e, and before that
nine pairs of images suffice.
"""

import math

import numpy as np

from leeward.runtime.parallel import Floats


def value_and_slope(x: Floats, t: Floats, k: float) -> Floats:
    """u and ∂u/∂x, stacked. `x` and `t` have the same shape."""
    shape, x, t = x.shape, x.ravel(), t.ravel()
    both = np.array([-np.sin(np.pi * x), -np.pi * np.cos(np.pi * x)])
    for chosen, formula in (((k * t > 0) & (k * t < 1), _images), (k * t >= 1, _series)):
        if chosen.any():
            both[:, chosen] = formula(x[chosen], t[chosen], k)
    return both.reshape(2, *shape)


def _images(x: Floats, t: Floats, k: float) -> Floats:
    from scipy.special import wofz

    spread = 2 * np.sqrt(k * t)
    count = math.ceil((math.sqrt(4 + 40 * spread.max() ** 2) + 2) / 4)
    both = np.zeros((2, x.size))
    for n in range(-count, count + 1):
        for sign in (1, -1):
            shift = 4 * n + (1 - sign) * (1 - x)
            middle, exponent = x + shift - t, -shift / (2 * k)
            inside = (middle > -1) & (middle <= 1)
            integral = np.exp(np.where(inside, exponent - k * np.pi**2 * t, -np.inf) + 1j * np.pi * middle)
            for end in (1, -1):
                distance = (end - middle) / spread
                faddeeva = wofz(np.pi * spread / 2 + 1j * np.abs(distance))
                faddeeva = np.where(distance >= 0, faddeeva, -faddeeva.conj())
                integral += end / 2 * np.exp(exponent - distance**2) * faddeeva
            both[0] -= sign * integral.imag
            both[1] += (sign < 0) * integral.imag / k - np.pi * integral.real
    return both


def _series(x: Floats, t: Floats, k: float) -> Floats:
    a = 1 / (2 * k)
    both = np.zeros((2, x.size))
    for j in range(1, 7):  # the next term is below exp(−118) of the first
        omega = j * np.pi / 2
        ends = -math.expm1(-2 * a) if j % 2 == 0 else 1 + math.exp(-2 * a)
        # Grouped so that a → 0 at omega = π, where the weight tends to 1, does not underflow.
        near, far = math.hypot(a, omega - np.pi), math.hypot(a, omega + np.pi)
        weight = 2 * np.pi * omega * (a / near) * (ends / near) / far / far
        size = weight * np.exp(a * (x + 1) - (a / 2 + k * omega**2) * t)
        phase = omega * (x + 1)
        both += size * np.array([np.sin(phase), a * np.sin(phase) + omega * np.cos(phase)])
    return both
