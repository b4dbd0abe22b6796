"""The flows as the user states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

OPEN, SLIP, WALL = "open", "slip", "wall"


@dataclass(frozen=True)
class Stokes:
    """Viscous flow with no inertia, for `velocity=`. The arguments are those of `Laminar`.

    It needs a viscosity only for a buoyancy, a pressure or a force.
    """

    boundaries: Mapping[Any, Any]
    viscosity: Any = None
    buoyancy: Any = None


@dataclass(frozen=True)
class Laminar:
    """Incompressible flow with inertia, by the Navier-Stokes equations, for `velocity=`.

    Attributes:
        boundaries: By boundary name: the mean speed at which the flow enters with a developed profile, which
            draws it out if negative; a vector, for the velocity itself; "open"; or "slip". All other
            boundaries are walls.
        viscosity: The kinematic viscosity, as any scalar coefficient. An expression may name the species.
        buoyancy: The force on each unit of mass, as any vector coefficient. It may name the species too.
    """

    boundaries: Mapping[Any, Any]
    viscosity: Any
    buoyancy: Any = None


@dataclass(frozen=True)
class Well:
    """A well in a `Darcy` flow.

    Attributes:
        at: Its point.
        rate: The volume that it injects in unit time; negative if it pumps. It may vary in time.
        inflow: The value of u in what it injects, or in a `System` a dict of those by species.
        name: Its name in the balance. By default "well 1" and so on.
    """

    at: Any
    rate: Any
    inflow: Any = 0.0
    name: str | None = None


@dataclass(frozen=True)
class Darcy:
    """Flow through a porous medium, b = −K(∇h − buoyancy), for `velocity=`. b is per unit of the whole area.

    Attributes:
        heads: By boundary name: the head h, as any scalar coefficient, or a `Flux` for the b that enters.
            All other boundaries are closed.
        conductivity: K, as any kind of coefficient: a positive scalar or a symmetric tensor. An expression
            may name the species.
        buoyancy: Any vector coefficient. It may name the species too.
        recharge: The volume that enters a unit of the domain in unit time, as any scalar coefficient.
        wells: Each `Well`.
        recharge_inflow: The value of u in the recharge, or in a `System` a dict of those by species.
    """

    heads: Mapping[Any, Any]
    conductivity: Any
    buoyancy: Any = None
    recharge: Any = None
    wells: Sequence[Well] = ()
    recharge_inflow: Any = 0.0


def word_of(given: Any) -> str | None:
    """Which of the words for a boundary this is, if any."""
    word = given.strip().casefold() if isinstance(given, str) else None
    return word if word in (OPEN, SLIP, WALL) else None
