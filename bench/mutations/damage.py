"""Seeded damage to the bytes of a file, of the kinds that editors, disks and people do."""

import io
import re
from random import Random

import numpy as np

_TOKEN = re.compile(rb"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?|\w+|\S")
_NUMBERS = b"0 -1 1 2 3 -0.0 0.5 1e-320 1e308 -1e308 1e999 nan inf 4294967296 99999999999999999999".split()
_MARKS = [
    b"",
    b"\0",
    b"\xff",
    b"\n",
    b"[]",
    b"{}",
    b'""',
    b"true",
    *(bytes([c]) for c in b"\"',;()[]=<>#$*/-. "),
]


def damaged(data: bytes, random: Random) -> bytes:
    """With one to three changes."""
    changes = (
        [_byte, _byte, _word, _word, _cut] if b"\0" in data else [_token] * 5 + [_line] * 2 + [_byte, _cut]
    )
    for _ in range(random.choice([1, 1, 2, 3])):
        data = random.choice(changes)(data, random) if data.strip() else data
    return data


def damaged_archive(data: bytes, random: Random) -> bytes:
    """A sound .npz with one damaged array, since its checksums catch nearly all damage to the bytes."""
    with np.load(io.BytesIO(data)) as archive:
        arrays = dict(archive)
    name = random.choice(sorted(arrays))
    array = arrays.pop(name)
    if array.dtype.kind == "U" and array.ndim == 0:
        arrays[name] = np.array(damaged(str(array).encode(), random).decode(errors="replace"))
    elif random.random() < 0.5 and array.dtype.kind == "f" and array.size:
        array.flat[random.randrange(array.size)] = float(random.choice(_NUMBERS))
        arrays[name] = array
    elif random.random() < 0.9:
        flat = array.ravel()
        arrays[name] = random.choice([flat[1:], flat[:0], flat[None], np.tile(flat, 2), array.astype(str)])
    saved = io.BytesIO()
    np.savez(saved, **arrays)
    return saved.getvalue()


def _token(data: bytes, random: Random) -> bytes:
    tokens = list(_TOKEN.finditer(data))
    # A file has few words and many numbers, and both should be hit.
    words = [token for token in tokens if token[0][:1].isalpha()]
    old = random.choice(random.choice([tokens, tokens, words or tokens]))
    new = random.choice(random.choice([_NUMBERS, _MARKS, [random.choice(tokens)[0]]]))
    return data[: old.start()] + new + data[old.end() :]


def _line(data: bytes, random: Random) -> bytes:
    lines = data.split(b"\n")
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.randrange(3)):
        lines.insert(random.randrange(len(lines) + 1), line)
    return b"\n".join(lines)


def _byte(data: bytes, random: Random) -> bytes:
    at = random.randrange(len(data))
    return data[:at] + random.randbytes(1) + data[at + 1 :]


def _word(data: bytes, random: Random) -> bytes:
    at = random.randrange(len(data))
    return data[:at] + random.choice([b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f"]) + data[at + 4 :]


def _cut(data: bytes, random: Random) -> bytes:
    at = random.randrange(len(data))
    return data[:at] + data[at + random.choice([1, 10, len(data)]) :]
