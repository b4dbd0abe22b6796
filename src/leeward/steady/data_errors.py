"""The error that comes of data which the mesh does not resolve, and which no solution on it can show.

The data is looked at on a lattice much finer than the cells. What the discretisation missed there is weighed
by the adjoint solution z: a unit source at x changes ∫|u| by about z(x).
"""

from collections.abc import Iterator

import basix
import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.facet_points import on_facets
from leeward.coefficients.fields import Field, Symbolic
from leeward.coefficients.interpolated import FromOtherMesh, inset
from leeward.discrete.joints.ties import Ties
from leeward.discrete.transport import Transport
from leeward.linear.assembly import Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.strategies import Options
from leeward.meshing.cells import cell_nodes, points_in
from leeward.meshing.domain import Domain
from leeward.meshing.joints.split import split_of
from leeward.meshing.spaces import space_on
from leeward.methods.supg import SUPG
from leeward.problem.conditions import Value
from leeward.problem.equation import Equation
from leeward.problem.weak_form import boundary_uptake
from leeward.runtime.compiling import compile_form
from leeward.runtime.parallel import Floats, Ints, anywhere, extremes
from leeward.solution import Solution, as_function
from leeward.steady.indicator import gradients, vertex_values, volumes

# Lattice steps across the domain, by its dimension, and the most across one cell.
_STEPS_ACROSS, _MOST_STEPS = {1: 100_000, 2: 500, 3: 60}, {1: 16384, 2: 128, 3: 16}
_LEAST_STEPS, _FACET_STEPS = 4, 256
# Each lattice has to be compiled for UFL, and located for a function on another mesh.
_DEAR = (Symbolic, FromOtherMesh)


def data_errors(solution: Solution, equation: Equation, petsc: Options, may_float: bool) -> Floats:
    """Each owned simplex's part of that error, in L1. `may_float` if only rates may fix u. Collective."""
    data, domain = equation.data, equation.domain
    errors = np.zeros(domain.owned_cells)
    in_cells = [field for field in data.fields.values() if field.uniform_value() is None]
    sides = [s for s in data.sides if s.fields[-1].uniform_value() is None and not s.fields[-1].needs_facet]
    sides = sides if domain.dim > 1 else []
    if not (in_cells or sides) or data.extent.surface or any(joint.law for joint in data.joints):
        return errors
    hats = equation.at_degree_one()
    z, through_fixed = _adjoint(hats, petsc, may_float)
    if in_cells:
        errors += _in_cells(
            solution, equation, vertex_values(domain, as_function(hats.V, z)), _is_dear(in_cells)
        )
    v = ufl.TestFunction(hats.V)
    for side in sides:
        if isinstance(side.condition, Value):
            weight = through_fixed
        else:
            tied = boundary_uptake(hats, 1, v) if side.condition.sets_level else v * hats.ds
            weight = z * np.abs(Vector(tied, hats.V).current())
        facets = domain.facets_with(side.labels)
        steps = 2 * _LEAST_STEPS if _is_dear(side.fields) or domain.dim > 2 else _FACET_STEPS
        at_vertices = vertex_values(domain, as_function(hats.V, weight))[facets[:, 0]]
        influence = (
            at_vertices.sum(axis=1) - at_vertices[np.arange(len(facets)), _opposite(hats)[facets[:, 1]]]
        ) / domain.dim
        np.add.at(errors, facets[:, 0], influence * _off_linear(side.fields[-1], facets, steps))
    return errors


def _is_dear(fields: list[Field]) -> bool:
    return any(isinstance(part, _DEAR) for field in fields for part in field.with_parts())


def _opposite(hats: Equation) -> Ints:
    """For each local facet of a simplex, the vertex that is not on it."""
    facets = np.array(basix.topology(hats.domain.mesh.basix_cell())[-2])
    return sum(range(hats.domain.dim + 1)) - facets.sum(axis=1)


def _adjoint(hats: Equation, petsc: Options, may_float: bool) -> tuple[Floats, Floats]:
    """|z| on the owned nodes, and what a unit change of each fixed node's value does to ∫u."""
    ties = Ties(hats, np.inf, False, True) if split_of(hats.V) else None
    system, fixed, time = Transport(hats, SUPG(), ties=ties), hats.fixed, hats.data.now
    if may_float and not system.is_anchored(time):
        return np.zeros(len(fixed.free)), np.zeros(len(fixed.free))
    solver = LinearSolver(system.matrix(time).transpose(), fixed.nodes, fixed.x, petsc, dim=hats.domain.dim)
    z = solver.solve(hats.scaled(Vector(1 * ufl.TestFunction(hats.V) * hats.dx, hats.V).current()))
    solver.destroy()
    return np.abs(z), np.abs(solver.residual) * ~fixed.free


