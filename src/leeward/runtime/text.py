"""Text files as editors and spreadsheets save them."""

import codecs
import os
import re
from pathlib import Path

from leeward.runtime.errors import InputError, shown

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # xlsx and ods, xls, gzip


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The path, if it names an ordinary file that can be opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the file name is {shown(path)}; expected a path.")
    path = Path(path)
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


def read_text(path: str | os.PathLike[str], *, limit: int) -> str:
    """The text of a file, with "\\n" for every line end and no byte-order mark. Not collective.

    UTF-8, UTF-16 and UTF-32 are recognised with or without a mark. A line that is none of these is
    read as Windows-1252. Other code pages agree with that on ASCII, so numbers and keys are
    unharmed, though accented letters may come out as different ones.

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
    encoding = _wide_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else _decode_narrow(raw)
    except UnicodeDecodeError:
        raise InputError(f"{path} is binary or damaged {encoding} text; save it as UTF-8.") from None
    # Joined files hold marks in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    body, stop, rest = text.partition("\x1a")
    if stop and not rest.strip("\x1a \n"):
        text = body
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path} is binary or damaged: line {line} holds the character {found[0]!r}. Expected text."
        )
    return text


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of ASCII characters show the width and the byte order.
    head = raw[:4096]
    zeros = [head[offset::4].count(0) / max(len(head[offset::4]), 1) for offset in range(4)]
    if len(head) >= 4 and min(zeros[2], zeros[3]) > 0.9 and zeros[0] < 0.5:
        return "utf-32-le"
    if len(head) >= 4 and min(zeros[0], zeros[1]) > 0.9 and zeros[3] < 0.5:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 0.6 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_narrow(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Line by line, so that one pasted comment does not garble the UTF-8 around it.
        lines = raw.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        return "".join(map(_decode_line, lines))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
