"""Closed streamlines. Their level is set by diffusion alone, which any leak of a stabilisation outweighs."""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from leeward.linear.assembly import Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal, diagonal
from leeward.meshing.cells import jacobians, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function
from leeward.problem.cell_values import at_centres, largest_peclet
from leeward.problem.equation import Equation
from leeward.results.rules import facet_rule
from leeward.runtime.parallel import Floats, Ints, anywhere, largest, total

# Fluid that has come this many times the domain's size runs in loops.
CLOSED = 20
# With less of their damping than this, triangles and irregular cells have ripples that no bound can hold.
_LEAST = 0.05


def runs_onward(equation: Equation) -> bool:
    """Whether all fluid that moves does so along one direction, and so cannot go round. Collective."""
    domain = equation.domain
    if domain.layout.periodic or equation.data.fields["velocity"].uniform_value() is not None:
        return not domain.layout.periodic
    b = at_centres(equation, "velocity")
    heading, is_moving = (
        total(domain.comm, b.sum(axis=0)),
        np.logical_or.reduce([along != 0 for along in b.T]),
    )
    axes = np.diag(np.sign(heading))[np.abs(heading) > np.abs(heading).max() / 2]
    return any(not anywhere(domain.comm, ((b @ each <= 0) & is_moving).any()) for each in (heading, *axes))


def may_have_loops(equation: Equation, duration: float) -> bool:
    """Whether a quick look leaves open that fluid goes round so often. Collective."""
    domain, velocity = equation.domain, equation.data.fields["velocity"]
    is_unsteady, is_uniform = (
        velocity.varies_in_time and duration < np.inf,
        velocity.uniform_value() is not None,
    )
    if domain.dim == 1 or is_unsteady or is_uniform or runs_onward(equation):
        return False
    s = at_centres(equation, "capacity")[:, None] if "capacity" in equation.data.fields else 1.0
    speed = largest(domain.comm, at_centres(equation, "velocity") / s)
    return speed > CLOSED * float(domain.extent.max()) / duration and largest_peclet(equation) >= 1


def flushed_share(equation: Equation, matrix: PETSc.Mat, fixed: Ints, masses: Floats) -> fem.Function | None:
    """Below 1 where fluid comes far before an outlet, a wall, a reaction or the run's end takes it.

    None if there is no such fluid. `masses` are what the nodes store, over the run's duration. Collective.
    """
    V, b = equation.V, equation.velocity
    speeds = Vector(ufl.sqrt(ufl.dot(b, b)) * ufl.TestFunction(V) * equation.dx, V).current()
    shifted, size = matrix.copy(), equation.domain.extent.max()
    # The fluid also forgets what lies much further back, so that a closed box has an answer.
    add_to_diagonal(
        shifted, masses + np.abs(speeds) / (10 * CLOSED * size) + 1e-12 * np.abs(diagonal(matrix))
    )
    solver = LinearSolver(shifted, fixed, equation.fixed.x, dim=equation.domain.dim)
    turns = solver.solve(speeds, tolerance=1e-7) / size
    solver.destroy()
    if not anywhere(equation.domain.comm, (turns > CLOSED).any()):
        return None
    flushed = new_function(V)
    least = 0 if not is_straightened(equation) and _has_parallel_sides(equation.domain) else _LEAST
    flushed.x.array[: len(turns)] = (2 - turns / CLOSED).clip(least, 1)
    flushed.x.scatter_forward()
    return flushed


def is_straightened(equation: Equation) -> bool:
    """Whether its loops get a `Straightening`."""
    return bool(equation.domain.dim == 2 and equation._degree == 1)


def is_enclosed(equation: Equation) -> bool:
    """Whether there is a flow, and next to none of it crosses the boundary. Collective."""
    domain = equation.domain
    rule = facet_rule(domain, domain.facets_with(domain.exterior_labels()))
    assert rule.normals is not None
    across = np.abs((rule.of(equation.data.fields["velocity"]) * rule.normals).sum(axis=2))
    return largest(domain.comm, across) < 1e-2 * largest(domain.comm, at_centres(equation, "velocity"))


def _has_parallel_sides(domain: Domain) -> bool:
    mesh, cells = domain.mesh, slice(domain.owned_cells)
    first, last = (jacobians(mesh, cells, vertex[None]) for vertex in reference_vertices(mesh)[[0, -1]])
    is_skew = np.abs(first - last) > 1e-6 * np.abs(first).max(axis=(1, 2), keepdims=True)
    return not (mesh.ufl_cell().is_simplex or anywhere(domain.comm, is_skew.any()))
