"""The speed and the length of a viscous flow, by which an engineer would name its Reynolds number."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from leeward.coefficients.conversion import one_number
from leeward.flows.geometry import boundary, by_cell, connected, girth, nodes_on
from leeward.flows.viscous.sides import Sides
from leeward.meshing.cells import node_coordinates
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, extremes, largest, total


class Typical(NamedTuple):
    """`width` is that of the passage, and `length` that of the smallest body in it if that is less."""

    speed: float
    length: float
    width: float
    viscosity: float

    @property
    def reynolds(self) -> str:
        number = float(f"{self.speed * self.length / self.viscosity:.3g}")
        return (
            f"a Reynolds number of {number:,g} (the speed {self.speed:.3g} over the length {self.length:.3g})"
        )


def typical_of(sides: Sides, b: Floats, viscosities: Floats) -> Typical:
    """The speed is the greatest mean speed that was given, or else the greatest of all. Collective."""
    room, domain = sides.room, sides.room.domain
    comm, hats, walls = (
        domain.comm,
        space_on(domain.mesh, "Lagrange", 1),
        room.walls(sides.opened, sides.slipping),
    )
    x, rows = node_coordinates(hats)[: domain.dim].T, nodes_on(hats, walls)
    doubling = np.where(np.arange(domain.dim) < bool(domain.symmetry), 2, 1)
    width = min(doubling * [np.ptp(extremes(comm, each[hats.dofmap.list[room.owned]])) for each in x.T])
    sizes = (
        by_cell(domain, girth(domain), each).sum() for each in (room.measure(2), boundary(domain, walls))
    )
    volume, area = total(comm, np.array([*sizes]))
    width = min(width, 4 * volume / area) if area else width
    bodies, count = connected(hats.dofmap.index_map, rows)
    ends = np.full((count, 2 * domain.dim), -np.inf)
    np.maximum.at(ends, bodies[rows], np.hstack([x, -x])[rows])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    extents = doubling * (ends[:, : domain.dim] + ends[:, domain.dim :])
    # A long rod counts by its diameter.
    length = np.sort(extents, axis=1)[:, 1].min(initial=width)
    means = [abs(one_number(each.field, "")) for each in sides.given if not each.field.shape]
    speed = max(means, default=0.0) or largest(comm, np.linalg.norm(b.reshape(-1, domain.dim), axis=1))
    return Typical(speed, float(length), float(width), extremes(comm, viscosities)[0])
