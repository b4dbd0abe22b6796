"""Wells and recharge: what they add to the flow in each cell."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.conversion import one_number
from leeward.coefficients.fields import Field, Fit
from leeward.coefficients.role import Role
from leeward.coefficients.rough.boxes import pieces_of
from leeward.coefficients.rough.mended import Mended
from leeward.coefficients.rough.readers import may_be_rough
from leeward.flows.geometry import by_cell, filled, girth, summed
from leeward.flows.kinds import Well
from leeward.flows.room import Room
from leeward.linear.assembly import Vector
from leeward.meshing.cells import owned_size
from leeward.meshing.locating import as_points, locate
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.errors import InputError, shown, shown_point
from leeward.runtime.parallel import Floats, Ints, anywhere

RECHARGE = "recharge"


class Tap(NamedTuple):
    """A well on the mesh.

    Attributes:
        name: Its name in the balance.
        rate: The volume that it injects in unit time.
        cells: This rank's share of those around it, as nodes of the space of degree 0.
        densities: What a unit of its rate adds to a unit of volume in each.
    """

    name: str
    rate: Field
    cells: Ints
    densities: Floats


class CellMeans:
    """The true mean of some data in each owned cell of a room, and 0 elsewhere. Collective."""

    def __init__(self, room: Room, field: Field, time: fem.Constant) -> None:
        domain, Q, density = room.domain, space_on(room.domain.mesh, "DG", 0), field.as_ufl(Fit(1))
        self._mended = Mended(pieces_of(domain), field, time, 1) if may_be_rough(field) else None
        if self._mended:
            self._mended.prepare(in_any_case=field.varies_in_time)
            density = self._mended.as_ufl(density) if self._mended.functions else density
        weight, dx = girth(domain) * ufl.TestFunction(Q), room.measure(4)
        self._amounts, volumes = Vector(density * weight * dx, Q), Vector(weight * dx, Q).current()
        self._volumes = np.where(volumes > 0, volumes, 1)

    def __call__(self) -> Floats:
        if self._mended:
            self._mended.refresh()
        return np.asarray(self._amounts.current() / self._volumes)


class Taps:
    """Its methods are collective.

    Args:
        room: That of the flow.
        wells: As the user gave them.
        recharge: The recharge, if there is any.
        time: The clock.
        read: What makes a field of the flow's data.

    Attributes:
        wells: Each on the mesh.
        net: The volume that all bring into a unit of volume in unit time.
    """

    def __init__(
        self,
        room: Room,
        wells: Any,
        recharge: Field | None,
        time: fem.Constant,
        read: Callable[[Any, Role], Field],
    ) -> None:
        domain = room.domain
        if not isinstance(wells, list | tuple) or not all(isinstance(each, Well) for each in wells):
            raise InputError(f"wells is {shown(wells)}; expected a list of lw.Well.")
        self._room, self._Q = room, space_on(domain.mesh, "DG", 0)
        self.net, self.has_recharge = new_function(self._Q), recharge is not None
        self._volumes = Vector(girth(domain) * ufl.TestFunction(self._Q) * room.measure(4), self._Q).current()
        self._recharge = None if recharge is None else CellMeans(room, recharge, time)
        names = [f"well {n}" if well.name is None else well.name for n, well in enumerate(wells, 1)]
        for n, name in enumerate(names):
            if not isinstance(name, str) or name in [
                *names[:n],
                *domain.boundaries,
                *[RECHARGE] * self.has_recharge,
            ]:
                raise InputError(
                    f"a well is named {shown(name)}; expected a name that no other well and no boundary has."
                )
        self.wells = [
            Tap(name, read(well.rate, Role(f"the rate of {name!r}")), *self._around(name, well.at))
            for name, well in zip(names, wells, strict=True)
        ]
        self.varies_in_time = any(
            each.varies_in_time for each in (*(w.rate for w in self.wells), recharge) if each
        )
        self.places = [np.ravel(well.at).astype(float).tolist() for well in wells]

    def __bool__(self) -> bool:
        return self.has_recharge or bool(self.wells)

    def rates(self) -> Floats:
        """Those of the wells, at the present time."""
        return np.array([one_number(well.rate, f"the rate of {well.name!r}") for well in self.wells])

    def recharge(self) -> Floats:
        """Its mean in each owned cell."""
        return 0 * self._volumes if self._recharge is None else self._recharge()

    def of_wells(self, rates: Sequence[float] | Floats) -> Floats:
        """What these rates bring into a unit of volume of each owned cell."""
        densities = np.zeros(owned_size(self._Q))
        for well, rate in zip(self.wells, rates, strict=True):
            densities[well.cells] += rate * well.densities
        return densities

    def refresh(self) -> None:
        filled(self.net, self.recharge() + self.of_wells(self.rates()))

    def _around(self, name: str, at: Any) -> tuple[Ints, Floats]:
        """The cells around the nodes of its own cell. So its centre is at its point, wherever that lies."""
        room, domain = self._room, self._room.domain
        point, hats = (
            as_points(at, domain.dim, f"the place of {name!r}"),
            space_on(domain.mesh, "Lagrange", 1),
        )
        if len(point) != 1:
            raise InputError(f"the place of {name!r} is {shown(at)}; expected one point.")
        nodes, weights = locate(domain, point, repr(name)).basis(hats)
        shares = summed(hats, nodes, np.where(weights < 1e-9, 0, weights)[..., None])[: owned_size(hats), 0]
        volumes = Vector(girth(domain) * ufl.TestFunction(hats) * room.measure(4), hats).current()
        if anywhere(domain.comm, shares[volumes == 0].any()):
            raise InputError(
                f"{name!r} is at {shown_point(point[0, : domain.dim])}; expected it in the flow's region."
            )
        density = filled(new_function(hats), shares / np.where(volumes > 0, volumes, 1))
        amounts = by_cell(domain, density * girth(domain), room.measure(4))
        cells = self._Q.dofmap.list[np.flatnonzero(amounts), 0]
        whole = domain.girth(1.0) * domain.comm.allreduce(amounts.sum())
        return cells, amounts[amounts != 0] / self._volumes[cells] / whole
