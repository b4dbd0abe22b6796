"""The flux of a species across a section, or through a boundary node by node in the ledger's terms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.meshing.cells import facet_closures, facet_nodes, node_coordinates, owned_size
from leeward.meshing.spaces import new_function
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Area
from leeward.problem.problem import Problem
from leeward.results.ledger import Loads, on_labels, patches_of, shares_of
from leeward.results.places import Place
from leeward.results.probes import Probe
from leeward.results.rules import on_facets
from leeward.results.solved import Solved, diffusing_as
from leeward.runtime.errors import InputError, shown_point, unknown
from leeward.runtime.parallel import Floats, Ints, anywhere, extremes, total


def flux_through(
    problem: Problem, V: fem.FunctionSpace, place: Place, at: Any = None
) -> Callable[[Solved], float]:
    """The rate at which a species enters through a boundary, or crosses a section towards higher values.

    It crosses an interface from the first region to the second. With `at`, the rate for a unit of area at
    that point. It serves any state, at the problem's present time.
    """
    if not place.is_surface:
        raise InputError(
            "a flux goes through a boundary or a section; expected one of "
            f"{', '.join(problem.domain.boundaries)}, or a section such as {{ x = 0.3 }}, in `over`."
        )
    if surface := problem.data.extent.surface:
        raise InputError(f"a species on {surface.name!r} has no flux; expected one that fills cells.")
    if place.is_one_sided and not place.joint:
        raise InputError(
            "side came with a flux, which is that of its whole place; name a part of the boundary."
        )
    if place.boundary is not None:
        wall = Wall(problem, V, place.boundary)
        return wall.inflow if at is None else wall.at(at)
    if at is not None:
        raise InputError(
            "the flux at a point or as a profile needs a boundary, not a section or an interface."
        )
    if place.joint is None:
        return partial(_across, place)
    if place.joint.name not in (names := [joint.name for joint in problem.data.joints]):
        raise unknown("interface of this species", place.joint.name, names)
    return partial(_through_joint, names.index(place.joint.name), place)


def _through_joint(number: int, place: Place, state: Solved) -> float:
    if state.budget is None or (ties := state.budget.equation.ties) is None:
        assert place.joint is not None
        return _by_slope(Place({"u": state.problem}, state.u.ufl_element().degree, place.joint.name), state)
    crossing = ties.crossings()[number] @ state.inner.x.array + state.budget.passed.get(number, 0.0)
    return float(total(state.problem.domain.comm, np.array(crossing)))


def _across(section: Place, state: Solved) -> float:
    if state.budget is None:
        return _by_slope(section, state)
    return section.crossing(state.budget).flux(state.inner, state.budget)


def _by_slope(section: Place, state: Solved, above: float = 0.0) -> float:
    (rule,), fields = section.rules(), state.problem.data.fields
    assert rule.normals is not None
    with diffusing_as(state):
        K, slopes = rule.of(fields["diffusion"]), rule.gradients(state.inner)
    diffused = K[..., None] * slopes if K.ndim == 2 else (K @ slopes[..., None])[..., 0]
    flux = rule.of(fields["velocity"]) * (rule.values(state.inner) - above)[..., None] - diffused
    crossing = (flux * rule.normals * rule.weights[..., None]).sum()
    return float(total(state.problem.domain.comm, np.array(crossing)))


def carried_values(section: Place, state: Solved) -> Floats:
    """A species at the points of a section, moved so that its flow carries what the balance says.

    Between the nodes of a long cell the field is only a guess, and the flux is not. The values stay
    within those of the cells. Collective.
    """
    (rule,), plane, fields = section.rules(), section.plane, state.problem.data.fields
    assert plane is not None
    values, V, comm = section.values(rule, state), state.inner.function_space, plane.domain.comm
    if state.budget is None or plane.is_end or section.is_one_sided:
        return values
    b, K = rule.of(fields["velocity"])[..., plane.axis], rule.of(fields["diffusion"])
    spacing = np.ptp(plane.heights(rule.cells), axis=1, keepdims=True) / V.ufl_element().degree
    # Where diffusion spans the nodes, a mismatch is the fault of the slope, and the values are right.
    spanned = 2 * (K if K.ndim == 2 else K[..., plane.axis, plane.axis]) / spacing / (np.abs(b) + 1e-300)
    shares = (1 - spanned.clip(max=1) ** 2) * ~section.is_stated(rule, state)
    flows = rule.weights * np.abs(b)
    parts = flows, rule.weights * b, flows * shares, flows * values
    gross, net, movable, carried = total(comm, np.array([part.sum() for part in parts])).tolist()
    if not movable:
        return values
    # Counted from the mean, so that an offset does not multiply the errors of quadrature in the flow.
    crossing, mean = section.crossing(state.budget), carried / gross
    lack = _across(section, state) - mean * crossing.flow() - _by_slope(section, state, mean)
    # Of two streams that run against each other, nothing tells which one lacks it.
    lack *= net / gross * movable / gross
    low, high = extremes(comm, state.inner.x.array[V.dofmap.list[rule.cells]])
    room = shares * ((high - values).clip(min=0) if lack > 0 else (low - values).clip(max=0))
    most = float(total(comm, np.array((flows * room).sum())))
    return values + room * min(lack / most, 1) if most else values


class Wall:
    """One named boundary, for any state on the space V. Its methods are collective."""

    def __init__(self, problem: Problem, V: fem.FunctionSpace, name: str) -> None:
        data, domain = problem.data, problem.data.domain
        patches = [patch for patch in patches_of(data) if name in patch.names]
        if not patches:
            raise InputError(
                f"{name!r} lies inside the domain and has no condition, so nothing enters through it; "
                "for what crosses it, take a section such as { x = 0.3 }."
            )
        self._V, self._domain, self._name, self._labels = V, domain, name, domain.boundary_labels(name)
        self._is_fixed = any(patch.is_fixed for patch in patches)
        self._equation: Equation | None = None

    def inflow(self, state: Solved) -> float:
        if state.is_steady:
            return state.balance.inflow[self._name]
        return float(total(self._domain.comm, np.array(self._loads(state).sum())))

    def profile(self, state: Solved) -> tuple[Floats, Floats]:
        """The nodes, sorted by x, y and z, and the inflow for a unit of area at each."""
        _, x, density = self._density(state)
        order = np.lexsort(np.round((x - x.min(axis=0)) / (np.ptp(x) or 1), 11).T[::-1])
        return x[order], density[order]

    def at(self, point: Any) -> Callable[[Solved], float]:
        """That inflow at one point."""
        domain, probe, field = self._domain, Probe(self._domain, point, "at"), new_function(self._V)
        # This is 1 on the boundary, and less beside it, as a point of a curved wall is beside its polygon.
        field.x.array[facet_nodes(self._V, domain.facets_with(self._labels))] = 1
        if abs((nearness := probe(field)[0]) - 1) > 0.1:
            where = shown_point(np.ravel(point))
            raise InputError(f"at is {where}; expected a point on the boundary {self._name!r}.")
        low, high = self._V.dofmap.index_map.local_range

        def read(state: Solved) -> float:
            ids, _, density = self._density(state)
            is_owned = (low <= ids) & (ids < high)
            field.x.array[ids[is_owned] - low] = density[is_owned]
            field.x.scatter_forward()
            return float(probe(field)[0] / nearness)

        return read

    def _density(self, state: Solved) -> tuple[Ints, Floats, Floats]:
        """The boundary's nodes: their global numbers, their points, and the inflow for a unit of area."""
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import spsolve

        V, domain, loads = self._V, self._domain, self._loads(state)
        facets, index_map, element = domain.facets_with(self._labels), V.dofmap.index_map, V.element
        numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        owned = (nodes := facet_nodes(V, facets))[nodes < owned_size(V)]
        rule = on_facets(domain, facets, element.basix_element.degree)
        closure = facet_closures(element.basix_element)[facets[:, 1]]
        basis = np.take_along_axis(rule.basis(V), closure[:, None], axis=2)
        masses = np.einsum("cp,cpi,cpj->cij", rule.weights, basis, basis)
        masses /= 2 if self._labels <= domain.layout.interior else 1
        rows = numbers[V.dofmap.list[facets[:, :1], closure]]
        # The profile goes to every rank in any case, and it is small beside the field.
        parts = numbers[owned], node_coordinates(V).T[owned, : domain.dim], loads[owned], rows, masses
        ids, x, loads, rows, masses = map(np.concatenate, zip(*domain.comm.allgather(parts), strict=True))
        rows = np.searchsorted(ids, rows)
        pairs = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
        mass = coo_array((masses.ravel(), (pairs[0].ravel(), pairs[1].ravel()))).tocsc()
        if self._labels <= domain.layout.axis:
            return ids, x, 0 * loads
        # At degree 1, lumping keeps the order and does not ring beside a corner.
        is_lumped = element.basix_element.degree == 1
        return ids, x, loads / mass.sum(axis=1) if is_lumped else np.atleast_1d(spsolve(mass, loads))

    def _prepare(self, equation: Equation) -> None:
        self._equation, self._u = equation, new_function(self._V)
        fixed = [patch for patch in patches_of(equation.data) if patch.is_fixed]
        self._share = shares_of(equation, fixed)[[self._name in patch.names for patch in fixed]].sum(axis=0)
        self._is_shared = anywhere(self._domain.comm, (self._share % 1).any())
        self._own = Loads(equation, self._u, on_labels(equation, self._labels))
        self._all = Loads(equation, self._u, np.ones(len(self._domain.facets), bool))

    def _loads(self, state: Solved) -> Floats:
        budget = state.budget
        if self._equation is None or (budget is not None and budget.equation is not self._equation):
            self._prepare(Equation(state.problem, self._V) if budget is None else budget.equation)
        self._u.x.array[:] = state.inner.x.array
        loads, held = self._own.natural(), None if budget is None else budget.held
        for factor, weight, values in budget.gains if budget else ():
            if isinstance(weight, Area) and weight.labels & self._labels:
                loads += factor * weight.amounts * values
        if self._is_fixed and held is None:
            with diffusing_as(state):
                loads += self._own.diffused()
        elif self._is_fixed and self._is_shared:
            loads += self._own.diffused()
        if self._is_fixed and budget is not None and held is not None:
            nodes = budget.equation.fixed.nodes
            loads[nodes] += self._share * (held - (self._all.diffused()[nodes] if self._is_shared else 0))
        return loads
