"""The two halves of a flow's field split: multigrid for the velocity, and a stand-in for the pressure."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from leeward.linear.krylov import Krylov
from leeward.linear.saddle.blocks import ScaledSaddle, Viscous, laplacian, scaled
from leeward.linear.sparse import add_to_diagonal, as_vector, diagonal, restricted
from leeward.linear.strategies import FIELD_SPLIT, FLOW_CYCLE, Options
from leeward.runtime.parallel import Floats, anywhere

type Inverse = Callable[[Floats], Floats]

# Added where nothing may fix the level of the pressure, to the preconditioner alone.
SHIFT = 1e-11


class Applied:
    """A function as the context of a preconditioner."""

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, change: PETSc.Vec) -> None:
        change.array[:] = self._inverse(np.array(residual.array_r))


def field_split(saddle: ScaledSaddle, options: Options) -> Krylov:
    """Collective."""
    inverses = _porous(saddle) if saddle.viscous is None else _viscous(saddle, saddle.viscous())

    def complete(split: PETSc.PC) -> None:
        for ksp, inverse in zip(split.getFieldSplitSubKSP(), inverses, strict=True):
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(Applied(inverse))

    corner = PETSc.Mat().createDiagonal(as_vector(saddle.A, 0 * saddle.pressure.rows))
    matrix = PETSc.Mat().createNest(saddle.blocks(corner), comm=saddle.A.comm)
    return Krylov(matrix, {**options, **FIELD_SPLIT}, {}, complete=complete)


def _porous(saddle: ScaledSaddle) -> tuple[Inverse, Inverse]:
    """A is a mass matrix, and so near its diagonal."""
    cycle = _pressure_cycle(saddle, None)
    return np.asarray, lambda residual: -cycle(residual)


def _viscous(saddle: ScaledSaddle, hints: Viscous) -> tuple[Inverse, Inverse]:
    (freedom, scale, _), (pressures, level, _) = saddle.velocity, saddle.pressure
    comm = saddle.A.comm.tompi4py()
    dim = comm.allreduce(len(freedom.free)) // hints.stiffness.size[0]
    free, component = freedom.free.reshape(-1, dim), np.flatnonzero(freedom.free) % dim
    places, cycles = [np.flatnonzero(component == k) for k in range(dim)], list[Inverse]()
    sizes = diagonal(hints.stiffness) ** -0.5
    for k, own in enumerate(free.T):
        alike = [n for n in range(k) if not anywhere(comm, (own != free[:, n]).any())]
        matrix = None if alike else scaled(restricted(hints.stiffness, own, own), sizes[own], sizes[own])
        cycles.append(cycles[alike[0]] if matrix is None else _cycle(matrix, sizes[own]))
    nodes = np.flatnonzero(freedom.free) // dim
    ratio, volumes = sizes[nodes] / scale, hints.volumes[nodes] * scale**2

    def velocity(residual: Floats) -> Floats:
        change = ratio * residual
        for own, cycle in zip(places, cycles, strict=True):
            change[own] = cycle(change[own])
        return ratio * change

    # The mass serves short waves of pressure. Long ones in a channel act as in a porous medium,
    # whose conductivity is the flow that a uniform force drives.
    long_waves = _pressure_cycle(saddle, np.abs(velocity(volumes / scale)) * scale / volumes)
    masses, carried = pressures.taken(hints.fluidity) * level**2, hints.carried
    potential = None if carried is None else _pressure_cycle(saddle, 1 / volumes)

    def pressure(residual: Floats) -> Floats:
        change = residual / masses + long_waves(residual)
        if carried and potential:
            change += potential(level * pressures.taken(carried(pressures.spread(residual / level))))
        return -change

    return velocity, pressure


def _pressure_cycle(saddle: ScaledSaddle, mobility: Floats | None) -> Inverse:
    matrix = laplacian(saddle.B, mobility)
    sizes = diagonal(matrix)
    add_to_diagonal(matrix, np.where(sizes > 0, SHIFT * saddle.may_float * sizes, 1))
    return _cycle(matrix, saddle.pressure.columns)


def _cycle(matrix: PETSc.Mat, scale: Floats) -> Inverse:
    """One cycle of multigrid, which is told what the scaling has made of a constant."""
    constant = as_vector(matrix, 1 / scale)
    constant.normalize()
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=[constant], comm=matrix.comm))
    return Krylov(matrix, FLOW_CYCLE, {}).solve
