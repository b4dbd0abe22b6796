"""The `[mesh]` table."""

import math
from functools import partial
from typing import Any

import numpy as np

from leeward.case.first_mesh import FIRST_CELLS, edges_of, first_nodes, thinned
from leeward.case.table import Table
from leeward.expressions.expression import Expression
from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain
from leeward.meshing.grids.built_in import SHAPES, axis_names, equal_nodes, grid
from leeward.meshing.grids.spacing import graded_nodes, shishkin_nodes
from leeward.meshing.marking.parts import with_parts
from leeward.meshing.marking.regions import with_regions
from leeward.meshing.symmetry import with_symmetry
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats

_DIMENSIONS = {"rectangle": 2, "interval": 1, "box": 3}
_KINDS = (*_DIMENSIONS, "nodes", "file")
_FEWEST_TO_JOIN = 10
_BUILT_IN = ("cells", "shape", "periodic", "spacing", "regions")
KEYS = (*_KINDS, *_BUILT_IN, "scale", "symmetry", "boundaries")


def build_domain(mesh: Table, velocity: Any, start: float, halvings: int = 0) -> Domain:
    """`velocity` at the time `start` tells how to share the mesh between the ranks.

    The cells are halved `halvings` times, before regions and parts of the boundary are marked on them.
    With -1 they are joined in pairs.
    """
    kind = mesh.one_of(*_KINDS)
    domain = (
        _from_file(mesh, velocity, start, halvings)
        if kind == "file"
        else _built_in(mesh, kind, velocity, start, halvings)
    )
    regions, parts = _conditions(mesh, "regions"), _conditions(mesh, "boundaries")
    with about("mesh.regions"):
        domain = with_regions(domain, regions)
    with about("mesh.symmetry"):
        domain = with_symmetry(domain, mesh.entries.get("symmetry"))
    with about("mesh.boundaries"):
        return with_parts(domain, parts)


def lacks_cells(mesh: Table) -> bool:
    """Whether it is built in, and leaves its cells to Leeward."""
    return mesh.one_of(*_KINDS) in _DIMENSIONS and "cells" not in mesh


def coarser(mesh: Table, velocity: Any, start: float) -> Domain | None:
    """With its cells joined in pairs, if it is built in and has enough of them along each axis."""
    cells = built_in_cells(mesh)
    return build_domain(mesh, velocity, start, -1) if cells and min(cells) >= _FEWEST_TO_JOIN else None


def _edges(mesh: Table, is_needed: bool) -> dict[str, list[float]]:
    """For each axis, where regions and parts of the boundary begin and end."""
    edges: dict[str, list[float]] = {axis: [] for axis in "xyz"}
    for key in ("regions", "boundaries"):
        for name, condition in _conditions(mesh, key).items():
            if (found := edges_of(condition)) is None and is_needed:
                raise InputError(
                    f"mesh.{key}.{name} is {shown(condition.text)}, whose edge is not along the axes. "
                    "Draw it in a .geo file, or give mesh.cells, whose steps then stand for it."
                )
            edges = {axis: own + (found or {}).get(axis, []) for axis, own in edges.items()}
    return edges


def _conditions(mesh: Table, key: str) -> dict[str, Expression]:
    table = mesh.table(key, None)
    return {name: table.as_expression(table.key(name), table.text(name)) for name in table.entries}


def built_in_cells(mesh: Table) -> list[int] | None:
    """The cells along each axis, with nothing built; None for a mesh from a file."""
    if (kind := mesh.one_of(*_KINDS)) == "file":
        return None
    return (
        [len(axis) - 1 for axis in _listed_nodes(mesh)]
        if kind == "nodes"
        else _cells(mesh, _DIMENSIONS[kind])
    )


def can_coarsen(mesh: Table) -> bool:
    """Whether every second node may go. Listed nodes and the edges of named places lie where needed."""
    is_placed = lacks_cells(mesh) or any(key in mesh for key in ("nodes", "regions", "boundaries"))
    cells = None if is_placed else built_in_cells(mesh)
    return cells is not None and all(count % 2 == 0 and count >= 8 for count in cells)


def _from_file(mesh: Table, velocity: Any, start: float, halvings: int) -> Domain:
    from leeward.meshing.files.formats import read_mesh
    from leeward.meshing.refinement.uniform import refined_uniformly

    mesh.forbid(_BUILT_IN, "the mesh comes from a file")
    path, scale = mesh.path("file"), mesh.positive("scale") or 1.0
    with about("mesh.file"):
        domain = read_mesh(path, scale=scale, comm=mesh.comm, flow=partial(_flow, velocity, time=start))
        for _ in range(halvings):
            domain = refined_uniformly(domain)
    return domain


