"""The search for a steady flow that the species drive. docs/flows.md explains it."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from leeward.bounds.steady.limiter import Answer
from leeward.discrete.conduction import data_levels
from leeward.discrete.currents import Current
from leeward.discrete.discretisation import Discretisation
from leeward.flows.solving.newton import FlowNewton
from leeward.flows.solving.search import lasting, marched
from leeward.flows.solving.stability import Growth
from leeward.meshing.spaces import space_on
from leeward.problem.equation import Equation
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats
from leeward.steady.coupled.equations import Coupled
from leeward.system import System

_MOST_ROUNDS, _ROUGH, _TOLERANCE = 8, 1e-5, 1e-9
# Holding the bounds is not smooth, and may keep the last digits from settling.
_ACCEPTED = 1e-4


class SteadySpecies(Protocol):
    """The steady species in the flows as they are shown. Its methods are collective."""

    def discretised(self, pieces: Sequence[int] | None = None) -> Discretisation: ...
    def start(self, discretisation: Discretisation) -> Floats: ...
    def solved(
        self, discretisation: Discretisation, start: Floats | None
    ) -> tuple[Discretisation, Answer]: ...


def solve_together(
    system: System, currents: Sequence[Current], initial: Mapping[str, Any], species: SteadySpecies
) -> tuple[Discretisation, Answer]:
    """Thin layers, joints and loops are fitted to the flow, and so anew in each round. Collective."""
    levels = [_level(system, name, initial[name]) for name in system.species]
    for current in currents:
        current.hold(current.first(levels))
    discretisation = species.discretised()
    newton = FlowNewton(equations := Coupled(currents, discretisation))
    u, flows, left = species.start(discretisation), [each.flow.state.x for each in currents], np.inf
    growth: Growth | None = None
    for count in range(_MOST_ROUNDS):
        if not _fits(discretisation, equations.discretisation):
            newton.forget()
            newton = FlowNewton(equations := Coupled(currents, discretisation))
        equations.discretisation = discretisation
        if count or not discretisation.is_linear:
            equations.transported = _Transported(species, discretisation, u)
        if not discretisation.is_linear:
            equations.follow_laws(u)
        x = equations.joined(flows, u)
        if count:
            found = newton.solve(x, _TOLERANCE)
            found, left = newton.best if found is None else found, newton.first
        else:
            # With no flow to carry it off, a flux may have piled up far too much.
            tame = np.array(
                [
                    row if initial[name] is not None else row.clip(*_levels(system, name, True))
                    for name, row in zip(system.species, u, strict=True)
                ]
            )
            guess = None if any(each is not None for each in initial.values()) else x
            found, growth = _found(newton, equations, guess, equations.joined(flows, tame), currents)
        flows = equations.apart(found := equations.finished(found, newton.solver(found).solve))[0]
        equations.show(found)
        pieces, before = discretisation.pieces if count > 2 else None, discretisation
        discretisation = species.discretised(pieces)
        start = equations.transported.last if isinstance(equations.transported, _Transported) else None
        fitted, answer = species.solved(discretisation, start if discretisation.V is before.V else None)
        u = answer.u
        if left < 10 * _TOLERANCE or (count > 3 and left < _ACCEPTED):
            break
    else:
        raise SolveError(_none_found(currents, f"flow and species settled only to {left:.1e}"))
    newton.forget()
    for current in currents:
        current.flow.state.growth, current.flow.state.is_tested = growth, True
        current.flow.release()
    return fitted, answer


class _Transported:
    """Each answer is the start for the next."""

    def __init__(self, species: SteadySpecies, discretisation: Discretisation, start: Floats) -> None:
        self._species, self._discretisation, self.last = species, discretisation, start

    def __call__(self) -> Floats:
        self.last = self._species.solved(self._discretisation, self.last)[1].u
        return self.last


def _found(
    newton: FlowNewton, equations: Coupled, guess: Floats | None, x: Floats, currents: Sequence[Current]
) -> tuple[Floats, Growth | None]:
    """By Newton's method from a guess, or else as time would lead there from x."""
    root = None if guess is None else newton.solve(guess, _ROUGH)
    if root is None and (root := marched(newton, x, equations.first_step(x), _ROUGH)) is None:
        equations.show(newton.last if np.isfinite(newton.norm(newton.last)) else x)
        raise SolveError(_none_found(currents, "Newton's method and steps in time both failed"))
    root, growth = lasting(newton, root, equations, _ROUGH)
    if growth and not growth.period:
        equations.show(root)
        raise SolveError(_none_found(currents, "the only state that was found would not last"))
    return root, growth


def _none_found(currents: Sequence[Current], cause: str) -> str:
    inertial = [each.inertial for each in currents if each.inertial]
    return (
        "no steady flow was found"
        + "".join(f" at {flow.scales(flow.state.x).reynolds}" for flow in inertial[:1])
        + f": {cause}. There may be none: run the case in time. If there should be one, the mesh is too "
        "coarse for it, or `initial` should be nearer. Turbulence is out of Leeward's scope."
    )


def _fits(one: Discretisation, other: Discretisation) -> bool:
    is_same = one.V is other.V and np.array_equal(one.free, other.free)
    return all(one.comm.allgather(is_same))


def _level(system: System, name: str, initial: Any) -> Any:
    """The user's start, or else the middle of what the boundaries give."""
    problem = system.species[name]
    if initial is not None:
        return problem.data.scalar_field(initial, "initial")
    return float(_levels(system, name).mean())


def _levels(system: System, name: str, unscaled: bool = False) -> Floats:
    problem = system.species[name]
    levels = data_levels(Equation(problem, space_on(problem.domain.mesh, "Lagrange", 1)), None, unscaled)
    return levels if len(levels) else np.zeros(2)
