"""A steady solve on one mesh."""

from dataclasses import dataclass

from dolfinx import fem

from leeward.bounds.low_order import LowOrder
from leeward.bounds.nonlinear import TOLERANCE, correct
from leeward.bounds.principle import NodalData
from leeward.bounds.wiggles import has_wiggles
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import Rows
from leeward.linear.strategies import Options
from leeward.methods.afc import AFC
from leeward.methods.base import Method
from leeward.methods.discretisation import Discretisation
from leeward.methods.supg import SUPG
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import Floats, extremes
from leeward.runtime.timing import Stopwatch
from leeward.solution import Solution, as_function
from leeward.steady.posedness import require_anchor, require_inflow_data

# Within the 1e-9 of the range that the default promises.
_HARMLESS_EXCESS = 9e-10


@dataclass(frozen=True)
class _Answer:
    """Nodal values, the residual F − A u, and how they were found."""

    method: Method
    equation: Equation
    u: Floats
    residual: Floats
    solver: str
    iterations: int
    notes: tuple[str, ...]
    is_clean: bool = True


def solve_on_mesh(
    problem: Problem,
    method: Method | None,
    petsc: Options,
    watch: Stopwatch,
    guess: fem.Function | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """With no method, SUPG if its answer obeys the maximum principle, and flux correction if not.

    `guess` and `tolerance` are those of flux correction; the guess also brings the space.
    """
    problem.set_time(problem.data.now)
    first = method or SUPG()
    with watch.phase("assemble"):
        first.check(problem)
        V = first.space(problem.domain) if guess is None else guess.function_space
        equation = first.equation_on(problem, V)
        require_inflow_data(equation)
    if isinstance(first, AFC):
        answer = _corrected(equation, first, petsc, watch, guess, tolerance)
    elif not (answer := _linear(equation, first, petsc, watch, judged=method is None)).is_clean:
        AFC().check(problem)
        answer = _corrected(equation.at_degree_one(1), AFC(), petsc, watch, guess, tolerance)
    with watch.phase("results"):
        ledger = Ledger(answer.equation, answer.method.residual_is_flux)
        rates = ledger.rates(answer.u) + ledger.through_fixed(-answer.residual[equation.fixed.nodes])
        u, balance = as_function(V, answer.u), ledger.balance(rates)
        low, high = extremes(problem.domain.comm, answer.u)
    return Solution(
        u=u,
        problem=problem,
        method=answer.method.name,
        min=low,
        max=high,
        balance=balance,
        solver=answer.solver,
        iterations=answer.iterations,
        seconds=watch.seconds,
        notes=problem.data.notes + answer.notes,
    )


def _linear(equation: Equation, method: Method, petsc: Options, watch: Stopwatch, judged: bool) -> _Answer:
    with watch.phase("assemble"):
        system, fixed = Discretisation(equation, method), equation.fixed
        matrix, load, values = system.matrix(), system.load(), fixed.values()
        require_anchor(equation, matrix)
    with watch.phase("solve"):
        solver = LinearSolver(matrix, fixed.nodes, fixed.x, petsc, dim=equation.domain.dim)
        u = solver.solve(load, values)
        solver.destroy()
    with watch.phase("results"):
        # The bounds come from the data as the bounded methods see it: interpolated with no overshoot.
        hats = equation.at_degree_one(1)
        data = NodalData(hats)
        bounds = data.bounds(hats.fixed.free, values)
        span = extremes(equation.domain.comm, u)
        is_clean = not judged or (
            bounds.excess(*span) <= _HARMLESS_EXCESS
            and not has_wiggles(Rows(matrix), u, data.load() - data.response() * u, fixed.free)
        )
    notes = bounds.note(method.name, *span)
    return _Answer(
        method, equation, u, solver.residual, solver.description, solver.iterations, notes, is_clean
    )


def _corrected(
    equation: Equation,
    method: AFC,
    petsc: Options,
    watch: Stopwatch,
    guess: fem.Function | None,
    tolerance: float,
) -> _Answer:
    with watch.phase("assemble"):
        scheme, fixed = LowOrder(equation), equation.fixed
        matrix = scheme.upwinding.rows.matrix(scheme.entries)
        require_anchor(equation, matrix)
    with watch.phase("solve"):
        solver = LinearSolver(matrix, fixed.nodes, fixed.x, petsc, dim=equation.domain.dim, monotone=True)
        start = None if guess is None else guess.x.array[: len(fixed.free)]
        result = correct(scheme, solver, method.limiter, start, tolerance)
        solver.destroy()
    description = f"flux correction on {solver.description}"
    return _Answer(method, equation, result.u, result.residual, description, result.iterations, result.notes)