def _built_in(mesh: Table, kind: str, velocity: Any, start: float, halvings: int) -> Domain:
    mesh.forbid(["scale"], "it goes only with a mesh from a file")
    axes = _listed_nodes(mesh) if kind == "nodes" else _ends(mesh, kind)
    options: dict[str, Any] = {"periodic": _periodic(mesh, len(axes))}
    if len(axes) == 1:
        mesh.forbid(["shape"], "the mesh is 1D")
    else:
        options["shape"] = mesh.choice("shape", SHAPES[len(axes)])
        centre = np.pad([[(axis[0] + axis[-1]) / 2] for axis in axes], [(0, 3 - len(axes)), (0, 0)])
        options["flow"] = _flow(velocity, centre, start)[: len(axes), 0]
    if lacks_cells(mesh):
        mesh.forbid(["spacing", "periodic"], "it needs mesh.cells")
        edges, count = _edges(mesh, True), FIRST_CELLS[len(axes)]
        with about(f"mesh.{kind}"):
            ends = [equal_nodes(axis, each[0], each[1], 1) for axis, each in zip("xyz", axes, strict=False)]
        axes = [first_nodes(a, b, count, edges[axis]) for axis, (a, b) in zip("xyz", ends, strict=False)]
    elif kind != "nodes":
        cells = _cells(mesh, len(axes))
        with about("mesh.cells"):
            require_memory(mesh.comm, math.prod(map(float, cells)))
        spacing = mesh.table("spacing", list("xyz"[: len(axes)]))
        axes = [_spaced(spacing, kind, *along) for along in zip("xyz", axes, cells, strict=False)]
    if halvings < 0:
        axes = [thinned(np.array(x), _edges(mesh, False)[axis]) for axis, x in zip("xyz", axes, strict=False)]
    elif halvings:
        axes = [
            np.interp(np.arange(0, len(x) - 1 + 2**-halvings, 2**-halvings), range(len(x)), x) for x in axes
        ]
    with about(f"mesh.{kind}"):
        return grid(*axes, comm=mesh.comm, **options)


def _periodic(mesh: Table, dim: int) -> list[str]:
    given = mesh.entries.get("periodic", [])
    with about("mesh.periodic"):
        return axis_names("axis", given, dim)


def _is_flat(given: Any) -> bool:
    return isinstance(given, list) and len(given) >= 2 and all(isinstance(entry, float) for entry in given)


def _listed_nodes(mesh: Table) -> list[Any]:
    mesh.forbid(["cells", "spacing"], "mesh.nodes fixes the cells")
    given = mesh.numbers("nodes")
    axes = [given] if _is_flat(given) else given
    if not isinstance(axes, list) or len(axes) not in (1, 2, 3) or not all(map(_is_flat, axes)):
        raise InputError(
            f"mesh.nodes is {shown(mesh.entries['nodes'])}; expected two or more coordinates, "
            "such as [0, 0.1, 1], or such a list for each of x, y and z."
        )
    return axes


def _ends(mesh: Table, kind: str) -> list[Any]:
    given = mesh.numbers(kind)
    if kind == "interval" and _is_flat(given) and len(given) == 2:
        return [given]
    dim = _DIMENSIONS[kind]
    if isinstance(given, list) and [_is_flat(corner) and len(corner) for corner in given] == [dim, dim]:
        return list(zip(*given, strict=True))
    corners = ", ".join(f"[{', '.join(axis + end for axis in 'xyz'[:dim])}]" for end in "01")
    expected = "[start, end]" if dim == 1 else f"two corners, [{corners}]"
    raise InputError(f"mesh.{kind} is {shown(mesh.entries[kind])}; expected {expected}.")


def _cells(mesh: Table, dim: int) -> list[int]:
    given = mesh.entries.get("cells", FIRST_CELLS[dim])
    if isinstance(given, list) and len(given) != dim:
        expected = ["one number", "[nx, ny], or one number for both", "[nx, ny, nz], or one for all"][dim - 1]
        raise InputError(f"mesh.cells is {shown(given)}; expected {expected}.")
    return [mesh.as_whole("mesh.cells", n) for n in (given if isinstance(given, list) else [given] * dim)]


def _spaced(spacing: Table, mesh_kind: str, axis: str, ends: Any, cells: int) -> Floats:
    start, end = ends
    if axis not in spacing:
        with about(f"mesh.{mesh_kind}"):
            return equal_nodes(axis, start, end, cells)
    table = spacing.table(axis, ["ratio", "layer", "towards"])
    kind, towards = table.one_of("ratio", "layer"), table.choice("towards", ["end", "start", "both"])
    size = table.as_number(table.key(kind), table.entries[kind])
    with about(table.name):
        if kind == "ratio":
            return graded_nodes(start, end, cells, ratio=size, towards=towards)
        return shishkin_nodes(start, end, cells, layer=size, towards=towards)


def _flow(velocity: Any, x: Floats, time: float) -> Floats:
    """At points of shape (3, n). It is 0 where numbers and expressions do not give it."""
    flow, parts = np.zeros(x.shape), velocity if isinstance(velocity, list) else []
    if all(type(b) in (float, Expression) for b in parts):
        for row, b in zip(flow, parts, strict=False):
            row[:] = b if isinstance(b, float) else b.evaluate(x, time)
    return np.nan_to_num(flow, posinf=0, neginf=0)
