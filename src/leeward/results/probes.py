"""Numbers read off a solution."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import basix
import numpy as np
from dolfinx import fem

from leeward.coefficients.conversion import check_at
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression
from leeward.meshing.cells import local_size, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.joints.seams import seams_of
from leeward.meshing.joints.split import Cut, split_of, split_space
from leeward.meshing.locating import as_points, locate
from leeward.meshing.spaces import space_on
from leeward.problem.data import ProblemData
from leeward.problem.joints.choosing import ON_FACET
from leeward.problem.joints.extent import Extent, filled_labels
from leeward.results.flow.motion import Motion
from leeward.results.rules import Rule, on_facets
from leeward.results.solved import Solved, Species, on_value_boundary
from leeward.runtime.errors import InputError, about, shown_point
from leeward.runtime.parallel import Floats, Ints, anywhere, largest, total

_CELLS_AT_ONCE = 50_000


class Errors(NamedTuple):
    """Norms of the difference from an exact solution."""

    max_nodal: float
    l2: float
    l1: float


class Probe:
    """Fixed points, located once. `sides` has for each the region that it belongs to, or None."""

    def __init__(self, domain: Domain, points: Any, what: str = "points", sides: Sequence[Any] = ()) -> None:
        self._domain, self._comm = domain, domain.comm
        self._points = as_points(points, domain.dim, what)
        self._locator = locator = locate(domain, self._points, what)
        self._numbers = locator.spread(np.arange(len(self._points) * (self._comm.rank == 0)))
        self._stated: dict[tuple[ProblemData, bool], np.ndarray] = {}
        self._chosen: dict[tuple[ProblemData, int], tuple[Ints, Floats]] = {}
        self._wanted = np.tile(filled_labels(domain, None)[1], (len(self._points), 1))
        if any(side is not None for side in sides):
            with about(f"{what}: side"):
                self._take_sides(domain, list(sides) * (len(self._points) // len(sides)))

    def __call__(self, u: fem.Function) -> Floats:
        """The values at the points, on every rank."""
        return self._comm.bcast(self._locator(u)[:, 0])

    def of(self, state: Solved) -> Floats:
        """A species at the points; NaN where it is absent. On a `Value` boundary it is as stated."""
        if state.inner is state.u:
            return self._on_its_side(state.u, state)
        if (key := (state.problem.data, state.budget is None)) not in self._stated:
            basis = self._locator.basis(state.u.function_space)[1][:, None]
            self._stated[key] = self._shared(on_value_boundary(state, self._locator._cells, basis)[:, 0]) > 0
        return np.where(self._stated[key], *(self._on_its_side(u, state) for u in (state.u, state.inner)))

    def value(self, expression: Expression, species: Species, motion: Motion, time: float) -> Floats:
        """An expression in the species and the flow; NaN where one that it names is absent."""
        named = {
            name: self.of(species[name]) if name in species else self._of_flow(name, motion)
            for name in sorted(expression.unknowns)
        }
        values = expression.evaluate(self._points.T[: self._domain.dim], time, named)
        return np.where(np.isnan([values, *named.values()]).any(axis=0), np.nan, values)

    def require_within(self, name: str, extent: Extent, values: Floats) -> None:
        if (is_absent := np.isnan(values)).any() and not extent.is_whole:
            point = shown_point(self._points[is_absent.argmax(), : self._domain.dim])
            raise InputError(
                f"{name} exists only {extent.words}, and not at {point}; expected a point there."
            )

    def require_flow(self, names: Iterable[str], motion: Motion) -> None:
        """Refuse a name of the flow that has no value at one of the points."""
        for name in sorted(names):
            self.require_within(name, motion.extent(name), self._of_flow(name, motion))

    def _of_flow(self, name: str, motion: Motion) -> Floats:
        """It may jump between cells, so it is the mean of those at a point: by choice, of a computed flow."""
        numbers, rule = self._touching
        values = motion.values(name, rule)[:, 0]
        counts = self._wanted[numbers, self._domain.cell_labels[rule.cells]] & ~np.isnan(values)
        means = np.full(len(self._points), np.nan)
        for chosen in (counts, counts & motion.computed_cells[rule.cells]):
            parts = [np.bincount(numbers[chosen], each, len(means)) for each in (values[chosen], None)]
            sums, sizes = total(self._comm, np.array(parts, float))
            np.divide(sums, sizes, out=means, where=sizes > 0)
        return means

    @cached_property
    def _touching(self) -> tuple[Ints, Rule]:
        """Each point in every owned cell that has it: one that has all the vertices whose hats reach it."""
        from scipy.sparse import csr_array

        domain, V = self._domain, space_on(self._domain.mesh, "Lagrange", 1)
        (nodes, hats), index_map = self._locator.basis(V), V.dofmap.index_map
        held = self._numbers.repeat(nodes.shape[1]), index_map.local_to_global(nodes.ravel()), hats.ravel()
        numbers, ids, hats = map(np.concatenate, zip(*self._comm.allgather(held), strict=True))
        is_here = (nodes := index_map.global_to_local(ids)) >= 0
        weights = csr_array(
            (hats[is_here], (numbers[is_here], nodes[is_here])), (len(self._points), local_size(V))
        )
        corners = V.dofmap.list[: domain.owned_cells]
        starts = corners.shape[1] * np.arange(len(corners) + 1)
        shares = (
            weights
            @ csr_array((np.ones(corners.size), corners.ravel(), starts), (len(corners), local_size(V))).T
        ).tocoo()
        numbers, cells = (each[shares.data > 1 - ON_FACET] for each in shares.coords)
        hats = (
            weights[numbers[:, None], corners[cells]].toarray() if len(cells) else np.empty(corners[:0].shape)
        )
        return numbers, Rule(domain, cells, (hats @ reference_vertices(domain.mesh))[:, None])

    def _shared(self, values: np.ndarray) -> Floats:
        """From the ranks that hold the points."""
        return total(self._comm, np.bincount(self._numbers, values, len(self._points)).astype(float))

    def _on_its_side(self, u: fem.Function, state: Solved) -> Floats:
        V, data = u.function_space, state.problem.data
        if split_of(V) is None and data.extent.is_whole:
            return self(u)
        if (key := (data, id(V))) not in self._chosen:
            (nodes, basis), surface = self._locator.basis(V), data.extent.surface
            wanted = self._wanted[self._numbers] & data.extent.exists
            if surface:
                first = list(surface.joint.labels[0]) if surface.joint else range(wanted.shape[1])
                wanted[:] = np.isin(np.arange(wanted.shape[1]), first)
            nodes = data.chooser(V, nodes, basis, wanted)
            basis = basis * (data.extent.present(V)[nodes] & (nodes >= 0))
            # A point of a curved surface lies a little beside its polygon.
            shares = basis.sum(axis=1, keepdims=True)
            self._chosen[key] = nodes, basis / np.where(np.abs(shares - 1) < 0.1, shares, np.nan)
        nodes, basis = self._chosen[key]
        return self._shared((u.x.array[nodes] * basis).sum(axis=1))

    def _take_sides(self, domain: Domain, sides: Sequence[Any]) -> None:
        self._wanted = np.array(
            [filled_labels(domain, None if each is None else [each])[1] for each in sides]
        )
        labels = np.arange(self._wanted.shape[1])
        V = split_space(
            space_on(domain.mesh, "Lagrange", 1), Cut(labels, domain.cell_labels, seams_of(domain))
        )
        (nodes, basis), split = self._locator.basis(V), split_of(V)
        assert split is not None
        touches = ((split.twins(nodes[:, None], labels[:, None]) >= 0) | (basis[:, None] < ON_FACET)).all(
            axis=2
        )
        if (is_off := self._shared((touches & self._wanted[self._numbers]).any(axis=1)) == 0).any():
            point = shown_point(self._points[is_off.argmax(), : domain.dim])
            raise InputError(
                f"{point} does not lie in {sides[is_off.argmax()]!r}; expected a region that has it."
            )


def errors(state: Solved, exact: Any) -> Errors:
    """The exact solution is evaluated at the quadrature points, so it may have layers and jumps."""
    u, data = state.inner, state.problem.data
    V, domain = u.function_space, data.domain
    nodal = (state.u.x.array - data.nodal_values(exact, "the exact solution", V))[data.extent.present(V)]
    field = data.scalar_field(exact, "the exact solution")
    if surface := data.extent.surface:
        rule = on_facets(domain, surface.facets, V.ufl_element().degree + 1)
        difference = np.abs(rule.values(u) - rule.of(field))
        square, absolute = total(
            domain.comm, np.array([(difference**n * rule.weights).sum() for n in (2, 1)])
        )
        return Errors(largest(domain.comm, nodal), float(np.sqrt(square)), float(absolute))
    points, weights = basix.make_quadrature(domain.mesh.basix_cell(), 2 * V.ufl_element().degree + 4)
    basis = V.element.basix_element.tabulate(0, points)[0, ..., 0].T
    sums = np.zeros(2)
    for start in range(0, max(domain.comm.allgather(domain.owned_cells)), _CELLS_AT_ONCE):
        cells = slice(min(start, domain.owned_cells), min(start + _CELLS_AT_ONCE, domain.owned_cells))
        difference = np.abs(u.x.array[V.dofmap.list[cells]] @ basis - field.sample(cells, points))
        if anywhere(domain.comm, not np.isfinite(difference).all()):
            check_at(field, Role("the exact solution"), np.arange(cells.start, cells.stop), points)
        volumes = np.array([domain.volume_scales(cells, point) for point in points]).T
        volumes *= data.extent.cells[cells, None]
        sums += [(difference**power * volumes * weights).sum() for power in (2, 1)]
    square, absolute = total(domain.comm, sums)
    return Errors(largest(domain.comm, nodal), float(np.sqrt(square)), float(absolute))
