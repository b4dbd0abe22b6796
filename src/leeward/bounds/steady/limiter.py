"""A steady answer, held within its bounds. docs/flux-correction.md explains how."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from leeward.bounds.levels import Levels
from leeward.bounds.principle import Bounds, is_overturned
from leeward.bounds.steady.holding import Scalar, Unsettled, hold
from leeward.discrete.discretisation import Discretisation
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import diagonal
from leeward.linear.strategies import Options
from leeward.linear.upwinding import Upwinding
from leeward.problem.equation import Equation
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, anywhere, extremes

# Shares of full upwinding that are added, in turn, if the answer cannot be held without.
_RETREATS = (0.01, 0.1, 1.0)


class Answer(NamedTuple):
    """Arrays have a row for each species, on the owned nodes.

    Attributes:
        u: The values.
        terms: Those of the laws, with a row for each.
        lack: What each equation lacks. At a fixed node it is the flux that holds the value.
        bounds: Those of each species.
        solver: How the equations were solved, in words.
        iterations: Krylov iterations.
        held: Which nodes were held; None if the method's own answer stands.
        notes: What the user should know.
        signs: For a species that only its rates could make negative, whether they cannot; else None.
        crossed: As in `Held`.
    """

    u: Floats
    terms: Floats
    lack: Floats
    bounds: list[Bounds]
    solver: str
    iterations: int
    held: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    signs: tuple[bool | None, ...] = (None,)
    crossed: Mapping[str, Floats] = MappingProxyType({})


class SteadyEquations(Protocol):
    """Its methods are collective."""

    def solved(self, upwinding: float, holding: str | None) -> Answer:
        """With this share of upwinding. It raises `Unsettled` if that is too little to hold the bounds."""


def limited(equations: SteadyEquations, holding: str | None) -> Answer:
    """Diffusion between all nodes brings the equations nearer to some that keep their bounds unaided."""
    for upwinding in (0.0, *_RETREATS):
        try:
            answer = equations.solved(upwinding, "global" if upwinding else holding)
        except Unsettled as error:
            bounds = str(error)
            continue
        if not upwinding:
            return answer
        note = (
            f"the bounds could be held only with {upwinding:.0%} of full upwinding added everywhere. "
            "Bounds and balance hold, but layers are wider than they need be. Refine the mesh."
        )
        held = np.zeros(answer.u.shape[1], bool) if answer.held is None else answer.held
        return answer._replace(held=held, notes=(note,))
    raise SolveError(
        f"the answer could not be held within its bounds{bounds}. Refine the mesh where the data jumps, or "
        "name a linear method such as supg, which does not keep them."
    )


class LinearEquation:
    """The short case: Newton's method needs one step, and the equation is its own stand-in."""

    def __init__(self, discretisation: Discretisation, petsc: Options, watch: Stopwatch) -> None:
        self._discretisation, self._petsc, self._watch = discretisation, petsc, watch

    def solved(self, upwinding: float, holding: str | None) -> Answer:
        (transport,), time = self._discretisation.species, self._discretisation.start
        equation, fixed, matrix, load = (
            transport.equation,
            transport.fixed,
            transport.matrix(time),
            transport.load(time),
        )
        with self._watch.phase("solve"):
            if upwinding:
                edges = Upwinding(matrix, fixed.free)
                matrix = edges.rows.matrix(edges.monotone(0.0, upwinding))
            solver = LinearSolver(matrix, fixed.nodes, fixed.x, self._petsc, dim=equation.domain.dim)
            u = solver.solve(load, transport.values(time))
            residual, description, iterations = solver.residual, solver.description, solver.iterations
        with self._watch.phase("bounds"):
            bounds = Levels(self._discretisation, np.eye(1)).of_data(0, [time], None)
            if is_overturned(equation, matrix, u, bounds):
                bounds = Bounds(-math.inf, math.inf)
            scale = Bounds.scale(*extremes(equation.domain.comm, u))
            try:
                scalar = Scalar(transport, solver, load, u, residual, bounds, scale, load)
                locally = holding == "local" and not _only_averages(equation, solver)
                held = hold(scalar, locally) if holding else None
            finally:
                solver.destroy()
        answer = Answer(u[None], np.empty((0, len(u))), -residual[None], [bounds], description, iterations)
        if held is None:
            return answer
        return answer._replace(
            u=held.u[None], lack=-held.gains[None], held=held.nodes, notes=held.notes, crossed=held.crossed
        )


def _only_averages(equation: Equation, solver: LinearSolver) -> bool:
    """Diffusion alone has no wiggles, if each node is a mean of its neighbours with no negative weight."""
    if not all(equation.data.fields[name].is_zero() for name in ("velocity", "reaction")):
        return False
    rows = solver.rows
    positive = np.add.reduceat(rows.values.clip(min=0), rows.starts[:-1]) if rows.size else np.zeros(0)
    return not anywhere(rows.comm, (positive > (1 + 1e-9) * diagonal(solver.matrix)).any())
