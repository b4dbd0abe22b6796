"""Built-in meshes: intervals and rectangles on any nodes, with optional periodic sides."""

import re
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain
from leeward.meshing.grids.numbering import grid_domain
from leeward.runtime.errors import InputError, choose, finite_number, shown, whole_number
from leeward.runtime.parallel import Comm, Floats


def interval(
    start: float, end: float, cells: int, *, periodic: str | Sequence[str] = (), comm: Comm = MPI.COMM_WORLD
) -> Domain:
    """Equal cells from `start` to `end`, with the sides `left` and `right`. See `grid` for the options."""
    cells = whole_number("cells", cells)
    require_memory(comm, cells)
    return grid(_uniform("x", start, end, cells), periodic=periodic, comm=comm)


def rectangle(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    *,
    shape: str = "quadrilateral",
    periodic: str | Sequence[str] = (),
    flow: Sequence[float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Domain:
    """Equal cells between two corners, `cells` or `(nx, ny)` to a side. See `grid` for the options."""
    counts = [whole_number("cells", n) for n in _pair("cells", (cells,) * 2 if np.isscalar(cells) else cells)]
    require_memory(comm, float(counts[0]) * counts[1])
    x, y = map(_uniform, "xy", _pair("the lower corner", lower), _pair("the upper corner", upper), counts)
    return grid(x, y, shape=shape, periodic=periodic, flow=flow, comm=comm)


def grid(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    shape: str = "quadrilateral",
    periodic: str | Sequence[str] = (),
    flow: Sequence[float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Domain:
    """A 1D mesh on the nodes `x`, or a 2D one on `x` by `y`, with sides `left`, `right`, `bottom`, `top`.

    Args:
        x: Increasing coordinates.
        y: The same for the second axis.
        shape: In 2D, "quadrilateral" or "triangle" (cut from lower left to upper right).
        periodic: The axes, "x", "y" or "xy", whose two sides are joined.
        flow: The main direction of the flow. The mesh is numbered and partitioned along it, which
            makes large solves faster. It does not change the answer.
        comm: The ranks to distribute over.
    """
    axes = [_nodes("x", x)] if y is None else [_nodes("x", x), _nodes("y", y)]
    shape = "interval" if y is None else choose("cell shape", shape, ["quadrilateral", "triangle"])
    wrapped = _periodic_axes(periodic, axes)
    require_memory(comm, float(np.prod([float(len(nodes)) for nodes in axes])))
    direction = [finite_number("flow", b) for b in _pair("flow", (0, 0) if flow is None else flow)]
    return grid_domain(comm, axes, shape, wrapped, direction[: len(axes)])


def _pair(name: str, given: object) -> list:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"{name} is {shown(given)}; expected two numbers, for x and y.")
    return list(given)


def _uniform(axis: str, start: float, end: float, cells: int) -> Floats:
    start, end = finite_number(f"the start of {axis}", start), finite_number(f"the end of {axis}", end)
    if start >= end:
        raise InputError(f"{axis} runs from {start:g} to {end:g}; expected the start below the end.")
    # Unlike linspace, this puts the node 2/10 of the way at 0.2 exactly, where `y > 0.2` expects it.
    nodes = start + (end - start) * np.arange(cells + 1) / cells
    nodes[-1] = end
    return nodes


def _nodes(axis: str, given: ArrayLike) -> Floats:
    try:
        nodes = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        nodes = np.empty(0)
    if nodes.ndim != 1 or len(nodes) < 2 or not np.isfinite(nodes).all():
        raise InputError(f"the {axis} nodes are {shown(given)}; expected two or more finite numbers.")
    if len(wrong := np.flatnonzero(np.diff(nodes) <= 0)):
        before, after = nodes[wrong[0] : wrong[0] + 2]
        raise InputError(f"the {axis} nodes go from {before:g} to {after:g}; expected them to increase.")
    return nodes


def axis_names(kind: str, given: object, dim: int) -> list[str]:
    """The axes in "x", "xy", "x, y" or a list of those."""
    names: list[object] = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        letters = re.sub(r"[\s,]", "", entry).lower() if isinstance(entry, str) else ""
        names += list(letters) if re.fullmatch("[xyz]+", letters) else [entry]
    return [choose(kind, name, "xyz"[:dim]) for name in names]


def _periodic_axes(periodic: str | Sequence[str], axes: list[Floats]) -> tuple[int, ...]:
    wrapped = sorted({"xyz".index(name) for name in axis_names("periodic axis", periodic, len(axes))})
    for axis in wrapped:
        if len(axes[axis]) < 4:
            raise InputError(f"periodic {'xy'[axis]} has {len(axes[axis]) - 1} cells; expected at least 3.")
    return tuple(wrapped)
