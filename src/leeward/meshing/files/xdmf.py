"""XDMF meshes and their tags, as DOLFINx and meshio write them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from leeward.meshing.files.elements import (
    DIMENSION,
    KNOWN_SHAPES,
    VERTEX_COUNT,
    ElementBlock,
    Elements,
    element_coded,
    positions_by_value,
    refusing_damage,
    require_listed,
    runs,
    shape_named,
)
from leeward.meshing.files.xdmf_items import WHOLE, Portion, item_numbers, most_in_hdf5, numbers_in, parsed
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Comm, Floats, Ints, all_or_none, anywhere
from leeward.runtime.shares import files

# Where XDMF has another name for a shape. A type of order 2 ends in its number of nodes, as in Triangle_6.
_SHAPES = {"polyvertex": "point", "polyline": "interval", "wedge": "prism"}
_UNMARKED = -1
_LONG_LINE = "it has a Polyline or Polyvertex with further nodes; expected single lines and points."
_TAGS_EXPECTED = "expected tags as cell data, on a grid of the cells or of the facets."
_FACET_ENDINGS = "facets facet facet_tags boundaries boundary lines line mf mt surfaces surface"
_CELL_ENDINGS = ("_domain", "_cells", "_mesh", "_triangle", "_triangles", "_tetra", "_volume")


def read_xdmf(path: Path, comm: Comm = MPI.COMM_SELF) -> Elements:
    """The mesh in a file, with the facet tags of that file or else of a sibling. Each rank reads a share."""
    elements = _read_one(comm, path)
    dim = max(DIMENSION[block.shape] for block in elements.blocks)
    if any(DIMENSION[block.shape] == dim - 1 for block in elements.blocks):
        return elements
    sibling = comm.bcast(next((file for file in _facet_files(path) if file.is_file()), None))
    if sibling is not None:
        with about(f"its facet file {sibling.name!r} is not usable"):
            facets = _read_one(comm, sibling, elements.x)
        elements.blocks += [block for block in facets.blocks if DIMENSION[block.shape] == dim - 1]
        elements.notes += [f"the boundary tags come from {sibling.name}", *facets.notes]
    return elements


def is_worth_sharing(path: Path) -> bool:
    return 8 * most_in_hdf5(parsed(path)) >= files.SMALL_FILE


def _facet_files(path: Path) -> list[Path]:
    stem = path.stem
    roots = [stem, *(stem.removesuffix(ending) for ending in _CELL_ENDINGS if stem.endswith(ending))]
    stems = [f"{root}_{end}" for root in roots for end in _FACET_ENDINGS.split()] + [f"facet_{stem}"]
    if stem == "mesh":
        stems += ["facets", "mf", "mt"]
    return [path.with_stem(other) for other in stems]


@contextmanager
def _reading(comm: Comm) -> Iterator[None]:
    with all_or_none(comm), refusing_damage("XDMF"):
        yield


def _read_one(comm: Comm, path: Path, x: Floats | None = None) -> Elements:
    """All grids of a file, which share one set of points: `x`, if that is given."""
    with _reading(comm):
        grids = [grid for grid in parsed(path).iter("Grid") if grid.find("Topology") is not None]
        if not grids:
            raise InputError("it holds no XDMF grid with a topology.")
        for geometry in (found for grid in grids for found in grid.findall("Geometry")):
            points = node_points(geometry, path.parent, Portion(comm.rank, comm.size))
            if x is None:
                x = points
            elif not np.array_equal(points, x, equal_nan=True):
                raise InputError(
                    "its grids have different points; expected one mesh, with tags on its points."
                )
        if x is None:
            raise InputError("it holds no points. If it holds only tags, give the file of the mesh itself.")
    elements = Elements(x, [])
    for grid in grids:
        _add_grid(comm, elements, grid, path.parent)
    if not elements.blocks:
        raise InputError("it has no cells.")
    return elements


def node_points(geometry: Element, folder: Path, portion: Portion = WHOLE) -> Floats:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind in ("X_Y", "X_Y_Z"):
        x = np.column_stack([item_numbers(item, folder, portion) for item in geometry.findall("DataItem")])
    elif kind in ("X", "XY", "XYZ"):
        x = numbers_in(geometry, folder, portion._replace(width=len(kind))).reshape(-1, len(kind))
    else:
        raise InputError(f"its geometry has the type {shown(kind)}; expected XY, XYZ, X_Y or X_Y_Z.")
    return np.pad(x.astype(np.float64), ((0, 0), (0, 3 - x.shape[1])))


@np.errstate(invalid="raise")
def element_tables(
    grid: Element, folder: Path, node_count: int, portion: Portion = WHOLE
) -> list[tuple[str, Ints]]:
    """The shape and the nodes of each run of like elements."""
    topology = grid.findall("Topology")[0]
    kind = _kind_of(grid)
    if "Order" in topology.attrib:
        raise InputError("its topology has an Order; expected the nodes of each cell in XDMF's own order.")
    if kind == "polyline" and int(topology.get("NodesPerElement", 2)) != 2:
        raise InputError(_LONG_LINE)
    shape, _, stated = _SHAPES.get(kind, kind).partition("_")
    if not (kind == "mixed" or shape in VERTEX_COUNT or stated.isdigit()):
        raise InputError(f"its cells have the type {shown(kind)}; expected {KNOWN_SHAPES}.")
    if kind == "mixed":
        tables = list(_mixed_tables(numbers_in(topology, folder).astype(np.int64)))
    else:
        width = int(stated or VERTEX_COUNT[shape])
        data = numbers_in(topology, folder, portion._replace(width=width)).astype(np.int64, copy=False)
        tables = [(shape_named(shape, width), data.reshape(-1, width))]
    for _, nodes in tables:
        nodes -= int(topology.get("BaseOffset", 0))
        require_listed(nodes, node_count)
    return tables


def _kind_of(grid: Element) -> str:
    topology = grid.findall("Topology")[0]
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _mixed_tables(data: Ints) -> Iterator[tuple[str, Ints]]:
    # A record is a code and the nodes. A point and a line also state their number of nodes.
    for table in runs(data, slice(0, 1), lambda head: 1 + (head[0] <= 2) + element_coded("XDMF", head[0])[1]):
        shape, width = element_coded("XDMF", table[0, 0])
        if (table[:, 1:-width] != width).any():
            raise InputError(_LONG_LINE)
        yield shape, table[:, -width:]


def _as_tags(attribute: Element, folder: Path, portion: Portion) -> Ints | None:
    """Its values, if they are whole numbers."""
    values, item = numbers_in(attribute, folder, portion), attribute.findall("DataItem")[0]
    # Programs mark "none" by -1, or by the largest value of a type, which text does not always state rightly.
    stated = item.get("NumberType", item.get("DataType", "")) + item.get("Precision", "")
    largest = {"UChar": 255, "UChar1": 255, "UInt1": 255, "UInt2": 65535}.get(stated, -1)
    marks = [np.iinfo(values.dtype).max if values.dtype.kind == "u" else largest, 2**31 - 1, 2**32 - 1]
    unmarked = np.isin(values, marks) | np.isnan(values) | np.isin(values.astype(float), [2.0**63, 2.0**64])
    values = np.where(unmarked, 0, values)
    if (np.abs(values) >= 2.0**63).any() or (values != values.round()).any():
        return None
    return np.where(unmarked, _UNMARKED, values.astype(np.int64))


def _add_grid(comm: Comm, elements: Elements, grid: Element, folder: Path) -> None:
    node_count, tables, found = comm.allreduce(len(elements.x)), [], {}
    # Records of mixed lengths can be read only from the first one on.
    portion = Portion(comm.rank, 1 if _kind_of(grid) == "mixed" else comm.size)
    with _reading(comm):
        if comm.rank < portion.ranks:
            tables = element_tables(grid, folder, node_count, portion)
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node").title()
            if centre in ("Face", "Edge"):
                raise InputError(f"its attribute {shown(name)} has Center={centre!r}; {_TAGS_EXPECTED}")
            if centre == "Cell":
                found[name] = (
                    _as_tags(attribute, folder, portion) if comm.rank < portion.ranks else np.empty(0, int)
                )
        if (group := grid.find("Set")) is not None:
            raise InputError(f"it has the Set {shown(group.get('Name', ''))}; {_TAGS_EXPECTED}")
    count = sum(len(nodes) for _, nodes in tables)
    candidates = {
        name: tags
        for name, tags in found.items()
        if not anywhere(comm, tags is None or len(tags) != count) and tags is not None
    }
    entities = candidates.pop("gmsh:geometrical", None)
    chosen = next((name for name in ("gmsh:physical", *candidates) if name in candidates), None)
    if len(candidates) > 1:
        elements.notes.append(f"of the cell data {', '.join(candidates)}, the tags are taken from {chosen}")
    tags = np.full(count, _UNMARKED) if chosen is None else candidates[chosen]
    entities = tags if entities is None else entities

    start, own = 0, {}
    for turn, (shape, nodes) in enumerate(tables):
        for tag, tagged in positions_by_value(tags[start : start + len(nodes)]):
            for entity, on_entity in positions_by_value(entities[start + tagged]):
                own[turn, tag, entity, shape, nodes.shape[1]] = nodes.take(tagged[on_entity], axis=0)
        start += len(nodes)
    for key in sorted(set().union(*comm.allgather(list(own)))):
        _, tag, entity, shape, width = key
        groups = () if tag == _UNMARKED or (tag, chosen) == (0, "gmsh:physical") else (tag,)
        elements.blocks.append(
            ElementBlock(shape, own.get(key, np.empty((0, width), np.int64)), entity, groups)
        )
