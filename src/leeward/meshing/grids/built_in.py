"""Built-in meshes: intervals, rectangles and boxes on any nodes, with optional periodic sides."""

import math
import re
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain
from leeward.meshing.grids.numbering import grid_domain
from leeward.meshing.marking.conditions import Conditions
from leeward.meshing.marking.parts import with_parts
from leeward.meshing.marking.regions import with_regions
from leeward.meshing.symmetry import with_symmetry
from leeward.runtime.errors import InputError, choose, finite_number, shown, whole_number
from leeward.runtime.parallel import Comm, Floats

# The default comes first.
SHAPES = {1: ["interval"], 2: ["quadrilateral", "triangle"], 3: ["hexahedron", "tetrahedron"]}


def interval(
    start: float,
    end: float,
    cells: int,
    *,
    periodic: str | Sequence[str] = (),
    comm: Comm = MPI.COMM_WORLD,
    symmetry: str | None = None,
    regions: Conditions = None,
    boundaries: Conditions = None,
) -> Domain:
    """Equal cells from `start` to `end`, with the sides `left` and `right`. See `grid` for the options."""
    (x,) = _equal_cells(comm, [start], [end], [cells], 1)
    return grid(x, periodic=periodic, comm=comm, symmetry=symmetry, regions=regions, boundaries=boundaries)


def rectangle(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    *,
    shape: str = "quadrilateral",
    periodic: str | Sequence[str] = (),
    flow: Sequence[float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    symmetry: str | None = None,
    regions: Conditions = None,
    boundaries: Conditions = None,
) -> Domain:
    """Equal cells between two corners, `cells` or `(nx, ny)` to a side. See `grid` for the options."""
    x, y = _equal_cells(comm, lower, upper, cells, 2)
    return grid(
        x,
        y,
        shape=shape,
        periodic=periodic,
        flow=flow,
        comm=comm,
        symmetry=symmetry,
        regions=regions,
        boundaries=boundaries,
    )


def box(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    *,
    shape: str = "hexahedron",
    periodic: str | Sequence[str] = (),
    flow: Sequence[float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    regions: Conditions = None,
    boundaries: Conditions = None,
) -> Domain:
    """Equal cells between two corners, `cells` or `(nx, ny, nz)` to a side. See `grid` for the options."""
    x, y, z = _equal_cells(comm, lower, upper, cells, 3)
    return grid(
        x, y, z, shape=shape, periodic=periodic, flow=flow, comm=comm, regions=regions, boundaries=boundaries
    )


def grid(
    x: ArrayLike,
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
    *,
    shape: str = "quadrilateral",
    periodic: str | Sequence[str] = (),
    flow: Sequence[float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    symmetry: str | None = None,
    regions: Conditions = None,
    boundaries: Conditions = None,
) -> Domain:
    """A mesh on given nodes. Its sides are `left`, `right` (x), `bottom`, `top` (y), `back`, `front` (z).

    Args:
        x: Increasing coordinates.
        y: The same for the second axis, if there is one.
        z: And for the third.
        shape: In 2D, "quadrilateral" or "triangle" (cut from lower left to upper right). In 3D,
            "hexahedron", which the default stands for, or "tetrahedron".
        periodic: The axes, such as "x" or "xy", whose two sides are joined.
        flow: The main direction of the flow. The mesh is numbered and partitioned along it, which
            makes solves on many ranks faster. It does not change the answer.
        comm: The ranks to distribute over.
        symmetry: "cylindrical" if x is the radius of a body of revolution, whose axis runs along y.
            "spherical" if x is the radius of a sphere. All amounts are then those of the whole body.
        regions: By name, a condition that holds at the centres of the region's cells: an expression such
            as "x > 0.5", or a function of `x`.
        boundaries: Likewise for parts of the boundary, by the centres of its facets: "y == 0 and x < 0.5".
            A part is cut out of the sides that it lies in, and has their conditions unless it gets its own.
    """
    if y is None and z is not None:
        raise InputError("the z nodes came with no y nodes; expected both.")
    axes = [
        _nodes(axis, given)
        for axis, given in zip("xyz", (x, y, z), strict=True)
        if given is not None or axis == "x"
    ]
    dim = len(axes)
    is_default = dim == 1 or shape == "quadrilateral"
    shape = SHAPES[dim][0] if is_default else choose("cell shape", shape, SHAPES[dim])
    wrapped = _periodic_axes(periodic, axes)
    require_memory(comm, float(np.prod([float(len(nodes)) for nodes in axes])))
    direction = [0.0] * dim if flow is None else _by_axis("flow", flow, max(dim, 2))[:dim]
    domain = grid_domain(comm, axes, shape, wrapped, [finite_number("flow", b) for b in direction])
    return with_parts(with_symmetry(with_regions(domain, regions), symmetry), boundaries)


def _equal_cells(comm: Comm, lower: object, upper: object, cells: object, dim: int) -> list[Floats]:
    counts = [
        whole_number("cells", n)
        for n in _by_axis("cells", (cells,) * dim if np.isscalar(cells) else cells, dim)
    ]
    require_memory(comm, math.prod(map(float, counts)))
    corners = _by_axis("the lower corner", lower, dim), _by_axis("the upper corner", upper, dim)
    return list(map(equal_nodes, "xyz", *corners, counts))


def _by_axis(name: str, given: object, dim: int) -> list:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != dim:
        expected = "two numbers, for x and y" if dim == 2 else "three numbers, for x, y and z"
        raise InputError(f"{name} is {shown(given)}; expected {expected}.")
    return list(given)


def equal_nodes(axis: str, start: float, end: float, cells: int) -> Floats:
    start, end = finite_number(f"the start of {axis}", start), finite_number(f"the end of {axis}", end)
    if start >= end:
        raise InputError(f"{axis} runs from {start:g} to {end:g}; expected the start below the end.")
    # Unlike linspace, this puts the node 2/10 of the way at 0.2 exactly, where `y > 0.2` expects it.
    nodes = start + (end - start) * np.arange(cells + 1) / cells
    nodes[-1] = end
    return nodes


def _nodes(axis: str, given: object) -> Floats:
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
            raise InputError(f"periodic {'xyz'[axis]} has {len(axes[axis]) - 1} cells; expected at least 3.")
    return tuple(wrapped)
