"""A steady solve on one mesh."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from leeward.bounds.afc import AFC, Auto
from leeward.bounds.principle import Bounds, NodalData, is_overturned, own_bounds
from leeward.bounds.steady import hold
from leeward.linear.solver import LinearSolver
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.methods.discretisation import Discretisation
from leeward.mixture import Mixture
from leeward.notes.faults import naming_faults
from leeward.notes.review import review_steady
from leeward.problem.problem import Problem
from leeward.reactions.system import System, is_linear
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import extremes
from leeward.runtime.timing import Stopwatch
from leeward.solution import Solution, as_function
from leeward.steady.posedness import require_anchor, require_inflow_data


def solve_on_mesh(
    system: System, method: Method, initial: Mapping[str, Any], petsc: Options, watch: Stopwatch
) -> Mixture:
    with naming_faults([problem.data for problem in system.species.values()], method.degree):
        if is_linear(system):
            ((name, problem),) = system.species.items()
            return Mixture([replace(_solve(problem, method, petsc, watch), name=name)], {})
        from leeward.steady.reacting import solve_reacting

        return solve_reacting(system, method, initial, petsc, watch)


def _solve(problem: Problem, method: Method, petsc: Options, watch: Stopwatch) -> Solution:
    problem.set_time(problem.data.now)
    linear, comm = method.base if isinstance(method, AFC) else method, problem.domain.comm
    with watch.phase("assemble"):
        method.check(problem)
        equation = method.equation_on(problem, method.space(problem.domain))
        require_inflow_data(equation)
        system, fixed = Discretisation(equation, linear), equation.fixed
        matrix, load = system.matrix(), system.load()
        require_anchor(equation, matrix)
    with watch.phase("solve"):
        solver = LinearSolver(matrix, fixed.nodes, fixed.x, petsc, dim=problem.domain.dim)
        u = solver.solve(load, fixed.values())
        residual, description, iterations = solver.residual, solver.description, solver.iterations
    with watch.phase("bounds"):
        bounds, held = NodalData(equation).bounds(), None
        if is_overturned(equation, matrix, u, bounds):
            bounds = Bounds(-math.inf, math.inf)
        if isinstance(method, AFC):
            bounds = bounds.including(*own_bounds(system))
            held = hold(equation, solver, load, u, bounds, method.holds_locally, petsc)
        solver.destroy()
    name, notes = linear.name if isinstance(method, Auto) else method.name, tuple[str, ...]()
    if held is not None:
        name, u, residual, notes = AFC.name, held.u, held.residual, held.notes
    if name == AFC.name:
        count = 0 if held is None else held.nodes
        description += f"; {count:,} node{'s' * (count != 1)} of {linear.name} held"
    with watch.phase("results"):
        ledger = Ledger(equation, linear.residual_is_flux)
        balance = ledger.balance(ledger.rates(u) + ledger.through_fixed(-residual[fixed.nodes]))
        function, (low, high) = as_function(equation.V, u), extremes(comm, u)
        notes += review_steady(equation, name, function, balance, (matrix, load, residual))
    return Solution(
        u=function,
        problem=problem,
        method=name,
        min=low,
        max=high,
        balance=balance,
        solver=description,
        iterations=iterations,
        seconds=watch.seconds,
        notes=problem.data.notes + notes + bounds.note(name, low, high),
        held=-residual[fixed.nodes] if ledger.by_residual else None,
    )
