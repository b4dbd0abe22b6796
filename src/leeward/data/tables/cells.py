"""A column of text, sorted by shape so that a pattern is tried once for each shape and not for each row."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import repeat

import numpy as np

from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints

MISSING = re.compile(r"|[-+]?nan|na|#?n/a|null|none|missing|-+|—", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_TO_SHAPE = bytes.maketrans(b"023456789\1", b"1111111110")

type Refusal = Callable[[int, str], InputError]  # from a row and a cause


class TextCells:
    """The cells that `load` gives when they are first needed, and their `values` if those are known."""

    def __init__(self, load: Callable[[], Iterable[str]], values: Floats | None = None) -> None:
        self._load, self.values = load, values

    @cached_property
    def text(self) -> np.ndarray:
        return np.fromiter(map(str.strip, map(str.strip, self._load()), repeat("'")), object)

    @cached_property
    def shapes(self) -> tuple[list[str], Ints]:
        """The distinct shapes, and that of each row. A shape has 1 for every digit but a leading zero."""
        joined = ("\0" + "\0".join(self.text.tolist())).encode()
        for sign in (b"\0", b"\0-", b"\0+"):
            joined = joined.replace(sign + b"0", sign + b"\1")
        shapes = joined.translate(_TO_SHAPE).decode().split("\0")[1:]
        index = {shape: n for n, shape in enumerate(dict.fromkeys(shapes))}
        return list(index), np.fromiter(map(index.__getitem__, shapes), np.int64, len(self.text))

    def __getitem__(self, rows: np.ndarray) -> "TextCells":
        return TextCells(lambda: self.text[rows])

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """Which rows pass a test that does not tell one digit from another."""
        shapes, index = self.shapes
        return np.array([bool(test(shape)) for shape in shapes], bool)[index]

    def by_shape(self) -> Iterator[tuple[str, Ints]]:
        shapes, index = self.shapes
        rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
        return zip(shapes, rows, strict=True)

    def numbers(self, gaps: bool, is_sure: Callable[[str], bool], refusal: Refusal) -> Floats:
        """With `gaps`, a missing sample is NaN. `is_sure` says whether the mark in 1,250 is a decimal one."""
        if self.values is not None:
            return self.values
        text = np.full(len(self.text), "nan", dtype=object)
        for shape, rows in self.by_shape():
            if (both := _TWO_READINGS.fullmatch(shape)) and not is_sure(both[1]):
                cell = self.text[rows[0]]
                whole, decimal = cell.replace(both[1], ""), cell.replace(",", ".")
                raise refusal(rows[0], f"{cell!r} could be {decimal} or {whole}; write {cell}0 or {whole}.")
            if _PLAIN.fullmatch(shape):
                text[rows] = self.text[rows]
            elif grouped := _GROUPED.fullmatch(shape):
                text[rows] = [cell.replace(grouped[1], "") for cell in self.text[rows]]
        values = np.array(" ".join(text.tolist()).translate(str.maketrans(",dD", ".ee")).split(), float)
        if (wrong := ~np.isfinite(values) & ~(gaps & self.where(MISSING.fullmatch))).any():
            cell = self.text[row := int(wrong.argmax())]
            found = f"found {shown(cell)}" if cell else "the value is missing"
            raise refusal(row, f"{found}; expected a finite number. Correct or delete the row.")
        return values


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_decimal(mark: str, others: set[str], separator: str) -> bool:
    """Whether the mark in 1,250 or 1.250 is surely a decimal one, given those of the other numbers."""
    return others == {mark} or (not others and mark == "." and separator != ";")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks of those numbers that have only one reading."""
    found = (_PLAIN.fullmatch(c) or _GROUPED.fullmatch(c) for c in cells if not _TWO_READINGS.fullmatch(c))
    return {f[2] if f.re is _GROUPED else f[1] or f[2] for f in found if f} & {".", ","}
