"""NumPy's `.npz` archives, with each rank writing and reading its own rows. `zipfile` serves one process."""

import io
import math
import struct
import zlib
from collections.abc import Buffer, Mapping, Sequence
from functools import reduce
from pathlib import Path
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from leeward.runtime.parallel import Comm, Floats, all_or_none, on_root
from leeward.runtime.shares import files
from leeward.runtime.shares.routes import even_share

# Where a field of a zip file has this value, the true one follows in 64 bits.
_WIDE, _VERSION = 0xFFFFFFFF, 45
# That of CRC-32, with the lowest power in the highest bit.
_POLYNOMIAL, _ONE = 0xEDB88320, 1 << 31


def write_archive(
    comm: Comm, path: Path, whole: Mapping[str, np.ndarray], shared: Mapping[str, Sequence[Floats]]
) -> None:
    """`whole` are rank 0's. Each of `shared` is a stack of tables with this rank's rows. Collective."""
    entries: dict[str, list[Buffer]] = {}
    for name, array in whole.items():
        np.save(saved := io.BytesIO(), array, allow_pickle=False)
        entries[name] = [saved.getvalue() * (comm.rank == 0)]
    for name, tables in shared.items():
        shape = len(tables), comm.allreduce(len(tables[0])), tables[0].shape[1]
        npy.write_array_header_1_0(
            head := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape}
        )
        entries[name] = [
            head.getvalue() * (comm.rank == 0),
            *(np.ravel(each).astype("<f8", copy=False).data for each in tables),
        ]
    sections, listing, offset = list[Buffer](), b"", 0
    for name, parts in entries.items():
        info = ZipInfo(f"{name}.npy")
        info.CRC, info.file_size = _checksum(comm, parts)
        info.compress_size = info.file_size
        sections += [(head_of_entry := info.FileHeader(zip64=True)) * (comm.rank == 0), *parts]
        listing += _listed(info, offset)
        offset += len(head_of_entry) + info.file_size
    end = listing + _ending(len(entries), offset, len(listing))
    files.write_in_shares(comm, path, [*sections, end * (comm.rank == 0)])


def read_rows(comm: Comm, path: Path, name: str, shape: tuple[int, int, int], damage: Exception) -> Floats:
    """This rank's rows of a stack of tables. It raises `damage` unless that is sound and of this shape."""
    readers = comm.size if 8 * math.prod(shape) >= files.SMALL_FILE else 1
    rows, parts, stated, kind = (
        range(shape[1])[even_share(shape[1], comm.rank, readers)],
        [b""] * (1 + shape[0]),
        0,
        "",
    )
    with all_or_none(comm):
        try:
            if comm.rank < readers:
                stated, kind, parts = _read_parts(path, name, shape, rows)
                parts[0] *= comm.rank == 0
        except Exception:
            raise damage from None
    if _checksum(comm, parts)[0] != on_root(comm, lambda: stated):
        raise damage
    return np.array([np.frombuffer(each, kind or float) for each in parts[1:]], float).reshape(
        shape[0], -1, shape[2]
    )


def _read_parts(
    path: Path, name: str, shape: tuple[int, int, int], rows: range
) -> tuple[int, str, list[bytes]]:
    """The checksum that the archive states, the type, and the array's header followed by the rows."""
    with ZipFile(path) as archive, archive.open(info := archive.getinfo(f"{name}.npy")) as file:
        npy.read_magic(file)
        found, is_turned, kind = npy.read_array_header_1_0(file)
        start, width = file.tell(), shape[2] * kind.itemsize
        if found != shape or kind.kind != "f" or is_turned:
            raise ValueError(name)
        file.seek(0)
        parts = [file.read(start)]
        for table in range(shape[0]):
            file.seek(start + (table * shape[1] + rows.start) * width)
            parts.append(file.read(len(rows) * width))
    return info.CRC, kind.str, parts


def _checksum(comm: Comm, parts: Sequence[Buffer]) -> tuple[int, int]:
    """The CRC-32 and the length of the first part of each rank in turn, then the second, and so on."""
    own = [(zlib.crc32(each), memoryview(each).nbytes) for each in parts]
    pieces = [piece for section in zip(*comm.allgather(own), strict=True) for piece in section]
    # What follows a piece multiplies its checksum by a power of x.
    checksum = reduce(lambda crc, piece: _shifted(crc, 8 * piece[1]) ^ piece[0], pieces, 0)
    return checksum, sum(length for _, length in pieces)


def _shifted(crc: int, bits: int) -> int:
    power = _ONE >> 1
    while bits and crc:
        crc = _times(crc, power) if bits & 1 else crc
        power, bits = _times(power, power), bits >> 1
    return crc


def _times(one: int, other: int) -> int:
    product = 0
    for bit in range(32):
        product ^= other if one & _ONE >> bit else 0
        other = other >> 1 ^ _POLYNOMIAL * (other & 1)
    return product


def _listed(info: ZipInfo, offset: int) -> bytes:
    """An entry of the archive's directory. Its date is the first that a zip file can have."""
    name, sizes = info.filename.encode(), struct.pack("<2H3Q", 1, 24, info.file_size, info.file_size, offset)
    fields = _VERSION, _VERSION, 0, 0, 0, 33, info.CRC, _WIDE, _WIDE, len(name), len(sizes), 0, 0, 0, 0, _WIDE
    return b"PK\1\2" + struct.pack("<6H3L5H2L", *fields) + name + sizes


def _ending(count: int, offset: int, size: int) -> bytes:
    """What says where the directory is."""
    wide = b"PK\6\6" + struct.pack("<Q2H2L4Q", 44, _VERSION, _VERSION, 0, 0, count, count, size, offset)
    pointer = b"PK\6\7" + struct.pack("<LQL", 0, offset + size, 1)
    return wide + pointer + b"PK\5\6" + struct.pack("<4H2LH", 0, 0, count, count, size, min(offset, _WIDE), 0)
