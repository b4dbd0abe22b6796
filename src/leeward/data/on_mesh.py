"""Arrays on the mesh of a file that PyVista reads, evaluated at any points."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leeward.data.digest import digest_of, digest_of_files
from leeward.data.options import LAST, SPACE, SPECIES_COUNT, Options
from leeward.data.scattered import Samples
from leeward.data.series import Data, FrameSeries, Reading
from leeward.data.xdmf_fields import XdmfSteps
from leeward.meshing.files.foreign.openfoam import OpenFoamSteps
from leeward.meshing.files.pyvista_readers import PyvistaSteps
from leeward.runtime.disk import as_input
from leeward.runtime.errors import InputError, choose
from leeward.runtime.parallel import Floats, Ints

# Two polygons on one curve differ by a fraction of an edge, which is small beside the whole mesh.
_SLACK_OF_EDGE, _SLACK_OF_MESH = 0.25, 0.02

type Steps = XdmfSteps | OpenFoamSteps | PyvistaSteps


@dataclass
class MeshData:
    """A mesh and its values as plain arrays, which can be sent to other ranks."""

    points: Floats
    cells: Ints
    cell_types: Ints
    values: Floats
    on_cells: bool
    dim: int
    # Whether it is one layer of cells that stands for a plane.
    is_layer: bool
    # If the file has no values in some cells, 1 in those.
    blanks: "MeshData | None" = None

    def __post_init__(self) -> None:
        self.axes: tuple[str, ...] = SPACE[: self.dim - self.is_layer]
        self.components, self.knots = self.values.shape[1], np.empty(0)
        self.extent = {axis: (x.min(), x.max()) for axis, x in zip(self.axes, self.points.T, strict=False)}

    @property
    def digest(self) -> str:
        return digest_of(self.points, self.cells, self.cell_types, self.values, self.on_cells)

    def __call__(self, x: Floats, t: float) -> Floats:
        """Values of shape (n, components)."""
        low, high = np.reshape(self._grid.bounds, (3, 2)).T
        size = float(np.linalg.norm(high - low))
        points = np.tile((low + high) / 2, (x.shape[1], 1))
        points[:, : len(self.axes)] = x[: len(self.axes)].T
        clipped = points.clip(low, high)
        points = np.where(np.abs(points - clipped) <= 1e-6 * size, clipped, points)
        values, found = self._probe(points, size)
        missed = np.flatnonzero(~found)
        if missed.size and self.dim > 1:
            values[missed], distance, edge = self._on_boundary(points[missed])
            missed = missed[distance > np.minimum(_SLACK_OF_EDGE * edge, _SLACK_OF_MESH * size)]
        if missed.size:
            place = ", ".join(
                f"{a} = {value:.9g}" for a, value in zip(self.axes, points[missed[0]], strict=False)
            )
            spans = ", ".join(f"{a} from {low[i]:.9g} to {high[i]:.9g}" for i, a in enumerate(self.axes))
            raise InputError(
                f"a value is needed at {place}, outside the file's mesh, which spans {spans}. "
                "Check that it has the same shape, and give scale if its unit differs."
            )
        return values

    def _probe(self, points: Floats, size: float) -> tuple[Floats, NDArray[np.bool_]]:
        """The values at the points, and whether a cell holds each.

        VTK inverts a high-order cell's map only roughly. Probing the coordinates too shows where it
        really looked, and the aim is corrected for as long as that helps.
        """
        import pyvista as pv

        values, error = np.zeros((len(points), self.components)), np.full(len(points), np.inf)
        active, aim = np.arange(len(points)), points
        low, high = np.reshape(self._grid.bounds, (3, 2)).T
        for _ in range(60):
            probed = pv.PointSet(aim).sample(self._grid, tolerance=1e-12 * size, locator="static_cell")
            offset = points[active] - probed["position"]
            distance = np.linalg.norm(offset, axis=1)
            better = (probed["vtkValidPointMask"] > 0) & (distance < error[active])
            values[active[better]] = np.reshape(probed["values"], (active.size, -1))[better]
            error[active[better]] = distance[better]
            again = better & (distance > 1e-13 * size)
            active, aim = active[again], (aim + offset)[again].clip(low, high)
            if not active.size:
                break
        return values, np.isfinite(error)

    @cached_property
    def _grid(self) -> Any:
        import pyvista as pv

        grid = pv.UnstructuredGrid(self.cells, self.cell_types, self.points)
        (grid.cell_data if self.on_cells else grid.point_data)["values"] = self.values
        grid.point_data["position"] = self.points
        return grid

    @cached_property
    def _boundary(self) -> Any:
        """As triangles, or in a plane as lines."""
        if "z" in self.axes:
            return self._grid.extract_surface(algorithm=None).triangulate()
        plane = self._grid.slice("z") if self.dim == 3 else self._grid.extract_surface(algorithm=None)
        return plane.extract_feature_edges(
            feature_edges=False, manifold_edges=False, non_manifold_edges=False
        )

    def _on_boundary(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The value at the nearest boundary point, the distance to it, and the longest edge of its facet."""
        faces, nearest = self._boundary.find_closest_cell(points, return_closest_point=True)
        faces, nearest = np.atleast_1d(faces), np.reshape(nearest, (-1, 3))
        facets = self._boundary.faces if "z" in self.axes else self._boundary.lines
        nodes = facets.reshape(-1, 1 + len(self.axes))[faces, 1:]
        corners = np.asarray(self._boundary.points, dtype=np.float64)[nodes]
        values = np.asarray(self._boundary["values"]).reshape(-1, self.components)
        shares = ((nearest - corners[:, 0])[:, None] @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]))[:, 0]
        weights = np.column_stack([1 - shares.sum(axis=1), shares])
        return (
            values[faces] if self.on_cells else np.einsum("pn,pnc->pc", weights, values[nodes]),
            np.linalg.norm(points - nearest, axis=1),
            np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1),
        )


