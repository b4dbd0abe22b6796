"""The cells of a file, brought to one shape that DOLFINx can solve on."""

from mpi4py import MPI

import basix
import numpy as np

from leeward.meshing.domain import plural
from leeward.meshing.files.elements import VERTEX_COUNT, place
from leeward.meshing.files.node_orders import in_dolfinx_order
from leeward.meshing.pieces import set_keys, signed_sizes
from leeward.meshing.refinement.splitting import SIMPLEX, are_collapsed, node_vertices, of_parts, simplices
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Comm, Floats, Ints


def of_one_shape(
    x: Floats, tables: list[tuple[str, Ints, Ints]], notes: list[str]
) -> tuple[str, Ints, Ints, Floats]:
    """From (shape, nodes, labels) of each shape: the shape, nodes and labels of all cells, and the points."""
    labels, dim = {shape: own for shape, _, own in tables}, x.shape[1]
    x, cells = _completed(x, {shape: in_dolfinx_order(shape, nodes) for shape, nodes, _ in tables})
    simplex, first = SIMPLEX[dim], next(iter(cells))
    if "quadrilateral" in cells:
        vertices = cells["quadrilateral"][:, :4]
        is_crossed = np.sign(corner_sizes(x, vertices)).sum(axis=0) == 0
        refuse_degenerate(x, vertices, is_crossed | are_collapsed(vertices))
    is_mixed = len(cells) > 1 or first in ("prism", "pyramid")
    if not is_mixed and (first == simplex or are_convex(x, cells[first][:, : 2**dim])):
        return first, cells[first], labels[first], x
    mixture = "the mesh mixes triangles and quadrilaterals" if dim == 2 else "the cells are not all hexahedra"
    split = " and ".join(f"{len(cells[shape])} {plural(shape)}" for shape in cells if shape != simplex)
    reason = mixture if is_mixed else "some cells are not convex"
    notes.append(f"{reason}: {split} were split into {plural(simplex)}")
    parts = simplices(x, cells)
    nodes = np.concatenate([of_parts(cells[shape], parts[shape]) for shape in parts])
    of_cells = np.concatenate([labels[shape].repeat(parts[shape].shape[1]) for shape in parts])
    # Some programs write a prism or a pyramid as a hexahedron that lists a vertex twice.
    kept = ~are_collapsed(nodes[:, :4]) if dim == 3 else slice(None)
    return simplex, nodes[kept], of_cells[kept], x


def corner_sizes(x: Floats, vertices: Ints) -> Floats:
    """The Jacobian's determinant at each vertex of quadrilaterals or hexahedra: shape (vertices, cells)."""
    steps = np.array([0, 1, 2, 4][: x.shape[1] + 1])
    corners = range(vertices.shape[1])
    return np.array([(-1) ** at.bit_count() * signed_sizes(x, vertices[:, at ^ steps]) for at in corners])


def refuse_degenerate(x: Floats, vertices: Ints, degenerate: np.ndarray, comm: Comm = MPI.COMM_SELF) -> None:
    if count := comm.allreduce(int(degenerate.sum())):
        first = np.concatenate(comm.allgather(x[vertices[degenerate][:1]]))[0]
        raise InputError(
            f"{count} of its cells are degenerate (of zero size, or folded), the first at "
            f"{place(first.mean(axis=0))}. Mesh that part again."
        )


def are_convex(x: Floats, vertices: Ints) -> bool:
    corners = corner_sizes(x, vertices)
    whole = corners.sum(axis=0)
    return not ((corners * whole <= -1e-9 * whole**2).any() or are_collapsed(vertices).any())


def _completed(x: Floats, cells: dict[str, Ints]) -> tuple[Floats, dict[str, Ints]]:
    """With the middles of faces and cells that second-order cells with nodes on their edges alone lack."""
    shapes, keys, points = [], [], []
    for shape, nodes in cells.items():
        edges = basix.topology(basix.CellType[shape])[1]
        for own in node_vertices(shape)[nodes.shape[1] :] if nodes.shape[1] > VERTEX_COUNT[shape] else ():
            around = [VERTEX_COUNT[shape] + index for index, edge in enumerate(edges) if own >= set(edge)]
            corners = nodes[:, sorted(own)]
            shapes.append(shape)
            keys.append(set_keys(corners))
            points.append(x[nodes[:, around]].sum(axis=1) * 2 / len(own) - x[corners].sum(axis=1) / 4)
    if not keys:
        return x, cells
    _, first, numbers = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    columns = np.split(len(x) + numbers, np.cumsum([len(each) for each in keys[:-1]], dtype=int))
    for shape, column in zip(shapes, columns, strict=True):
        cells[shape] = np.column_stack([cells[shape], column])
    return np.vstack([x, np.concatenate(points)[first]]), cells
