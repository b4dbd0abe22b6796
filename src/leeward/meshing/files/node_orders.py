"""The orders in which programs list the nodes of a second-order cell.

They agree on the vertices. Each further node is written here as the vertices that it is the middle of.
"""

from leeward.meshing.refinement.splitting import node_vertices
from leeward.runtime.parallel import Ints

# XDMF and Abaqus share VTK's order, in which every reader hands its elements over.
_VTK = {
    "triangle": "0 1 2 01 12 02",
    "quadrilateral": "0 1 2 3 01 12 23 03 0123",
    "tetrahedron": "0 1 2 3 01 12 02 03 13 23",
    "pyramid": "0 1 2 3 4 01 12 23 03 04 14 24 34 0123",
    "prism": "0 1 2 3 4 5 01 12 02 34 45 35 03 14 25 0134 1245 0235",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567 centre",
}
GMSH = {
    "tetrahedron": "0 1 2 3 01 12 02 03 23 13",
    "pyramid": "0 1 2 3 4 01 03 04 12 14 23 24 34 0123",
    "prism": "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "hexahedron": "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 centre",
}
EXODUS = {
    "prism": "0 1 2 3 4 5 01 12 02 03 14 25 34 45 35 0134 1245 0235",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 03 04 15 26 37 45 56 67 47 centre 0123 4567 0347 1256 0145 2367",
}
# DOLFINx numbers the vertices of a square row by row, and not around it.
_DOLFINX_VERTICES = {"quadrilateral": "0132", "pyramid": "01324", "hexahedron": "01324576"}


def in_common_order(shape: str, nodes: Ints, order: dict[str, str]) -> Ints:
    """The nodes of elements that a program lists in its own `order`."""
    if shape not in order:
        return nodes
    own = order[shape].split()
    return nodes[:, [own.index(node) for node in _VTK[shape].split()[: nodes.shape[1]]]]


def in_dolfinx_order(shape: str, nodes: Ints) -> Ints:
    if shape == "interval":  # A line along x is straight.
        return nodes[:, :2]
    common, vertices = _VTK[shape].split(), _DOLFINX_VERTICES.get(shape, "012345")
    wanted = ["".join(sorted(vertices[vertex] for vertex in own)) for own in node_vertices(shape)]
    columns = [common.index("centre" if len(node) == 8 else node) for node in wanted[: nodes.shape[1]]]
    return nodes[:, columns]
