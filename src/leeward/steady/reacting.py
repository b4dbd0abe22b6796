"""A steady solve of reacting species on one mesh. docs/flux-correction.md explains the default."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from leeward.bounds.afc import AFC
from leeward.bounds.principle import NodalData, own_bounds
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.mixture import Mixture
from leeward.notes.review import review_steady
from leeward.reactions.equations import Equations
from leeward.reactions.levels import snapped
from leeward.reactions.solving import failures
from leeward.reactions.solving.rounds import Rounds
from leeward.reactions.system import System, notes_on_rates, reactions_of, with_reactions
from leeward.reactions.transport import Transport
from leeward.runtime.errors import about
from leeward.runtime.parallel import Floats, anywhere, extremes, total
from leeward.runtime.timing import Stopwatch
from leeward.solution import Solution, as_function
from leeward.steady.posedness import require_anchor, require_inflow_data

_ROUGH = 1e-7


def solve_reacting(
    system: System, method: Method, initial: Mapping[str, Any], petsc: Options, watch: Stopwatch
) -> Mixture:
    system.set_time(next(iter(system.species.values())).data.now)
    linear, count = method.base if isinstance(method, AFC) else method, len(system.species)
    with watch.phase("assemble"):
        equations = Equations(system, [linear] * count, steady=True, limited=isinstance(method, AFC))
        for name, each, made in zip(equations.names, equations.species, equations.sources.made, strict=True):
            with about(name if count > 1 else ""):
                require_inflow_data(each.equation, made.any())
                if not made.any():
                    require_anchor(each.equation, each.matrix)
    with watch.phase("solve"):
        given = [
            snapped(NodalData(each.equation).bounds().including(*own_bounds(each.system)))
            for each in equations.species
        ]
        rounds = Rounds(equations, given, petsc)
        try:
            rounds.run(
                np.array(
                    [
                        _start(each, initial[n], petsc)
                        for n, each in zip(equations.names, equations.species, strict=True)
                    ]
                )
            )
        finally:
            rounds.newton.forget()
    with watch.phase("results"):
        return _result(system, equations, rounds, AFC.name if equations.limiters else method.name, watch)


def _start(species: Transport, initial: Any, petsc: Options) -> Floats:
    """The user's values, or else those that the flow brings if nothing reacts."""
    equation, fixed = species.equation, species.fixed
    if initial is not None:
        return equation.data.nodal_values(initial, "initial", equation.V)[: len(fixed.free)]
    # A source would pile up where nothing else removes it, so only the boundary counts.
    load, values = species.boundary_load(), fixed.values()
    if not anywhere(equation.domain.comm, load.any() or values.any()):
        return 0 * load
    # The shift serves a species whose level only its rates fix.
    matrix = species.matrix.copy()
    add_to_diagonal(matrix, np.where(species.stiffness > 0, 1e-10 * species.stiffness, 1))
    solver = LinearSolver(matrix, fixed.nodes, fixed.x, petsc, dim=equation.domain.dim)
    u = solver.solve(load, values, tolerance=_ROUGH)
    solver.destroy()
    return u


def _result(system: System, equations: Equations, rounds: Rounds, method: str, watch: Stopwatch) -> Mixture:
    newton, solutions = rounds.newton, []
    u, net, residual = newton.last
    sums = total(equations.comm, net.made.terms @ equations.species[0].volumes).tolist()
    turnovers = equations.turnovers(u, net)
    totals = dict(zip(reactions_of(system), sums, strict=False))
    for s, (name, each) in enumerate(zip(equations.names, equations.species, strict=True)):
        balance = each.ledger.balance(each.rates(u[s], net.made.values[s], residual[s]))
        function, span = as_function(each.equation.V, u[s], name), extremes(equations.comm, u[s])
        load = each.load + each.lumped * net.values[s]
        notes = each.equation.data.notes + notes_on_rates(system) + rounds.notes
        notes += review_steady(
            each.equation, method, function, balance, (each.matrix, load, -residual[s]), turnovers[s]
        )
        is_watched = equations.is_amount[s] or (rounds.given[s].low >= 0 and equations.sources.is_traded(s))
        if is_watched and (sign := failures.note_on_sign(name, method, equations.is_amount[s], *span)):
            notes += sign
        else:
            notes += rounds.bounds[s].note(method, *span)
        solutions.append(
            Solution(
                u=function,
                problem=system.species[name],
                method=method,
                min=span[0],
                max=span[1],
                balance=with_reactions(balance, system, name, totals),
                solver=f"{newton.steps} Newton steps; {newton.solver}",
                iterations=newton.iterations,
                seconds=watch.seconds,
                notes=notes,
                name=name,
                held=residual[s][each.fixed.nodes] if each.ledger.by_residual else None,
            )
        )
    return Mixture(solutions, totals)
