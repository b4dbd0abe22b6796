"""A steady flow that would not last."""

from collections.abc import Sequence

from leeward.discrete.currents import Current


def notes_on_growth(currents: Sequence[Current]) -> tuple[str, ...]:
    """Collective."""
    notes = []
    for current in currents:
        flow, state = current.inertial, current.flow.state
        if growth := state.growth:
            notes.append(
                "the steady flow is unstable"
                + (f" at {flow.scales(state.x).reynolds}" if flow else "")
                + f": a disturbance doubles in a time of {0.693 / growth.rate.real:.2g}"
                + (f", and swings with a period of {growth.period:.2g}" if growth.period else "")
                + ". A real flow would not stay like this. Run the case in time."
            )
    return tuple(notes)
