"""Exodus II meshes, through netCDF4 itself, since meshio leaves out their side sets and names of blocks."""

from pathlib import Path
from typing import Any

import numpy as np

from leeward.meshing.files.elements import Elements, shape_named
from leeward.meshing.files.foreign.sets import Key, SetMesh, as_elements
from leeward.meshing.files.node_orders import EXODUS, in_common_order


def read_exodus(path: Path) -> Elements:
    import netCDF4

    with netCDF4.Dataset(path.absolute()) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        data = file.variables
        axes = (
            data["coord"][:]
            if "coord" in data
            else [data[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in data]
        )
        mesh, start, types = SetMesh(np.array(axes).T, []), 0, []
        for index, key in _sets(data, "eb", "connect"):
            block = data[f"connect{index}"]
            shape = shape_named(block.elem_type, block.shape[1])
            mesh.tables.append((shape, in_common_order(shape, block[:] - 1, EXODUS)))
            mesh.element_sets[key] = start + np.arange(len(block))
            start += len(block)
            types.append(block.elem_type.upper())
        for index, key in _sets(data, "ns", "node_ns"):
            mesh.node_sets[key] = data[f"node_ns{index}"][:] - 1
        for index, key in _sets(data, "ss", "elem_ss"):
            mesh.side_sets[key] = (
                np.column_stack([data[f"elem_ss{index}"][:], data[f"side_ss{index}"][:]]) - 1
            )
    if mesh.side_sets and mesh.x.shape[1] == 3:
        _renumber_shell_sides(mesh, types)
    return as_elements(mesh)


def _sets(data: Any, kind: str, prefix: str) -> list[tuple[int, Key]]:
    """The place in the file, the name and the number of each set that is not empty."""
    places = sorted(int(name[len(prefix) :]) for name in data if name.removeprefix(prefix).isdigit())
    numbers = data[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in data else []
    rows = data[f"{kind}_names"][:] if f"{kind}_names" in data else []
    names = [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]
    if len(set(numbers)) < max(places, default=0) or min(numbers, default=0) < 0:
        numbers = list(range(1, max(places, default=0) + 1))
    return [(place, (names[place - 1] if names else "", numbers[place - 1])) for place in places]


def _renumber_shell_sides(mesh: SetMesh, types: list[str]) -> None:
    """The first two sides of a shell are its faces. Some programs take any triangle in space for a shell."""
    lowest = min(pairs[:, 1].min() for pairs in mesh.side_sets.values())
    shells = ["SHELL" in name or (name.startswith("TRI") and lowest >= 2) for name in types]
    is_shell = np.repeat(np.array(shells, bool), [len(nodes) for _, nodes in mesh.tables])
    for key, pairs in mesh.side_sets.items():
        pairs[:, 1] -= 2 * is_shell[pairs[:, 0]]
        mesh.side_sets[key] = pairs[pairs[:, 1] >= 0]
