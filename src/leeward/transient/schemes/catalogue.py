"""The time schemes by name, with their order, stability and scope."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from leeward.runtime.errors import InputError, choose, finite_number, shown
from leeward.transient.schemes import tableaux
from leeward.transient.schemes.tableaux import Tableau

AUTO, DEFAULT = "auto", "esdirk4"
# What "auto" takes for a step in which a nonlinear rate is fast.
FOR_FAST_RATES = "sdirk4"
_ANY, _ALWAYS = "any linear method", "any step"
_CONVECTION = "galerkin, with diffusion = 0"


@dataclass(frozen=True)
class Scheme:
    """A time scheme.

    Attributes:
        name: The name in case files and summaries.
        order: The order in time.
        stability: The limit in one line; numbers are for linear elements in 1D.
        scope: What it works with, in one line.
        tableau: The coefficients, given the ratio of this step to the last.
        limited: Whether a step can be too large.
        starter: The scheme of the first step, if this one needs two past states.
        theta: θ, if it is a θ scheme.
    """

    name: str
    order: int
    stability: str
    scope: str
    tableau: Callable[[float], Tableau]
    limited: bool = False
    starter: str | None = None
    theta: float | None = None

    @property
    def is_taylor_galerkin(self) -> bool:
        return self.scope == _CONVECTION


def _always(tableau: Tableau) -> Callable[[float], Tableau]:
    return lambda ratio: tableau


def _theta(name: str, weight: float, stability: str) -> Scheme:
    order, tableau = 2 if weight == 0.5 else 1, _always(tableaux.theta(weight))
    return Scheme(name, order, stability, f"{_ANY}, or least-squares", tableau, weight < 0.5, theta=weight)


def _one_step(name: str, order: int, tableau: Tableau, stability: str = _ALWAYS, scope: str = _ANY) -> Scheme:
    return Scheme(name, order, stability, scope, _always(tableau), limited=stability != _ALWAYS)


_LAX_WENDROFF = "Co² ≤ 1/3; lumped, Co ≤ 1"
_EXPLICIT = "Fo ≤ {}; with galerkin, no step if diffusion = 0"
SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in [
        _theta("backward-euler", 1.0, _ALWAYS),
        _theta("crank-nicolson", 0.5, _ALWAYS),
        _theta("theta", 1.0, "any step if θ ≥ 1/2; else Fo ≤ 1/(6 − 12θ), and less with convection"),
        Scheme("bdf2", 2, _ALWAYS, _ANY, tableaux.bdf2, starter="backward-euler"),
        Scheme(
            "cn-ab2", 2, "Co ≤ 0.64 at Pe = 1, 0.21 at 100", _ANY, tableaux.cn_ab2, True, "crank-nicolson"
        ),
        Scheme("ab2", 2, _EXPLICIT.format("1/12"), _ANY, tableaux.ab2, True, "crank-nicolson"),
        _one_step("ssp-rk2", 2, tableaux.ssp_rk2(), _EXPLICIT.format("1/6")),
        _one_step(DEFAULT, 4, tableaux.esdirk4()),
        _one_step(FOR_FAST_RATES, 4, tableaux.sdirk4()),
        _one_step("pade22", 4, tableaux.lobatto([0.5])),
        _one_step("pade33", 6, tableaux.lobatto([0.5 - 5**0.5 / 10, 0.5 + 5**0.5 / 10])),
        Scheme("dg0", 1, "any step; with sensitized, Co² ≤ 1 + 3ℓ(Pe)", _ANY, _always(tableaux.dg0())),
        _one_step("dg1", 3, tableaux.dg1()),
        _one_step("tg2", 2, tableaux.tg2(), _LAX_WENDROFF, _CONVECTION),
        _one_step("tg3", 3, tableaux.tg3(), "Co ≤ 1", _CONVECTION),
        _one_step("tg4", 4, tableaux.tg4(), "Co ≤ 1", _CONVECTION),
        # A half step kept cell by cell, put into the full step, gives the terms of tg2.
        _one_step("two-step-lw", 2, tableaux.tg2(), _LAX_WENDROFF, _CONVECTION),
    ]
}


def resolve_scheme(given: object, theta: object = None) -> Scheme | None:
    """The scheme of this name; None stands for "auto"."""
    name = choose("scheme", given, [AUTO, *SCHEMES])
    if name != "theta":
        if theta is not None:
            raise InputError(
                f"theta is {shown(theta)} with the scheme {name}; it needs scheme = 'theta'.", "theta"
            )
        return SCHEMES.get(name)
    if theta is None or not 0 <= (weight := finite_number("theta", theta)) <= 1:
        raise InputError(f"theta is {shown(theta)}; the scheme theta expects a number from 0 to 1.", "theta")
    return _theta(name, weight, SCHEMES[name].stability)


def paired(scheme: Scheme, method: str, lumped: bool) -> Scheme:
    """The scheme as it runs with the method of this name, unless the two do not go together."""
    if scheme.is_taylor_galerkin and method != "galerkin":
        raise InputError(
            f"the scheme {scheme.name} came with the method {method}; it brings its own stabilisation, "
            "and expects galerkin or auto.",
            "scheme",
        )
    if method == "least-squares" and scheme.theta is None:
        raise InputError(
            f"least-squares came with the scheme {scheme.name}; "
            "accepted: crank-nicolson, backward-euler, theta.",
            "scheme",
        )
    has_own_mass = method == "least-squares" or (method, scheme.name) == ("sensitized", "dg0")
    if lumped and has_own_mass:
        raise InputError(
            f"mass is 'lumped', but {method} with {scheme.name} is defined for 'consistent' only.", "mass"
        )
    return replace(scheme, order=2, limited=True) if has_own_mass and method == "sensitized" else scheme


def is_lumped(mass: object) -> bool:
    return choose("mass", mass, ["consistent", "lumped"]) == "lumped"
