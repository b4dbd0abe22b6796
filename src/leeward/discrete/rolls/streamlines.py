"""A flow in 2D whose streamlines the hat functions can follow. docs/default-method.md explains why."""

from functools import reduce
from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem, la

from leeward.coefficients.fields import Symbolic, values_behind
from leeward.flows.geometry import summed
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal, diagonal, times
from leeward.meshing.cells import cell_nodes, facet_nodes, geometry_basis, node_coordinates, owned_size
from leeward.meshing.joints.split import split_of
from leeward.meshing.spaces import new_function, space_on
from leeward.problem.cell_values import largest_peclet
from leeward.problem.equation import Equation
from leeward.results.rules import facet_rule
from leeward.runtime.changes import Watch
from leeward.runtime.parallel import Floats, Ints, extremes, largest, total

# That of the added stream function. With 2, its own error leaks from a Péclet number of about 1e7.
_DEGREE = 3
_CELLS_AT_ONCE = 20_000
# The choices for a in a roll's G(F) = a F + (1 − a) F². A wall with no slip has about 0.
_SHAPES = np.linspace(0, 1.8, 19)
# A flow has no stream function if the best one misses this share of what crosses a cell.
_MISFIT = 0.05
# A roll with less than this share of the whole flow is noise.
_FAINT = 1e-6
# Between these cell Péclet numbers, a rim within the cells comes to cost more than one that is moved.
_SNAPPING = (30, 150)
# A facet is part of a wall if less than this share of what crosses it stays across.
_STAYING = 0.1


class Roll(NamedTuple):
    """The streamlines from ψ at a wall to ψ at a centre, across which a profile F runs as ψ does."""

    wall: float
    span: float
    shape: float

    def profile(self, stream: Floats) -> Floats:
        """F, from 0 at the wall and outside to 1 at the centre."""
        depth, a = ((stream - self.wall) / self.span).clip(min=0), self.shape
        return np.asarray(2 * depth / (a + np.sqrt(a * a + 4 * (1 - a) * depth)).clip(min=1e-300))

    def forth(self, stream: Floats) -> Floats:
        """With F in place of ψ within it."""
        own = self.profile(stream)
        return np.where(own > 0, self.wall + self.span * own, stream)

    def back(self, values: Floats) -> Floats:
        own = ((values - self.wall) / self.span).clip(min=0)
        return np.asarray(values + self.span * (1 - self.shape) * own * (own - 1))


