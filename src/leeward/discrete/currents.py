"""The computed flows of a system. Each species has a copy of its own, and one of those solves for all."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.discrete.discretisation import Discretisation
from leeward.flows.flow import Flow, FlowState
from leeward.flows.geometry import filled
from leeward.flows.viscous.flow import ViscousFlow
from leeward.meshing.spaces import new_function
from leeward.problem.data import ProblemData
from leeward.runtime.parallel import Floats
from leeward.system import System

type Seen = Sequence[fem.Function | Field | float] | Mapping[int, fem.Function]


class Current:
    """Its methods are collective.

    Attributes:
        flow: The copy that solves.
        carried: The species that have a copy, by number.
        named: The number of each species that its data names.
    """

    def __init__(self, flow: Flow, data: ProblemData, names: Sequence[str]) -> None:
        self.flow, self._data, self.carried = flow, data, dict[int, Flow]()
        self.named = {name: names.index(name) if name in names else 0 for name in flow.states}

    @property
    def inertial(self) -> ViscousFlow | None:
        return self.flow if isinstance(self.flow, ViscousFlow) and self.flow.has_inertia else None

    def lead(self, course: Callable[[float], FlowState] | None) -> None:
        for flow in self.carried.values():
            flow.lead(course)

    def hold(self, state: FlowState) -> None:
        """Show this state at all times."""
        self.lead(lambda _: state)
        for flow in self.carried.values():
            flow.refresh()

    def see(self, species: Seen) -> None:
        self.flow.states.fill({name: species[s] for name, s in self.named.items()})

    def move(self, time: float) -> None:
        """Bring its data alone to a time."""
        self._data.time.value = time
        self.flow.refresh_data()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For solves at other times, after which all is as it was."""
        time, shown = self._data.now, self.flow.state
        try:
            yield
        finally:
            self.move(time)
            self.flow.show(shown)

    def first(self, species: Seen) -> FlowState:
        """For these species, where the search or the run starts. With inertia, no buoyancy has acted yet."""
        self.see(species)
        return self.inertial.unforced() if self.inertial else self.flow.creeping()


def currents_of(system: System) -> list[Current]:
    """Each as its own data has it, whatever led it before. Collective."""
    found: dict[str, Current] = {}
    for s, problem in enumerate(system.species.values()):
        for flow in problem.data.flows:
            if flow.course is not None:
                flow.lead(None)
            flow.refresh()
            found.setdefault(flow.identity(), Current(flow, problem.data, list(system.species))).carried[
                s
            ] = flow
    return list(found.values())


class Functions:
    """Some species as the flows see them."""

    def __init__(self, discretisation: Discretisation, currents: Sequence[Current]) -> None:
        self._discretisation = discretisation
        self.named = sorted({s for current in currents for s in current.named.values()})
        self._functions = {s: new_function(discretisation.V) for s in self.named}

    def __call__(self, u: Floats | Mapping[int, Floats]) -> dict[int, fem.Function]:
        """From the solver's unknowns. They are the same functions each time. Collective."""
        species = self._discretisation.species
        return {s: filled(each, species[s].equation.scaled(u[s])) for s, each in self._functions.items()}
