"""What flows ask of a domain: its connections and its measures."""

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.common import IndexMap

from leeward.coefficients.facet_points import facet_quadrature, from_facets
from leeward.coefficients.fields import Expr
from leeward.linear.assembly import Vector
from leeward.meshing.cells import facet_closures, inverted, jacobians, node_coordinates, owned_size
from leeward.meshing.domain import Domain
from leeward.meshing.files.elements import components
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, Ints, comm_of, extremes, lasting, total
from leeward.runtime.subdomains import Facets


def connected(index_map: IndexMap, rows: Ints) -> tuple[Ints, int]:
    """Number the groups of nodes that the rows of all ranks link; −1 for a node in no row. Collective."""
    comm, shared = lasting(index_map.comm), la.vector(index_map)
    shared.array[rows] = 1
    shared.scatter_reverse(la.InsertMode.add)
    shared.scatter_forward()
    used = shared.array > 0
    found, local = np.unique(components([rows], len(used))[used], return_inverse=True)
    starts = np.cumsum([0, *comm.allgather(len(found))])
    shared.array[used] = mine = local + starts[comm.rank]
    # Each ghost now learns the group of its owner, which joins the two.
    shared.scatter_forward()
    joins = np.column_stack([mine, shared.array[used].astype(int)])[mine != shared.array[used]]
    whole = components(comm.allgather(np.unique(joins, axis=0)), starts[-1])
    numbers = np.full(len(used), -1)
    numbers[used] = whole[mine]
    return numbers, int(whole.max(initial=-1)) + 1


def flux_space(domain: Domain, degree: int) -> fem.FunctionSpace:
    """Raviart-Thomas: fields whose normal part is continuous."""
    return space_on(domain.mesh, "Lagrange" if domain.dim == 1 else "RT", degree)


def girth(domain: Domain) -> Expr:
    """The weight of a symmetry, but for its constant factor."""
    return ufl.SpatialCoordinate(domain.mesh)[0] ** domain.radial_power if domain.symmetry else ufl.as_ufl(1)


def reaches_axis(domain: Domain) -> bool:
    low, high = extremes(domain.comm, domain.mesh.geometry.x[:, 0])
    return bool(domain.symmetry) and low <= 1e-12 * high


def boundary(domain: Domain, facets: Ints) -> ufl.Measure:
    """Rows (owned cell, local facet), in a form that is compiled once for all choices of them."""
    return ufl.Measure("ds", domain.mesh, 0, {"quadrature_degree": 6}, Facets([(0, facets.ravel())]))


def normals(domain: Domain, facets: Ints) -> Floats:
    """The unit normal at the middle of each facet, out of its cell."""
    mesh, found = domain.mesh, np.zeros((len(facets), domain.dim))
    middles = from_facets(mesh, facet_quadrature(mesh, 0)[0])
    for local, normal in enumerate(basix.cell.facet_outward_normals(mesh.basix_cell())):
        own = facets[:, 1] == local
        found[own] = normal @ inverted(jacobians(mesh, facets[own, 0], middles[local]))
    return np.asarray(found / np.linalg.norm(found, axis=1, keepdims=True))


def nodes_on(V: fem.FunctionSpace, facets: Ints) -> Ints:
    """A row of nodes for each facet."""
    closure = facet_closures(V.element.basix_element)
    return np.asarray(V.dofmap.list[facets[:, :1], closure[facets[:, 1]]])


def summed(V: fem.FunctionSpace, nodes: Ints, values: Floats | float = 1.0, width: int = 1) -> Floats:
    """What all ranks add to each owned and ghost node, with `width` numbers for each. Collective."""
    sums = la.vector(V.dofmap.index_map, width)
    by_node = sums.array.reshape(-1, width)
    np.add.at(by_node, nodes, values)
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return np.array(by_node)


def normal_squares(V: fem.FunctionSpace, facets: Ints, n: Floats) -> Floats:
    """At each owned and ghost node, the sum of n ⊗ n over these facets around it. Collective."""
    dim = n.shape[1]
    squares = np.einsum("fi,fj->fij", n, n).reshape(len(n), 1, dim * dim)
    return summed(V, nodes_on(V, facets), squares, dim * dim).reshape(-1, dim, dim)


def owned_among(V: fem.FunctionSpace, nodes: Ints) -> np.ndarray:
    """A mask of the owned nodes that any rank lists. Collective."""
    return summed(V, nodes)[: owned_size(V), 0] > 0


def owned_values(function: fem.Function) -> Floats:
    V = function.function_space
    return np.asarray(function.x.array[: owned_size(V) * V.dofmap.index_map_bs])


def filled(function: fem.Function, owned: Floats) -> fem.Function:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function


def ripple(V: fem.FunctionSpace, variant: int) -> Floats:
    """At the owned nodes, waves with no symmetry, which depend neither on the units nor on the ranks."""
    x = node_coordinates(V)[: V.mesh.geometry.dim, : owned_size(V)]
    low, high = np.array([extremes(comm_of(V.mesh), each) for each in x]).T[..., None]
    phases = np.cos(np.outer(np.arange(1, 25) + 0.37 * variant, [1.0, 2.3, 4.1][: len(x)])) @ (
        (x - low) / (high - low)
    )
    return np.asarray(np.sin(1.25 ** np.arange(24)[:, None] * phases + variant).sum(axis=0))


def by_cell(domain: Domain, density: Expr, measure: ufl.Measure) -> np.ndarray:
    """The integral over each owned cell, or over its facets in a boundary measure. Collective."""
    Q = space_on(domain.mesh, "DG", 0)
    integrals = Vector(density * ufl.TestFunction(Q) * measure, Q).current()
    return np.asarray(integrals[Q.dofmap.list[: domain.owned_cells, 0]])


def flow_rates(domain: Domain, b: Expr) -> dict[str, float]:
    """The volume that enters through each named boundary in unit time. Collective."""
    entering = -ufl.dot(b, ufl.FacetNormal(domain.mesh)) * girth(domain)
    outer = {name: domain.boundary_labels(name) & domain.exterior_labels() for name in domain.boundaries}
    rates = {
        name: by_cell(domain, entering, boundary(domain, domain.facets_with(each)))
        for name, each in outer.items()
        if each
    }
    return {name: domain.girth(1.0) * float(total(domain.comm, each.sum())) for name, each in rates.items()}
