"""Which components of a viscous flow are fixed at each node, and to what."""

from functools import cached_property
from itertools import permutations

import numpy as np
import ufl
from dolfinx import fem

from leeward.flows.geometry import boundary, girth, nodes_on, normal_squares, normals, owned_among, summed
from leeward.flows.viscous.inlets import developed_profile
from leeward.flows.viscous.sides import Given, Sides
from leeward.linear.assembly import Vector
from leeward.linear.saddle.blocks import Freedom
from leeward.linear.sparse import from_csr
from leeward.meshing.cells import facet_closures, owned_size
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, anywhere, largest, total

# By dimension, the spread of the normals around a node beyond which it is a corner: about 45 degrees.
_CORNER = {2: 0.2, 3: 0.1}


class Conditions:
    """Arrays have a row for each owned node. Its methods are collective.

    Attributes:
        freedom: That of the velocity.
    """

    def __init__(self, sides: Sides, V: fem.FunctionSpace) -> None:
        self._sides, self._V, room, self._domain = sides, V, sides.room, sides.room.domain
        self._nodes = nodes = space_on(V.mesh, "Lagrange", 2)
        self._on = [owned_among(nodes, nodes_on(nodes, each.facets)) for each in sides.given]
        walls = room.walls(sides.opened, sides.slipping, *(each.facets for each in sides.given))
        self._is_still = owned_among(nodes, nodes_on(nodes, walls))
        is_held = np.any(
            [self._is_still, ~owned_among(nodes, nodes.dofmap.list[room.owned]), *self._on], axis=0
        )
        self._slipping = np.flatnonzero(owned_among(nodes, nodes_on(nodes, sides.slipping)))
        self._across = self._projections()
        self.freedom = self._freedom(is_held)

    def values(self) -> tuple[Floats, Floats, list[Floats]]:
        """The given velocity; a change of it that lets more out; and what each side brings into each cell.

        A node on two sides rests unless they agree. The other nodes make up for the flow that this costs.
        """
        sides, comm, shape = self._sides, self._domain.comm, (len(self._is_still), self._domain.dim)
        rates = [sides.rates(each) for each in sides.given]
        stated = [self._stated(n, comm.allreduce(each.sum())) for n, each in enumerate(rates)]
        counts = np.sum([np.zeros(shape[0]), *self._on], axis=0)
        values = np.sum([np.zeros(shape), *stated], axis=0) / np.maximum(counts, 1)[:, None]
        slack, leeway = 1e-6 * largest(comm, values), np.zeros(shape)
        differs = [
            on & (np.abs(each - values) > slack).any(axis=1)
            for on, each in zip(self._on, stated, strict=True)
        ]
        values[np.any([self._is_still, *differs], axis=0)] = 0
        values[self._slipping] -= np.einsum("nij,nj->ni", self._across, values[self._slipping])
        is_own = counts == 1
        is_own[self._slipping] = False
        for on, outward, rate in zip(self._on, self._outward, rates, strict=True):
            squares = (outward**2).sum(axis=1)
            is_facing = on & is_own & (squares > 1e-12 * largest(comm, squares))
            shares = np.abs((values * outward).sum(axis=1)) / np.where(is_facing, squares, np.inf)
            more = shares[:, None] * outward
            lack, gain = total(
                comm, np.array([-rate.sum() - (values * outward).sum(), (more * outward).sum()])
            )
            if abs(lack) < gain:
                values += lack / gain * more
                leeway += more
        return values.ravel(), leeway.ravel(), rates

    def _stated(self, n: int, rate: float) -> Floats:
        side, nodes = self._sides.given[n], self._nodes
        if not side.field.shape:
            return np.asarray(rate * self._profiles[side.name])
        cells, local = side.facets.T
        closure = facet_closures(nodes.element.basix_element)[local]
        values = side.field.sample(cells, nodes.element.interpolation_points)[
            np.arange(len(cells))[:, None], closure
        ]
        rows = nodes_on(nodes, side.facets)
        means = summed(nodes, rows, values, self._domain.dim) / np.maximum(summed(nodes, rows), 1)
        return np.asarray(means[: owned_size(nodes)])

    @cached_property
    def _profiles(self) -> dict[str, Floats]:
        """For a rate of 1 through each boundary that has a mean speed."""

        def profile(side: Given, outward: Floats) -> Floats:
            walls = self._sides.room.walls(side.facets, self._sides.opened, self._sides.slipping)
            values = developed_profile(self._domain, side.name, side.facets, walls, self._nodes).T
            return np.asarray(-values / self._domain.comm.allreduce((values * outward).sum()))

        pairs = zip(self._sides.given, self._outward, strict=True)
        return {side.name: profile(side, outward) for side, outward in pairs if not side.field.shape}

    @cached_property
    def _outward(self) -> list[Floats]:
        return [self._through(each.facets) for each in self._sides.given]

    def _through(self, facets: np.ndarray) -> Floats:
        """What a unit of each component lets out through these facets."""
        domain, v = self._domain, ufl.TestFunction(self._V)
        form = ufl.dot(v, ufl.FacetNormal(domain.mesh)) * girth(domain) * boundary(domain, facets)
        return Vector(form, self._V).current().reshape(-1, domain.dim)

    def _projections(self) -> Floats:
        """At each node of a slip wall, that onto the directions in which it must not move."""
        domain, facets, dim, nodes = self._domain, self._sides.slipping, self._domain.dim, self._nodes
        if not anywhere(domain.comm, len(facets)):
            return np.zeros((0, dim, dim))
        spreads, axes = np.linalg.eigh(normal_squares(nodes, facets, normals(domain, facets))[self._slipping])
        is_fixed = spreads > _CORNER[dim] * spreads[:, -1:]
        if dim == 2:
            # With this normal, no node lets anything through the wall.
            outward = self._through(facets)[self._slipping]
            lengths = np.linalg.norm(outward, axis=1)
            is_smooth = (is_fixed.sum(axis=1) == 1) & (lengths > 1e-9 * largest(domain.comm, lengths))
            axes[is_smooth, :, -1] = outward[is_smooth] / lengths[is_smooth, None]
        return np.asarray(np.einsum("nik,nk,njk->nij", axes, is_fixed, axes))

    def _freedom(self, is_held: np.ndarray) -> Freedom:
        dim, comm = self._domain.dim, self._domain.comm
        free, moves = np.repeat(~is_held[:, None], dim, axis=1), ~is_held[self._slipping]
        nodes, across = self._slipping[moves], self._across[moves]
        free[nodes] = across.diagonal(axis1=1, axis2=2) < 0.5
        is_askew = (np.abs(across - across.round() * np.eye(dim)) > 1e-13).any(axis=(1, 2))
        if not anywhere(comm, is_askew.any()):
            return Freedom(free.ravel())
        # Each axis stays near one of x, y and z, since multigrid takes the components apart.
        fixed, axes = np.linalg.eigh(across[is_askew])
        orders = np.array([*permutations(range(dim))])
        order = orders[np.abs(axes[:, np.arange(dim), orders]).sum(axis=2).argmax(axis=1)]
        axes = np.take_along_axis(axes, order[:, None], axis=2)
        free[nodes[is_askew]] = np.take_along_axis(fixed, order, axis=1) < 0.5
        blocks, is_stored = (
            np.tile(np.eye(dim), (len(free), 1, 1)),
            np.tile(np.eye(dim, dtype=bool), (len(free), 1, 1)),
        )
        blocks[nodes[is_askew]] = axes * np.where(axes.diagonal(axis1=1, axis2=2) < 0, -1, 1)[:, None]
        is_stored[nodes[is_askew]] = True
        node, _, column = np.nonzero(is_stored)
        columns = dim * (self._V.dofmap.index_map.local_range[0] + node) + column
        starts = np.concatenate([[0], np.cumsum(is_stored.sum(axis=2))])
        return Freedom(free.ravel(), from_csr(comm, starts, columns, blocks[is_stored]).copy())
