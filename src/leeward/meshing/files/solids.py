"""The three-dimensional cells of a file, brought to one shape that DOLFINx can solve on."""

import basix
import numpy as np

from leeward.meshing.domain import plural
from leeward.meshing.files.elements import VERTEX_COUNT, set_keys
from leeward.meshing.files.node_orders import in_dolfinx_order
from leeward.meshing.pieces import signed_sizes
from leeward.meshing.refinement.splitting import are_collapsed, node_vertices, of_parts, tetrahedra
from leeward.runtime.parallel import Floats, Ints


def of_one_solid(
    x: Floats, tables: list[tuple[str, Ints, Ints]], notes: list[str]
) -> tuple[str, Ints, Ints, Floats]:
    """From tables of (shape, nodes, labels): the shape, nodes and labels of all cells, and all points."""
    shapes = list(dict.fromkeys(shape for shape, _, _ in tables))
    x, complete = _completed(x, [(shape, in_dolfinx_order(shape, nodes)) for shape, nodes, _ in tables])
    solids = {one: np.concatenate([nodes for shape, nodes in complete if shape == one]) for one in shapes}
    labels = {one: np.concatenate([own for shape, _, own in tables if shape == one]) for one in shapes}
    if shapes == ["tetrahedron"] or (shapes == ["hexahedron"] and _are_convex(x, solids["hexahedron"])):
        return shapes[0], solids[shapes[0]], labels[shapes[0]], x
    reason = "some cells are not convex" if shapes == ["hexahedron"] else "the cells are not all hexahedra"
    split = " and ".join(
        f"{len(solids[shape])} {plural(shape)}" for shape in shapes if shape != "tetrahedron"
    )
    notes.append(f"{reason}: {split} were split into tetrahedra")
    parts = tetrahedra(x, solids)
    nodes = np.concatenate([of_parts(solids[shape], parts[shape]) for shape in shapes])
    # Some programs write a prism or a pyramid as a hexahedron that lists a vertex twice.
    kept = ~are_collapsed(nodes[:, :4])
    of_cells = np.concatenate([labels[shape].repeat(parts[shape].shape[1]) for shape in shapes])
    return "tetrahedron", nodes[kept], of_cells[kept], x


def corner_volumes(x: Floats, hexahedra: Ints) -> Floats:
    """The Jacobian's determinant at each vertex, with shape (8, cells)."""
    return np.array(
        [
            (-1) ** corner.bit_count() * signed_sizes(x, hexahedra[:, corner ^ np.array([0, 1, 2, 4])])
            for corner in range(8)
        ]
    )


def _are_convex(x: Floats, hexahedra: Ints) -> bool:
    corners = corner_volumes(x, hexahedra)
    whole = corners.sum(axis=0)
    return not ((corners * whole < -1e-9 * whole**2).any() or are_collapsed(hexahedra[:, :8]).any())


def _completed(x: Floats, tables: list[tuple[str, Ints]]) -> tuple[Floats, list[tuple[str, Ints]]]:
    """With the middles of faces and cells that second-order cells with nodes on their edges alone lack."""
    keys, points = [], []
    lacking = [
        node_vertices(shape)[nodes.shape[1] :] if nodes.shape[1] > VERTEX_COUNT[shape] else []
        for shape, nodes in tables
    ]
    for (shape, nodes), middles in zip(tables, lacking, strict=True):
        edges = basix.topology(basix.CellType[shape])[1]
        for own in middles:
            around = [VERTEX_COUNT[shape] + index for index, edge in enumerate(edges) if own >= set(edge)]
            corners = nodes[:, sorted(own)]
            keys.append(set_keys(corners))
            points.append(x[nodes[:, around]].sum(axis=1) * 2 / len(own) - x[corners].sum(axis=1) / 4)
    if not keys:
        return x, tables
    _, first, numbers = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    columns = iter(np.split(len(x) + numbers, np.cumsum([len(each) for each in keys])))
    tables = [
        (shape, np.column_stack([nodes, *(next(columns) for _ in middles)]))
        for (shape, nodes), middles in zip(tables, lacking, strict=True)
    ]
    return np.vstack([x, np.concatenate(points)[first]]), tables
