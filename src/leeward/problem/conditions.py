"""Boundary conditions. The normal n points out, and every flux is counted into the domain.

The data of a condition is any scalar coefficient: a number, an expression, a callable, UFL or a function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from leeward.coefficients.fields import Expr


@dataclass(frozen=True)
class Value:
    """u = value."""

    value: Any
    sets_level = True


class Natural(ABC):
    """A condition of the form (K∇u)·n = supply − uptake·u."""

    # Whether the last of its data is a value that u is drawn to, and not a flux.
    sets_level: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def terms(outflow: Expr, *data: Expr) -> tuple[Expr, Expr | None]:
        """The supply and the uptake, from b·n and the condition's data, in UFL or as arrays."""


@dataclass(frozen=True)
class Flux(Natural):
    """(K∇u)·n = flux: the diffusive flux into the domain. A side with no condition has `Flux(0)`.

    On a curve or surface inside the domain it is a source: the amount for each unit of area and of time.
    """

    flux: Any

    @staticmethod
    def terms(outflow: Expr, *data: Expr) -> tuple[Expr, None]:
        return data[0], None


@dataclass(frozen=True)
class TotalFlux(Natural):
    """(K∇u − b u)·n = flux: all that enters, by diffusion and by the flow. 0 is a closed wall."""

    flux: Any

    @staticmethod
    def terms(outflow: Expr, *data: Expr) -> tuple[Expr, Expr]:
        return data[0], -outflow


@dataclass(frozen=True)
class Inflow(Natural):
    """Danckwerts' inlet: (b u − K∇u)·n = (b·n)·value where the flow enters, and free outflow elsewhere."""

    value: Any
    sets_level = True

    @staticmethod
    def terms(outflow: Expr, *data: Expr) -> tuple[Expr, Expr]:
        entering = (abs(outflow) - outflow) / 2
        return entering * data[0], entering


@dataclass(frozen=True)
class Transfer(Natural):
    """(K∇u)·n = coefficient·(ambient − u): exchange with the surroundings."""

    coefficient: Any
    ambient: Any = 0.0
    sets_level = True

    @staticmethod
    def terms(outflow: Expr, *data: Expr) -> tuple[Expr, Expr]:
        return data[0] * data[1], data[0]


type Condition = Value | Natural

# In a case file this key holds a condition's first argument; further arguments go by their own names.
BY_CASE_KEY: dict[str, Callable[..., Condition]] = {
    "value": Value,
    "flux": Flux,
    "total_flux": TotalFlux,
    "inflow": Inflow,
    "transfer": Transfer,
}
