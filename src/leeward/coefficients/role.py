"""What a piece of data is for, which decides how it is checked."""

from dataclasses import dataclass, replace

import numpy as np

from leeward.meshing.cells import Cells
from leeward.runtime.parallel import Ints


@dataclass(frozen=True)
class Role:
    """The use of one coefficient.

    Attributes:
        name: How messages refer to it.
        shapes: The shapes that it may have.
        cells: The cells where it is needed.
        facets: For boundary data, the rows (cell, local facet) where it is needed.
        nonnegative: Whether a negative value (or eigenvalue) is an error.
        positive: Whether 0 is one too.
        keeps_sign: Whether an interpolant must not dip below zero where the data does not.
        integrated: Whether it appears in boundary integrals alone.
        key: That of its errors, if it is not the name.
    """

    name: str
    shapes: tuple[tuple[int, ...], ...] = ((),)
    cells: Cells | None = None
    nonnegative: bool = False
    facets: Ints | None = None
    integrated: bool = False
    keeps_sign: bool = False
    positive: bool = False
    key: str = ""

    @property
    def where(self) -> Cells:
        return slice(None) if self.cells is None else self.cells

    def within(self, chosen: np.ndarray, name: str) -> "Role":
        """The same role on those of its cells that a mask over all cells selects."""
        cells = np.arange(len(chosen))[self.where]
        facets = None if self.facets is None else self.facets[chosen[self.facets[:, 0]]]
        return replace(self, name=name, cells=cells[chosen[cells]], facets=facets)

    def expected(self) -> str:
        words = {0: "a scalar", 1: "a vector of {0} component(s)", 2: "a {0} × {0} tensor"}
        return " or ".join(words[len(shape)].format(*shape) for shape in self.shapes)