def read_mesh_data(path: Path, options: Options) -> Reading:
    """The named arrays of a file, and their names as it spells them. Only the outer steps are read now."""
    steps = _steps_of(path, options.names or ())
    if isinstance(steps, XdmfSteps):
        # Each function of the file has times of its own.
        present = [steps.names_at(index) for index in range(len(steps.times))]
        wanted = set(_chosen(options.names, sorted(set().union(*present))))
        indices = [index for index, names in enumerate(present) if wanted <= names] or [0]
    elif isinstance(steps, OpenFoamSteps) and steps.are_iterations and options.time in (None, LAST):
        indices = [len(steps.times) - 1]
    else:
        indices = list(range(len(steps.times)))
    blocks = steps.blocks(indices[-1])
    arrays = _names_in(blocks)
    has_one_species = list(blocks[0].field_data.get(SPECIES_COUNT, ())) == [1]
    names = _chosen(options.names, arrays[:1] if has_one_species and options.names is None else arrays)
    last = _frame(blocks, names, options)
    # What a solver derives is often absent from the state that it started with.
    with suppress(InputError):  # A damaged step is refused only if it is needed.
        while len(indices) > 1 and not set(names) <= set(_names_in(steps.blocks(indices[0]))):
            indices = indices[1:]
    ignores_z = isinstance(last, MeshData) and last.is_layer
    blanks = last.blanks if isinstance(last, MeshData) else None
    files = list(map(as_input, steps.files(names)))
    if len(indices) == 1:
        return Reading(last, names, [], ignores_z, blanks=blanks)
    times = options.scaled("t", steps.times[indices])
    factors = [options.scale.get(key, 1.0) for key in (*SPACE[: max(2, len(last.axes))], "value")]
    digest = digest_of(last.digest, times, factors, *names, digest_of_files(files))
    series = FrameSeries(times, partial(_step, steps, indices, names, options), last, digest, is_result=True)
    return Reading(series, names, [], ignores_z, blanks=blanks)


def digest_behind(path: Path) -> str:
    """Of the files in which an index keeps its numbers. Empty if it is unreadable, which a run reports."""
    with suppress(InputError, OSError):
        return digest_of_files(_steps_of(path, ()).files(()))
    return ""


def _steps_of(path: Path, names: Sequence[str]) -> Steps:
    if path.suffix.lower() in (".xdmf", ".xmf"):
        return XdmfSteps(path.absolute())
    if path.suffix.lower() == ".foam":
        return OpenFoamSteps(path.absolute(), names)
    return PyvistaSteps(path.absolute())


def _step(steps: Steps, indices: list[int], names: list[str], options: Options, frame: int) -> Data:
    blocks = steps.blocks(indices[frame])
    return _frame(blocks, _chosen(names, _names_in(blocks)), options)


def _chosen(names: Sequence[str] | None, arrays: list[str]) -> list[str]:
    if not arrays:
        raise InputError("it holds a mesh, but no values on its points or cells; expected an array.")
    if names is None and len(arrays) != 1:
        raise InputError(f"it has {len(arrays)} arrays; name the one to use. Found: {', '.join(arrays)}.")
    return [choose("array", name, arrays) for name in names or arrays]


