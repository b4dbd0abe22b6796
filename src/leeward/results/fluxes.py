"""The flux of a species across a section, or through a boundary node by node in the ledger's terms."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import ufl
from dolfinx import fem

from leeward.linear.assembly import BoundaryVector
from leeward.meshing.cells import facet_nodes, node_coordinates, owned_size
from leeward.meshing.spaces import new_function
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.problem.weak_form import boundary_supply
from leeward.results.balance import Balance
from leeward.results.ledger import carried_in, diffused_in, fixed_labels, patches_of, shares_of
from leeward.results.places import Place
from leeward.results.probes import Probe
from leeward.results.rules import on_facets
from leeward.runtime.errors import InputError, shown_point
from leeward.runtime.parallel import Floats, Ints, anywhere, total


class Solved(Protocol):
    """What a flux needs of a `Solution`. `held` is as in `Ledger.through_fixed`; without it ∇u serves."""

    @property
    def u(self) -> fem.Function: ...
    @property
    def balance(self) -> Balance: ...
    @property
    def held(self) -> Floats | None: ...
    @property
    def is_steady(self) -> bool: ...


def flux_through(
    problem: Problem, V: fem.FunctionSpace, place: Place, at: Any = None
) -> Callable[[Solved], float]:
    """The rate at which a species enters through a boundary, or crosses a section towards higher values.

    With `at`, the rate for a unit of area at that point. It serves any state, at the problem's present time.
    """
    if not place.is_surface:
        raise InputError(
            "a flux goes through a boundary or a section; expected one of "
            f"{', '.join(problem.domain.boundaries)}, or a section such as {{ x = 0.3 }}, in `over`."
        )
    if place.boundary is not None:
        wall = Wall(problem, V, place.boundary)
        return wall.inflow if at is None else wall.at(at)
    if at is not None:
        raise InputError("the flux at a point or as a profile needs a boundary, not a section.")
    return partial(_across, problem, place)


def _across(problem: Problem, section: Place, state: Solved) -> float:
    (rule,), fields = section.rules(), problem.data.fields
    assert rule.normals is not None
    K, slopes = rule.of(fields["diffusion"]), rule.gradients(state.u)
    diffused = K[..., None] * slopes if K.ndim == 2 else (K @ slopes[..., None])[..., 0]
    flux = rule.of(fields["velocity"]) * rule.values(state.u)[..., None] - diffused
    crossing = (flux * rule.normals * rule.weights[..., None]).sum()
    return float(total(problem.domain.comm, np.array(crossing)))


class Wall:
    """One named boundary, for any state on the space V. Its methods are collective."""

    def __init__(self, problem: Problem, V: fem.FunctionSpace, name: str) -> None:
        equation, data, domain = Equation(problem, V), problem.data, problem.domain
        patches = [patch for patch in patches_of(data) if name in patch.names]
        if not patches:
            raise InputError(
                f"{name!r} lies inside the domain and has no condition, so nothing enters through it; "
                "for what crosses it, take a section such as { x = 0.3 }."
            )
        self._V, self._domain, self._name, self._labels = V, domain, name, domain.boundary_labels(name)
        self._u, v, self._fixed = new_function(V), ufl.TestFunction(V), equation.fixed.nodes
        natural = carried_in(equation, self._u, v) + boundary_supply(equation, v)
        self._natural = BoundaryVector(natural, V, data.facet_lists(self._labels))
        fixed = [patch for patch in patches_of(data) if patch.is_fixed]
        self._share = shares_of(equation, fixed)[[name in patch.names for patch in fixed]].sum(axis=0)
        self._is_fixed = any(patch.is_fixed for patch in patches)
        self._is_shared = anywhere(domain.comm, (self._share % 1).any())
        self._own, self._all = (
            BoundaryVector(diffused_in(equation, self._u, v), V, data.facet_lists(labels))
            for labels in (fixed_labels(data) & self._labels, fixed_labels(data))
        )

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
        closure = np.array(element.basix_element.entity_closure_dofs[domain.dim - 1])[facets[:, 1]]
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

    def _loads(self, state: Solved) -> Floats:
        self._u.x.array[:] = state.u.x.array
        loads, held = self._dense(self._natural), state.held
        if self._is_fixed and (held is None or self._is_shared):
            loads += self._dense(self._own)
        if self._is_fixed and held is not None:
            explained = self._dense(self._all)[self._fixed] if self._is_shared else 0
            loads[self._fixed] += self._share * (held - explained)
        return loads

    def _dense(self, vector: BoundaryVector) -> Floats:
        dense, (nodes, values) = np.zeros(owned_size(self._V)), vector.current()
        dense[nodes] = values
        return dense
