"""The unknowns renumbered along the flow, where an incomplete factorisation is nearly exact."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from leeward.linear.sparse import from_csr
from leeward.runtime.native import kernels
from leeward.runtime.parallel import Floats, Ints

_SOURCE = Path(__file__).with_suffix(".c")

type Csr = tuple[Ints, Ints, Floats]


class FlowOrder:
    """An order, upstream first, of the unknowns of a square block that one rank holds.

    Attributes:
        order: The nodes in the new order.
        place: Each node's place in it.
        late: Summed over the nodes, the share of a node's inflow that comes from later ones. Only closed
            streamlines force any.
    """

    def __init__(self, block: Csr, free: np.ndarray, x: Floats) -> None:
        self._block, self._free, size = block, free.astype(np.uint8), len(free)
        self.order, self.place = np.empty(size, np.int32), np.empty(size, np.int32)
        x = np.ascontiguousarray(x[:, :size])
        self.late: float = kernels(_SOURCE).flow_order(size, *block, x, self._free, self.order)
        self.place[self.order] = np.arange(size, dtype=np.int32)

    def take_matrix(self, scale: Floats) -> PETSc.Mat:
        """The block in this order, with scaled rows and the fixed nodes eliminated. Call it once."""
        block = self._block
        del self._block
        starts, columns, values = np.empty_like(block[0]), np.empty_like(block[1]), np.empty_like(block[2])
        count = kernels(_SOURCE).reorder(
            len(self.order), *block, self.order, self.place, self._free, scale, starts, columns, values
        )
        return from_csr(MPI.COMM_SELF, starts, columns[:count], values[:count])