def _frame(blocks: list[Any], chosen: list[str], options: Options) -> MeshData | Samples:
    import pyvista as pv

    blocks = [block for block in blocks if set(chosen) <= set(_names_in([block]))]
    if not blocks:
        raise InputError(f"the arrays {', '.join(chosen)} are on different meshes; expected one.")
    # Boundary patches come as blocks or cells of a lower dimension.
    dim = max(block.max_cell_dimensionality if block.n_cells else 0 for block in blocks)
    blocks = [block for block in blocks if dim == 0 or block.max_cell_dimensionality == dim]
    grid = pv.MultiBlock(blocks).combine() if len(blocks) > 1 else blocks[0].cast_to_unstructured_grid()
    if dim > 0:
        lower = [kind for kind in np.unique(grid.celltypes) if pv.CellType(kind).dimension < dim]
        unwanted = np.isin(grid.celltypes, lower) | (grid.cell_data.get("vtkGhostType", 0) > 0)
        grid = grid.extract_cells(np.flatnonzero(~unwanted)) if unwanted.any() else grid
        if pv.CellType.POLYHEDRON in grid.celltypes:
            grid = grid.triangulate()
    on_cells = not all(name in grid.point_data for name in chosen)
    if on_cells and not all(name in grid.cell_data for name in chosen):
        raise InputError(f"the arrays {', '.join(chosen)} mix point data and cell data; expected one kind.")
    arrays = grid.cell_data if on_cells else grid.point_data
    values = np.column_stack([np.array(arrays[name], dtype=np.float64) for name in chosen])
    points = np.array(grid.points, dtype=np.float64)
    is_blank = np.zeros(grid.n_cells, bool)
    if dim > 0 and np.isnan(values).any() and np.isfinite(points).all():
        values, is_blank = _without_gaps(grid, values, on_cells)
    if not (np.isfinite(values).all() and np.isfinite(points).all()):
        raise InputError(f"{', '.join(chosen)} or the mesh holds NaN or inf; expected finite numbers.")
    values = options.scaled("value", values)
    # With no factor of its own z follows x, so that cells keep their shape.
    keys = ("x", "y", "z" if "z" in options.scale else "x")
    points = np.column_stack([options.scaled(key, x) for key, x in zip(keys, points.T, strict=True)])
    is_wide = np.ptp(points, axis=0) > 1e-6 * np.ptp(points, axis=0).max()
    if dim == 0:
        axes = SPACE[: 3 if is_wide[2] else 2 if np.ptp(points[:, 1]) > 0 else 1]
        return Samples(axes, points[:, : len(axes)], values, lambda index: f"point {index}")
    if is_wide[dim:].any():
        raise InputError("its mesh is neither a line along x, a plane of constant z nor a solid; save one.")
    z = points[:, 2]
    is_layer = dim == 3 and np.minimum(z - z.min(), z.max() - z).max() <= 1e-6 * np.ptp(z)
    cells, types = np.array(grid.cells), np.array(grid.celltypes)
    data = MeshData(points, cells, types, values, on_cells, dim, bool(is_layer and not options.is_solid))
    data.blanks = replace(data, values=1.0 * is_blank[:, None], on_cells=True) if is_blank.any() else None
    return data


def _without_gaps(grid: Any, values: Floats, on_cells: bool) -> tuple[Floats, np.ndarray]:
    """With the nearest value wherever a species is absent, and a mask of those cells. Other NaN stays.

    A species in a region has whole cells or none of them. One on a surface has parts of cells.
    """
    from scipy.spatial import KDTree

    shares = 1.0 * (is_known := ~np.isnan(values).all(axis=1))
    if not on_cells:
        marked = grid.copy(deep=False)
        marked.point_data["vtkKnown"] = shares
        shares = np.round(marked.point_data_to_cell_data()["vtkKnown"], 9)
    parts, whole = np.count_nonzero(shares % 1), np.count_nonzero(shares == 1)
    if not is_known.any() or 0 < parts <= whole:
        return values, shares == 0
    x = (grid.cell_centers() if on_cells else grid).points
    filled = values.copy()
    filled[~is_known] = values[is_known][KDTree(x[is_known]).query(x[~is_known])[1]]
    return filled, (shares == 0) & (parts == 0)


def _names_in(blocks: list[Any]) -> list[str]:
    arrays = (item for block in blocks for item in (*block.point_data.items(), *block.cell_data.items()))
    names = (name for name, array in arrays if not name.startswith("vtk") and array.dtype.kind in "biuf")
    return list(dict.fromkeys(names))
