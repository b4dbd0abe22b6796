"""Where computed flows may be, and whether they keep their mass as a species sees them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from leeward.coefficients.conversion import Converter
from leeward.coefficients.fields import Field, Piecewise
from leeward.coefficients.following import following_in
from leeward.coefficients.interpolated import inset
from leeward.coefficients.role import Role
from leeward.flows.flow import Flow, flows_in
from leeward.flows.kinds import Darcy, Laminar, Stokes
from leeward.flows.porous.flow import DarcyFlow
from leeward.flows.viscous.flow import ViscousFlow
from leeward.meshing.cells import reference_vertices
from leeward.meshing.domain import UNTAGGED, Domain
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints, anywhere, comm_of, extremes

COMPUTED: dict[type, Callable[[Any, Converter, Role], Field]] = {
    Stokes: ViscousFlow,
    Laminar: ViscousFlow,
    Darcy: DarcyFlow,
}


def is_conserved(velocity: Field, carrier: Field | None) -> bool:
    """Whether all that moves was computed, and has one carrier in each flow. Collective."""
    flows, parts = flows_in(velocity), velocity.parts if isinstance(velocity, Piecewise) else [velocity]
    if not flows or not all(isinstance(part, Flow) or part.is_zero() for part in parts):
        return False
    if carrier is None or carrier.uniform_value() is not None:
        return True
    return not carrier.varies_in_time and all(_level(carrier, flow.room.owned) is not None for flow in flows)


def require_fluid(velocity: Field, given: Mapping[str, Any], fields: Mapping[str, Field]) -> None:
    """Refuse a viscous flow through all of several materials. Collective."""
    if not isinstance(velocity, ViscousFlow) or not velocity.domain.regions:
        return
    domain = velocity.domain
    for key in ("diffusion", "capacity", "stored"):
        if _differs(domain, given[key], fields.get(key)):
            names, flow = [name for name in domain.regions if name != UNTAGGED], velocity.kind.lower()
            raise InputError(
                f"velocity is a {velocity.kind} flow through the whole mesh, whose regions differ in their "
                f"{key}; expected it to say which of {', '.join(domain.regions)} are fluid. Write velocity = "
                f"{{ {[UNTAGGED, *names][-1]} = {{ {flow} = ... }}, default = {[0] * domain.dim} }} for a "
                f"flow in one of them, or {{ default = {{ {flow} = ... }} }} if all are fluid.",
                "velocity",
            )


def _differs(domain: Domain, given: Any, field: Field | None) -> bool:
    if field is not None and not (following_in(field) or flows_in(field) or field.shape):
        owned = domain.cell_labels[: domain.owned_cells]
        labels = sorted(set().union(*domain.comm.allgather(np.unique(owned).tolist())))
        levels = [_level(field, np.flatnonzero(owned == label)) for label in labels]
        if None not in levels:
            return len(set(levels)) > 1
    is_by_region = isinstance(given, Mapping)
    return anywhere(domain.comm, is_by_region and len({repr(each) for each in given.values()}) > 1)


def _level(field: Field, cells: Ints) -> float | None:
    """Its value in these cells, if it has just one."""
    points = inset(field.mesh, reference_vertices(field.mesh), 0.3)
    low, high = extremes(comm_of(field.mesh), field.sample(cells, points))
    return float(f"{high:.12g}") if high - low <= 1e-12 * abs(high) else None
