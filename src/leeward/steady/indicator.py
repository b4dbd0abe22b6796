"""Where the error is, and which cells to split."""

import math

import basix
import numpy as np
from dolfinx import fem, la

from leeward.meshing.cells import cell_nodes, determinants, jacobians
from leeward.meshing.domain import Domain
from leeward.problem.cell_values import at_centres, cell_peclets
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Comm, Floats, largest, total

# Split the fewest cells that hold this share of the error, but no more than this share of all cells.
_BULK, _MOST_CELLS = 0.7, 0.2
# An outflow layer loses at most this factor of its priority.
_MOST_DISCOUNT = 100
# The order in L1 that estimates assume: between that of a jump and that of a smooth solution.
ORDER = 1.5


def vertex_values(domain: Domain, u: fem.Function) -> Floats:
    """u at the vertices of each owned cell. A Lagrange element numbers its vertices first."""
    return np.asarray(u.x.array[u.function_space.dofmap.list[: domain.owned_cells, : domain.dim + 1]])


def sizes_of(domain: Domain) -> Floats:
    """The length, area or volume of each owned simplex."""
    scales = np.abs(determinants(jacobians(domain.mesh, slice(domain.owned_cells))))
    return scales / math.factorial(domain.dim)


def volumes(domain: Domain) -> Floats:
    """The same for the whole body, where each cell stands for a ring or a shell."""
    points, weights = basix.make_quadrature(domain.mesh.basix_cell(), domain.radial_power)
    return weights @ np.array([domain.volume_scales(slice(domain.owned_cells), point) for point in points])


def gradients(domain: Domain, u: fem.Function) -> Floats:
    """On each owned cell, that of the linear function through its vertices."""
    values = vertex_values(domain, u)
    rises = (values[:, 1:] - values[:, :1])[..., None]
    return np.linalg.solve(jacobians(domain.mesh, slice(domain.owned_cells)).swapaxes(1, 2), rises)[..., 0]


def error_from_change(domain: Domain, u: fem.Function, coarser: Floats, growth: float) -> float:
    """The L1 error by Richardson's argument, from the last level's values and the growth of the unknowns.

    It sees what no local bend shows, such as a layer that was smeared upstream.
    """
    change = np.abs(vertex_values(domain, u) - coarser[: domain.owned_cells]).mean(axis=1) @ volumes(domain)
    return float(total(domain.comm, change)) / (growth ** (ORDER / domain.dim) - 1)


class Indicator:
    """Local errors of u on the owned simplices, from the bend of its recovered gradient along their edges.

    Attributes:
        errors: Each cell's L1 interpolation error. In L1 an unresolved layer counts with its area, which
            halves as it is refined. In the energy norm it would count for more and more.
        priorities: The same, discounted in outflow layers. An error there stays where it is, whereas the flow
            carries any other along; and no budget resolves a layer that is far thinner than the cells.
    """

    def __init__(self, problem: Problem, u: fem.Function) -> None:
        domain, dim, sizes = problem.domain, problem.domain.dim, volumes(problem.domain)
        slopes = _recovered_gradients(domain, u)
        x = domain.mesh.geometry.x[:, :dim][cell_nodes(domain.mesh)[: domain.owned_cells]]
        first, second = np.triu_indices(dim + 1, 1)
        bends = np.einsum("ced,ced->ce", slopes[:, first] - slopes[:, second], x[:, first] - x[:, second])
        # A midpoint is off by an eighth of the bend, and an edge's bubble has the mean 2/3, 1/3 or 1/5.
        self.errors: Floats = sizes * np.abs(bends).sum(axis=1) / (2 * (dim + 1) * (dim + 2))

        b, slope = at_centres(problem, "velocity"), slopes.mean(axis=1)
        along = (b * slope).sum(axis=1) ** 2 / np.maximum(
            (b * b).sum(axis=1) * (slope * slope).sum(axis=1), 1e-300
        )
        self.priorities: Floats = self.errors / (
            1 + along * np.minimum(cell_peclets(problem), _MOST_DISCOUNT)
        )


def _recovered_gradients(domain: Domain, u: fem.Function) -> Floats:
    """At each vertex of each owned cell, the mean gradient of the cells around it."""
    V, dim, cells = u.function_space, domain.dim, slice(domain.owned_cells)
    nodes, slopes, sizes = V.dofmap.list[cells, : dim + 1], gradients(domain, u), sizes_of(domain)
    sums = la.vector(V.dofmap.index_map, dim + 1)
    table = sums.array.reshape(-1, dim + 1)
    for column, weights in enumerate([sizes, *(slopes.T * sizes)]):
        table[:, column] = np.bincount(nodes.ravel(), weights.repeat(dim + 1), len(table))
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return np.asarray(table[nodes, 1:] / table[nodes, :1])


def cells_to_split(comm: Comm, errors: Floats) -> int:
    """How many of the worst cells the next level should split."""
    count, error = total(comm, np.array([len(errors), errors.sum()]))
    bulk = errors >= _threshold(comm, errors, errors, _BULK * error)
    return max(1, int(min(comm.allreduce(int(bulk.sum())), _MOST_CELLS * count)))


def worst(comm: Comm, errors: Floats, count: int) -> np.ndarray:
    """Marks for about the `count` worst cells of all ranks. Cells that tie to round-off go together."""
    return errors >= _threshold(comm, errors, np.ones(len(errors)), count) * (1 - 1e-6)


def _threshold(comm: Comm, errors: Floats, weights: Floats, wanted: float) -> float:
    """The largest value that cells of a total weight `wanted` reach, by bisection: no rank sorts them all."""
    high = largest(comm, errors)
    low = high * 1e-14
    for _ in range(30):
        middle = np.sqrt(low) * np.sqrt(high)
        reached = total(comm, np.array(weights @ (errors >= middle))) >= wanted
        low, high = (middle, high) if reached else (low, middle)
    return float(low)
