"""A short name for the content of arrays."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike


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
