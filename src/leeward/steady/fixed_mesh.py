"""A steady solve on one mesh."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from leeward.bounds.afc import AFC, AUTO
from leeward.bounds.steady.limiter import Answer, LinearEquation, limited
from leeward.discrete.currents import currents_of
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.transport import Transport
from leeward.linear.solver import LinearSolver
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.mixture import Mixture
from leeward.nonlinear.failures import note_on_sign
from leeward.notes.faults import naming_faults
from leeward.notes.growth import notes_on_growth
from leeward.notes.review import review_steady
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import about
from leeward.runtime.memory import large_heap
from leeward.runtime.parallel import Floats, anywhere, extremes, total
from leeward.solution import Solution, as_fields
from leeward.steady.posedness import require_anchor, require_inflow_data
from leeward.system import System, notes_on_rates

# A start need only point the way.
_ROUGH = 1e-7


def heap_for(system: System) -> AbstractContextManager[None]:
    """For about what a solve at degree 1 allocates."""
    return large_heap(1500 * system.domain.owned_cells * len(system.species))


def solve_on_mesh(
    system: System, method: Method, initial: Mapping[str, Any], petsc: Options, watch: Stopwatch
) -> Mixture:
    species = _InFlows(system, method, initial, petsc, watch)
    with naming_faults([problem.data for problem in system.species.values()], method.degree):
        currents = currents_of(system)
        if driven := [each for each in currents if each.named]:
            from leeward.steady.coupled.rounds import solve_together

            with watch.phase("flow"):
                discretisation, answer = solve_together(system, driven, initial, species)
        else:
            discretisation, answer = species.solved(species.discretised(), None)
        answer = answer._replace(notes=answer.notes + notes_on_growth(currents))
        with watch.phase("results"):
            return _result(discretisation, method, answer, watch)


@dataclass(frozen=True)
class _InFlows:
    """The species in the flows as they are. Its methods are collective."""

    system: System
    method: Method
    initial: Mapping[str, Any]
    petsc: Options
    watch: Stopwatch

    def discretised(self, pieces: Sequence[int] | None = None) -> Discretisation:
        problems, method = list(self.system.species.values()), self.method
        with self.watch.phase("assemble"):
            methods, time = [method.linear] * len(problems), problems[0].data.now
            return Discretisation(self.system, methods, time, method.holding is not None, False, None, pieces)

    def start(self, discretisation: Discretisation) -> Floats:
        listed = enumerate(self.system.species)
        return np.array([_start(discretisation, s, self.initial[name], self.petsc) for s, name in listed])

    def solved(self, discretisation: Discretisation, start: Floats | None) -> tuple[Discretisation, Answer]:
        names, holding, time = self.system.species, self.method.holding, discretisation.start
        with self.watch.phase("assemble"):
            for name, each, made in zip(names, discretisation.species, discretisation.made, strict=True):
                with about(name if len(names) > 1 else ""):
                    require_inflow_data(each.equation, bool(made.any()))
                    each.load(time)
                    if not made.any():
                        require_anchor(each, time)
        if discretisation.is_linear:
            return discretisation, limited(LinearEquation(discretisation, self.petsc, self.watch), holding)
        from leeward.bounds.steady.rounds import fitted

        start = self.start(discretisation) if start is None else start
        discretisation, equations = fitted(discretisation, start, holding is not None, self.petsc, self.watch)
        return discretisation, limited(equations, holding)


def _start(discretisation: Discretisation, s: int, initial: Any, petsc: Options) -> Floats:
    """The user's values, or else those that the flow brings if nothing reacts."""
    species: Transport = discretisation.species[s]
    equation, fixed, time = species.equation, species.fixed, discretisation.start
    if initial is not None:
        return equation.unscaled(
            equation.data.nodal_values(initial, "initial", equation.V)[: len(fixed.free)]
        )
    # A source would pile up where nothing else removes it, so only the boundary counts.
    load, values = species.boundary_load(time), species.values(time)
    if not anywhere(equation.domain.comm, load.any() or values.any()):
        return 0 * load
    pattern = discretisation.unknowns.pattern
    operator = pattern.operator(species.matrix(time))
    if (gain := equation.data.gain) is not None:
        operator = operator.plus(discretisation.decay(s, time, gain))
    # The shift serves a species whose level only its rates fix.
    matrix = operator.plus_diagonal(np.where(operator.stiffness > 0, 1e-10 * operator.stiffness, 1)).matrix()
    solver = LinearSolver(matrix, fixed.nodes, fixed.x, petsc, dim=equation.domain.dim)
    u = solver.solve(load, values, tolerance=_ROUGH)
    solver.destroy()
    return u


def _result(discretisation: Discretisation, method: Method, answer: Answer, watch: Stopwatch) -> Mixture:
    system, comm, time, u = discretisation.system, discretisation.comm, discretisation.start, answer.u
    name, solver = method.name, answer.solver
    if name == AUTO:
        name = method.linear.name if answer.held is None and discretisation.is_linear else AFC.name
    if name == AFC.name:
        count = 0 if answer.held is None else comm.allreduce(int(answer.held.sum()))
        solver += f"; {count:,} node{'s' * (count != 1)} of {method.linear.name} held"
    system.set_time(time)
    amounts = discretisation.booked(answer.terms, answer.lack[~discretisation.free], answer.crossed)
    for each, entries, values in zip(discretisation.species, discretisation.entries, u, strict=True):
        amounts[entries] += each.ledger.rates(values)
    (balances, totals), solutions = discretisation.balances(amounts, np.zeros(len(u))), []
    made, turnovers = np.zeros((len(u), 1)), np.zeros(len(u))
    if discretisation.terms:
        made = discretisation.made @ (discretisation.amounts * answer.terms)
        with np.errstate(all="ignore"):
            gross = discretisation.kinetics(time, np.array(answer.signs, bool)).gross(u)
        turnovers = total(comm, gross @ discretisation.unknowns.volumes)
    shown = discretisation.shown(u, time, np.array(answer.signs, bool))
    for s, (species, each) in enumerate(zip(system.species, discretisation.species, strict=True)):
        function, computed = as_fields(each.equation, u[s], shown[s], species)
        states = [u] if computed is None else [u, shown]
        span, unscaled = (
            discretisation.span(s, *states),
            extremes(comm, u[s]),
        )
        equations = each.matrix(time), each.load(time) + made[s], -answer.lack[s]
        inner = function if computed is None else computed
        notes = each.equation.data.notes + notes_on_rates(system) + answer.notes
        notes += review_steady(each.equation, name, inner, balances[s], equations, turnovers[s])
        on_sign = () if (sign := answer.signs[s]) is None else note_on_sign(species, name, sign, *span)
        solutions.append(
            Solution(
                u=function,
                problem=system.species[species],
                method=name,
                min=span[0],
                max=span[1],
                balance=balances[s],
                solver=solver,
                iterations=answer.iterations,
                seconds=watch.seconds,
                notes=notes + (on_sign or answer.bounds[s].note(name, *unscaled)),
                name=species,
                budget=discretisation.budget(
                    s, answer.lack[~discretisation.free], answer.terms, None, answer.crossed
                ),
                computed=computed,
            )
        )
    return Mixture(solutions, totals)
