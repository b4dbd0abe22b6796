"""The script that cuts and renders a solid with PyVista. It imports neither Leeward nor MPI.

`scene.py QUESTION ANSWER` takes two file descriptors. Once its input is closed, it reads a pickled list of
solids from the first, and writes their scenes to the second.
"""

import os
import pickle
import sys
from typing import Any, BinaryIO

import numpy as np
import pyvista as pv


def _serve(question: BinaryIO, answer: BinaryIO) -> None:
    pv.vtk_verbosity("off")
    window = pv.Plotter(off_screen=True)
    window.set_background("white")
    window.disable_anti_aliasing()
    sys.stdin.read()
    pickle.dump([_scenes_of(window, **solid) for solid in pickle.load(question)], answer)


def _scenes_of(
    window: Any,
    x: np.ndarray,
    cells: np.ndarray,
    vtk_type: int,
    body: tuple[np.ndarray, np.ndarray, int] | None,
    fields: list[dict[str, Any]],
    turn: np.ndarray,
    reach: np.ndarray,
    pixels: int,
    mesh: bool,
) -> list[tuple[list[Any], np.ndarray]]:
    """For each field, its three slices, and the image of its isosurfaces and its film in the outline.

    `x` fills the unit cube, since OpenGL works in single precision, and `turn` takes it to the view.
    """

    def seen(surface: Any) -> Any:
        return surface.transform(turn, inplace=False)

    def grid_of(points: np.ndarray, nodes: np.ndarray, kind: int = vtk_type, **values: np.ndarray) -> Any:
        grid = pv.UnstructuredGrid()
        grid.points = points
        grid.SetCells(kind, pv.CellArray.from_regular_cells(nodes.astype(np.int64)))
        grid.point_data.update(values, copy=False)
        return grid

    def apart(nodes: np.ndarray, u: np.ndarray) -> Any:
        """Cells that share no place, since a slice would merge the two values of a jump."""
        centres, own = x[nodes].mean(axis=1, keepdims=True), u[nodes]
        own[~np.isfinite(own).all(axis=1)] = np.nan
        points = (centres + (1 - 1e-9) * (x[nodes] - centres)).reshape(-1, 3)
        return grid_of(points, np.arange(nodes.size).reshape(nodes.shape), u=own.ravel())

    def crossing(values: np.ndarray, level: float) -> np.ndarray:
        is_above = (values >= level)[cells]
        return is_above.any(axis=1) & ~is_above.all(axis=1)

    skin = grid_of(*body or (x, cells)).extract_surface(algorithm="dataset_surface")
    creases = skin.extract_feature_edges(40, non_manifold_edges=False, manifold_edges=False)
    if mesh:
        # The cells of the far side would muddle those of the near side.
        faces = seen(skin).compute_normals(point_normals=False, consistent_normals=False)
        near = faces.remove_cells(faces.cell_data["Normals"][:, 2] <= 0).extract_all_edges()
    thickness = pixels / 650
    window.window_size = [int(side) for side in pixels * reach / reach.max()]
    results = []
    for field in fields:
        u = pv.read(field["u"][0])[field["u"][1]] if isinstance(field["u"], tuple) else field["u"]
        window.clear_actors()
        slices = []
        for axis, place in enumerate(field["through"]):
            crossed, plane = (
                cells[crossing(x[:, axis], place)],
                {"normal": np.eye(3)[axis], "origin": field["through"]},
            )
            cut = apart(crossed, u).slice(**plane) if len(crossed) else pv.PolyData()
            if not cut.n_cells:
                slices.append((np.empty((0, 3)), np.empty((0, 3), int), np.empty(0), np.empty((0, 3))))
                continue
            joined = grid_of(x, crossed).slice(**plane)
            edges = _line_of(joined.extract_all_edges()) if mesh else np.empty((0, 3))
            # Quadrilaterals stay whole, since a diagonal would make a symmetric field look skewed.
            are_quads = bool((np.diff(cut.GetPolys().GetOffsetsArray()) == 4).all())
            cut = cut if are_quads else cut.triangulate()
            faces = cut.regular_faces[:, [0, 1, 3, 2] if are_quads else [0, 1, 2]]
            slices.append((np.array(cut.points, float), faces, np.array(cut["u"]), edges))
            rim = joined.clean().extract_feature_edges(
                non_manifold_edges=False, feature_edges=False, manifold_edges=False
            )
            if rim.n_cells:
                window.add_mesh(seen(rim), color="#d55e00", line_width=0.75 * thickness, lighting=False)
        for level, colour in field["surfaces"]:
            grid = grid_of(x, cells[crossing(u, level) & np.isfinite(u)[cells].all(axis=1)], u=u)
            if grid.n_cells and (surface := grid.contour([level], scalars="u")).n_cells:
                opacity = 1 if len(field["surfaces"]) == 1 else 0.55
                look = {"smooth_shading": True, "ambient": 0.25, "specular": 0.2, "opacity": opacity}
                window.add_mesh(seen(surface), color=colour, **look)
        triangles, colours = field["film"]
        if len(triangles):
            corners = np.arange(3 * len(triangles)).reshape(-1, 3)
            film = pv.PolyData.from_regular_faces(triangles.reshape(-1, 3), corners)
            # With no light, the colours are those of the bar.
            window.add_mesh(seen(film), scalars=colours.reshape(-1, 3), rgb=True, lighting=False)
        window.add_mesh(seen(skin), color="#8899aa", opacity=0.12)
        if creases.n_cells:
            window.add_mesh(seen(creases), color="#333333", lighting=False, line_width=thickness)
        if mesh and near.n_cells:
            window.add_mesh(near, color="#333333", lighting=False, line_width=0.75 * thickness)
        window.enable_parallel_projection()
        window.camera_position = [(0, 0, 3), (0, 0, 0), (0, 1, 0)]
        window.camera.parallel_scale, window.camera.clipping_range = reach[1], (1, 5)
        window.render()
        results.append((slices, np.array(window.screenshot(return_img=True))))
    return results


def _line_of(edges: Any) -> np.ndarray:
    """One line, with a gap after each edge."""
    ends = np.array(edges.points, float)[edges.lines.reshape(-1, 3)[:, 1:]]
    return np.pad(ends, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 3)


if __name__ == "__main__":
    with os.fdopen(int(sys.argv[1]), "rb") as question, os.fdopen(int(sys.argv[2]), "wb") as answer:
        _serve(question, answer)
    # Unloading VTK takes a while.
    os._exit(0)
