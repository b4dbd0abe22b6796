"""Values at the nodes that hold the true amount of rough data, and stay within its range."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem, la

from leeward.coefficients.fields import Field, Symbolic
from leeward.coefficients.interpolated import INSET, FromOtherMesh
from leeward.coefficients.rough.boxes import CellParts
from leeward.coefficients.rough.readers import Reader, may_be_rough
from leeward.coefficients.rough.survey import Found, Survey
from leeward.meshing.cells import owned_size, reference_vertices
from leeward.runtime.parallel import Floats, Ints, extremes, total

# A piece has a jump on its rim if it differs from a node there by this share of the whole range.
_JUMP = 1e-4


def may_jump(field: Field) -> bool:
    """Whether it can be rough inside a cell, or differ between two cells where they meet."""
    if isinstance(field, Symbolic):
        given = field._expression
        return not (isinstance(given, fem.Function) and given.ufl_element().sobolev_space == ufl.H1)
    return bool(field.parts) or isinstance(field, FromOtherMesh) or may_be_rough(field)


class AtNodes:
    """Its arrays have an entry for each of the nodes that it is given. Its methods are collective.

    Args:
        pieces: The cells or the facets.
        field: The data.
        V: A Lagrange space.
        nodes: All its owned and ghost nodes on those pieces, in increasing order.
        others: What else its amount depends on.
    """

    def __init__(
        self,
        pieces: CellParts,
        field: Field,
        V: fem.FunctionSpace,
        nodes: Ints,
        others: Sequence[Reader] = (),
    ) -> None:
        self._pieces, self._V, self._nodes, self._comm = pieces, V, nodes, pieces.domain.comm
        self._survey = Survey(pieces, field, V.ufl_element().degree, others)
        self._vector, self._is_owned = la.vector(V.dofmap.index_map), nodes < owned_size(V)
        corners = np.indices([2] * pieces.dim, float).reshape(pieces.dim, -1).T
        corners = corners[corners.sum(axis=1) <= 1] if V.mesh.ufl_cell().is_simplex else corners
        rows = np.arange(len(pieces.cells))
        self._corners = pieces.placed(rows, corners + INSET * (corners.mean(axis=0) - corners))
        # The first nodes of a cell are its vertices.
        distances = np.abs(pieces.reference(corners)[:, :, None] - reference_vertices(V.mesh)).sum(axis=3)
        vertices = V.dofmap.list[pieces.cells[:, None], distances.argmin(axis=2)[pieces.local]]
        self._at_corners = np.searchsorted(nodes, vertices).T

    def survey(self, sampled: Floats) -> Found | None:
        """None if the data's values at the nodes serve as they are."""
        low, high = extremes(self._comm, sampled)
        gaps = np.abs(self._survey.reader.values(self._corners) - sampled[self._at_corners]).max(axis=0)
        return self._survey(gaps > _JUMP * (high - low) + 1e-9 * max(-low, high))

    def values(self, found: Found, sampled: Floats, weights: Floats, masses: Floats | None = None) -> Floats:
        """From the weights of the rule's points, and the weighted integrals of the nodes' functions."""
        pieces, rough = self._pieces, self._pieces.cells[found.is_rough]
        chosen = found.boxes_in(pieces.cells if masses is None else rough)
        projection = found.projected(self._V.element.basix_element, weights, chosen)
        cells, shares = projection.cells, projection.masses
        # Off the facets the shares are 0.
        nodes = np.searchsorted(self._nodes, self._V.dofmap.list[cells]).clip(max=len(self._nodes) - 1)
        masses = self._summed(nodes, shares) if masses is None else masses
        shares, ranges = shares * np.isin(cells, rough)[:, None], found.ranges_in(pieces, cells)
        gains = self._summed(nodes, shares * (projection.within(*ranges) - sampled[nodes]))
        # The function of a quadratic cell's vertex may have no integral.
        sizes = self._summed(nodes, (shares != 0) * np.abs(shares).max(axis=1, keepdims=True))
        moves = np.divide(gains, masses, out=0 * gains, where=np.abs(masses) > 1e-9 * sizes)
        low, high = extremes(self._comm, np.append(found.range(self._comm), sampled))
        values = (sampled + moves).clip(low, high)

        # What is still lacking is the small error of the smooth parts. It goes where the data varies.
        owned, is_whole = masses * self._is_owned, np.isfinite(found.ranges).all()
        amount = (weights * (found.values - low)).sum() - owned @ (values - low)
        lacks = [amount, gains @ self._is_owned - owned @ (values - sampled), not is_whole]
        whole, partial, is_partial = total(self._comm, np.array(lacks))
        lack, spreads = partial if is_partial else whole, (found.ranges[1] - found.ranges[0]).clip(min=0)
        room = self._summed(self._at_corners, np.broadcast_to(spreads, self._at_corners.shape))
        room += np.abs(moves) + self._summed(nodes, (shares != 0) * np.ptp(ranges, axis=0)[:, None])
        room = np.minimum(room, np.where(masses * lack > 0, high - values, values - low)) * np.sign(masses)
        share = lack / (self._comm.allreduce(owned @ room) or np.inf)
        return np.asarray(values + np.clip(share, -1, 1) * room)

    def ghosted(self, owned: Floats) -> Floats:
        return self._summed(np.arange(len(owned)), owned)

    def _summed(self, nodes: Ints, terms: Floats) -> Floats:
        """Over all ranks."""
        self._vector.array[self._nodes] = np.bincount(nodes.ravel(), terms.ravel(), len(self._nodes))
        self._vector.scatter_reverse(la.InsertMode.add)
        self._vector.scatter_forward()
        return np.asarray(self._vector.array[self._nodes])