def _off_linear(field: Field, facets: Ints, steps: int) -> Floats:
    """On each facet, the mean distance of the data from the linear function through its vertices."""
    values, lattice = on_facets(field, facets, steps, with_rim=True)
    hats = np.column_stack([1 - lattice.sum(axis=1), lattice])
    return np.asarray(
        np.nan_to_num(np.abs(values - values[:, hats.argmax(axis=0)] @ hats.T), posinf=0).mean(axis=1)
    )


def _in_cells(solution: Solution, equation: Equation, z: Floats, is_dear: bool) -> Floats:
    domain, fields = equation.domain, equation.data.fields
    u, slopes, sizes = (
        vertex_values(domain, solution.inner),
        gradients(domain, solution.inner),
        volumes(domain),
    )
    b_seen, k_seen, c_seen, f_seen = _cell_means(equation, sizes)
    extent = max(np.ptp(extremes(domain.comm, along)) for along in domain.mesh.geometry.x.T)
    corners = domain.mesh.geometry.x[cell_nodes(domain.mesh)[: domain.owned_cells]]
    h = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    errors = np.zeros(domain.owned_cells)
    for cells, points in _lattices(equation, h / extent, is_dear):
        b, k, c, f = (
            np.nan_to_num(fields[name].sample(cells, points), posinf=0, neginf=0)
            for name in ("velocity", "diffusion", "reaction", "source")
        )
        level = u[cells].mean(axis=1, keepdims=True)
        net = f - c * level - np.einsum("cpd,cd->cp", b, slopes[cells])
        seen = f_seen[cells] - c_seen[cells] * level[:, 0] - (b_seen[cells] * slopes[cells]).sum(axis=1)
        shares = _shares(domain, cells, points)
        mean = (net * shares).mean(axis=1, keepdims=True)
        misplaced, missed = (np.abs(net - mean) * shares).mean(axis=1), np.abs(mean[:, 0] - seen)
        errors[cells] = missed * z[cells].max(axis=1) + misplaced * np.ptp(z[cells], axis=1) / 12
        # A cell averages the diffusivity, where layers in series add up their resistances.
        mixing = (
            np.linalg.norm(b_seen[cells], axis=1) * h[cells] / 2 + np.abs(c_seen[cells]) * h[cells] ** 2
        )[:, None]
        k = (np.einsum("cpdd->cp", k) / domain.dim if k.ndim > 2 else k) + mixing
        with np.errstate(all="ignore"):
            misjudged = np.abs(((k_seen[cells, None] + mixing) / k * shares).mean(axis=1) - 1)
            steeper = np.nan_to_num(misjudged * np.linalg.norm(slopes[cells], axis=1))
        errors[cells] += extent * np.minimum(steeper, (solution.max - solution.min) / h[cells])
    return errors * sizes


def _shares(domain: Domain, cells: Ints, points: Floats) -> Floats | float:
    """The weight of each point in its cell's mean, which grows with the radius of a symmetry."""
    if not domain.symmetry:
        return 1.0
    girths = domain.girth(points_in(domain.mesh, cells, points)[0])
    return girths / girths.mean(axis=1, keepdims=True)


def _cell_means(equation: Equation, sizes: Floats) -> list[Floats]:
    """b, the mean diffusivity, c and f as the equation's own quadrature sees them."""
    domain, K = equation.domain, equation.diffusion
    parts = [
        *equation.velocity,
        ufl.tr(K) / domain.dim if K.ufl_shape else K,
        equation.reaction,
        equation.source,
    ]
    W = space_on(domain.mesh, "DG", 0, (len(parts),))
    integrals = np.zeros(len(parts) * domain.local_cells)
    fem.assemble_vector(
        integrals, compile_form(ufl.dot(ufl.as_vector(parts), ufl.TestFunction(W)) * equation.dx)
    )
    means = integrals.reshape(-1, len(parts))[W.dofmap.list[: domain.owned_cells, 0]] / sizes[:, None]
    return [means[:, : domain.dim], *means[:, domain.dim :].T]


def _lattices(equation: Equation, shares: Floats, is_dear: bool) -> Iterator[tuple[Ints, Floats]]:
    """Groups of cells, by their share of the domain's size, each with reference points."""
    domain = equation.domain
    wanted = np.clip(shares * _STEPS_ACROSS[domain.dim], _LEAST_STEPS, _MOST_STEPS[domain.dim])
    counts = np.full(len(shares), 2 * _LEAST_STEPS) if is_dear else 2 ** np.round(np.log2(wanted) + 1e-3)
    for count in _LEAST_STEPS * 2 ** np.arange(13):
        if anywhere(domain.comm, len(cells := np.flatnonzero(counts == count))):
            lattice = basix.create_lattice(
                domain.mesh.basix_cell(), count, basix.LatticeType.equispaced, True
            )
            yield cells, inset(domain.mesh, lattice, 1e-6)
