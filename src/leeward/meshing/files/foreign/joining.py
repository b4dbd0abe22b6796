"""Bodies with nodes of their own, made one mesh where they touch."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from leeward.meshing.files.elements import (
    DIMENSION,
    VERTEX_COUNT,
    components,
    place,
    positions_by_value,
)
from leeward.meshing.files.foreign.sets import SetMesh
from leeward.meshing.pieces import set_keys
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints


def connected_bodies(mesh: SetMesh) -> dict[str, Ints]:
    """The elements of each part of the mesh that shares no node with the rest."""
    tables = [nodes for _, nodes in mesh.tables]
    body = components(tables, len(mesh.x))[np.concatenate([nodes[:, 0] for nodes in tables])]
    return {f"body {count}": own for count, (_, own) in enumerate(positions_by_value(body), 1)}


def join_bodies(mesh: SetMesh, bodies: dict[str, Ints]) -> Ints:
    """Merge the nodes in which bodies coincide, and return what each node has become.

    Raises:
        InputError: Bodies touch in any other way, which would leave a wall between them, or overlap.
    """
    x, names, dims = mesh.x, list(bodies), mesh.dimensions()
    body, owner = np.empty(len(dims), int), np.full(len(x), -1)
    for index, elements in enumerate(bodies.values()):
        body[elements] = index
        if dims[elements].max() < dims.max():
            mesh.notes.append(f"{names[index]!r} has no cells in {dims.max()}D, so it is not solved on")
    for (_, nodes), own in zip(mesh.tables, mesh.by_table(body), strict=True):
        owner[nodes] = own[:, None]
    used = np.flatnonzero(owner >= 0)
    # Programs write coordinates in single precision, and people with fewer digits still.
    edges = np.concatenate(
        [np.linalg.norm(x[n[:, 1 : VERTEX_COUNT[s]]] - x[n[:, :1]], axis=2).ravel() for s, n in mesh.tables]
    )
    shortest = edges[edges > 0].min()
    tolerance = np.clip(1e-6 * np.abs(x[used]).max(), 1e-4 * shortest, 2e-3 * shortest)
    pairs = used[KDTree(x[used]).query_pairs(tolerance, output_type="ndarray")]
    pairs = pairs[owner[pairs[:, 0]] != owner[pairs[:, 1]]]
    group = components([pairs], len(x))
    joined = np.unique(group, return_index=True)[1][group]
    mesh.tables = [(shape, joined[nodes]) for shape, nodes in mesh.tables]
    is_shared = np.isin(np.arange(len(x)), joined[pairs])
    if len(pairs):
        mesh.notes.append(f"bodies that touch were joined at {is_shared.sum()} nodes")

    if fault := _mismatch(mesh, body, is_shared, 10 * tolerance):
        one, other, point = fault
        raise InputError(
            f"{names[one]!r} and {names[other]!r} overlap, or touch with cells that do not match, near "
            f"{place(point[: dims.max()])}; expected them to meet face to face. Merge them and mesh again."
        )
    return joined


def _mismatch(
    mesh: SetMesh, body: Ints, is_shared: np.ndarray, slack: float
) -> tuple[int, int, Floats] | None:
    """Two bodies and a place where an outer side of one meets a cell of the other."""
    x, dim, probes, owners = mesh.x, mesh.dimensions().max(), [], []
    centres = np.concatenate([x[nodes].mean(axis=1) for _, nodes in mesh.tables])
    for cells, _, nodes in mesh.outer_sides():
        corners, closed = x[nodes], is_shared[nodes].all(axis=1)
        middle = corners.mean(axis=1, keepdims=True)
        # Its edges, drawn back from the nodes at which bodies rightly meet.
        ends = np.where(is_shared[nodes, None], (corners + middle) / 2, corners)
        probes.append(np.stack([ends, np.roll(ends, 1, axis=1)], axis=2).reshape(-1, 2, 3))
        # On a curve, a finer body can share all of its vertices and yet stand off its middle.
        reach = 0.3 * np.linalg.norm(corners - middle, axis=2).max(axis=1, keepdims=True)
        step = reach * np.nan_to_num(_normals(corners, centres[cells]))
        probes.append(np.hstack([middle, middle + step[:, None]])[closed])
        owners += [body[cells].repeat(nodes.shape[1]), body[cells[closed]]]
    segments, owner, seen = np.concatenate(probes), np.concatenate(owners), dict[int, int]()
    for (shape, nodes), own in zip(mesh.tables, mesh.by_table(body), strict=True):
        for index, rows in positions_by_value(own) if DIMENSION[shape] == dim else ():
            vertices, foreign = nodes[rows, : VERTEX_COUNT[shape]], np.flatnonzero(owner != index)
            if (hits := foreign[_meeting(segments[foreign], x[vertices], mesh.sides[shape], slack)]).size:
                return owner[hits[0]], index, segments[hits[0]].mean(axis=0)
            # Cells that lie exactly on each other have no outer side left.
            vertices = vertices[is_shared[vertices].all(axis=1)]
            for key, cell in zip(set_keys(vertices).tolist(), vertices, strict=True):
                if seen.setdefault(key, index) != index:
                    return seen[key], index, x[cell].mean(axis=0)
    return None


def _normals(corners: Floats, inside: Floats) -> Floats:
    """Of sides that are points, lines in the x-y plane or faces, pointing away from `inside`."""
    normal = outward = corners.mean(axis=1) - inside
    if (count := corners.shape[1]) > 1:
        across = corners[:, -1] - corners[:, 1] if count > 2 else [0, 0, 1]
        normal = np.cross(corners[:, count // 2] - corners[:, 0], across)
    return normal * (np.sign((normal * outward).sum(axis=1)) / np.linalg.norm(normal, axis=1))[:, None]


def _meeting(segments: Floats, cells: Floats, sides: list[list[int]], slack: float) -> Ints:
    """The segments that come within `slack` of a cell. Both are given as coordinates of vertices."""
    low, high = cells.min(axis=(0, 1)) - slack, cells.max(axis=(0, 1)) + slack
    near = np.flatnonzero(((segments.max(axis=1) >= low) & (segments.min(axis=1) <= high)).all(axis=1))
    if not near.size:
        return near
    segment, cell = _within_reach(segments[near], cells, slack)
    other_cell, other_segment = _within_reach(cells, segments[near], slack)
    segment, cell = near[np.append(segment, other_segment)], np.append(cell, other_cell)
    # Each side of a cell cuts off the part of the segment that lies beyond it.
    start, end = np.zeros(len(cell)), np.ones(len(cell))
    for side in sides:
        middle, normal = cells[:, side].mean(axis=1), _normals(cells[:, side], cells.mean(axis=1))
        first, last = np.einsum("pek,pk->ep", segments[segment] - middle[cell, None], normal[cell]) - slack
        crossing = first / np.where(first == last, 1, first - last)
        start = np.maximum(start, np.where(first > 0, np.where(last > 0, 2, crossing), 0))
        end = np.minimum(end, np.where(last > 0, crossing, 1))
    return segment[start <= end]


def _within_reach(larger: Floats, smaller: Floats, slack: float) -> tuple[Ints, Ints]:
    """Pairs of figures, which include all that come within `slack` and of which the first is the larger."""
    centres = larger.mean(axis=1)
    radii = np.linalg.norm(larger - centres[:, None], axis=2).max(axis=1)
    found = KDTree(smaller.mean(axis=1)).query_ball_point(centres, 2 * radii + slack)
    return np.arange(len(found)).repeat(list(map(len, found))), np.fromiter(chain.from_iterable(found), int)
