"""The flux through a boundary, node by node, from the same terms as the balance."""

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from leeward.linear.assembly import BoundaryVector
from leeward.meshing.cells import facet_nodes, node_coordinates, owned_size
from leeward.meshing.spaces import new_function
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.problem.weak_form import boundary_supply, boundary_uptake, normal_velocity
from leeward.results.ledger import patches_of
from leeward.results.rules import on_facets
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, anywhere, total


class Wall:
    """One named boundary, for any state on the space V. Its methods are collective.

    `held` is what holds each fixed node, as in `Ledger.through_fixed`. Without it the gradient serves.
    """

    def __init__(self, problem: Problem, V: fem.FunctionSpace, name: str) -> None:
        equation, data, domain = Equation(problem, V), problem.data, problem.domain
        patches = patches_of(data)
        if not any(name in patch.names for patch in patches):
            raise InputError(
                f"{name!r} lies inside the domain and has no condition, so nothing enters through it; "
                "for what crosses it, take a section such as { x = 0.3 }."
            )
        self._V, self._domain, self._labels = V, domain, domain.boundary_labels(name)
        self._u, v, self._fixed = new_function(V), ufl.TestFunction(V), equation.fixed.nodes
        u, fixed = self._u, [patch for patch in patches if patch.is_fixed]
        carried = -normal_velocity(equation) * u * v * equation.ds - boundary_uptake(equation, u, v)
        self._natural = BoundaryVector(
            carried + boundary_supply(equation, v), V, data.facet_lists(self._labels)
        )
        touching = np.array(
            [np.isin(self._fixed, facet_nodes(V, domain.facets_with(patch.labels))) for patch in fixed]
        ).reshape(len(fixed), len(self._fixed))
        is_own = np.array([name in patch.names for patch in fixed], bool)
        self._is_fixed, self._share = is_own.any(), touching[is_own].sum(axis=0) / touching.sum(axis=0)
        self._is_shared = anywhere(domain.comm, (self._share % 1).any())
        diffused = dot(equation.diffusion * grad(u), ufl.FacetNormal(V.mesh)) * v * equation.ds
        everywhere = frozenset[int]().union(*(patch.labels for patch in fixed))
        self._own, self._all = (
            BoundaryVector(diffused, V, data.facet_lists(labels))
            for labels in (everywhere & self._labels, everywhere)
        )

    def inflow(self, u: fem.Function, held: Floats | None) -> float:
        return float(total(self._domain.comm, np.array(self._loads(u, held).sum())))

    def density(self, u: fem.Function, held: Floats | None) -> tuple[Ints, Floats, Floats]:
        """The boundary's nodes: their global numbers, their points, and the inflow for a unit of area."""
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import spsolve

        V, domain, loads = self._V, self._domain, self._loads(u, held)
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

    def _loads(self, u: fem.Function, held: Floats | None) -> Floats:
        self._u.x.array[:] = u.x.array
        loads = self._dense(self._natural)
        if self._is_fixed and (held is None or self._is_shared):
            loads += self._dense(self._own)
        if self._is_fixed and held is not None:
            # As in the balance: a node on two boundaries gives each its gradient flux, and half of the rest.
            explained = self._dense(self._all)[self._fixed] if self._is_shared else 0
            loads[self._fixed] += self._share * (held - explained)
        return loads

    def _dense(self, vector: BoundaryVector) -> Floats:
        dense, (nodes, values) = np.zeros(owned_size(self._V)), vector.current()
        dense[nodes] = values
        return dense
