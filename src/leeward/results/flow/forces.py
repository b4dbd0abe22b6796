"""The force of the viscous flows on a part of their walls."""

from collections.abc import Callable

import numpy as np

from leeward.results.places import Place
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, anywhere


def force_on(place: Place, over: object) -> Callable[[], Floats]:
    """What gives the force over the density, of the flows as they then are. Collective."""
    motion, expected = place.motion, "expected a boundary, an interface or a solid region that it touches"
    if not (flows := [flow for flow in motion.flows if flow.is_viscous]):
        came = f"a {motion.flows[0].kind} flow" if motion.flows else "not computed"
        raise InputError(
            f"there is no force, since the velocity is {came}; expected a Stokes or laminar flow."
        )
    if over is None or place.plane:
        raise InputError(f"the force of a flow is wanted over {shown(over)}; {expected}.")
    facets = place.facing()
    parts = [(flow, facets[flow.cells[facets[:, 0]]]) for flow in flows]
    if not (parts := [(flow, own) for flow, own in parts if anywhere(motion.domain.comm, len(own))]):
        raise InputError(f"{shown(over)} is no wall of a viscous flow; {expected}.")

    def force() -> Floats:
        return np.asarray(np.sum([flow.force(own) for flow, own in parts], axis=0))

    if not all(flow.has_pressure for flow, _ in parts):
        # The flow's refusal says what it lacks, and comes before the solve.
        force()
    return force
