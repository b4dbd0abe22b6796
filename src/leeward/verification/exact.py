"""Exact solutions of ∂u/∂t + b·∇u − k Δu + c u = f, free of overflow at any Péclet number.

Coordinates and time come first and broadcast against each other. The keywords `velocity`,
`diffusion` and `reaction` are the numbers b, k and c.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from leeward.runtime.errors import InputError, finite_number, positive_number
from leeward.runtime.parallel import Floats
from leeward.verification import sine_wave as _sine_wave

__all__ = [
    "boundary_layer",
    "danckwerts",
    "eriksson_johnson",
    "gaussian_hill",
    "ogata_banks",
    "sine_wave",
    "sine_wave_periodic",
    "sine_wave_slope",
    "sine_wave_small_viscosity",
    "step_source",
]


def sine_wave(x: ArrayLike, t: ArrayLike, *, diffusion: float) -> Floats:
    """The wave −sin πx carried at b = 1 through (−1, 1), with u(±1, t) = 0 (Mojtabi and Deville 2015)."""
    return _sine_wave.value_and_slope(*_space_time(x, t), positive_number("diffusion", diffusion))[0]


def sine_wave_slope(x: ArrayLike, t: ArrayLike, *, diffusion: float) -> Floats:
    """The derivative ∂u/∂x of `sine_wave`."""
    return _sine_wave.value_and_slope(*_space_time(x, t), positive_number("diffusion", diffusion))[1]


def sine_wave_small_viscosity(x: ArrayLike, t: ArrayLike, *, diffusion: float) -> Floats:
    """`sine_wave` to first order in k, away from the front x = t − 1 and the layer at x = 1.

    This is eq. 36 of Mojtabi and Deville (2015), with 1 − kπ²t for the printed 1 − kπ²(x + 1).
    """
    x, t = _space_time(x, t)
    damping = 1 - _not_negative("diffusion", diffusion) * np.pi**2 * t
    return np.where(t < x + 1, -np.sin(np.pi * (x - t)) * damping, 0.0)


def sine_wave_periodic(
    x: ArrayLike, t: ArrayLike, *, velocity: float = 1.0, diffusion: float, reaction: float = 0.0
) -> Floats:
    """The wave −sin πx on a periodic interval of length 2."""
    x, t = _space_time(x, t)
    decay = _not_negative("diffusion", diffusion) * np.pi**2 + finite_number("reaction", reaction)
    return -np.sin(np.pi * (x - finite_number("velocity", velocity) * t)) * np.exp(-decay * t)


def gaussian_hill(
    x: ArrayLike,
    t: ArrayLike,
    *,
    velocity: float,
    diffusion: float,
    reaction: float = 0.0,
    centre: float,
    width: float,
) -> Floats:
    """The hill exp(−(x − centre)² / (2 width²)) on the whole line. In 2D, multiply one for each axis."""
    x, t = _space_time(x, t)
    variance = positive_number("width", width) ** 2 + 2 * _not_negative("diffusion", diffusion) * t
    distance = x - finite_number("centre", centre) - finite_number("velocity", velocity) * t
    exponent = -(distance**2) / (2 * variance) - finite_number("reaction", reaction) * t
    return width / np.sqrt(variance) * np.exp(exponent)


def ogata_banks(
    x: ArrayLike, t: ArrayLike, *, velocity: float, diffusion: float, reaction: float = 0.0
) -> Floats:
    """The front entering x ≥ 0, with u = 0 at first and u(0, t) = 1."""
    from scipy.special import erfc, erfcx

    x, t = _space_time(x, t)
    falling, _, speed = _rates(velocity, diffusion, reaction)
    spread = 2 * np.sqrt(diffusion * np.where(t > 0, t, 1.0))
    direct = np.exp(falling * x) * erfc((x - speed * t) / spread)
    image = np.exp(-(((x - velocity * t) / spread) ** 2) - reaction * t) * erfcx((x + speed * t) / spread)
    return np.where(t > 0, (direct + image) / 2, x <= 0)


def boundary_layer(x: ArrayLike, *, velocity: float, diffusion: float, reaction: float = 0.0) -> Floats:
    """The steady solution on (0, 1) with f = 0, u(0) = 0 and u(1) = 1. The velocity has either sign."""
    x = np.asarray(x, dtype=np.float64)
    falling, rising, _ = _rates(velocity, diffusion, reaction)
    gap = rising - falling
    shape = np.expm1(-gap * x) / math.expm1(-gap) if gap > 1e-17 else x
    return np.exp(rising * (x - 1)) * shape


def step_source(x: ArrayLike, *, diffusion: float = 1.0, reaction: float) -> Floats:
    """The steady solution on (0, 1) with b = 0, u(0) = 0, u(1) = 1, and f = c for x > 1/2, else 0."""
    x = np.asarray(x, dtype=np.float64)
    # The solution is odd about (1/2, 1/2), and each half is a layer problem.
    stretched = 4 * positive_number("diffusion", diffusion)
    half = boundary_layer(2 * np.minimum(x, 1 - x), velocity=0, diffusion=stretched, reaction=reaction) / 2
    return np.where(x <= 0.5, half, 1 - half)


def danckwerts(x: ArrayLike, *, velocity: float, diffusion: float, reaction: float = 0.0) -> Floats:
    """The steady reactor on (0, 1), with b u − k u′ = b at the inlet x = 0 and u′(1) = 0."""
    x = np.asarray(x, dtype=np.float64)
    falling, rising, speed = _rates(positive_number("velocity", velocity), diffusion, reaction)
    ratio, mean = falling / rising, (velocity + speed) / 2
    # This is 1 − ratio² exp(falling − rising), which would cancel in a well-mixed vessel.
    divisor = velocity / mean * speed / mean - ratio**2 * math.expm1(falling - rising)
    return velocity / mean * (np.exp(falling * x) - ratio * np.exp(falling + rising * (x - 1))) / divisor


def eriksson_johnson(x: ArrayLike, y: ArrayLike, *, diffusion: float) -> Floats:
    """The steady solution on the unit square with b = (1, 0), u = sin πy at x = 0, and 0 on other sides."""
    x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    k = positive_number("diffusion", diffusion)
    return np.sin(np.pi * y) * boundary_layer(1 - x, velocity=-1, diffusion=k, reaction=k * np.pi**2)


def _rates(velocity: float, diffusion: float, reaction: float) -> tuple[float, float, float]:
    """The roots λ ≤ 0 and λ ≥ 0 of kλ² − bλ − c without cancellation, and √(b² + 4kc)."""
    b, k = finite_number("velocity", velocity), positive_number("diffusion", diffusion)
    c = _not_negative("reaction", reaction)
    speed = math.hypot(b, 2 * math.sqrt(k) * math.sqrt(c))
    mean = (abs(b) + speed) / 2
    fast, slow = mean / k, c / mean if mean else 0.0
    return (-slow, fast, speed) if b >= 0 else (-fast, slow, speed)


def _not_negative(name: str, given: float) -> float:
    if finite_number(name, given) < 0:
        raise InputError(f"{name} is {given}; expected 0 or more.")
    return float(given)


def _space_time(x: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats]:
    x, t = np.broadcast_arrays(np.asarray(x, dtype=np.float64), np.asarray(t, dtype=np.float64))
    if not np.all(t >= 0):
        raise InputError(f"t is {t.min()}; expected 0 or more.")
    return x, t
