"""A short name for the content of arrays and files."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

_BYTES_READ, _PIECES = 2**28, 16


def digest_of(*parts: str | ArrayLike) -> str:
    """The same for equal text and numbers, in any process and on any machine."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            hashed.update(repr(part).encode())
        else:
            numbers = np.ascontiguousarray(part, dtype="<f8")
            hashed.update(repr(numbers.shape).encode())
            hashed.update(numbers)
    return hashed.hexdigest()[:16]


def digest_of_files(paths: Sequence[Path]) -> str:
    """Of all their bytes, up to 256 MB. A series can fill a disk, so larger files are sampled evenly."""
    hashed, piece = hashlib.sha256(), max(_BYTES_READ // _PIECES // max(len(paths), 1), 4096)
    for path in paths:
        with suppress(OSError), path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            hashed.update(f"{size} ".encode())
            for start in range(0, size, max(size // _PIECES + 1, piece)):
                file.seek(start)
                hashed.update(file.read(piece))
    return hashed.hexdigest()[:16]
