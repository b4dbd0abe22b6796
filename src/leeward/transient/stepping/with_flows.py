"""Steps in which flows move on with the species. docs/flows.md explains them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.discrete.currents import Current, Functions, currents_of
from leeward.flows.flow import FlowState
from leeward.flows.solving import stepping
from leeward.runtime.parallel import Floats, total
from leeward.system import System
from leeward.transient.stepping.step import Step, TimeLevel, TooLong
from leeward.transient.stepping.stepper import Stepper
from leeward.transient.timeline.timeline import Span

type Path = Callable[[float], Floats]
# A flow's state at each time of a step, and the step itself if it has inertia.
type Motion = tuple[Callable[[float], FlowState], stepping.FlowStep | None]

# Passes over a step that Leeward chose, and over one that the user did.
_PASSES = {False: 2, True: 12}
# Shares of the tolerance: for Newton's method, and for a forecast that needs no second pass.
_OF_NEWTON, _OF_FORECAST = 0.03, 0.3
# A flow counts as at least one that would cross this share of the domain during the run.
_CROSSED = 0.1


def moving_currents(system: System, initial: Mapping[str, Field]) -> list[Current]:
    """Those that a run must move on, each held at its start. Any other follows its data by itself."""
    moving = []
    for current in currents_of(system):
        flow, state = current.inertial, current.flow.state
        if current.named:
            state = current.first(list(initial.values()))
        elif not flow or not (flow.has_changing_data or flow.tested(state).failure or state.growth):
            for each in current.carried.values():
                each.show(state)
                each.release()
            continue
        current.hold(state)
        moving.append(current)
    return moving


class FlowStepper(Stepper):
    """The flows go first, with a forecast of the species. If that was off, both go again."""

    def __init__(self, currents: Sequence[Current], *arguments: Any) -> None:
        super().__init__(*arguments)
        discretisation, self._currents = self.discretisation, currents
        self._functions, self._own_depth = Functions(discretisation, currents), self.depth
        self.depth = 2 if self._functions.named else self.depth
        domain, duration = discretisation.system.domain, discretisation.host.equation.data.duration
        size = domain.extent[: domain.dim].min()
        self._least_speed = _CROSSED * size / duration

    def with_flows(
        self, level: TimeLevel, saved: Callable[[str, fem.FunctionSpace], list[Floats]] | None = None
    ) -> TimeLevel:
        states = []
        for n, current in enumerate(self._currents):
            with current.aside():
                current.move(level.read)
                current.see(self._functions(level.u))
                flow, first = current.inertial, current.flow.state
                if flow is None:
                    states.append(current.flow.creeping(first.x))
                elif saved is None:
                    states.append(
                        flow.state_of(flow.kicked(first.x, first.growth.mode) if first.growth else first.x)
                    )
                else:
                    spaces = [each.function_space for each in flow.unknowns]
                    (b, *slope), (p,) = saved(f"velocity {n}", spaces[0]), saved(f"pressure {n}", spaces[1])
                    states.append(
                        flow.state_of(np.append(b, p), np.append(slope[0], 0 * p) if slope else None)
                    )
        return level._replace(flows=tuple(states))

    def flow_fields(self, level: TimeLevel) -> dict[str, tuple[fem.FunctionSpace, list[Floats]]]:
        fields = {}
        for n, (current, state) in enumerate(zip(self._currents, level.flows, strict=True)):
            if flow := current.inertial:
                (V, Q), count = (each.function_space for each in flow.unknowns), flow.equations.count
                fields[f"velocity {n}"] = (
                    V,
                    [each[:count] for each in (state.x, state.slope) if each is not None],
                )
                fields[f"pressure {n}"] = Q, [state.x[count:]]
        return fields

    def show(self, level: TimeLevel) -> None:
        for current, state in zip(self._currents, level.flows, strict=True):
            current.hold(state)

    def destroy(self) -> None:
        for current in self._currents:
            current.flow.newton.forget()
        super().destroy()

    def advance(self, past: Sequence[TimeLevel], span: Span) -> Step:
        now, tolerance, is_literal = past[-1], self._request.tolerance, self._request.is_literal
        known = [(0.0, now.u)]
        if len(past) > 1 and span.dt < 100 * now.step:
            known.append((-now.step / span.dt, past[-2].u))
        path, motions, drift = _through(known), dict[int, Motion](), 0.0
        last = path(1.0)
        for count in range(_PASSES[is_literal]):
            with self._watch.phase("flow"):
                for n, current in enumerate(self._currents):
                    if current.named or not count:
                        motions[n] = self._motion(current, now, now.flows[n], span, path, motions.get(n))
                        current.lead(motions[n][0])
            step = super().advance(past[-self._own_depth :], span)
            drift, last = self._difference(now.u, step.level.u, last), step.level.u
            if drift <= tolerance * (1 if count else _OF_FORECAST):
                break
            path = _through([*known, (1.0, last)])
        if is_literal and drift > tolerance:
            raise TooLong("the flow and the species did not agree within it")
        errors = [self._flow_error(self._currents[n], own) for n, (_, own) in motions.items() if own]
        flows = tuple(course(span.last) for course, _ in motions.values())
        return step._replace(level=step.level._replace(flows=flows), drift=max([drift, *errors]))

    def _motion(
        self,
        current: Current,
        now: TimeLevel,
        start: FlowState,
        span: Span,
        path: Path,
        before: Motion | None,
    ) -> Motion:
        flow, own = current.flow, None

        def move(share: float) -> None:
            current.move(span.moment(share))
            current.see(self._functions(path(share)))

        if current.inertial:
            slope, aim = start.slope if now.step else None, _OF_NEWTON * self._request.tolerance
            with current.aside():
                own = stepping.step(
                    flow.newton, flow.equations, start.x, slope, span.dt, move, aim, before and before[1]
                )
            if own is None:
                raise TooLong("Newton's method did not find the flow")

        @cache
        def at(share: float) -> FlowState:
            if not share and span.first == now.read:
                return start
            with current.aside():
                move(share)
                return flow.state_of(own.at(share), own.slope) if own else flow.creeping(start.x)

        return lambda time: at(1.0 if time >= span.last else max(time - span.start, 0) / span.dt), own

    def _difference(self, old: Floats, new: Floats, other: Floats) -> float:
        """Of the named species: the largest, over how much that one varies."""
        shares, discretisation = [0.0], self.discretisation
        for s in self._functions.named:
            weights = discretisation.species[s].equation.where_present(np.abs(discretisation.volumes))
            amount, size = total(discretisation.comm, np.array([weights @ new[s], weights.sum()]))
            parts = np.array([new[s] - other[s], new[s] - amount / size, new[s] - old[s], 1e-9 * new[s]])
            difference, *sizes = np.sqrt(total(discretisation.comm, parts**2 @ weights))
            shares.append(float(difference / max(sizes)) if difference else 0.0)
        return max(shares)

    def _flow_error(self, current: Current, step: stepping.FlowStep) -> float:
        count = current.flow.equations.count
        parts = np.array([step.error[:count], step.stages[-1][:count], np.full(count, self._least_speed)])
        error, *sizes = np.sqrt(total(self.discretisation.comm, (parts**2).sum(axis=1)))
        return float(error / max(sizes))


def _through(known: Sequence[tuple[float, Floats]]) -> Path:
    """The polynomial through states at these shares of a step."""
    shares, states = zip(*known, strict=True)
    basis = np.linalg.inv(np.vander(shares))
    return lambda share: np.tensordot(np.polyval(basis, share), states, 1)
