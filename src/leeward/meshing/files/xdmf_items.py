"""The numbers behind the data items of an XDMF file: inline or in HDF5, whole or as hyperslabs."""

from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, parse

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from leeward.meshing.build import require_memory
from leeward.runtime.errors import InputError, shown
from leeward.runtime.shares.routes import even_share

type Slab = tuple[slice, ...]


class Portion(NamedTuple):
    """The even share that one of so many ranks takes of some rows, each of `width` numbers."""

    rank: int = 0
    ranks: int = 1
    width: int = 1

    def of(self, count: int) -> slice:
        """Among so many numbers."""
        if count % self.width:
            raise ValueError(f"{count} numbers do not make rows of {self.width}")
        rows = even_share(count // self.width, self.rank, self.ranks)
        return slice(rows.start * self.width, rows.stop * self.width)


WHOLE = Portion()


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


def most_in_hdf5(root: Element) -> int:
    """The numbers in the largest item that is stored so."""
    items = (item for item in root.iter("DataItem") if item.get("Format", "").upper() == "HDF")
    return max((prod(_dimensions(item)) for item in items if "Dimensions" in item.attrib), default=0)


def numbers_in(holder: Element, folder: Path, portion: Portion = WHOLE) -> NDArray[Any]:
    """The numbers of an XDMF node, as a flat array."""
    (item,) = holder.findall("DataItem")
    return item_numbers(item, folder, portion)


def item_numbers(item: Element, folder: Path, portion: Portion = WHOLE) -> NDArray[Any]:
    count, slab = prod(_dimensions(item)), tuple[slice, ...]()
    # A mesh of triangles lists six numbers for each node.
    require_memory(MPI.COMM_SELF, count / 6 / portion.ranks)
    match item.get("ItemType", item.get("Type", "")).lower():
        case "hyperslab":
            selection, item = item.findall("DataItem")
            slab = _slab(_stored(selection, folder, prod(_dimensions(selection))).reshape(3, -1).tolist())
        case "function" | "coordinates" | "collection" | "tree" as kind:
            raise InputError(f"it has a data item of the type {kind!r}; expected plain data or a hyperslab.")
    return _stored(item, folder, count, slab, portion)


def _dimensions(item: Element) -> list[int]:
    return [int(size) for size in item.attrib["Dimensions"].split()]


def _slab(rows: Sequence[Sequence[Any]]) -> Slab:
    """From the starts, the strides and the counts."""
    triples = [[int(entry) for entry in triple] for triple in zip(*rows, strict=True)]
    if any(start < 0 or stride < 1 or count < 1 for start, stride, count in triples):
        raise ValueError("a hyperslab has a negative start, or a stride or count below 1")
    return tuple(slice(start, start + stride * (count - 1) + 1, stride) for start, stride, count in triples)


def _stored(
    item: Element, folder: Path, count: int, slab: Slab = (), portion: Portion = WHOLE
) -> NDArray[Any]:
    text = (item.text or "").strip()
    match item.get("Format", "XML").upper():
        case "XML":
            values = np.fromstring(text, sep=" ")
            values = values.reshape(_dimensions(item))[slab] if slab else values
            if values.size != count:
                raise ValueError(f"it announces {count} numbers and holds {values.size}")
            return values.ravel()[portion.of(count)]
        case "HDF":
            # ParaView appends a hyperslab to the name, as |starts:strides:counts:dimensions.
            text, _, appended = text.partition("|")
            name, _, dataset = text.rpartition(":")
            if appended:
                slab = _slab([part.split() for part in appended.split(":")[:3]])
            return _hdf5_data(folder / name.strip(), dataset, count, slab, portion.of(count))
        case other:
            raise InputError(f"its data have the format {shown(other)}; expected HDF or XML.")


def _hdf5_data(file: Path, dataset: str, count: int, slab: Slab, wanted: slice) -> NDArray[Any]:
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
        if wanted.start == wanted.stop:
            return np.empty(0, found.dtype)
        width = count // len(rows := range(shape[0])[cuts[0]])
        rows = rows[wanted.start // width : -(-wanted.stop // width)]
        values = np.ravel(found[slice(rows.start, rows.stop, rows.step), *cuts[1:]])
        return values[wanted.start % width :][: wanted.stop - wanted.start]
