"""What both kinds of flow ask of a domain: its named openings, its separate pieces and its measures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.common import IndexMap

from leeward.coefficients.fields import Expr
from leeward.linear.assembly import Vector
from leeward.meshing.cells import points_in, reference_centre
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.runtime.errors import InputError, shown, shown_point
from leeward.runtime.parallel import Ints, extremes, lasting, total
from leeward.runtime.subdomains import Facets


def openings(domain: Domain, given: Any, expected: str) -> tuple[dict[str, Any], dict[str, frozenset[int]]]:
    """The user's entries by the boundaries' own names, and the labels of each: apart, and outside."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"the boundaries are {shown(given)}; expected {expected}.")
    named, sides = dict[str, Any](), dict[str, frozenset[int]]()
    for key, labels in domain.claimed(given).items():
        name = domain.boundary_name(key)
        if labels & domain.layout.interior:
            raise InputError(f"{name!r} lies inside the domain; expected a part of the boundary.")
        if labels == domain.layout.axis:
            raise InputError(
                f"{name!r} lies at radius 0, where it has no area, so nothing can flow through it. "
                "For a well, start the mesh at its radius."
            )
        if other := next((other for other in named if sides[other] & labels), None):
            raise InputError(f"the boundaries {other!r} and {name!r} overlap; expected just one of them.")
        named[name], sides[name] = given[key], labels
    return named, sides


def connected(index_map: IndexMap, rows: Ints) -> tuple[Ints, int]:
    """Number the groups of nodes that the rows of all ranks link; −1 for a node in no row. Collective."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    def groups(pairs: Ints, count: int) -> Ints:
        graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
        return np.asarray(connected_components(graph, directed=False)[1])

    comm, shared = lasting(index_map.comm), la.vector(index_map)
    shared.array[rows] = 1
    shared.scatter_reverse(la.InsertMode.add)
    shared.scatter_forward()
    used = shared.array > 0
    links = np.column_stack([np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()])
    found, local = np.unique(groups(links, len(used))[used], return_inverse=True)
    starts = np.cumsum([0, *comm.allgather(len(found))])
    shared.array[used] = mine = local + starts[comm.rank]
    # Each ghost now learns the group of its owner, which joins the two.
    shared.scatter_forward()
    joins = np.column_stack([mine, shared.array[used].astype(int)])[mine != shared.array[used]]
    whole = groups(np.vstack(comm.allgather(np.unique(joins, axis=0))), starts[-1])
    numbers = np.full(len(used), -1)
    numbers[used] = whole[mine]
    return numbers, int(whole.max(initial=-1)) + 1


class Pieces:
    """The parts of a domain between which nothing can flow."""

    def __init__(self, domain: Domain) -> None:
        self._domain, facets = domain, flux_space(domain, 1).dofmap
        rows = facets.list[: domain.owned_cells]
        numbers, self.count = connected(facets.index_map, rows)
        self._of_cell = numbers[rows[:, 0]]

    def sums(self, labels: frozenset[int], by_cell: Any = None) -> np.ndarray:
        """For each piece, the sum over its cells at these boundaries, by default of 1. Collective."""
        cells = np.unique(self._domain.facets_with(labels)[:, 0])
        weights = None if by_cell is None else by_cell[cells]
        return total(self._domain.comm, np.bincount(self._of_cell[cells], weights, self.count).astype(float))

    def name(self, piece: int) -> str:
        """How a message refers to one. Collective."""
        domain = self._domain
        if self.count == 1:
            return "the domain"
        cells = np.flatnonzero(self._of_cell == piece)[:1]
        x = points_in(domain.mesh, cells, reference_centre(domain.mesh))[: domain.dim, :, 0].T
        return f"the separate piece of the mesh around {shown_point(np.vstack(domain.comm.allgather(x))[0])}"

    def require_reached(self, labels: frozenset[int], by: str) -> None:
        if (cut_off := self.sums(labels) == 0).any():
            raise InputError(
                f"{self.name(int(cut_off.argmax()))} is cut off from every {by}. If it should be joined "
                "to the rest, the two must share their nodes; in Gmsh, use Coherence or BooleanFragments."
            )


def flux_space(domain: Domain, degree: int) -> fem.FunctionSpace:
    """Raviart-Thomas: fields whose normal part is continuous."""
    return space_on(domain.mesh, "Lagrange" if domain.dim == 1 else "RT", degree)


def girth(domain: Domain) -> Expr:
    """The weight of a symmetry, but for its constant factor."""
    return ufl.SpatialCoordinate(domain.mesh)[0] ** domain.radial_power if domain.symmetry else ufl.as_ufl(1)


def reaches_axis(domain: Domain) -> bool:
    low, high = extremes(domain.comm, domain.mesh.geometry.x[:, 0])
    return bool(domain.symmetry) and low <= 1e-12 * high


def cells(domain: Domain, degree: int) -> ufl.Measure:
    return ufl.Measure("dx", domain.mesh, metadata={"quadrature_degree": degree})


def boundary(domain: Domain, labels: frozenset[int]) -> ufl.Measure:
    """These facets, in a form that is compiled once for all choices of them."""
    facets = Facets([(0, domain.facets_with(labels).ravel())])
    return ufl.Measure("ds", domain.mesh, 0, {"quadrature_degree": 6}, facets)


def by_cell(domain: Domain, density: Expr, measure: ufl.Measure) -> np.ndarray:
    """The integral over each owned cell, or over its facets in a boundary measure. Collective."""
    Q = space_on(domain.mesh, "DG", 0)
    integrals = Vector(density * ufl.TestFunction(Q) * measure, Q).current()
    return np.asarray(integrals[Q.dofmap.list[: domain.owned_cells, 0]])


def flow_rates(domain: Domain, b: Expr) -> dict[str, float]:
    """The volume that enters through each named boundary in unit time. Collective."""
    entering = -ufl.dot(b, ufl.FacetNormal(domain.mesh)) * girth(domain)
    outer = {name: domain.boundary_labels(name) & domain.exterior_labels() for name in domain.boundaries}
    rates = {name: by_cell(domain, entering, boundary(domain, each)) for name, each in outer.items() if each}
    return {name: domain.girth(1.0) * float(total(domain.comm, each.sum())) for name, each in rates.items()}
