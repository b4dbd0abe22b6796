"""The attributes of an XDMF file as PyVista's data sets. PyVista's own reader crashes on DOLFINx's files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from leeward.meshing.files.elements import CODES, refusing_damage
from leeward.meshing.files.xdmf import element_tables, node_points
from leeward.meshing.files.xdmf_items import numbers_in, parsed
from leeward.runtime.errors import InputError

_INCLUDE = "{*}include"


class XdmfSteps:
    """The grids of a file that hold attributes, by their time.

    Attributes:
        times: Increasing. A file that states no time has the one time 0.
    """

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        by_time: dict[float | None, list[tuple[Element, Element]]] = {}
        with refusing_damage("XDMF"):
            root = parsed(path)
            listed, meshes = self._listed_times(root), list[Element]()
            for grid in root.iter("Grid"):
                if grid.find("Topology") is not None:
                    meshes.append(grid)
                if grid.find("Attribute") is not None:
                    by_time.setdefault(listed.get(grid), []).append((grid, _mesh_of(grid, meshes)))
        stored = (
            item.text or "" for item in root.iter("DataItem") if item.get("Format", "").upper() == "HDF"
        )
        self._files = [path, *sorted({path.parent / text.partition(":")[0].strip() for text in stored})]
        self._always = by_time.pop(None, [])
        self.times = np.array(sorted(time for time in by_time if time is not None) or [0.0])
        self._by_time = by_time

    def _listed_times(self, root: Element) -> dict[Element, float]:
        times: dict[Element, float] = {}
        for grid in root.iter("Grid"):
            if (time := grid.find("Time")) is None:
                continue
            if "Value" in time.attrib:
                parts, values = [grid], [float(time.attrib["Value"])]
            else:
                parts, values = grid.findall("Grid"), numbers_in(time, self._folder).tolist()
                if time.get("TimeType", time.get("Type")) == "HyperSlab":
                    values = [values[0] + values[1] * step for step in range(len(parts))]
            if not np.isfinite(values).all():
                raise ValueError("a time is not a finite number")
            for part, value in zip(parts, values, strict=True):
                times |= dict.fromkeys(part.iter("Grid"), value)
        return times

    def files(self, names: Sequence[str]) -> list[Path]:
        """Those that hold the steps of any array."""
        return self._files

    def names_at(self, index: int) -> set[str]:
        return {a.get("Name", "") for grid, _ in self._grids(index) for a in grid.findall("Attribute")}

    def _grids(self, index: int) -> list[tuple[Element, Element]]:
        return [*self._by_time.get(float(self.times[index]), []), *self._always]

    def blocks(self, index: int) -> list[Any]:
        """One data set for each mesh, since DOLFINx gives each function a grid of its own."""
        blocks: dict[Element, Any] = {}
        with refusing_damage("XDMF"):
            for grid, mesh in self._grids(index):
                block = blocks[mesh] = blocks[mesh] if mesh in blocks else self._data_set(mesh)
                for attribute in grid.findall("Attribute"):
                    self._attach(block, attribute)
        return list(blocks.values())

    def _attach(self, block: Any, attribute: Element) -> None:
        if attribute.get("ItemType") == "FiniteElementFunction":
            raise InputError("it holds the coefficients of a checkpoint; expected values at points or cells.")
        centre = attribute.get("Center", "Node")
        if centre in ("Node", "Cell"):
            data, count = (
                (block.point_data, block.n_points) if centre == "Node" else (block.cell_data, block.n_cells)
            )
            data[attribute.get("Name", "")] = numbers_in(attribute, self._folder).reshape(count, -1)

    def _data_set(self, mesh: Element) -> Any:
        import pyvista as pv

        geometry = mesh.find("Geometry")
        if geometry is None:
            raise InputError("a grid with values has no points of its own; expected a Geometry in it.")
        x = node_points(geometry, self._folder)
        tables = element_tables(mesh, self._folder, len(x))
        cells = [
            np.pad(nodes, ((0, 0), (1, 0)), constant_values=nodes.shape[1]).ravel() for _, nodes in tables
        ]
        kinds = [
            np.full(len(nodes), CODES[shape, nodes.shape[1]]["VTK"], np.uint8) for shape, nodes in tables
        ]
        return pv.UnstructuredGrid(np.concatenate(cells), np.concatenate(kinds), x)


def _mesh_of(grid: Element, meshes: list[Element]) -> Element:
    """The grid itself, the one that it includes by name, or else the last one before it with cells."""
    if not meshes:
        raise InputError("it has values, but no grid with a topology before them.")
    pointers = " ".join(include.get("xpointer", "") for include in grid.findall(_INCLUDE))
    names = re.findall(r"@Name=[\"']([^\"']*)", pointers) if grid is not meshes[-1] else []
    return next((mesh for mesh in meshes if mesh.get("Name") in names), meshes[-1])