class Straightening:
    """The stream function G(I F(ψ)), less the true one, ψ. Its methods are collective.

    I interpolates by the hats, F is the profile across the rolls, and G its inverse. So I F(ψ) is exactly
    constant along the new streamlines. The added flow has no divergence, and crosses no inlet or joint.

    Attributes:
        function: It is 0 until the first `refresh`.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, mesh = equation, equation.domain.mesh
        self.function = new_function(space_on(mesh, "Lagrange", _DEGREE))
        self._velocity = Symbolic(mesh, equation.velocity, equation.time)
        self._watch = Watch(equation.domain.comm, values_behind(equation.velocity, [equation.time]))

    def refresh(self) -> None:
        if not self._watch.has_changed():
            return
        V, values, owned = self.function.function_space, self.function.x, self._equation.domain.owned_cells
        hats = space_on(V.mesh, "Lagrange", 1)
        shares = hats.element.basix_element.tabulate(0, V.element.basix_element.points)[0, ..., 0].T
        local = self._by_cells(V.element.basix_element.points)
        stream, rolls = self._rolls(hats, local[:, : len(shares)])
        corners = stream.array[(vertices := hats.dofmap.list[:owned])]
        share = np.interp(largest_peclet(self._equation), _SNAPPING, [0, 1])
        for roll in rolls:
            _snap(hats, stream, vertices, roll, share)
        between = reduce(lambda values, roll: roll.forth(values), rolls, stream.array[vertices]) @ shares
        bent = reduce(lambda values, roll: roll.back(values), rolls, between) - corners @ shares
        nodes, added = V.dofmap.list[:owned], local[:, : len(shares)] @ shares - local + bent
        values.array[:] = (summed(V, nodes, added[..., None]) / summed(V, nodes))[:, 0]
        values.array[facet_nodes(V, self._crossed())] = 0

    def _by_cells(self, nodes: Floats) -> Floats:
        """ψ at these points of each owned cell, counted from its first vertex."""
        domain, found = self._equation.domain, [np.zeros((0, len(nodes)))]
        along, weights = basix.make_quadrature(basix.CellType.interval, 2 * _DEGREE - 1)
        points = (along * nodes[:, None]).reshape(-1, 2)
        basis, *slopes = geometry_basis(domain.mesh, points, 1)
        headings = np.einsum("dpg,pd->pg", np.array(slopes), nodes.repeat(len(weights), axis=0))
        for start in range(0, max(domain.comm.allgather(domain.owned_cells)), _CELLS_AT_ONCE):
            cells = slice(min(start, domain.owned_cells), min(start + _CELLS_AT_ONCE, domain.owned_cells))
            x, b = (
                domain.mesh.geometry.x[cell_nodes(domain.mesh)[cells]],
                self._velocity.sample(cells, points),
            )
            steps, girths = headings @ (x - x[:, :1]), (x[..., 0] @ basis.T) ** domain.radial_power
            crossing = (b[..., 0] * steps[..., 1] - b[..., 1] * steps[..., 0]) * girths
            found.append(crossing.reshape(-1, len(nodes), len(weights)) @ weights)
        return np.vstack(found)

    def _rolls(self, hats: fem.FunctionSpace, local: Floats) -> tuple[la.Vector, list[Roll]]:
        """ψ at the owned and ghost vertices, and the rolls below and above its range on the boundary."""
        equation, comm, size = self._equation, self._equation.domain.comm, owned_size(hats)
        broken, stream = new_function(space_on(hats.mesh, "DG", 1)), new_function(hats).x
        broken.x.array[broken.function_space.dofmap.list[: len(local)]] = local
        v, dx = ufl.TestFunction(hats), equation.dx
        stiffness = Matrix(ufl.dot(ufl.grad(ufl.TrialFunction(hats)), ufl.grad(v)) * dx, hats).current()
        first = np.arange(min(size, hats.dofmap.index_map.local_range[0] == 0), dtype=np.int32)
        # For a mesh in several parts.
        add_to_diagonal(stiffness, 1e-13 * diagonal(stiffness))
        solver = LinearSolver(stiffness, first, node_coordinates(hats), dim=2)
        stream.array[:size] = solver.solve(
            Vector(ufl.dot(ufl.grad(broken), ufl.grad(v)) * dx, hats).current()
        )
        solver.destroy()
        stream.scatter_forward()
        corners = stream.array[hats.dofmap.list[: len(local)]]
        if largest(comm, corners - corners[:, :1] - local) > _MISFIT * largest(comm, local):
            return stream, []
        ends = extremes(comm, stream.array)
        walls = np.clip(extremes(comm, stream.array[facet_nodes(hats, equation.domain.facets[:, :2])]), *ends)
        source = 1 if equation.data.fields["source"].is_zero() else abs(equation.source)
        load, rolls = Vector(source * v * dx, hats).current(), []

        def reach(roll: Roll) -> float:
            """By Ritz's method, the profile that diffusion gives the source has the greatest."""
            own = roll.profile(stream.array[:size])
            fed, spread = total(comm, np.array([load @ own, own @ times(stiffness, own)]))
            return float(fed**2 / spread)

        for wall, end in zip(np.sort(walls), ends, strict=True):
            if abs(end - wall) > _FAINT * np.ptp(ends):
                rolls.append(max((Roll(wall, end - wall, a) for a in _SHAPES), key=reach))
        return stream, rolls

    def _crossed(self) -> Ints:
        """The facets whose flow stays as it is. That past a polygon is made to run along it."""
        domain, split = self._equation.domain, split_of(self._equation.V)
        rule = facet_rule(domain, domain.facets[:, :2], 2 * _DEGREE)
        assert rule.normals is not None
        flows = (rule.of(self._equation.data.fields["velocity"]) * rule.normals).sum(axis=2) * rule.weights
        is_crossed = np.abs(flows.sum(axis=1)) >= _STAYING * np.abs(flows).sum(axis=1)
        return np.vstack([domain.facets[is_crossed, :2], *([split.cut.seams.facets] if split else [])])


def _snap(hats: fem.FunctionSpace, stream: la.Vector, vertices: Ints, roll: Roll, share: float) -> None:
    """Move a roll's rim this share of the way to the nearest vertices, since u has a kink there."""
    depths = (stream.array[vertices] - roll.wall) / roll.span
    # Round-off must not decide between two vertices that are equally near.
    depths = np.where(depths > 0, 0.99 * depths, depths)
    beyond = np.where(depths > 0, -depths.min(axis=1, keepdims=True), depths.max(axis=1, keepdims=True))
    is_moved = summed(hats, vertices[np.abs(depths) <= beyond])[:, 0] > 0
    stream.array[:] += share * is_moved * (roll.wall - stream.array)
