"""A DOLFINx mesh from arrays that are partitioned already.

`dolfinx.mesh.create_mesh` builds and reorders the dual graph, which takes longer than a whole solve.
"""

from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import CellType, Mesh, create_geometry

from leeward.runtime.communicators import require_communicators
from leeward.runtime.errors import InputError
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import Comm, Floats, Ints

# The leanest solve, degree 1 on the iterative path, needs somewhat more than this.
LEAST_BYTES_PER_UNKNOWN = 500


@dataclass(frozen=True)
class Numbered:
    """This rank's vertices or nodes: their distribution, and for each cell their local numbers."""

    index_map: IndexMap
    of_cells: Ints


def ufl_mesh(shape: str, dim: int, degree: int = 1) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", shape, degree, shape=(dim,)))


def mesh_from_parts(
    comm: Comm,
    shape: str,
    cell_map: IndexMap,
    cell_ids: Ints,
    vertices: Numbered,
    nodes: Numbered,
    node_ids: Ints,
    x: Floats,
) -> Mesh:
    """A mesh of straight-sided cells. `vertices` and `nodes` differ only where the mesh is periodic.

    The ids number cells and nodes independently of the partition.
    """
    require_communicators(comm)
    cell_type = CellType[shape]
    topology = cpp.mesh.Topology(
        cell_type,
        vertices.index_map,
        cell_map,
        graph.adjacencylist(np.ascontiguousarray(vertices.of_cells, np.int32))._cpp_object,
        np.ascontiguousarray(cell_ids, np.int64),
    )
    geometry = create_geometry(
        nodes.index_map,
        np.ascontiguousarray(nodes.of_cells, np.int32),
        fem.coordinate_element(cell_type, 1),
        np.ascontiguousarray(x, np.float64),
        np.ascontiguousarray(node_ids, np.int64),
    )
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl_mesh(shape, x.shape[1]))


def serial_mesh(comm: Comm, shape: str, cells: Ints, x: Floats) -> Mesh:
    """A mesh on one rank that keeps the order of `cells` and `x`. Every node must be in a cell."""
    nodes = Numbered(IndexMap(comm, len(x)), cells)
    cell_map = IndexMap(comm, len(cells))
    return mesh_from_parts(comm, shape, cell_map, np.arange(len(cells)), nodes, nodes, np.arange(len(x)), x)


def require_memory(comm: Comm, unknowns: float, bytes_each: float = LEAST_BYTES_PER_UNKNOWN) -> None:
    """Refuse a problem that cannot fit, before the operating system kills it."""
    available = memory_of(comm)
    if unknowns * bytes_each > available:
        raise InputError(
            f"the mesh is too large for the memory: {unknowns:.3g} unknowns need at least "
            f"{unknowns * bytes_each / 1e9:.3g} GB, and there are {available / 1e9:.3g} GB. "
            f"Use fewer than {available / bytes_each:.2g} unknowns, or ask for more memory or machines."
        )
