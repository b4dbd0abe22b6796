"""Flow that enters where no condition says what it brings."""

from collections.abc import Callable, Iterable

import numpy as np
from dolfinx import fem

from leeward.notes.crossings import Crossings
from leeward.problem.cell_values import INLET_SHARE
from leeward.problem.conditions import Flux
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, largest, total

# What an inlet brings matters once it is this share of the terms of the balance.
_MATTERS = 0.01


class OpenInletError(InputError):
    """The answer depends on what flows in through a boundary with no condition."""


class Openings:
    """The flow through the parts of the named boundaries that have no condition, at present. Collective.

    Attributes:
        is_open: For each boundary, whether it has such a part.
        is_crossed: Whether the flow enters there more steeply than through the polygon of a curved wall.
        is_entered: Whether more enters than a wall leaks, and over half as much as leaves.
        is_inlet: Whether what enters exceeds what leaves, by more than a wall leaks.
    """

    def __init__(self, problem: Problem, counts_flux: bool = True) -> None:
        """Without `counts_flux`, a diffusive flux is no condition."""
        domain, crossings = problem.domain, Crossings(problem)
        told = [s.labels for s in problem.data.sides if counts_flux or not isinstance(s.condition, Flux)]
        groups = [labels.difference(*told) for labels in domain.layout.boundaries.labels.values()]
        self.is_open = np.array([bool(labels) for labels in groups])
        self._parts = [np.flatnonzero(crossings.on(labels)) for labels in groups]
        outlines = total(domain.comm, np.abs(crossings.areas).sum(axis=0)) / 2
        self._narrowest = outlines[outlines >= 1e-9 * outlines.max()].min()
        self._comm, self._crossings = domain.comm, crossings
        self._judge()

    def read_flow(self) -> None:
        """Take the velocity at the present time. Collective."""
        self._crossings.read_flow()
        self._judge()

    def _judge(self) -> None:
        crossings = self._crossings
        self._entering = np.maximum(crossings.inflows, 0)
        speeds = np.linalg.norm(crossings.velocities, axis=1)
        entering, net, passing = self._sums(
            self._entering, crossings.inflows, speeds * np.linalg.norm(crossings.areas, axis=1)
        )
        # A slight slant adds up along a long wall, so the flow through the narrowest outline counts too.
        leaks = INLET_SHARE * np.minimum(passing, largest(self._comm, speeds) * self._narrowest)
        self.is_crossed = entering > INLET_SHARE * passing
        self.is_entered = (entering > leaks) & (entering > -net)
        self.is_inlet = net > leaks

    def brought(self, u: fem.Function) -> Floats:
        """For each boundary, the rate at which the flow carries |u| in. Collective."""
        return self._sums(self._entering * np.abs(self._crossings.read(u)))[0]

    def _sums(self, *rows: Floats) -> Floats:
        return total(self._comm, np.array([[row[part].sum() for part in self._parts] for row in rows]))


class OpenInlets:
    """Adds up what the flow brings in unasked, until that matters. A steady answer is a run of unit length.

    Attributes:
        brought: For each boundary, the amount of |u| so far: while it was an inlet, and while it was entered.
        refusal: Why the answer cannot be used, once that is so.
        notes: Those on the boundaries through which about as much leaves as enters.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._velocity = problem, problem.data.fields["velocity"]
        told = (side.labels for side in problem.data.sides)
        self._has_openings = bool(problem.domain.exterior_labels().difference(*told))
        self._openings: Openings | None = None
        self._bar, self.brought = 0.0, np.zeros((2, len(problem.domain.boundaries)))
        self.refusal = ""
        self.notes: list[str] = []

    def look(self, u: fem.Function, since: float, terms: Callable[[Crossings], float], anew: bool) -> None:
        """`terms` sizes the balance so far. `anew` is for a flow that the user has changed. Collective."""
        if not self._has_openings or self._velocity.is_zero():
            return
        if self._openings is None:
            self._openings = Openings(self._problem)
            # A resumed run may have got the condition that it lacked.
            self.brought *= self._openings.is_open
        elif anew or self._velocity.varies_in_time:
            self._openings.read_flow()
        if (openings := self._openings).is_entered.any():
            self.brought += since * openings.brought(u) * [openings.is_inlet, openings.is_entered]
        # The terms seldom shrink, so most steps need not work them out.
        if self.brought[0].max() > self._bar or (anew and self.brought.any()):
            self._bar = _MATTERS * terms(Crossings(self._problem, u))
            inlets, others = (listed(self._problem, each) for each in self.brought > self._bar)
            self.refusal = inlets and refusal(inlets, u.name)
            self.notes = [_note(others)] if others else []


def listed(problem: Problem, chosen: Iterable[bool]) -> str:
    names = zip(problem.domain.boundaries, chosen, strict=True)
    return " and ".join(repr(name) for name, is_chosen in names if is_chosen)


def refusal(inlets: str, species: str) -> str:
    return (
        f"the flow enters through {inlets}, where no condition says how much {species} it brings, and the "
        "answer depends on that; expected `inflow` or `value` there. `inflow = 0` feeds nothing. "
        f"`flux = 0` keeps feeding whatever {species} is at the inlet."
    )


def _note(names: str) -> str:
    return (
        f"the flow both enters and leaves through {names}, where no condition says what it brings, so it "
        "keeps bringing in whatever is there. Give `inflow`, which lets it leave freely, or `flux = 0`."
    )
