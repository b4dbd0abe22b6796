"""The `[mesh]` table."""

from typing import Any

from mpi4py import MPI

import numpy as np

from leeward.case.table import Table
from leeward.expressions.expression import Expression
from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain
from leeward.meshing.grids.built_in import axis_names, grid, interval, rectangle
from leeward.meshing.grids.spacing import graded_nodes, shishkin_nodes
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats

KEYS = ("rectangle", "interval", "nodes", "file", "cells", "shape", "periodic", "spacing", "scale")


def build_domain(mesh: Table, velocity: Any, start: float) -> Domain:
    """`velocity` at the time `start` tells how to share a built-in mesh between the ranks."""
    kind = mesh.one_of("rectangle", "interval", "nodes", "file")
    if kind == "file":
        from leeward.meshing.files.formats import read_mesh

        mesh.forbid(["cells", "shape", "periodic", "spacing"], "the mesh comes from a file")
        path, scale = mesh.path("file"), mesh.positive("scale") or 1.0
        with about("mesh.file"):
            return read_mesh(path, scale=scale)
    mesh.forbid(["scale"], "it goes only with a mesh from a file")
    axes = _listed_nodes(mesh) if kind == "nodes" else _ends(mesh, kind)
    options: dict[str, Any] = {"periodic": _periodic(mesh, len(axes))}
    if len(axes) == 1:
        mesh.forbid(["shape"], "the mesh is 1D")
    else:
        options["shape"] = mesh.choice("shape", ["quadrilateral", "triangle"])
        options["flow"] = _flow(velocity, np.array([[(axis[0] + axis[-1]) / 2] for axis in axes]), start)
    if kind == "nodes":
        with about("mesh.nodes"):
            return grid(*axes, **options)
    cells = _cells(mesh, kind, len(axes))
    with about("mesh.cells"):
        require_memory(MPI.COMM_WORLD, float(cells[0]) * (cells[1] if len(cells) == 2 else 1))
    if "spacing" in mesh:
        spacing = mesh.table("spacing", list("xy"[: len(axes)]))
        axes = [_spaced(spacing, *along) for along in zip("xy", axes, cells, strict=False)]
    with about(f"mesh.{kind}"):
        if "spacing" in mesh:
            return grid(*axes, **options)
        if kind == "interval":
            return interval(axes[0][0], axes[0][1], cells[0], **options)
        lower, upper = zip(*axes, strict=True)
        return rectangle(lower, upper, cells, **options)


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
    if not isinstance(axes, list) or len(axes) not in (1, 2) or not all(map(_is_flat, axes)):
        raise InputError(
            f"mesh.nodes is {shown(mesh.entries['nodes'])}; expected two or more coordinates, "
            "such as [0, 0.1, 1], or two such lists, for x and y."
        )
    return axes


def _ends(mesh: Table, kind: str) -> list[Any]:
    given = mesh.numbers(kind)
    if kind == "interval" and _is_flat(given) and len(given) == 2:
        return [given]
    if kind == "rectangle" and isinstance(given, list) and [_is_flat(c) and len(c) for c in given] == [2, 2]:
        return list(zip(*given, strict=True))
    expected = "[start, end]" if kind == "interval" else "two corners, [[x0, y0], [x1, y1]]"
    raise InputError(f"mesh.{kind} is {shown(mesh.entries[kind])}; expected {expected}.")


def _cells(mesh: Table, kind: str, dim: int) -> list[int]:
    mesh.require(kind, "cells")
    given = mesh.entries["cells"]
    if isinstance(given, list) and len(given) != dim:
        expected = "one number" if dim == 1 else "[nx, ny], or one number for both"
        raise InputError(f"mesh.cells is {shown(given)}; expected {expected}.")
    return [mesh.as_whole("mesh.cells", n) for n in (given if isinstance(given, list) else [given] * dim)]


def _spaced(spacing: Table, axis: str, ends: Any, cells: int) -> Floats:
    start, end = ends
    if axis not in spacing:
        return np.append(start + (end - start) * np.arange(cells) / cells, end)
    table = spacing.table(axis, ["ratio", "layer", "towards"])
    kind, towards = table.one_of("ratio", "layer"), table.choice("towards", ["end", "start", "both"])
    size = table.as_number(table.key(kind), table.entries[kind])
    with about(table.name):
        if kind == "ratio":
            return graded_nodes(start, end, cells, ratio=size, towards=towards)
        return shishkin_nodes(start, end, cells, layer=size, towards=towards)


def _flow(velocity: Any, centre: Floats, time: float) -> list[float] | None:
    if not isinstance(velocity, list) or [type(b) in (float, Expression) for b in velocity] != [True, True]:
        return None
    flow = [b if isinstance(b, float) else float(b.evaluate(centre, time)[0]) for b in velocity]
    return flow if np.isfinite(flow).all() else None
