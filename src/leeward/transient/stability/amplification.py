"""Amplification factors of linear elements on a uniform 1D mesh, in closed form."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leeward.runtime.errors import InputError, choose, finite_number, shown
from leeward.transient.schemes.catalogue import SCHEMES, Scheme, is_lumped, paired, resolve_scheme

type Complexes = NDArray[np.complex128]

_METHODS = ["galerkin", "supg", "gls", "least-squares", "sucpg", "drd", "sensitized"]


def amplification(
    scheme: str,
    beta: ArrayLike,
    *,
    courant: float,
    fourier: float = 0.0,
    reaction: float = 0.0,
    method: str = "galerkin",
    mass: str = "consistent",
    theta: float | None = None,
) -> Complexes:
    """The factor G by which one step multiplies the wave exp(iβx/h), for linear elements in 1D.

    The equation's own factor is exp(−reaction − i·courant·β − fourier·β²). A scheme that uses two past
    states has two factors; this is the larger, which a long run shows.

    Args:
        scheme: The name of the time scheme.
        beta: The wave number times h: a number or an array.
        courant: b·dt/h.
        fourier: k·dt/h².
        reaction: c·dt.
        method: galerkin, supg, gls, least-squares, sucpg, drd or sensitized.
        mass: "consistent" or "lumped".
        theta: The implicit weight of `scheme="theta"`.
    """
    numbers = _Numbers(
        *(finite_number(*pair) for pair in zip(_Numbers._fields, (courant, fourier, reaction), strict=True))
    )
    if min(numbers[1:]) < 0:
        raise InputError(f"fourier is {fourier:g} and reaction is {reaction:g}; expected 0 or more for both.")
    method, lumped = choose("method", method, _METHODS), is_lumped(mass)
    named = resolve_scheme(choose("scheme", scheme, SCHEMES), theta)
    assert named is not None
    paired(named, method, lumped)
    if fourier and (named.is_taylor_galerkin or method == "least-squares"):
        raise InputError(f"fourier is {fourier:g}; {named.name} with {method} is defined for 0 only.")
    try:
        angles = np.asarray(beta, dtype=np.float64)
    except (TypeError, ValueError):
        angles = np.array(np.nan)
    if not np.isfinite(angles).all():
        raise InputError(f"beta is {shown(beta)}; expected finite real numbers.")
    Q, S = 2 * np.sin(angles / 2) ** 2, 1j * np.sin(angles)
    M, A = _symbols(method, numbers, named.theta, Q, S)
    if lumped:
        M = _symbols(method, numbers, named.theta, 0 * Q, 0 * S)[0]
    if (method, named.name) == ("sensitized", "dg0"):
        M = _sensitized_mass(numbers, Q, S)
    # The symbol of dt²·D(v, 𝓛u).
    B = 2 * Q * courant**2 - 2 * courant * reaction * S - reaction**2 * (1 - Q / 3)
    return _factor(named, M, A, courant * S, B)


class _Numbers(NamedTuple):
    courant: float
    fourier: float
    reaction: float


_OF_Z: dict[str, Callable[[Complexes], Complexes]] = {
    "ssp-rk2": lambda z: 1 - z + z**2 / 2,
    "esdirk4": lambda z: (1 + z / 4 - z**2 / 8 - z**3 / 96 + 7 * z**4 / 768) / (1 + z / 4) ** 5,
    "pade22": lambda z: (1 - z / 2 + z**2 / 12) / (1 + z / 2 + z**2 / 12),
    "pade33": lambda z: (1 - z / 2 + z**2 / 10 - z**3 / 120) / (1 + z / 2 + z**2 / 10 + z**3 / 120),
    "dg1": lambda z: (1 - z / 3) / (1 + 2 * z / 3 + z**2 / 6),
}
# Five stages with the diagonal 1/4 leave one L-stable factor of fourth order.
_OF_Z["sdirk4"] = _OF_Z["esdirk4"]


def _factor(scheme: Scheme, M: Complexes, A: Complexes, C: Complexes, B: Complexes) -> Complexes:
    if scheme.theta is not None:
        return 1 - A / (M + scheme.theta * A)
    match scheme.name:
        case "dg0":
            return M / (M + A)
        case "bdf2":
            return _larger_root(1.5 * M + A, -2 * M, M / 2)
        case "ab2":
            return _larger_root(M, 1.5 * A - M, -A / 2)
        case "cn-ab2":
            return _larger_root(M + (A - C) / 2, (A - C) / 2 + 1.5 * C - M, -C / 2)
        case "tg2" | "two-step-lw":
            return 1 - (A + B / 2) / M
        case "tg3":
            return 1 - (A + B / 2) / (M + B / 6)
        case "tg4":
            return 1 - A / (M + A / 2 - B / 12)
    return _OF_Z[scheme.name](A / M)


def _larger_root(a: Complexes, b: Complexes, c: Complexes) -> Complexes:
    root = np.sqrt(b * b - 4 * a * c)
    return -(b + np.where((b.conj() * root).real >= 0, root, -root)) / (2 * a)


def _symbols(
    method: str, numbers: _Numbers, theta: float | None, Q: np.ndarray, S: Complexes
) -> tuple[Complexes, Complexes]:
    """Those of M/h and dt·A/h for the weight scale·v + α·h·v′ + γ·bubble, and a term g·h²·v′·r′."""
    Co, Fo, R = numbers
    scale, alpha, gamma, g = 1.0, 0.0, 0.0, 0.0
    if method == "supg":
        alpha = _exact_parameters(numbers._replace(reaction=0))[0]
    elif method in ("gls", "least-squares"):
        tau = _gls_time(numbers) if method == "gls" else theta or 0.0
        scale, alpha = 1 + tau * R, tau * Co
    elif method == "sensitized":
        alpha, g = _exact_parameters(numbers)
    elif method == "sucpg":
        upwind, lumping = _exact_parameters(numbers)
        mu = 1 / (1 + 12 * lumping * R / (12 * Fo + R)) if R else 1.0
        alpha, gamma = mu * upwind, 3 * (1 - mu)
    elif method == "drd" and R and Co:
        L, _, excess = _langevin(R / (2 * abs(Co)))
        alpha = -math.copysign(1, Co) * (L * L + excess) / (2 * L)
    M = scale * (1 - Q / 3) - alpha * S - gamma * (2 - Q) / 6 + 2 * g * Q
    return M, 2 * Q * (Fo + alpha * Co) + (scale - gamma / 3) * Co * S + R * M


def _sensitized_mass(numbers: _Numbers, Q: np.ndarray, S: Complexes) -> Complexes:
    (Co, Fo, R), (A, g) = numbers, _exact_parameters(numbers)
    L, over_x, _ = _langevin(R / 2)
    B0 = R * math.exp(-R) / -math.expm1(-R) if R else 1.0
    B1, B2 = -B0 * (1 + L) / 2, B0 * (B0 + R) * over_x / 2
    sigma = g * B0 + B1 * (A * Co + Fo) - B2 * Co**2 / 2
    return B0 * (1 - Q / 3) + 2 * Q * sigma + (B1 * Co - A * B0) * S


def _gls_time(numbers: _Numbers) -> float:
    """τ/dt."""
    Co, Fo, R = numbers
    bound = 1 / R if R else math.inf
    if Co:
        return min(_exact_parameters(numbers._replace(reaction=0))[0] / Co, bound)
    return min(1 / (12 * Fo) if Fo else math.inf, bound) if Fo or R else 0.0


def _exact_parameters(numbers: _Numbers) -> tuple[float, float]:
    """A and g."""
    Co, Fo, R = numbers
    root = math.sqrt(Co**2 / 4 + R * Fo) + abs(Co) / 2
    Lp, over_p, _ = _langevin(root / (2 * Fo) if Fo else math.inf)
    Lq, _, excess_q = _langevin(0.0 if not R else R / (2 * root) if root else math.inf)
    return float(np.sign(Co)) * (Lp - Lq) / 2, (Lp * Lq + over_p + excess_q) / 4


def _langevin(x: float) -> tuple[float, float, float]:
    """L(x) = coth x − 1/x, ℓ = L/x and ℓ − 1/3."""
    if x >= 2:
        L = 1 / math.tanh(x) - 1 / x
        return L, L / x, L / x - 1 / 3
    fraction = 27.0
    for term in range(25, 3, -2):
        fraction = term + x * x / fraction
    over_x = 1 / (3 + x * x / fraction)
    return x * over_x, over_x, -over_x * x * x / (3 * fraction)
