"""A computed flow as a coefficient: solved once for each domain and each set of data."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.conversion import Converter, check_values
from leeward.coefficients.fields import Expr, Field, Fit, Symbolic, values_behind
from leeward.coefficients.following import States
from leeward.coefficients.role import Role
from leeward.flows.correction import Correction
from leeward.flows.geometry import filled, owned_values
from leeward.flows.room import NO_FACETS, Room
from leeward.flows.solving.equations import FlowEquations
from leeward.flows.solving.newton import FlowNewton
from leeward.flows.solving.stability import Growth
from leeward.meshing.cells import Cells
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, Ints

# How a flow sees callables and data files: degree 1 stays within their range.
FIT = Fit(1)
# For each domain, its last few flows by their data.
_SOLVED: WeakKeyDictionary[Domain, dict[str, "FlowState"]] = WeakKeyDictionary()
_KEPT = 6


@dataclass(eq=False)
class FlowState:
    """A flow at one moment.

    Attributes:
        x: The owned unknowns of the velocity, and then of the pressure.
        seen: The values of the species that it saw, by name.
        slope: In a run with inertia, how fast x changes.
        failure: If this is only a start for a run: why there is no steady flow.
        growth: What would grow in it.
        is_tested: Whether that has been looked for.
        corrections: The unknowns of each, by degree.
    """

    x: Floats
    seen: dict[str, Floats] = field(default_factory=dict)
    slope: Floats | None = None
    failure: str = ""
    growth: Growth | None = None
    is_tested: bool = False
    corrections: dict[int, list[Floats]] = field(default_factory=dict)


class Flow(Field):
    """A velocity that conserves mass, and follows the user's changes to its data. It is 0 outside its room.

    A subclass reads its data through `_read`, and then calls `_begin`. Its methods are collective.

    Attributes:
        kind: The name of its law.
        inputs: Its data.
        states: What stands for the species that it names. A driver must then lead it.
        course: While a driver leads it, what gives its state at any time.
        state: The one that it shows.
        conserving_degree: The highest degree of transport for which it conserves mass as it is.
        leaking: The curved walls along which it moves, and which it so crosses a little.
    """

    kind: str
    pressure_name: str | None
    conserving_degree: float
    is_viscous = has_inertia = False
    leaking: Ints | None = None

    def __init__(self, convert: Converter, role: Role) -> None:
        self.domain, self.mesh, self.shape = convert.domain, convert.domain.mesh, (convert.domain.dim,)
        self.room, self._time = Room(self.domain, role.where), convert.time
        self.states = States(self.mesh, convert.species, 2)
        self._convert = replace(convert, filled=None if self.room.is_whole else self.room.cells)
        self.inputs: list[tuple[Field, Role]] = []
        self.course: Callable[[float], FlowState] | None = None
        self._corrections: dict[int, Correction] = {}

    @abstractmethod
    def _equations(self) -> FlowEquations: ...

    @abstractmethod
    def pressure(self) -> Field:
        """Or the head. It has a meaning only in its cells."""

    def force(self, facets: Ints) -> Floats:
        """What it does to a wall, over the density."""
        raise InputError(f"a {self.kind} flow has no force on a wall; expected a Stokes or a laminar one.")

    def expansion(self) -> Expr | None:
        """∇·b, if that is not 0."""
        return None

    @property
    def cells(self) -> np.ndarray:
        return self.room.cells

    @property
    def has_pressure(self) -> bool:
        return self.pressure_name is not None

    @property
    def has_changing_data(self) -> bool:
        return any(each.varies_in_time for each, _ in self.inputs)

    @property
    def varies_in_time(self) -> bool:
        return self.course is not None or self.has_changing_data

    @cached_property
    def equations(self) -> FlowEquations:
        return self._equations()

    @cached_property
    def newton(self) -> FlowNewton:
        return FlowNewton(self.equations)

    def release(self) -> None:
        """Free the matrices."""
        if (newton := vars(self).pop("newton", None)) is not None:
            newton.forget()
        vars(self).pop("equations", None)

    def identity(self) -> str:
        """The same for flows of the same data, whatever time and species they see."""
        digest = hashlib.sha256(b"".join(each.tobytes() for each in self._values))
        return self._text + "".join(self.domain.comm.allgather(digest.hexdigest()))

    def as_ufl(self, fit: Fit) -> Expr:
        return self._b

    def correction(self, degree: int) -> Expr | None:
        """What must be added for transport on elements of this degree."""
        if self.state.failure and self.course is None:
            raise SolveError(self.state.failure)
        if degree <= self.conserving_degree and self.leaking is None:
            return None
        if (degree := max(degree, 1 + (self.leaking is not None))) not in self._corrections:
            leaking = NO_FACETS if self.leaking is None else self.leaking
            self._corrections[degree] = Correction(self.room, degree, self._b, self.expansion(), leaking)
            self.show(self.state)
        return self._corrections[degree].velocity

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        return self._plain.sample(cells, reference)

    def refresh(self) -> None:
        self.refresh_data()
        if self.course is not None:
            state = self.course(float(self._time.value))
        elif self.states or not self._watch.has_changed():
            return
        else:
            state = self.steady()
        if state is not self.state:
            self.show(state)

    def refresh_data(self) -> None:
        for each, _ in self.inputs:
            each.refresh()

    def steady(self) -> FlowState:
        """For the present data, if that names no species."""
        key = self.identity() + repr(float(self._time.value)) * self.has_changing_data
        solved = _SOLVED.setdefault(self.domain, {})
        solved[key] = solved.pop(key) if key in solved else self._solve()
        if len(solved) > _KEPT:
            del solved[next(iter(solved))]
        if not self.varies_in_time:
            self.release()
        return solved[key]

    def creeping(self, start: Floats | None = None, share: float = 0.0) -> FlowState:
        """With no inertia, for the present data and the species that it sees. It may be off by a `share`."""
        for each, role in self.inputs:
            check_values(each, role)
        equations, newton = self.equations, self.newton
        if self._resistance.has_changed():
            newton.forget()
        x = newton.solve(
            equations.with_given(np.zeros(equations.size) if start is None else start), share=share
        )
        if x is None:
            raise SolveError(
                f"the {self.kind} flow was found only to {newton.left:.1e}. A passage may be only one cell "
                "wide, or cells or conductivities may differ too much in size."
            )
        return self.state_of(x)

    def state_of(self, x: Floats, slope: Floats | None = None) -> FlowState:
        """With the species that it sees now."""
        return FlowState(x, {name: each.x.array.copy() for name, each in self.states.items()}, slope)

    def show(self, state: FlowState) -> None:
        self.state, count = state, len(owned_values(self.unknowns[0]))
        for function, values in zip(self.unknowns, np.split(state.x, [count]), strict=True):
            filled(function, values)
        for name, values in state.seen.items():
            self.states[name].x.array[:] = values
        for degree, correction in self._corrections.items():
            if degree not in state.corrections:
                state.corrections[degree] = correction.solve()
            correction.show(state.corrections[degree])

    def lead(self, course: Callable[[float], FlowState] | None) -> None:
        """With None it is steady again, or follows its data."""
        self.course, self._watch.version = course, 0
        self._turns += 1

    @contextmanager
    def showing(self, state: FlowState) -> Iterator[None]:
        """For a while, whatever the time and the data."""
        course, before, self.course = self.course, self.state, lambda _: state
        try:
            self.refresh()
            yield
        finally:
            self.course = course
            if self.state is not before:
                self.show(before)

    def changeable(self) -> list[Floats]:
        return [self._turns, *(values for each, _ in self.inputs for values in self._own(each.changeable()))]

    def _read(self, given: Any, role: Role, may_follow: bool = False) -> Field:
        found = replace(self._convert, states=self.states if may_follow else None)(given, role)
        self.inputs.append((found, role))
        return found

    def _begin(
        self,
        spaces: Sequence[fem.FunctionSpace],
        velocity: Callable[[Expr], Expr],
        resistance: Field,
        *choices: object,
    ) -> None:
        """`spaces` are those of the two unknowns, and `choices` whatever else the flow depends on."""
        forms = [ufl.inner(*[each.as_ufl(FIT)] * 2) * ufl.dx(self.mesh) for each, _ in self.inputs]
        texts = [(role.name, form.signature()) for (_, role), form in zip(self.inputs, forms, strict=True)]
        cells = hashlib.sha256(self.cells.tobytes()).hexdigest()
        self._text = repr([self.kind, choices, texts, *self.states, self.domain.comm.allgather(cells)])
        self._values = self._own([c.value for form in forms for c in form.constants() if c is not self._time])
        self._values += self._own([f.x.array for form in forms for f in form.coefficients()])
        self._watch = Watch(self.domain.comm, self._values + [self._time.value] * self.has_changing_data)
        self._resistance = Watch(self.domain.comm, values_behind(resistance.as_ufl(FIT)))
        self.unknowns, self._turns = [new_function(V) for V in spaces], np.zeros(1)
        self._b = velocity(self.unknowns[0])
        self._plain = Symbolic(self.mesh, self._b, fem.Constant(self.mesh, 0.0))
        self.state = FlowState(np.concatenate([owned_values(each) for each in self.unknowns]))
        self.refresh()

    def _own(self, arrays: list[Floats]) -> list[Floats]:
        """Without those of the species."""
        return [
            a for a in arrays if not any(np.shares_memory(a, each.x.array) for each in self.states.values())
        ]

    def _solve(self) -> FlowState:
        return self.creeping()


def flows_in(velocity: Field) -> list[Flow]:
    return [part for part in velocity.with_parts() if isinstance(part, Flow)]
