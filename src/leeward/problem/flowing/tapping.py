"""What wells and recharge do to a species: what enters brings its own value, and what leaves takes u."""

import weakref
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.coefficients.conversion import Converter, one_number
from leeward.coefficients.fields import Combined, Expr, Field, Fit, Multiplied, Symbolic
from leeward.coefficients.role import Role
from leeward.flows.flow import Flow
from leeward.flows.geometry import by_cell, filled, girth
from leeward.flows.kinds import Darcy
from leeward.flows.porous.flow import DarcyFlow
from leeward.flows.porous.wells import RECHARGE, CellMeans
from leeward.linear.assembly import Nonzeros
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError, unknown
from leeward.runtime.parallel import Floats


class Tapped:
    """With the volumes g⁺ that enter and g⁻ that leave, it adds g⁺·inflow to the source.

    The reaction gets g⁺ in the advective form, and g⁻ in the conservative. Its methods are collective.

    Attributes:
        wells: Those of all flows.
        inputs: The values that they and the recharge bring.
        expansion: ∇·b, with the carrier.
        before: The reaction and the source without it.
        in_reaction: What it adds to the one.
        shares: For the last space that was asked about, those of its nodes in each well.
        drained: The part of g⁻ that is a negative recharge, if there is any recharge.
    """

    def __init__(
        self, flows: Sequence[DarcyFlow], carrier: Field | None, convert: Converter, conservative: bool
    ) -> None:
        self._flows, self.carrier, self._conservative, self._time = flows, carrier, conservative, convert.time
        self.wells = [well for flow in flows for well in flow.taps.wells]
        if len({well.name for well in self.wells}) < len(self.wells):
            raise InputError(
                "two flows have a well of the same name; expected a name of its own for each.", "velocity"
            )
        self.shares: tuple[fem.FunctionSpace, list[Nonzeros]] | None = None
        self.inputs: list[tuple[Field, Role]] = []

        def read(given: Any, role: Role) -> Field:
            is_pending = _is_by_species(given, convert.domain.regions)
            self.inputs.append((convert(0.0 if is_pending else given, role), role))
            return self.inputs[-1][0]

        given = [well.inflow for flow in flows for well in flow.given.wells]
        self._inflows = [
            read(each, Role(f"the inflow of {well.name!r}", key="velocity"))
            for well, each in zip(self.wells, given, strict=True)
        ]
        self._Q = space_on(convert.domain.mesh, "DG", 0)
        self._reacting, self._brought, self._drained = (new_function(self._Q) for _ in range(3))
        self._recharged = {
            flow: CellMeans(
                flow.room,
                read(
                    flow.given.recharge_inflow,
                    Role("the inflow of the recharge", cells=flow.room.owned, key="velocity"),
                ),
                convert.time,
            )
            for flow in flows
            if flow.taps.has_recharge
        }
        self.in_reaction, self.drained = (
            self._field(self._reacting),
            self._field(self._drained) if self._recharged else None,
        )
        self.expansion: Expr = sum(flow.taps.net for flow in flows) * (
            1 if carrier is None else carrier.as_ufl(Fit(1))
        )
        watched = self.changeable() + [values for flow in flows for values in flow.changeable()]
        self._watch = Watch(convert.domain.comm, watched + [convert.time.value] * self.varies_in_time)
        self.refresh()

    @property
    def varies_in_time(self) -> bool:
        return any(flow.taps.varies_in_time for flow in self._flows) or any(
            each.varies_in_time for each, _ in self.inputs
        )

    def added_to(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        self.before = {name: fields[name] for name in ("reaction", "source")}
        added = {"reaction": self.in_reaction}
        if not all(each.is_zero() for each, _ in self.inputs):
            added["source"] = self._field(self._brought)
        return {name: Combined((1, fields[name]), (1, more)) for name, more in added.items()}

    def rates(self) -> Floats:
        """Those of the wells, at the present time."""
        return np.concatenate([flow.taps.rates() for flow in self._flows])

    def supplies(self) -> Floats:
        """Their rates where they inject, times the values that they bring."""
        names = (f"the inflow of {well.name!r}" for well in self.wells)
        return self.rates().clip(min=0) * list(map(one_number, self._inflows, names))

    def flow_rates(self) -> dict[str, float]:
        rates = dict(zip((well.name for well in self.wells), self.rates().tolist(), strict=True))
        for flow in self._recharged:
            domain, recharge = flow.domain, filled(new_function(self._Q), flow.taps.recharge())
            amount = by_cell(domain, recharge * girth(domain), flow.room.measure(4)).sum()
            rates[RECHARGE] = rates.get(RECHARGE, 0.0) + domain.girth(1.0) * domain.comm.allreduce(
                float(amount)
            )
        return rates

    def changeable(self) -> list[Floats]:
        return [values for each, _ in self.inputs for values in each.changeable()]

    def refresh(self) -> None:
        if not self._watch.has_changed():
            return
        for each, _ in self.inputs:
            each.refresh()
        sign, supplies = -1 if self._conservative else 1, iter(self.supplies())
        reacting, brought, drained = np.zeros((3, self._Q.dofmap.index_map.size_local))
        for flow in self._flows:
            taps, recharge = flow.taps, flow.taps.recharge()
            reacting += taps.of_wells((sign * taps.rates()).clip(min=0)) + (sign * recharge).clip(min=0)
            brought += taps.of_wells([next(supplies) for _ in taps.wells])
            drained += (-recharge).clip(min=0)
            if flow in self._recharged:
                brought += recharge.clip(min=0) * self._recharged[flow]()
        for function, values in (
            (self._reacting, reacting),
            (self._brought, brought),
            (self._drained, drained),
        ):
            filled(function, values)

    def _field(self, function: fem.Function) -> Field:
        field = _ByCell(function, self)
        return field if self.carrier is None else Multiplied(self.carrier, field)


class _ByCell(Symbolic):
    """A value for each cell, which follows the rates."""

    def __init__(self, function: fem.Function, tapped: Tapped) -> None:
        super().__init__(function.function_space.mesh, function, tapped._time)
        self.varies_in_time, self._tapped = tapped.varies_in_time, weakref.proxy(tapped)

    def changeable(self) -> list[Floats]:
        return self._tapped.changeable()


def tapped_by(
    flows: Sequence[Flow], carrier: Field | None, convert: Converter, conservative: bool
) -> Tapped | None:
    tapping = [flow for flow in flows if isinstance(flow, DarcyFlow) and flow.taps]
    return Tapped(tapping, carrier, convert, conservative) if tapping else None


def for_species(velocity: Any, name: str, names: Sequence[str], regions: Collection[str]) -> Any:
    """With this species' entries of the inflows that go by species. The same object if none does."""

    def own(given: Any) -> Any:
        if not _is_by_species(given, regions):
            return given
        if stranger := next((key for key in given if key not in names), None):
            raise InputError(f"velocity: an inflow has {unknown('species', stranger, names)}", "velocity")
        return given.get(name, 0.0)

    if isinstance(velocity, Mapping):
        parts = {key: for_species(each, name, names, regions) for key, each in velocity.items()}
        return velocity if all(parts[key] is velocity[key] for key in parts) else parts
    if not isinstance(velocity, Darcy) or not any(
        _is_by_species(each, regions)
        for each in (velocity.recharge_inflow, *(w.inflow for w in velocity.wells))
    ):
        return velocity
    wells = [replace(well, inflow=own(well.inflow)) for well in velocity.wells]
    return replace(velocity, wells=wells, recharge_inflow=own(velocity.recharge_inflow))


def _is_by_species(given: Any, regions: Collection[str]) -> bool:
    return isinstance(given, Mapping) and not (given and set(given) <= {"default", *regions})
