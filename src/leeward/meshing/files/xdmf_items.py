"""The numbers behind the data items of an XDMF file: inline or in HDF5, whole or as hyperslabs."""

from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, parse

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from leeward.meshing.build import require_memory
from leeward.runtime.errors import InputError, shown

type Slab = tuple[slice, ...]


def parsed(path: Path) -> Element:
    """The document, with each reference replaced by what it refers to."""
    document = Element("document")
    document.append(parse(path).getroot())
    for holder in list(document.iter()):
        for index, child in enumerate(holder):
            if reference := child.get("Reference"):
                target = (child.text or "").strip() if reference == "XML" else reference
                if (found := document.find(f".{target}")) is None or found.tag != child.tag:
                    raise ValueError(f"the reference {shown(target)} leads nowhere")
                if child in found.iter() or child.tag == "Grid":
                    raise ValueError(f"the reference {shown(target)} is not to a data item elsewhere")
                holder[index] = found
    return document[0]


def numbers_in(holder: Element, folder: Path) -> NDArray[Any]:
    """The numbers of an XDMF node, as a flat array."""
    (item,) = holder.findall("DataItem")
    return item_numbers(item, folder)


def item_numbers(item: Element, folder: Path) -> NDArray[Any]:
    count = prod(_dimensions(item))
    # A mesh of triangles lists six numbers for each node.
    require_memory(MPI.COMM_SELF, count / 6)
    match item.get("ItemType", item.get("Type", "")).lower():
        case "hyperslab":
            selection, source = item.findall("DataItem")
            values = _stored(source, folder, count, _slab(_stored(selection, folder).reshape(3, -1).tolist()))
        case "function" | "coordinates" | "collection" | "tree" as kind:
            raise InputError(f"it has a data item of the type {kind!r}; expected plain data or a hyperslab.")
        case _:
            values = _stored(item, folder, count)
    if values.size != count:
        raise ValueError(f"it announces {count} numbers and holds {values.size}")
    return values.ravel()


def _dimensions(item: Element) -> list[int]:
    return [int(size) for size in item.attrib["Dimensions"].split()]


def _slab(rows: Sequence[Sequence[Any]]) -> Slab:
    """From the starts, the strides and the counts."""
    triples = [[int(entry) for entry in triple] for triple in zip(*rows, strict=True)]
    if any(start < 0 or stride < 1 or count < 1 for start, stride, count in triples):
        raise ValueError("a hyperslab has a negative start, or a stride or count below 1")
    return tuple(slice(start, start + stride * (count - 1) + 1, stride) for start, stride, count in triples)


def _stored(item: Element, folder: Path, count: int | None = None, slab: Slab = ()) -> NDArray[Any]:
    text = (item.text or "").strip()
    match item.get("Format", "XML").upper():
        case "XML":
            values = np.fromstring(text, sep=" ")
            return values.reshape(_dimensions(item))[slab] if slab else values
        case "HDF":
            # ParaView appends a hyperslab to the name, as |starts:strides:counts:dimensions.
            text, _, appended = text.partition("|")
            name, _, dataset = text.rpartition(":")
            if appended:
                slab = _slab([part.split() for part in appended.split(":")[:3]])
            count = prod(_dimensions(item)) if count is None else count
            return _hdf5_data(folder / name.strip(), dataset, count, slab)
        case other:
            raise InputError(f"its data have the format {shown(other)}; expected HDF or XML.")


def _hdf5_data(file: Path, dataset: str, count: int, slab: Slab) -> NDArray[Any]:
    if not file.is_file():
        raise InputError(f"its data file {str(file)!r} does not exist. Keep the .h5 beside the .xdmf.")
    import h5py

    with h5py.File(file, "r", locking=False) as data:
        found = data[dataset]
        shape = getattr(found, "shape", None) or ()
        cuts = slab or (slice(None),) * len(shape)
        size = prod(len(range(length)[cut]) for length, cut in zip(shape, cuts, strict=True))
        if not shape or size != count or found.dtype.kind not in "iuf":
            raise ValueError(f"{dataset} in {file.name} does not hold {count} numbers")
        return np.asarray(found[slab])
