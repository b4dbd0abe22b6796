"""Text files as editors and spreadsheets save them."""

import os
from pathlib import Path

from leeward.runtime.disk import as_input
from leeward.runtime.errors import InputError, about, shown

# Latin-1 takes any bytes, so a file in another code page keeps its numbers and keys.
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_CONTROL = [chr(code) for code in (*range(9), *range(14, 32))]
_CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # xlsx and ods, xls, gzip


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The path, if it names an ordinary file that can be opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the file name is {shown(path)}; expected a path.")
    path = as_input(Path(path))
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file.")
        if not path.is_file():
            raise InputError(
                f"{path} is a {'folder' if path.is_dir() else 'device or pipe'}; expected a file."
            )
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return path


def decode(raw: bytes) -> str:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252, without byte-order marks. Line ends stay.

    Raises:
        InputError: The bytes are no text. The caller names the file.
    """
    from charset_normalizer import from_bytes

    # Formulas and numbers look like noise to a judge of prose. So its threshold is raised, and of the
    # readings that pass, the usual one is taken: its own favourite can be Windows-1252 for valid UTF-8.
    readings = from_bytes(raw, cp_isolation=_NARROW + _WIDE, threshold=3, preemptive_behaviour=False)
    if not readings:
        raise InputError("it is binary or damaged; expected text. Save it as UTF-8.")
    usual = min(readings, key=lambda r: _NARROW.index(r.encoding) if r.encoding in _NARROW else len(_NARROW))
    return str(usual).replace("\ufeff", "")


def read_text(path: str | os.PathLike[str], *, limit: int) -> str:
    """The text of a file, with "\\n" for every line end and no byte-order mark. Not collective.

    Args:
        path: The file.
        limit: The largest size accepted, in bytes.

    Raises:
        InputError: The file is missing, unreadable, too large or not text.
    """
    path = existing_file(path)
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limit:
                raise InputError(f"{path} has {size:,} bytes; the limit is {limit:,}.")
            raw = file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if raw.startswith(_CONTAINERS):
        raise InputError(f"{path} is a workbook or an archive, not text; save it as plain text or CSV.")
    with about(str(path)):
        text = decode(raw).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS ends a file with Ctrl-Z.
    body, stop, rest = text.partition("\x1a")
    if stop and not rest.strip("\x1a \n"):
        text = body
    if found := sorted(filter(text.__contains__, _CONTROL), key=text.index):
        line = text.count("\n", 0, text.index(found[0])) + 1
        raise InputError(
            f"{path} is binary or damaged: line {line} holds the character {found[0]!r}. Expected text."
        )
    return text
