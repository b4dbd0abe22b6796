"""The blocks of a flow's matrix, on its free unknowns and scaled so that they have no units."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.linear.sparse import as_vector, diagonal, restricted, times
from leeward.runtime.parallel import Floats


class Freedom(NamedTuple):
    """Which of the owned unknowns are solved for.

    Attributes:
        free: A mask.
        axes: If the mask speaks of other directions than x, y and z: the matrix that has them as columns.
    """

    free: np.ndarray
    axes: PETSc.Mat | None = None

    def taken(self, values: Floats) -> Floats:
        return (values if self.axes is None else times(self.axes, values, transposed=True))[self.free]

    def spread(self, values: Floats) -> Floats:
        whole = np.zeros(len(self.free))
        whole[self.free] = values
        return whole if self.axes is None else times(self.axes, whole)


class Viscous(NamedTuple):
    """What the field split needs of a viscous flow.

    Attributes:
        stiffness: A stabilised stand-in for A, on one component.
        volumes: A positive share of the volume for each of its nodes.
        fluidity: The same over the viscosity, for each node of the pressure.
        carried: With inertia: the convection of the pressure over its mass, which follows a residual.
    """

    stiffness: PETSc.Mat
    volumes: Floats
    fluidity: Floats
    carried: Callable[[Floats], Floats] | None


class Saddle(NamedTuple):
    """One flow's equations, with no conditions applied. A is used up."""

    A: PETSc.Mat
    B: PETSc.Mat
    velocity: Freedom
    pressure: Freedom
    is_symmetric: bool
    may_float: bool
    viscous: Callable[[], Viscous] | None = None


class Carried(NamedTuple):
    """A species' equations.

    Attributes:
        K: Their slopes by the species itself.
        freedom: Its unknowns.
        by_velocity: Their slopes by the velocity of some flows, by number.
        on_velocity: Those of the flows' equations by the species.
    """

    K: PETSc.Mat
    freedom: Freedom
    by_velocity: Mapping[int, PETSc.Mat]
    on_velocity: Mapping[int, PETSc.Mat]


class Scaling(NamedTuple):
    """The factors of the equations and of the unknowns of one field."""

    freedom: Freedom
    rows: Floats
    columns: Floats


class ScaledSaddle:
    """[[A, Bᵀ], [B, 0]], with the sign moved into B. Making one is collective."""

    def __init__(self, saddle: Saddle) -> None:
        velocity, pressure = saddle.velocity, saddle.pressure
        self.viscous, self.may_float = saddle.viscous, saddle.may_float
        self.A, self.B = cut(saddle.A, velocity, velocity), cut(saddle.B, pressure, velocity)
        saddle.A.destroy()
        scale = row_sizes(self.A) ** -0.5
        scaled(self.A, scale, scale)
        sizes = diagonal(laplacian(scaled(self.B, None, -scale), None))
        self.velocity = Scaling(velocity, scale, scale)
        scale = np.where(sizes > 0, sizes, 1) ** -0.5
        self.pressure = Scaling(pressure, scale, scale)
        scaled(self.B, scale, None)

    def blocks(self, corner: PETSc.Mat | None = None) -> list[list[PETSc.Mat | None]]:
        return [[self.A, PETSc.Mat().createTranspose(self.B)], [self.B, corner]]

    def pushed(self, force: Floats) -> Floats:
        """How fast a force would move each unknown of the velocity, if its neighbours stood still."""
        return self.velocity.columns**2 * self.velocity.freedom.taken(force)


def cut(matrix: PETSc.Mat, rows: Freedom, columns: Freedom) -> PETSc.Mat:
    """A new matrix on the free unknowns."""
    if columns.axes is not None:
        matrix = matrix.matMult(columns.axes)
    if rows.axes is not None:
        matrix = rows.axes.transpose(PETSc.Mat()).matMult(matrix)
    return restricted(matrix, rows.free, columns.free)


def row_sizes(matrix: PETSc.Mat) -> Floats:
    """Convection has next to nothing on its diagonal; a random vector shows the rest of the row."""
    probe = times(matrix, np.random.default_rng(0).random(matrix.local_size[0]))
    sizes = np.maximum(np.abs(diagonal(matrix)), np.abs(probe) / 4)
    return np.where(sizes > 0, sizes, 1)


def scaled(matrix: PETSc.Mat, rows: Floats | None, columns: Floats | None) -> PETSc.Mat:
    matrix.diagonalScale(*(None if each is None else as_vector(matrix, each) for each in (rows, columns)))
    return matrix


def laplacian(B: PETSc.Mat, mobility: Floats | None) -> PETSc.Mat:
    """B D Bᵀ, for a diagonal D. None stands for 1."""
    return B.matMult(scaled(B.transpose(PETSc.Mat()), mobility, None))
